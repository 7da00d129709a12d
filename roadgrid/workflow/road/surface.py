"""A road surface model over a store: forecasts, simulations and calibration."""

import json
import logging
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.stations import while_in_service
from roadgrid.cubes.times import DAY, DurationLike, TimeLike, as_duration, as_time, iso
from roadgrid.cubes.variables import without_impossible
from roadgrid.formats.results import check_ending, write_result
from roadgrid.options.spelling import spell
from roadgrid.road.surface.model import SurfaceModel
from roadgrid.road.surface.models import as_surface_model
from roadgrid.road.surface.resampling import HALF_HOUR
from roadgrid.road.surface.timelines import MARGIN, WEATHER, driver_inputs, runs_reaching
from roadgrid.road.surface.weather import missing_drivers
from roadgrid.store import layout
from roadgrid.store.histories import longest_delay, select_run, select_runs
from roadgrid.store.store import Store
from roadgrid.store.transaction import Transaction, writing
from roadgrid.workflow.road.alerts import in_column_order, with_correction

log = logging.getLogger(__name__)

#: Points times half hours in one task; each costs about 200 bytes while it is worked on.
TILE = 500_000
_TILES_AT_A_TIME = 8


def forecast_surface(
    store: PathLike,
    *,
    model: str | SurfaceModel | None = None,
    run: TimeLike | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    delay: DurationLike = 0,
    calibrate_until: TimeLike | None = None,
    calibrated: bool = True,
    out: PathLike | None = None,
) -> xr.Dataset:
    """Forecast the road's temperature, state and alerts into the group `road`. Returns those runs, lazily.

    Each run starts from the observations made by its issue. A run that is made again replaces the earlier
    one.

    - `store`: The store's folder.
    - `model`: "heat-balance" (the default), "skin", or a `HeatBalance` or `Skin` with settings.
    - `run`: The time of one run, in UTC. If no run and no period is given, all runs are made.
    - `start`: The time of the first run, in UTC; the record's first if left out.
    - `end`: The time of the last run, in UTC; the record's last if left out.
    - `delay`: The time from a run's start to its issue, in hours or like "4h".
    - `calibrate_until`: First calibrate on the observations up to this time, in UTC.
    - `calibrated`: Whether to use the store's calibration, for the runs that are issued after its end.
    - `out`: A .csv or .nc file for the result.
    """
    model = as_surface_model(model)
    delay = as_duration(delay)
    check_ending(out)
    if run is not None and (start, end) != (None, None):
        raise InputError(f"Give {spell('run')}, or {spell('start')} and {spell('end')}, but not both.")
    with writing(store) as opened:
        forecasts = driver_inputs(opened.read(layout.FORECASTS), WEATHER)
        model.check(forecasts, "forecasts")
        runs = pd.DatetimeIndex(forecasts.indexes["run"])
        runs = select_runs(runs, start, end) if run is None else pd.DatetimeIndex([select_run(runs, run)])
        if calibrate_until is not None:
            _store_calibration(opened, model, _calibrate(opened, model, as_time(calibrate_until), forecasts))
        calibration = stored_calibration(opened, model) if calibrated else None
        hours = longest_delay(opened, layout.ROAD, runs, delay)
        issued = 0
        lacks = []
        for road, weather in road_blocks(opened, model, forecasts, calibration, runs, delay):
            lacks.append(missing_drivers(weather))
            issued += int(road["road_temperature"].count())
            _reissue(opened, road.assign_attrs(model=model.name, delay_hours=hours))
        if calibration is not None:
            # A new road forecast outdates what was learned from the old one; the calibration was not.
            opened.set_attributes(_group(model), {"outdated": calibration.attrs["outdated"]})
        if not issued:
            raise InputError(
                f"No station has {', '.join(model.needs)} together from the run {iso(runs[0])} "
                f"to {iso(runs[-1])}. Ingest them, or choose other runs."
            )
    model.warn_of(xr.concat(lacks, "block").any("block"))
    road = in_column_order(Store.open(store).read(layout.ROAD)).sel(run=slice(runs[0], runs[-1]))
    if out is not None:
        write_result(road, Path(out))
    return road


