"""Correcting a model's field with the corrections at its stations."""

import logging
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np
import xarray as xr

from roadgrid.cluster.tasks import run_tasks
from roadgrid.correct.places import PlaceForecast
from roadgrid.correct.products import Product, Subject, product_named
from roadgrid.cubes.derived import WIND_COMPONENTS
from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.paths import PathLike, Paths, as_paths
from roadgrid.cubes.times import TimeLike
from roadgrid.formats.grids.catalogue import Parameters
from roadgrid.formats.grids.quantities import own_units
from roadgrid.formats.grids.ranges import RangeCheck
from roadgrid.formats.grids.writing import OutputFormat
from roadgrid.formats.unpacking import unpacking
from roadgrid.options.base import takes
from roadgrid.options.grids import GridOptions, StructureOptions
from roadgrid.options.spelling import spell
from roadgrid.spatial.districts import DENSE_STATIONS
from roadgrid.spatial.geometry import x_axis_angle
from roadgrid.spatial.interpolation import as_cases
from roadgrid.spatial.structure import shared_terrain, station_features
from roadgrid.spatial.terrain import Terrain
from roadgrid.spatial.tiles import TILE_ROWS, window
from roadgrid.workflow.grids.model_run import ModelRun, read_model_run
from roadgrid.workflow.grids.station_corrections import fields_to_read, from_tables, values_at
from roadgrid.workflow.grids.tasks import (
    Chunks,
    Plan,
    correct_lead,
    interpolate_band,
    solve_cases,
    survey_band,
)
from roadgrid.workflow.ingest.sampling import terrain_of

log = logging.getLogger(__name__)

#: The corrections that one task holds at a time, over all leads and selections, and the most cells.
_BAND_VALUES, _BAND_CELLS = 2**23, 2**19
_CASES_A_SOLVE = 32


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
    """Correct a variable in one run's model files. Returns the paths of the files that it wrote.

    The work runs on the active Dask scheduler, and all files appear or none.

    - `files`: The GRIB or NetCDF files of the run.
    - `variable`: The variable, such as air_temperature.
    - `out`: The folder to write to.
    - `store`: The store that has the run's corrections. It gets the correction fields too.
    - `stations`: A table of stations, in place of a store.
    - `corrections`: A table of `station`, `lead` and `correction` in the variable's unit, in place of a
      store. `raw` and `corrected` may stand for `correction`. If it has a `run` column, the rows of the
      files' run are used.
    - `terrain`: A file with the height in m and the land fraction, on any grid.
    - `parameters`: The codes of fields that roadgrid does not recognise, like ``{"road_temperature":
      "192.0.4:K"}``.
    - `run`: The time of the run, in UTC, if the files have several or state none.
    """
    options = GridOptions.of(**{key: value for key, value in keywords.items() if value not in ((), [])})
    selections = list(dict.fromkeys(options.selection))
    products = {product.name: product for product in map(product_named, options.product)}
    distribution = any(product.needs_distribution for product in products.values())
    variance = options.variance or "analysis_variance" in products
    _check_sources(store, stations, corrections, options, distribution)
    _warn_of_idle_options(options)
    guesses, predictors = ([variable], []) if store is None else fields_to_read(store, variable)
    scales = options.keywords(StructureOptions)
    with ExitStack() as stack:
        scratch = stack.enter_context(_staging_folder(Path(out).absolute()))
        plain = stack.enter_context(unpacking(scratch)).plain_files(as_paths(files))
        model = read_model_run(plain, guesses=guesses, predictors=predictors, parameters=parameters, run=run)
        ground = terrain_of(model.found, terrain)
        about: dict[str, Any] = {"variable": variable, "run": model.time, "selections": selections}
        if store is None:
            forecast = from_tables(
                Path(stations or ""), Path(corrections or ""), ground=ground, **about | scales
            )
        else:
            from roadgrid.store.transaction import writing
            from roadgrid.workflow.correction.places import read_place_forecast

            opened = stack.enter_context(writing(store))
            about |= {"rejected": options.rejected, "available": model.available, "widths": distribution}
            forecast = read_place_forecast(opened, ground=ground, **about | scales)
        model = model.starting_from(forecast.first_guess)
        subject = Subject(variable, own_units(model.fields[0].record), options.threshold)
        outputs = _choose_outputs(products, model, subject, options, stored=store is not None)
        _report(forecast)
        values = values_at(forecast, list(model.by_lead), store or corrections or "")
        settings = {
            "subject": subject,
            "selections": selections,
            "variance": variance,
            "outputs": outputs,
            "cf": options.cf,
        }
        plan = _plan(scratch, ground, forecast, len(model.by_lead) * len(selections), **settings)
        _solve_stations(plan, forecast.stations, values)
        plan.put("angle", x_axis_angle(model.found.grid) if _turns_winds(model, forecast) else None)
        stored: list[Chunks] = [{} for _ in model.by_lead]
        if store is not None:
            from roadgrid.workflow.grids.stored_fields import reserve_run, withdraw_leads

            # The three points of the distribution give every other probability and quantile.
            extra = ["corrected", "q10", "q90"] if distribution else ["corrected"] * options.store_corrected
            extra += [name for name in products if name != "corrected"] + ["analysis_variance"] * variance
            stored = reserve_run(opened, plan, model, list(dict.fromkeys(["correction", *extra])))
        run_tasks(interpolate_band, [(plan, band) for band in range(len(plan.bands))])
        leads = [
            (plan, at, fields, model.at_lead(lead, forecast.fields[1:]), stored[at])
            for at, (lead, fields) in enumerate(model.by_lead.items())
        ]
        files_by_lead, checks = zip(*run_tasks(correct_lead, leads), strict=True)
        paths = [path for of_lead in files_by_lead for path in of_lead]
        check = sum(checks, RangeCheck())
        check.refuse_if_all_withheld()
        check.report()
        if store is not None:
            withheld = [lead for lead, files in zip(model.by_lead, files_by_lead, strict=True) if not files]
            withdraw_leads(opened, plan, model, withheld)
        if options.route is not None:
            from roadgrid.workflow.grids.route_forecasts import write_routes

            paths += write_routes(options.route, plan, model, ground, forecast, options.spacing)
    folders = [
        plan.folder(selection, product) for selection in selections for product in {"corrected": 0} | outputs
    ]
    return [Path(out) / path for path in sorted(paths, key=lambda path: folders.index(path.parent))]


