"""Correcting a model's field with the corrections at its stations."""

import logging
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import mkdtemp
from typing import Any
from uuid import uuid4

import dask
import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.paths import PathLike, Paths
from roadgrid.cubes.times import HOUR, TimeLike, as_time, iso
from roadgrid.formats.grids.catalogue import Catalogue, Parameters, catalogue, file_format
from roadgrid.formats.grids.quantities import Field, Label
from roadgrid.formats.grids.writing import check_format, grib_template
from roadgrid.spatial.fitting import fit_structure
from roadgrid.spatial.interpolation import as_cases, cells_of
from roadgrid.spatial.structure import Structure, shared_terrain, station_features
from roadgrid.spatial.systems import StationSystem
from roadgrid.spatial.terrain import Terrain
from roadgrid.spatial.tiles import TILE_ROWS, window
from roadgrid.workflow.grids.station_corrections import StationCorrections, from_store, from_tables
from roadgrid.workflow.grids.tasks import Plan, correct_lead, guarded, interpolate_band
from roadgrid.workflow.ingest.sampling import terrain_of

log = logging.getLogger(__name__)

#: The corrections that one task holds at a time, over all leads and selections.
_BAND_VALUES = 2**23


def correct_grid(
    files: Paths,
    *,
    variable: str,
    out: PathLike,
    store: PathLike | None = None,
    stations: PathLike | None = None,
    corrections: PathLike | None = None,
    selection: str | Sequence[str] = "all",
    rejected: str = "omit",
    terrain: Paths | None = None,
    format: str | None = None,
    length_scale: float | None = None,
    height_scale: float | None = None,
    land_scale: float | None = None,
    noise_ratio: float | None = None,
    variance: bool = False,
    store_corrected: bool = False,
    route: PathLike | None = None,
    spacing: float = 1.0,
    parameters: Parameters = None,
    run: TimeLike | None = None,
) -> list[Path]:
    """Interpolate station corrections onto one run's model files, and write a corrected file for each lead.

    The corrections come from a `store`, which then gets the correction fields too, or from the tables
    `stations` and `corrections`. Several selections each get a folder of their name in `out`. Scales that
    are not given are fitted. A `route` adds a table of the forecast every `spacing` km along that road.
    The work runs on the active Dask scheduler, and all files appear or none.
    """
    selections = list(dict.fromkeys([selection] if isinstance(selection, str) else selection)) or ["all"]
    _check_sources(store, stations, corrections, store_corrected)
    check_format(format)
    found = catalogue(files, variables=[variable], parameters=parameters, run=run)
    time, by_lead = one_run(found, variable, run)
    output = _output(found, by_lead, variable, format)
    if variance and output != "netcdf" and store is None:
        raise InputError("A GRIB file has no place for the variance. Add --format netcdf, or use --store.")
    _warn_if_corrected(by_lead)
    ground = terrain_of(found, terrain)
    with ExitStack() as stack:
        scratch = stack.enter_context(_staged(Path(out).absolute(), selections))
        if store is None:
            given = from_tables(
                Path(stations or ""), Path(corrections or ""), run=time, selections=selections
            )
        else:
            from roadgrid.store.transaction import writing

            opened = stack.enter_context(writing(store))
            given = from_store(opened, variable=variable, run=time, selections=selections, rejected=rejected)
        places = comparable(ground, given.stations)
        structure = fit_structure(
            given.everywhere,
            places,
            length_scale=length_scale,
            height_scale=height_scale,
            land_scale=land_scale,
            noise_ratio=noise_ratio,
        )
        log.info(
            "Interpolating from %d stations with %s.", given.everywhere.notnull().any("lead").sum(), structure
        )
        values = _at_leads(given, list(by_lead))
        settings = {"variable": variable, "selections": selections, "variance": variance, "output": output}
        plan = _prepare(scratch, ground, places, values, structure, settings)
        stored: list[dict] = [{} for _ in by_lead]
        if store is not None:
            from roadgrid.workflow.grids.stored_fields import reserve_fields

            stored = reserve_fields(opened, plan, found.grid, by_lead, corrected=store_corrected)
        _run([(interpolate_band, plan, band) for band in range(len(plan.bands))])
        names = _run(
            [(correct_lead, plan, at, fields, stored[at]) for at, fields in enumerate(by_lead.values())]
        )
        if route is not None:
            from roadgrid.workflow.grids.route_forecasts import write_route

            names.append(write_route(route, plan, found, ground, places, values, run=time, spacing=spacing))
    return [_folder(Path(out), name, selections) / file for name in selections for file in names]


