"""Correcting a model's field with the corrections at its stations."""

import logging
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import xarray as xr

from roadgrid.correct.products import Subject
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.paths import PathLike, Paths
from roadgrid.cubes.times import TimeLike
from roadgrid.formats.grids.catalogue import Parameters
from roadgrid.formats.grids.quantities import own_units
from roadgrid.formats.grids.writing import OutputFormat
from roadgrid.options.base import takes
from roadgrid.options.grids import GridOptions, StructureOptions
from roadgrid.options.spelling import spell
from roadgrid.spatial.fitting import fit_structure
from roadgrid.spatial.interpolation import as_cases, cells_of
from roadgrid.spatial.structure import Structure, shared_terrain, station_features
from roadgrid.spatial.systems import StationSystem
from roadgrid.spatial.terrain import Terrain
from roadgrid.spatial.tiles import TILE_ROWS, window
from roadgrid.workflow.grids.model_run import read_model_run
from roadgrid.workflow.grids.station_corrections import from_store, from_tables, with_terrain
from roadgrid.workflow.grids.tasks import Chunks, Plan, correct_lead, interpolate_band, run_tasks
from roadgrid.workflow.ingest.sampling import terrain_of

log = logging.getLogger(__name__)

#: The corrections that one task holds at a time, over all leads and selections.
_BAND_VALUES = 2**23


@takes(GridOptions)
def correct_grid(
    files: Paths,
    *,
    variable: str,
    out: PathLike,
    store: PathLike | None = None,
    stations: PathLike | None = None,
    corrections: PathLike | None = None,
    terrain: Paths | None = None,
    parameters: Parameters = None,
    run: TimeLike | None = None,
    **keywords: Any,
) -> list[Path]:
    """Correct `variable` in one run's model `files`, and return the files written in `out`, one a lead.

    The corrections come from a `store`, which then gets the correction fields too, or from the tables
    `stations` and `corrections`. `terrain` is a file of heights in m and land fractions. `parameters` names
    fields that roadgrid does not recognise, and `run` chooses among several runs. The work runs on the
    active Dask scheduler, and all files appear or none.
    """
    if keywords.get("selection") in ((), []):
        del keywords["selection"]
    options = GridOptions.of(**keywords)
    selections = list(dict.fromkeys(options.selection))
    _check_sources(store, stations, corrections, options)
    _warn_of_idle_options(options)
    model = read_model_run(files, variable=variable, parameters=parameters, run=run)
    output = OutputFormat.choose(model.fields, model.found.grid, options.format)
    if options.variance and not output.is_netcdf and store is None:
        raise InputError(
            f"A GRIB file has no place for the variance. Add {spell('format', 'netcdf')} or {spell('store')}."
        )
    ground = terrain_of(model.found, terrain)
    with ExitStack() as stack:
        scratch = stack.enter_context(_staging_folder(Path(out).absolute(), selections))
        if store is None:
            given = from_tables(
                Path(stations or ""), Path(corrections or ""), run=model.time, selections=selections
            )
        else:
            from roadgrid.store.transaction import writing

            opened = stack.enter_context(writing(store))
            given = from_store(
                opened, variable=variable, run=model.time, selections=selections, rejected=options.rejected
            )
        places = with_terrain(given.stations, ground)
        structure = fit_structure(given.everywhere, places, **options.keywords(StructureOptions))
        log.info(
            "Interpolating from %d stations with %s.", given.everywhere.notnull().any("lead").sum(), structure
        )
        values = given.at_leads(list(model.by_lead))
        plan = _prepare(
            scratch,
            ground,
            places,
            values,
            structure,
            subject=Subject(variable, own_units(model.fields[0].record)),
            selections=selections,
            variance=options.variance,
            output=output,
        )
        stored: list[Chunks] = [{} for _ in model.by_lead]
        if store is not None:
            from roadgrid.workflow.grids.stored_fields import reserve_run

            stored = reserve_run(opened, plan, model, corrected=options.store_corrected)
        run_tasks(interpolate_band, [(plan, band) for band in range(len(plan.bands))])
        names = run_tasks(
            correct_lead, [(plan, at, fields, stored[at]) for at, fields in enumerate(model.by_lead.values())]
        )
        if options.route is not None:
            from roadgrid.workflow.grids.route_forecasts import write_route

            names.append(write_route(options.route, plan, model, ground, places, values, options.spacing))
    return [_folder(Path(out), name, selections) / file for name in selections for file in names]


def _check_sources(store: object, stations: object, corrections: object, options: GridOptions) -> None:
    given = tuple(source is not None for source in (store, stations, corrections))
    if given not in ((True, False, False), (False, True, True)):
        raise InputError(
            f"The corrections need one source. Give either {spell('store')}, "
            f"or {spell('stations')} and {spell('corrections')}."
        )
    if options.store_corrected and store is None:
        raise InputError(f"There is no store to put the corrected field in. Give {spell('store')}.")


def _warn_of_idle_options(options: GridOptions) -> None:
    usual = GridOptions.of()
    if options.rejected != usual.rejected and "approved" not in options.selection:
        log.warning("%s has no effect without %s.", spell("rejected"), spell("selection", "approved"))
    if options.spacing != usual.spacing and options.route is None:
        log.warning("%s has no effect without %s.", spell("spacing"), spell("route"))


def _prepare(
    scratch: Path,
    ground: Terrain,
    stations: xr.Dataset,
    values: xr.DataArray,
    structure: Structure,
    **settings: Any,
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
    terrain = shared_terrain(stations, reached)
    cases = as_cases(values.values)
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
    if plan.output.is_netcdf:
        marks = {f"station_{name}": ("station", stations[name].values) for name in ("latitude", "longitude")}
        used = (values.dims, values.notnull().values)
        network = xr.Dataset({**marks, "used": used}, {"station": stations["station"].values})
        plan.put("grid", (grid.coords.to_dataset(), network))
    return plan


@contextmanager
def _staging_folder(out: Path, selections: list[str]) -> Iterator[Path]:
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