def _choose_outputs(
    products: dict[str, Product], model: ModelRun, subject: Subject, options: GridOptions, *, stored: bool
) -> dict[str, OutputFormat]:
    if "frost_probability" in products and subject.units != "degC":
        raise InputError(f"{subject.variable} is not a temperature, so it has no frost. Ask for a quantile.")
    choose = cache(
        partial(OutputFormat.choose, model.fields, model.found.grid, options.format, subject.variable)
    )
    outputs = {}
    for name, product in products.items():
        if product.grib is None and options.format == "grib":
            raise InputError(
                f"GRIB has no code for {name}. Leave it out, or use {spell('format', 'netcdf')}."
            )
        outputs[name] = (
            choose(derived=name != "corrected") if product.grib else OutputFormat(True, subject.variable)
        )
    beside = "corrected" in outputs and outputs["corrected"].is_netcdf
    if options.variance and not (stored or beside or "analysis_variance" in outputs):
        raise InputError(
            f"A GRIB file has no place for the variance. Add {spell('format', 'netcdf')} or {spell('store')}."
        )
    return outputs


def _report(forecast: PlaceForecast) -> None:
    if forecast.first_guess != forecast.variable:
        log.info("The first guess of %s is the field of %s.", forecast.variable, forecast.first_guess)
    if forecast.model:
        log.info("Applying the network's model in each cell, with %s.", join_names(forecast.fields, most=20))
    used = forecast.values.notnull().any(["selection", "lead"]).sum()
    log.info("Interpolating from %d stations with %s.", used, forecast.structure)


def _turns_winds(model: ModelRun, forecast: PlaceForecast) -> bool:
    winds = model.found.fields.get(WIND_COMPONENTS[0], {})
    return forecast.model is not None and any(field.record.along_grid for field in winds.values())


