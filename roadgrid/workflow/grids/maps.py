"""PNG maps of the correction and of the products, from `grid`'s files or from a store."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cluster.tasks import run_tasks
from roadgrid.correct.decision import APPROVED
from roadgrid.cubes.ensembles import ensemble_mean
from roadgrid.cubes.errors import InputError, join_names, suggestion
from roadgrid.cubes.paths import PathLike, Paths, as_paths
from roadgrid.cubes.times import HOUR, DurationLike, TimeLike, as_duration, as_time, iso
from roadgrid.cubes.variables import cf_attributes
from roadgrid.formats.grids.catalogue import Parameters, catalogue, file_format
from roadgrid.formats.grids.netcdf_output import read_as_written
from roadgrid.formats.grids.product_files import read_products
from roadgrid.formats.grids.reading import read_grid
from roadgrid.formats.grids.writing import file_name
from roadgrid.formats.tables import read_stations
from roadgrid.formats.whole_files import whole_file
from roadgrid.options.spelling import spell
from roadgrid.options.verification import FrostOptions
from roadgrid.plot.map_writer import MapWriter
from roadgrid.plot.maps import Colouring
from roadgrid.spatial.geometry import same_grid
from roadgrid.store import layout
from roadgrid.store.histories import select_run
from roadgrid.store.staging import METADATA
from roadgrid.store.store import Store
from roadgrid.workflow.grids.station_corrections import join_hours
from roadgrid.workflow.grids.stored_fields import has_field, is_outdated, stored_runs

log = logging.getLogger(__name__)

#: Setting up a grid's maps costs as much as drawing twenty, so a task draws this many.
SHEETS_A_TASK = 50
_KINDS = ("correction", "corrected", "forecast")
_STATIONS = ["station_latitude", "station_longitude"]
_QUANTILE = re.compile(r"q[\d.]+")


@dataclass(frozen=True)
class _Sheet:
    """Where the fields of one lead are to be found."""

    source: Path
    variable: str
    run: pd.Timestamp
    lead: pd.Timedelta
    selection: str | None = None
    is_corrected: bool = True
    #: The file holds a probability or a quantile, or is an export of a store's fields.
    is_product: bool = False
    #: The positions among the marks of the stations to show; None for all.
    marked: tuple[int, ...] | None = None


class _Network(NamedTuple):
    """The stations to mark where a file names none, and those that every map must show."""

    marks: xr.Dataset | None
    frame: xr.Dataset | None

    def of(self, sheet: _Sheet) -> xr.Dataset | None:
        if self.marks is None or sheet.marked is None:
            return self.marks
        return self.marks.isel(station=list(sheet.marked))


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
    cost: float | None = None,
    loss: float | None = None,
) -> list[Path]:
    """Draw each lead as ``<variable>_<run>_<lead>_<product>.png``. Returns the pictures' paths.

    The products are `correction`, `corrected` and any other that the sources hold. A model's own file is
    drawn as `forecast`. GRIB files hold no correction and no stations, so give the store beside them.

    The correction has DMI's scale: -2.5 to +2.5, white within 0.1, and blue where the model is cooled. A
    temperature is blue and purple at and below 0 degC. Grey is missing or outside the grid.

    - `sources`: Files or folders that `correct_grid` wrote, a store, an export of its fields, or model files.
    - `out`: The folder to write to. Each of several selections gets a folder in it.
    - `variable`: Draw only this variable.
    - `run`: The time of the run to take from a store, in UTC; the newest if left out.
    - `leads`: Draw only these leads, in hours.
    - `selection`: Draw only this selection of a store: all or approved.
    - `stations`: A table of the stations to mark.
    - `parameters`: The codes of fields that roadgrid does not recognise, like ``{"road_temperature":
      "192.0.4:K"}``.
    - `note`: Words to add to each picture's title.
    - `cost`: The cost of one treatment, in any currency. The probability of frost turns from blue to orange
      at cost over loss.
    - `loss`: The loss from one untreated frost, in the same currency.
    """
    prices = {name: value for name, value in {"cost": cost, "loss": loss}.items() if value is not None}
    cost_loss = FrostOptions.of(**prices).cost_loss
    paths = as_paths(sources)
    stores = [Store.open(path) for path in paths if (path / METADATA).exists()]
    files = [file for path in paths if not (path / METADATA).exists() for file in _files(path)]
    sheets = [sheet for file in files for sheet in _in_file(file, variable, parameters)]
    if not stores:
        _warn_of_idle_choices(sheets, run, selection)
    run = sheets[0].run if run is None and sheets else run
    sheets += [sheet for store in stores for sheet in _in_store(store, variable, run, selection)]
    sheets = _at_leads(sheets, [as_duration(lead) for lead in leads])
    marks = stores[0].read(layout.STATIONS).load() if stores else None
    if stations:
        marks = read_stations(Path(stations))
    elif marks is not None:
        sheets = _with_approved(sheets, stores[0], marks.indexes["station"])
    network = _Network(marks, frame=_stations_in(files) or marks)
    apart = len({sheet.selection for sheet in sheets} - {None}) > 1
    sheets.sort(key=lambda sheet: (sheet.variable, sheet.run, sheet.lead))  # they share a line of the title
    groups = [sheets[first : first + SHEETS_A_TASK] for first in range(0, len(sheets), SHEETS_A_TASK)]
    drawn = run_tasks(
        _draw, [(each, Path(out).absolute(), apart, network, parameters, note, cost_loss) for each in groups]
    )
    return sorted({Path(out) / name for names in drawn for name in names})


def _warn_of_idle_choices(sheets: list[_Sheet], run: TimeLike | None, selection: str | None) -> None:
    if run is not None and {sheet.run for sheet in sheets} != {as_time(run)}:
        log.warning("%s chooses only in a store. All runs of the files are drawn.", spell("run"))
    if {sheet.selection for sheet in sheets} - {None, selection} and selection is not None:
        log.warning("%s chooses only in a store. All files are drawn.", spell("selection"))


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path.absolute()]
    found = sorted(
        file.absolute() for file in path.rglob("[!.]*") if file.suffix in (".nc", ".grib1", ".grib2")
    )
    if not found:
        raise InputError(
            "It is not a roadgrid store and holds no grid file. Give a folder that grid wrote.", path=path
        )
    return found


def _in_file(path: Path, variable: str | None, parameters: Parameters) -> list[_Sheet]:
    selection = next((folder.name for folder in path.parents[:2] if folder.name in ("all", "approved")), None)
    if (products := read_products(path)) is not None:
        made = products["made"].to_series()
        name = products.attrs["variable"]
        return [
            _Sheet(path, name, run, lead, which or selection, is_product=True)
            for which, run, lead in made.index[made]
            if variable in (None, name)
        ]
    # A file that `grid` wrote begins with its variable's name.
    found = catalogue(path, variables=[variable] if variable else None, parameters=parameters).fields
    names = [name for name in found if name == variable or path.name.startswith(name)] or list(found)
    if not names:
        raise InputError(
            "It holds no forecast field. Give a model's file, or one that grid wrote.", path=path
        )
    if len(names) != 1 and "air_temperature" not in names:
        raise InputError(f"It holds {join_names(names)}. Choose one with {spell('variable')}.", path=path)
    name = names[0] if len(names) == 1 else "air_temperature"
    times = sorted({(label.run, label.lead) for label in found[name]})
    is_corrected = next(iter(found[name].values())).record.source.is_post_processed()
    return [_Sheet(path, name, run, lead, selection, is_corrected) for run, lead in times]


def _in_store(
    store: Store, variable: str | None, run: TimeLike | None, selection: str | None
) -> list[_Sheet]:
    names = layout.FIELDS.names(store.groups)
    if not names or variable not in (None, *names):
        of = f" of {variable}" if variable else ""
        raise InputError(
            f"It holds no correction fields{of}. Make them with: roadgrid grid --store", path=store.path
        )
    sheets = []
    for name in [variable] if variable else names:
        if not (groups := stored_runs(store, name)):
            continue
        time = select_run(pd.DatetimeIndex(list(groups)), run)
        if is_outdated(store.read(groups[time]).sel(run=time)):
            log.warning(
                "The run %s was corrected again since its grid was made. Run roadgrid grid first.", iso(time)
            )
        flags = has_field(store, groups[time]).sel(run=time).to_series()
        made = flags.index[flags]
        if selection not in (None, *made.unique("selection")):
            remedy = suggestion(str(selection), made.unique("selection"))
            raise InputError(f"It has no field from {selection!r} stations. {remedy}", path=store.path)
        sheets += [
            _Sheet(store.path, name, time, lead, which) for which, lead in made if selection in (None, which)
        ]
    return sheets


def _at_leads(sheets: list[_Sheet], leads: list[pd.Timedelta]) -> list[_Sheet]:
    if not sheets:
        raise InputError(f"These files hold no field of that variable. Leave out {spell('variable')}.")
    held = sorted({sheet.lead for sheet in sheets})
    if lacking := sorted(set(leads).difference(held)):
        raise InputError(
            f"There is no field for lead {join_hours(lacking)} h. Choose from: {join_hours(held, most=60)}."
        )
    return [sheet for sheet in sheets if not leads or sheet.lead in leads]


def _draw(
    sheets: list[_Sheet],
    out: Path,
    apart: bool,
    network: _Network,
    parameters: Parameters,
    note: str,
    cost_loss: float,
) -> list[Path]:
    names = []
    writers: list[tuple[xr.Dataset, MapWriter]] = []
    # Opening a store costs more than a map, so it is done once for all leads.
    stored = cache(_stored_fields)
    for sheet in sheets:
        if sheet.is_product and (products := read_products(sheet.source)) is not None:
            fields = _of_sheet(products, sheet)
        elif sheet.source.is_dir():
            fields = _of_sheet(stored(sheet.source, sheet.variable, sheet.run), sheet)
        else:
            fields = _from_file(sheet, parameters)
        if (maps := next((each for grid, each in writers if same_grid(grid, fields)), None)) is None:
            maps = MapWriter(fields, stations=network.frame)
            writers = [*writers[-1:], (fields.coords.to_dataset(), maps)]
        maps.mark(_stations_used(fields) or network.of(sheet))
        for kind in _kinds(fields):
            title = _title(sheet, kind, note, float(fields.get("threshold", 0)))
            stem = file_name(sheet.variable, sheet.run, sheet.lead, "png").removesuffix(".png")
            names.append(Path(sheet.selection or "" if apart else "", f"{stem}_{kind}.png"))
            field, colouring = fields[kind], None
            if kind == "frost_probability":
                field, colouring = 100 * field, Colouring.of_probability(cost_loss)
            elif kind == "correction":
                colouring = Colouring.of_correction(field)
            with whole_file(out / names[-1]) as file:
                maps.write(file, field, colouring, title=title)
    return names


def _with_approved(sheets: list[_Sheet], store: Store, stations: pd.Index) -> list[_Sheet]:
    """A field from the approved stations shows only those."""

    @cache
    def decisions(variable: str, run: pd.Timestamp) -> xr.DataArray | None:
        if (group := layout.CORRECTED.group(variable)) in store and run in (
            cube := store.read(group)
        ).indexes["run"]:
            return cube["decision"].sel(run=run).load().reindex(station=stations)
        return None

    def marked(sheet: _Sheet) -> tuple[int, ...] | None:
        if sheet.selection != "approved" or (found := decisions(sheet.variable, sheet.run)) is None:
            return None
        return tuple(np.flatnonzero(found.reindex(lead=[sheet.lead]).isel(lead=0) == APPROVED))

    return [replace(sheet, marked=marked(sheet)) for sheet in sheets]


def _stations_in(files: list[Path]) -> xr.Dataset | None:
    """Every station that one of these files was made from, since they differ between leads and selections."""
    written = (read_as_written(file, _STATIONS) for file in files if file_format(file) == "netcdf")
    used = [stations for stations in map(_stations_used, written) if stations is not None]
    return xr.concat(used, "station") if used else None


def _stations_used(fields: xr.Dataset) -> xr.Dataset | None:
    if "station_latitude" not in fields:
        return None
    return xr.Dataset({name: fields[f"station_{name}"].variable for name in ("latitude", "longitude")})


def _kinds(fields: xr.Dataset) -> list[str]:
    return [
        name
        for name in map(str, fields)
        if name in (*_KINDS, "frost_probability") or _QUANTILE.fullmatch(name)
    ]


def _stored_fields(path: Path, variable: str, run: pd.Timestamp) -> xr.Dataset:
    """The group that holds a run, with only its cells' positions in memory."""
    store = Store.open(path)
    fields = store.read(stored_runs(store, variable)[run])
    return fields.assign_coords(fields.coords.to_dataset().load().coords)