def simulate_surface(
    store: PathLike,
    *,
    model: str | SurfaceModel | None = None,
    calibrate_until: TimeLike | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    out: PathLike | None = None,
    states: bool = False,
) -> xr.Dataset:
    """The road by time and station, from the observed weather alone. The store is not changed.

    Observed road temperatures are read only to calibrate. The fitted parameters then come with the result.

    - `store`: The store's folder.
    - `model`: "heat-balance" (the default), "skin", or a `HeatBalance` or `Skin` with settings.
    - `calibrate_until`: Calibrate on the observations up to this time, in UTC.
    - `start`: The first time, in UTC; the record's first if left out.
    - `end`: The last time, in UTC; the record's last if left out.
    - `out`: A .csv or .nc file for the result.
    - `states`: Put the state and the alert in a CSV file too, beside the temperature.
    """
    model = as_surface_model(model)
    check_ending(out)
    opened = Store.open(store)
    first, last = (None if time is None else as_time(time) for time in (start, end))
    weather = driver_inputs(opened.read(layout.OBSERVATIONS), WEATHER).sel(time=slice(None, last))
    model.check(weather, "observations")
    if weather.sel(time=slice(first, None)).sizes["time"] == 0:
        raise InputError(
            f"There are no observations between those times. Change {spell('start')} or {spell('end')}.",
            path=opened.path,
        )
    model.warn_of(missing_drivers(weather.sel(time=slice(first, None))))
    fitted = None if calibrate_until is None else _calibrate(opened, model, as_time(calibrate_until), None)
    simulate = partial(
        model.simulate, stations=opened.read(layout.STATIONS).load(), calibration=fitted, warn=False
    )
    road = _by_stations(simulate, weather, size=TILE // _steps_of(weather)).sel(time=slice(first, last))
    road = road if fitted is None else road.assign(fitted).assign_attrs(fitted.attrs)
    opened.check_steady()
    if out is not None:
        columns = ["road_temperature", "road_state", "ice_alert"] if states else ["road_temperature"]
        write_result(road if str(out).lower().endswith(".nc") else road[columns], Path(out))
    return road


def calibrate_surface(
    store: PathLike, *, model: str | SurfaceModel | None = None, until: TimeLike
) -> xr.Dataset:
    """Fit a road model's site parameters to each station's road temperatures, and keep them in the store.

    Returns the parameters by station, with the `rmse` of the fit in degC and its number of `cases`.

    - `store`: The store's folder.
    - `model`: "heat-balance" (the default), "skin", or a `HeatBalance` or `Skin` with settings.
    - `until`: Use the observations up to this time, in UTC.
    """
    model = as_surface_model(model)
    with writing(store) as opened:
        forecasts = opened.read(layout.FORECASTS) if layout.FORECASTS in opened else None
        return _store_calibration(opened, model, _calibrate(opened, model, as_time(until), forecasts))


def road_blocks(
    store: Store,
    model: SurfaceModel,
    forecasts: xr.Dataset,
    calibration: xr.Dataset | None,
    runs: pd.DatetimeIndex,
    delay: pd.Timedelta,
) -> Iterator[tuple[xr.Dataset, xr.Dataset]]:
    """The road for some runs at a time, each with the weather of those runs."""
    steps = (model.spin_up + forecasts.indexes["lead"].max()) // HALF_HOUR + 1
    stations = store.read(layout.STATIONS).load()
    for block in _blocks(runs, _TILES_AT_A_TIME * TILE // (steps * forecasts.sizes["station"])):
        weather = possible_weather(runs_reaching(forecasts, block[0] - model.spin_up, block[-1]), stations)
        yield _forecast(store, model, weather, calibration, block, delay, steps), weather.sel(run=block)


def possible_weather(forecasts: xr.Dataset, stations: xr.Dataset) -> xr.Dataset:
    """In memory, without impossible values and retired stations."""
    weather = forecasts.compute()
    return weather.assign(
        {
            name: while_in_service(without_impossible(values, str(name)), stations)
            for name, values in weather.items()
        }
    )


def _forecast(
    store: Store,
    model: SurfaceModel,
    forecasts: xr.Dataset,
    calibration: xr.Dataset | None,
    runs: pd.DatetimeIndex,
    delay: pd.Timedelta,
    steps: int,
) -> xr.Dataset:
    first = runs[0] - model.spin_up
    observations = None
    if layout.OBSERVATIONS in store:
        observations = (
            driver_inputs(store.read(layout.OBSERVATIONS))
            .sel(time=slice(first - MARGIN, runs[-1] + delay))
            .load()
        )
    forecast = partial(
        model.forecast,
        points=store.read(layout.STATIONS).load(),
        observations=observations,
        calibration=calibration,
        runs=runs,
        delay=delay,
        warn=False,
    )
    return _by_stations(forecast, forecasts, size=TILE // (steps * len(runs)))


def _calibrate(
    store: Store, model: SurfaceModel, until: pd.Timestamp, forecasts: xr.Dataset | None
) -> xr.Dataset:
    first = until - model.calibration_days * DAY
    observations = store.read(layout.OBSERVATIONS).sel(time=slice(first, until))
    observations = driver_inputs(observations, (*WEATHER, "road_temperature"))
    if forecasts is not None:
        forecasts = runs_reaching(driver_inputs(forecasts, WEATHER), first - model.spin_up, until)
    calibrate = partial(
        model.calibrate, stations=store.read(layout.STATIONS).load(), until=until, forecasts=forecasts
    )
    # Each station is run once for every parameter, but those runs hold little.
    calibration = _by_stations(calibrate, observations, size=TILE // 4 // _steps_of(observations))
    fitted = calibration["cases"] > 0
    if not fitted.any():
        raise InputError(
            f"No station has both road_temperature and the weather by {iso(until)}, "
            "so nothing can be calibrated. Ingest them, or calibrate until a later time."
        )
    rmse = calibration["rmse"].median()
    log.info("Calibrated %d of %d stations, to a median RMSE of %.2f degC.", fitted.sum(), fitted.size, rmse)
    return calibration


def _store_calibration(store: Transaction, model: SurfaceModel, calibration: xr.Dataset) -> xr.Dataset:
    store.replace(_group(model), calibration.assign_attrs(settings=model.model_dump_json(), outdated=0))
    return calibration


def stored_calibration(store: Store, model: SurfaceModel) -> xr.Dataset | None:
    if _group(model) not in store:
        return None
    calibration = store.read(_group(model)).load()
    log.info("Runs issued from %s on use the stored calibration.", calibration.attrs["trained_until"])
    then, now = (
        settings.pop("defaults") | settings
        for settings in (json.loads(calibration.attrs["settings"]), model.model_dump())
    )
    if changed := sorted(key for key in {*then, *now} if then.get(key) != now.get(key)):
        log.warning(
            "The stored calibration was made with another %s, and its fitted parameters come first. "
            "Calibrate again, or run roadgrid surface --uncalibrated.",
            join_names(changed),
        )
    return calibration


def _group(model: SurfaceModel) -> str:
    return layout.FITTED.group("road_temperature", model.name)


def _reissue(store: Transaction, road: xr.Dataset) -> None:
    """Nothing of an earlier issue outlives a new one, not even what only the other model gives."""
    held = store.read(layout.ROAD).data_vars if layout.ROAD in store else {}
    road = with_correction(store, road).assign(road_temperature=road["road_temperature"])
    blank = xr.full_like(road["road_temperature"], np.nan).drop_attrs(deep=False)
    store.merge(layout.ROAD, road.assign({name: blank for name in held if name not in road}), overwrite=True)


def _by_stations(work: Callable[[xr.Dataset], xr.Dataset], cube: xr.Dataset, *, size: int) -> xr.Dataset:
    """Work on some stations at a time, in parallel; a lazy cube is read here, a few tiles ahead."""
    size = max(size, 1)
    parts: list[xr.Dataset] = []
    for first in range(0, cube.sizes["station"], size * _TILES_AT_A_TIME):
        batch = cube.isel(station=slice(first, first + size * _TILES_AT_A_TIME)).compute()
        tiles = [batch.isel(station=slice(at, at + size)) for at in range(0, batch.sizes["station"], size)]
        parts += dask.compute(*(dask.delayed(partial(work, tile))() for tile in tiles))
    return xr.concat(parts, "station", data_vars="all", join="exact")


def _blocks(runs: pd.DatetimeIndex, size: int) -> list[pd.DatetimeIndex]:
    size = max(size, 1)
    return [runs[first : first + size] for first in range(0, len(runs), size)]


def _steps_of(record: xr.Dataset) -> int:
    times = record.indexes["time"]
    return max((times[-1] - times[0]) // HALF_HOUR, len(times)) if len(times) else 1