def _check_sources(
    store: object, stations: object, corrections: object, options: GridOptions, distribution: bool
) -> None:
    given = tuple(source is not None for source in (store, stations, corrections))
    if given not in ((True, False, False), (False, True, True)):
        raise InputError(
            f"The corrections need one source. Give either {spell('store')}, "
            f"or {spell('stations')} and {spell('corrections')}."
        )
    if distribution and store is None:
        raise InputError(
            f"A distribution needs the record of errors, which a table lacks. Give {spell('store')}."
        )
    if options.store_corrected and store is None:
        raise InputError(f"There is no store to put the corrected field in. Give {spell('store')}.")


def _warn_of_idle_options(options: GridOptions) -> None:
    usual = GridOptions.of()
    if options.rejected != usual.rejected and "approved" not in options.selection:
        log.warning("%s has no effect without %s.", spell("rejected"), spell("selection", "approved"))
    if options.threshold != usual.threshold and "frost_probability" not in options.product:
        log.warning("%s has no effect without %s.", spell("threshold"), spell("product", "frost_probability"))
    if options.spacing != usual.spacing and options.route is None:
        log.warning("%s has no effect without %s.", spell("spacing"), spell("route"))


def _plan(scratch: Path, ground: Terrain, forecast: PlaceForecast, cases: int, **settings: Any) -> Plan:
    """The bands of rows within the stations' reach, with the ground left where the tasks will look."""
    grid, structure = ground.grid, forecast.structure
    by_cell = forecast.model is not None or forecast.widths is not None
    block = {dim: slice(0, grid.sizes[dim]) for dim in ("y", "x")}
    if not by_cell:
        places = station_features(forecast.stations, [])
        block = window(places, grid["latitude"].values, grid["longitude"].values, structure)
    width = max(block["x"].stop - block["x"].start, 1)
    height = TILE_ROWS * max(min(_BAND_VALUES // cases, _BAND_CELLS) // (TILE_ROWS * width), 1)
    first, end = block["y"].start, block["y"].stop
    plan = Plan(
        scratch,
        structure=structure,
        shape=(grid.sizes["y"], grid.sizes["x"]),
        bands=[slice(start, min(start + height, end)) for start in range(first, end, height)],
        columns=block["x"],
        by_cell=by_cell,
        **settings,
    )
    for selection in plan.selections:
        for product in plan.outputs:
            (plan.files / plan.folder(selection, product)).mkdir(parents=True, exist_ok=True)
    plan.put("ground", ground)
    plan.put("forecast", forecast)
    return plan


def _solve_stations(plan: Plan, stations: xr.Dataset, values: xr.DataArray) -> None:
    """Solve among the stations, with the terrain that both they and the cells have."""
    surveys = run_tasks(survey_band, [(plan, band) for band in range(len(plan.bands))])
    if values.notnull().any() and not any(has_land for _, has_land in surveys):
        log.warning(
            "No land in the grid is within reach of a station, so nothing changes. Check their positions."
        )
    terrain = [name for name in shared_terrain(stations, stations) if any(name in has for has, _ in surveys)]
    cases = as_cases(values.values)
    plan.put("stations", (cases, station_features(stations, terrain), terrain))
    # A dense solution serves all cases at once, whereas the steps of a wide network cost by the case.
    step = len(cases) if stations.sizes["station"] <= DENSE_STATIONS else _CASES_A_SOLVE
    parts = [(plan, slice(first, first + step)) for first in range(0, len(cases), step)]
    plan.put("coefficients", np.concatenate(run_tasks(solve_cases, parts)))
    if any(output.is_netcdf for output in plan.outputs.values()):
        marks = {f"station_{name}": ("station", stations[name].values) for name in ("latitude", "longitude")}
        used = (values.dims, values.notnull().values)
        plan.put("network", xr.Dataset({**marks, "used": used}, {"station": stations["station"].values}))


@contextmanager
def _staging_folder(out: Path) -> Iterator[Path]:
    """A hidden folder in `out`, whose `files` move out if all goes well."""
    existed = out.exists()
    out.mkdir(parents=True, exist_ok=True)
    scratch = Path(mkdtemp(prefix=".grid.", suffix=".partial", dir=out))
    try:
        yield scratch
        for file in sorted(path for path in (scratch / "files").rglob("*") if path.is_file()):
            (target := out / file.relative_to(scratch / "files")).parent.mkdir(parents=True, exist_ok=True)
            file.replace(target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        with suppress(OSError):
            if not existed:
                out.rmdir()
