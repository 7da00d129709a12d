"""PNG maps of the correction and of the corrected field, from `grid`'s files or from a store."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import dask
import pandas as pd
import xarray as xr

from roadgrid.cubes.ensembles import ensemble_mean
from roadgrid.cubes.errors import InputError, join_names, suggestion
from roadgrid.cubes.paths import PathLike, Paths, as_paths
from roadgrid.cubes.times import HOUR, DurationLike, TimeLike, as_duration
from roadgrid.cubes.variables import cf_attributes
from roadgrid.formats.grids.catalogue import Parameters, catalogue, file_format
from roadgrid.formats.grids.netcdf_files import LOCK
from roadgrid.formats.grids.reading import read_grid
from roadgrid.formats.grids.writing import file_name
from roadgrid.formats.tables import read_stations
from roadgrid.formats.whole_files import whole_file
from roadgrid.plot.maps import GridMaps
from roadgrid.spatial.geometry import same_grid
from roadgrid.store import layout
from roadgrid.store.histories import select_run
from roadgrid.store.staging import METADATA
from roadgrid.store.store import Store

#: Setting up a grid's maps costs as much as drawing several, so a task draws this many leads.
LEADS_A_TASK = 25
_KINDS = ("correction", "corrected", "forecast")


@dataclass(frozen=True)
class _Sheet:
    """Where the fields of one lead are to be found."""

    source: Path
    variable: str
    run: pd.Timestamp
    lead: pd.Timedelta
    selection: str | None = None


def draw_maps(
    sources: Paths,
    *,
    out: PathLike,
    variable: str | None = None,
    run: TimeLike | None = None,
    leads: Sequence[DurationLike] = (),
    selection: str | None = None,
    stations: PathLike | None = None,
    parameters: Parameters = None,
    note: str = "",
) -> list[Path]:
    """Draw each lead as ``<variable>_<run>_<lead>_correction.png`` and ``..._corrected.png``.

    A source is a file or folder that `correct_grid` wrote, or a store, of which one run is drawn (by default
    the newest). GRIB files hold no correction and no stations: give the store beside them, or `stations`.
    Several selections each get a folder. `note` is added to the titles.
    """
    paths = as_paths(sources)
    stores = [Store.open(path) for path in paths if (path / METADATA).exists()]
    files = [file for path in paths if not (path / METADATA).exists() for file in _files(path)]
    sheets = [sheet for file in files for sheet in _in_file(file, variable, parameters)]
    run = sheets[0].run if run is None and sheets else run
    sheets += [sheet for store in stores for sheet in _in_store(store, variable, run, selection)]
    sheets = _at_leads(sheets, [as_duration(lead) for lead in leads])
    marks = (
        read_stations(Path(stations))
        if stations
        else stores[0].read(layout.STATIONS).load()
        if stores
        else None
    )
    apart = len({sheet.selection for sheet in sheets} - {None}) > 1
    draw = partial(
        _draw, out=Path(out).absolute(), apart=apart, marks=marks, parameters=parameters, note=note
    )
    groups = [sheets[first : first + LEADS_A_TASK] for first in range(0, len(sheets), LEADS_A_TASK)]
    drawn = dask.compute(*(dask.delayed(partial(draw, group), name="maps")() for group in groups))
    return sorted({Path(out) / name for names in drawn for name in names})


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path.absolute()]
    found = sorted(
        file.absolute() for file in path.rglob("[!.]*") if file.suffix in (".nc", ".grib1", ".grib2")
    )
    if not found:
        raise InputError(
            f"{path} is not a roadgrid store and holds no grid file. Give a folder that grid wrote."
        )
    return found


def _in_file(path: Path, variable: str | None, parameters: Parameters) -> list[_Sheet]:
    # A file that `grid` wrote begins with its variable's name.
    found = catalogue(path, variables=[variable] if variable else None, parameters=parameters).fields
    names = [name for name in found if name == variable or path.name.startswith(name)] or list(found)
    if not names:
        raise InputError(f"{path} holds no forecast field. Give a model's file, or one that grid wrote.")
    if len(names) != 1 and "air_temperature" not in names:
        raise InputError(f"{path} holds {join_names(names)}. Choose a variable with --variable.")
    name = names[0] if len(names) == 1 else "air_temperature"
    selection = path.parent.name if path.parent.name in ("all", "approved") else None
    times = sorted({(label.run, label.lead) for label in found[name]})
    return [_Sheet(path, name, run, lead, selection) for run, lead in times]


def _in_store(
    store: Store, variable: str | None, run: TimeLike | None, selection: str | None
) -> list[_Sheet]:
    names = [group.removeprefix("fields/") for group in store.groups if group.startswith("fields/")]
    if not names or variable not in (None, *names):
        of = f" of {variable}" if variable else ""
        raise InputError(f"{store.path} holds no correction fields{of}. Make them with grid --store.")
    sheets = []
    for name in [variable] if variable else names:
        fields = store.read(layout.FIELDS.group(name))
        time = select_run(pd.DatetimeIndex(fields.indexes["run"]), run)
        made = fields["length_scale"].sel(run=time).to_series().dropna().index
        if selection not in (None, *made.unique("selection")):
            remedy = suggestion(str(selection), made.unique("selection"))
            raise InputError(f"{store.path} has no field from {selection!r} stations. {remedy}")
        sheets += [
            _Sheet(store.path, name, time, lead, which) for which, lead in made if selection in (None, which)
        ]
    return sheets


def _at_leads(sheets: list[_Sheet], leads: list[pd.Timedelta]) -> list[_Sheet]:
    held = sorted({sheet.lead for sheet in sheets})
    for lead in set(leads).difference(held):
        choices = join_names((f"{each / HOUR:g}" for each in held), most=60)
        raise InputError(f"There is no field for lead {lead / HOUR:g} h. Choose from: {choices}.")
    return [sheet for sheet in sheets if not leads or sheet.lead in leads]


def _draw(
    sheets: list[_Sheet],
    *,
    out: Path,
    apart: bool,
    marks: xr.Dataset | None,
    parameters: Parameters,
    note: str,
) -> list[Path]:
    names, maps, grid = [], None, None
    for sheet in sheets:
        fields = _from_store(sheet) if sheet.source.is_dir() else _from_file(sheet, parameters)
        used = _stations_used(fields) or marks
        if maps is None or grid is None or not same_grid(grid, fields):
            maps, grid = GridMaps(fields, stations=used), fields
        maps.mark(used)
        for kind in (kind for kind in _KINDS if kind in fields):
            paint = maps.correction if kind == "correction" else maps.field
            stem = file_name(sheet.variable, sheet.run, sheet.lead, "png").removesuffix(".png")
            names.append(Path(sheet.selection or "" if apart else "", f"{stem}_{kind}.png"))
            with whole_file(out / names[-1]) as file:
                paint(fields[kind], title=_title(sheet, kind, note)).savefig(
                    file, format="png", pil_kwargs={"compress_level": 3}
                )
    return names


def _stations_used(fields: xr.Dataset) -> xr.Dataset | None:
    if "station_latitude" not in fields:
        return None
    return xr.Dataset({name: fields[f"station_{name}"].variable for name in ("latitude", "longitude")})


def _from_store(sheet: _Sheet) -> xr.Dataset:
    store = Store.open(sheet.source)
    fields = store.read(layout.FIELDS.group(sheet.variable)).sel(
        run=sheet.run, lead=sheet.lead, selection=sheet.selection
    )
    fields = fields[[kind for kind in _KINDS if kind in fields]].load()
    return fields.drop_vars([kind for kind in fields.data_vars if fields[kind].isnull().all()]).map(
        ensemble_mean, keep_attrs=True
    )


def _from_file(sheet: _Sheet, parameters: Parameters) -> xr.Dataset:
    cube = read_grid(sheet.source, variables=[sheet.variable], parameters=parameters)
    field = ensemble_mean(cube[sheet.variable].sel(run=sheet.run, lead=sheet.lead)).compute(
        scheduler="synchronous"
    )
    ours = sheet.source.stem == file_name(sheet.variable, sheet.run, sheet.lead, "")[:-1]
    fields = field.to_dataset(name="forecast")
    if file_format(sheet.source) == "netcdf":
        with LOCK, xr.open_dataset(sheet.source, decode_times=False, decode_timedelta=False) as file:
            if ours := "correction" in file:
                unit = {"units": cf_attributes(sheet.variable).get("units", "")}
                fields["correction"] = (("y", "x"), file["correction"].values, unit)
                fields = fields.assign(
                    {
                        name: ("station", file[name].values)
                        for name in ("station_latitude", "station_longitude")
                    }
                )
    return fields.rename(forecast="corrected") if ours else fields


def _title(sheet: _Sheet, kind: str, note: str) -> str:
    name = cf_attributes(sheet.variable)["long_name"]
    what = {"correction": f"Correction to {name}", "corrected": f"Corrected {name}"}.get(
        kind, name.capitalize()
    )
    remarks = [f"{sheet.selection} stations"] * (sheet.selection == "approved") + [note] * bool(note)
    run = f"run {sheet.run:%d %b %H:%M} + {sheet.lead / HOUR:g} h"
    return f"{', '.join([what, *remarks])}\n{sheet.run + sheet.lead:%a %d %b %Y %H:%M} UTC ({run})"