def _of_sheet(fields: xr.Dataset, sheet: _Sheet) -> xr.Dataset:
    """From a store's fields, or from a file that is read in their layout."""
    selection = sheet.selection if sheet.selection in fields.indexes["selection"] else ""
    fields = fields.sel(run=sheet.run, lead=sheet.lead, selection=selection)
    more = [name for name in ("threshold", *_STATIONS) if name in fields]
    fields = fields[_kinds(fields) + more].load()
    fields = fields.drop_vars([kind for kind in fields.data_vars if np.isnan(fields[kind].values).all()])
    return fields.map(ensemble_mean, keep_attrs=True) if "member" in fields.dims else fields


def _from_file(sheet: _Sheet, parameters: Parameters) -> xr.Dataset:
    cube = read_grid(sheet.source, variables=[sheet.variable], parameters=parameters)
    field = ensemble_mean(cube[sheet.variable].sel(run=sheet.run, lead=sheet.lead)).compute(
        scheduler="synchronous"
    )
    fields = field.to_dataset(name="corrected" if sheet.is_corrected else "forecast")
    if sheet.is_corrected and file_format(sheet.source) == "netcdf":
        fields.update(read_as_written(sheet.source, ["correction", *_STATIONS]))
    return fields


def _title(sheet: _Sheet, kind: str, note: str, threshold: float) -> str:
    name = cf_attributes(sheet.variable)["long_name"]
    what = {"correction": f"Correction to {name}", "corrected": f"Corrected {name}"}.get(
        kind, name.capitalize()
    )
    if kind == "frost_probability":
        what = f"Probability of {name} at or below {threshold:g} °C"
    elif _QUANTILE.fullmatch(kind):
        what = f"{kind[1:]} % quantile of {name}"
    stations = "approved stations" if sheet.selection == "approved" else ""
    run = f"run {sheet.run:%d %b %H:%M} + {sheet.lead / HOUR:g} h"
    heading = ", ".join(filter(None, [what, stations, note]))
    return f"{heading}\n{sheet.run + sheet.lead:%a %d %b %Y %H:%M} UTC ({run})"