def one_run(
    found: Catalogue, variable: str, run: TimeLike | None
) -> tuple[pd.Timestamp, dict[pd.Timedelta, dict[Label, Field]]]:
    """The run that the files are of, or the one asked for among theirs, and its fields by lead."""
    if variable not in found.fields:
        records = [field.record for fields in found.fields.values() for field in fields.values()]
        path = (records or found.terrain_records)[0].source.path
        raise InputError(
            f"{path} holds no field of {variable} itself. Name one with --parameter {variable}=CODE."
        )
    fields = found.fields[variable]
    paths = {label.run: field.record.source.path for label, field in fields.items()}
    runs = join_names(f"{path} has {iso(time)}" for time, path in paths.items())
    if run is None and len(paths) > 1:
        raise InputError(
            f"The files are of different runs: {runs}. Give one run's files, or choose with --run."
        )
    if (time := next(iter(paths)) if run is None else as_time(run)) not in paths:
        raise InputError(f"No file has the run {iso(time)}: {runs}. Give that run's files.")
    by_lead: dict[pd.Timedelta, dict[Label, Field]] = {}
    for label, field in sorted(fields.items(), key=lambda item: item[0].lead):
        if label.run == time:
            by_lead.setdefault(label.lead, {})[label] = field
    return time, by_lead


def comparable(ground: Terrain, stations: xr.Dataset) -> xr.Dataset:
    """The stations with their terrain. Their heights count only if the grid has heights to compare with."""
    places = ground.completed(stations)
    return places if ground.has_heights() else places.drop_vars("elevation")


def _check_sources(store: object, stations: object, corrections: object, store_corrected: bool) -> None:
    given = tuple(source is not None for source in (store, stations, corrections))
    if given not in ((True, False, False), (False, True, True)):
        raise InputError(
            "The corrections need one source. Give either --store, or --stations and --corrections."
        )
    if store_corrected and store is None:
        raise InputError("There is no store to put the corrected field in. Give --store.")


def _output(found: Catalogue, by_lead: dict, variable: str, format: str | None) -> str | bytes | None:
    fields = [field for fields in by_lead.values() for field in fields.values()]
    for field in fields:
        if len(field.terms) > 1 or field.record.statistic == "sum" or variable == "wind_from_direction":
            raise InputError(
                f"{field.record.source.path} holds {variable} as a total or a direction, to which no "
                "correction can be added. Choose a variable such as air_temperature."
            )
    paths = list(dict.fromkeys(field.record.source.path for field in fields))
    formats = [file_format(path) for path in paths]
    if (format or formats[0]) == "netcdf":
        return "netcdf"
    return None if set(formats) == {"grib"} else grib_template(found.grid, variable, source=paths[0])


def _warn_if_corrected(by_lead: dict[pd.Timedelta, dict[Label, Field]]) -> None:
    """Other producers use GRIB's mark too, so it is no ground for refusing a file."""
    sources = (next(iter(fields.values())).record.source for fields in by_lead.values())
    if marked := next((source for source in sources if source.is_post_processed()), None):
        log.warning(
            "%s is marked as post-processed. If roadgrid wrote it, it is now corrected twice: "
            "give the model's own files instead.",
            marked.path,
        )


def _at_leads(given: StationCorrections, leads: list[pd.Timedelta]) -> xr.DataArray:
    """The corrections by lead, selection and station, for the leads of the files."""

    def hours(some: Any) -> str:
        return join_names(f"{lead / HOUR:g}" for lead in some)

    known = given.selected.indexes["lead"]
    if len(known) and not known.isin(leads).any():
        raise InputError(
            f"{given.source} has corrections for lead {hours(known)} h, but the model files have lead "
            f"{hours(leads)} h. Give files and corrections for the same leads."
        )
    values = given.selected.reindex(lead=leads).transpose("lead", "selection", "station")
    for name, empty in zip(values["selection"].values, values.isnull().all("station").values.T, strict=True):
        if empty.any():
            lacking = hours(values.indexes["lead"][empty])
            log.warning(
                "At lead %s h no station has a correction (selection %s), so the field is unchanged.",
                lacking,
                name,
            )
    return values


def _prepare(
    scratch: Path,
    ground: Terrain,
    stations: xr.Dataset,
    values: xr.DataArray,
    structure: Structure,
    settings: dict,
) -> Plan:
    """Solve among the stations, and leave that and the cells within their reach where the tasks will look."""
    grid = ground.grid
    block = window(
        station_features(stations, []), grid["latitude"].values, grid["longitude"].values, structure
    )
    reached = ground.cells(**block)
    if values.notnull().any() and not (reached["land_fraction"] > 0).any():
        log.warning(
            "No land in the grid is within reach of a station, so nothing changes. Check their positions."
        )
    terrain, cases = shared_terrain(stations, reached), as_cases(values.values)
    places = station_features(stations, terrain)
    height = TILE_ROWS * max(_BAND_VALUES // (len(cases) * TILE_ROWS * max(reached.sizes["x"], 1)), 1)
    first, end = block["y"].start, block["y"].stop
    bands = [slice(start, min(start + height, end)) for start in range(first, end, height)]
    plan = Plan(
        scratch,
        structure=structure,
        shape=(grid.sizes["y"], grid.sizes["x"]),
        bands=bands,
        columns=block["x"],
        **settings,
    )
    for name in plan.selections:
        (scratch / name).mkdir()
    plan.put("stations", (cases, StationSystem(places, structure).coefficients(cases), places))
    for band, rows in enumerate(bands):
        plan.put(
            f"cells-{band}", cells_of(reached.isel(y=slice(rows.start - first, rows.stop - first)), terrain)
        )
    if plan.output == "netcdf":
        marks = {f"station_{name}": ("station", stations[name].values) for name in ("latitude", "longitude")}
        used = (values.dims, values.notnull().values)
        plan.put(
            "grid",
            (
                grid.coords.to_dataset(),
                xr.Dataset({**marks, "used": used}, {"station": stations["station"].values}),
            ),
        )
    return plan


def _run(tasks: list[tuple]) -> list:
    # Inside a `partial`, the arguments are not searched for Dask collections, which would take long.
    results = dask.compute(
        *(
            dask.delayed(partial(guarded, *task))(dask_key_name=f"{task[0].__name__}-{uuid4().hex}")
            for task in tasks
        )
    )
    for result in results:
        if isinstance(result, Exception):
            raise result
    return list(results)


@contextmanager
def _staged(out: Path, selections: list[str]) -> Iterator[Path]:
    """A hidden folder in `out` with a folder for each selection, whose files move out if all goes well."""
    existed = out.exists()
    out.mkdir(parents=True, exist_ok=True)
    scratch = Path(mkdtemp(prefix=".grid.", suffix=".partial", dir=out))
    try:
        yield scratch
        for name in selections:
            (folder := _folder(out, name, selections)).mkdir(exist_ok=True)
            for file in sorted((scratch / name).iterdir()):
                file.replace(folder / file.name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        with suppress(OSError):
            if not existed:
                out.rmdir()


def _folder(out: Path, selection: str, selections: list[str]) -> Path:
    return out / selection if len(selections) > 1 else out
