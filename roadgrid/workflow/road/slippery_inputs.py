"""What the probability of a slippery road is made from: the record, the weather and the road model's road."""

import logging

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.correct.changes import StationPeriods
from roadgrid.cubes.derived import available_variables
from roadgrid.cubes.errors import InputError, error_context, join_names
from roadgrid.cubes.history import History, first_guesses, with_first_guess
from roadgrid.cubes.times import HOUR, TimeLike, as_time
from roadgrid.options.road import IceSettings
from roadgrid.options.spelling import spell
from roadgrid.road.slippery.guidance import from_forecasts
from roadgrid.road.slippery.method import Nowcast, Slippery
from roadgrid.road.surface.heat_balance import HeatBalance
from roadgrid.road.surface.timelines import WEATHER, driver_inputs
from roadgrid.store import layout
from roadgrid.store.histories import check_issued, read_history
from roadgrid.store.store import Store
from roadgrid.workflow.road.surface import possible_weather, road_blocks, stored_calibration

log = logging.getLogger(__name__)

_NOWCAST_LEADS = tuple(map(float, range(1, 13)))


def slippery_inputs(
    store: Store, settings: IceSettings, delay: pd.Timedelta, run: TimeLike | None = None
) -> tuple[History, Slippery]:
    """The record of the temperature, and the method that goes through it. A nowcast can be for any `run`."""
    if settings.persistence:
        leads = tuple(sorted({*_NOWCAST_LEADS, *settings.leads}))
        return _hourly_runs(store, settings.variable, leads, delay, run), Nowcast(leads=leads)
    if layout.FORECASTS not in store and layout.OBSERVATIONS in store:
        raise InputError(
            f"It holds no forecasts. Add some, or use the observations alone: {spell('persistence', True)}.",
            path=store.path,
        )
    weather = store.read(layout.FORECASTS)
    if "air_temperature" not in weather:
        raise InputError("The forecasts hold no air_temperature. Ingest it.", path=store.path)
    readings = store.read(layout.OBSERVATIONS) if layout.OBSERVATIONS in store else None
    corrects = readings is not None and settings.variable in available_variables(readings)
    if corrects:
        history = read_history(store, settings.variable, delay=delay)
        if history.runs[0] > weather.indexes["run"][0]:
            # The group road begins later than the record, all of which is needed to learn.
            guess = next(name for name in first_guesses(settings.variable) if name in weather)
            history = read_history(store, settings.variable, delay=delay, first_guess=guess)
        if not weather.indexes["run"].isin(history.runs).all():
            log.warning(
                "The group road lacks some runs, which get no forecast. Run roadgrid surface for them."
            )
    else:
        history = _without_readings(store, weather, readings, settings.variable, delay)
    leads = weather.indexes["lead"]
    guidance = _Guidance(store, history, leads)
    return history, Slippery(leads=tuple(leads / HOUR), corrects=corrects, guidance=guidance)


class _Guidance:
    """Some runs' weather and road. A run that the group `road` lacks is worked out, and not kept."""

    def __init__(self, store: Store, history: History, leads: pd.TimedeltaIndex) -> None:
        self._store, self._leads, self._delay = store, leads, history.delay
        periods = StationPeriods.of(history)
        self._ids = periods.history.forecasts.indexes["station"]
        self._sources = [periods.earlier.get(name, (name,))[0] for name in self._ids]
        self._weather = driver_inputs(store.read(layout.FORECASTS), WEATHER)
        self._stations = store.read(layout.STATIONS).load()
        self._road = store.read(layout.ROAD) if layout.ROAD in store else None
        if self._road is not None:
            check_issued(store, self._road, history.delay)
        self._model = HeatBalance()
        self._calibration = stored_calibration(store, self._model)
        held = available_variables(self._weather)
        self._lacks = [name for name in self._model.needs if name not in held]
        if self._lacks and self._road is None:
            log.warning("The forecasts hold no %s, so the road model is left out.", join_names(self._lacks))
        if not {"precipitation", "precipitation_rate", "precipitation_type"} & set(held):
            unknown = "rain" if "snowfall" in held else "snow"
            log.warning(
                "The forecasts hold no precipitation, so %s and freezing rain are not forecast.", unknown
            )

    def __call__(self, runs: pd.DatetimeIndex) -> xr.Dataset:
        weather = possible_weather(self._weather.sel(run=runs), self._stations)
        guidance = from_forecasts(weather, self._roads(runs, weather["station"]), self._leads)
        return guidance.reindex(station=self._sources).assign_coords(station=self._ids.to_numpy(object))

    def _roads(self, runs: pd.DatetimeIndex, stations: xr.DataArray) -> xr.Dataset | None:
        parts, lacking = [], runs
        if self._road is not None and "frozen_water" in self._road:
            parts.append(self._road.sel(run=runs.intersection(self._road.indexes["run"])).load())
            lacking = runs.difference(self._road.indexes["run"])
        if len(lacking) and not self._lacks:
            blocks = road_blocks(
                self._store, self._model, self._weather, self._calibration, lacking, self._delay
            )
            parts += [road for road, _ in blocks]
        if not parts:
            return None
        return xr.concat(parts, "run", data_vars="all", join="outer").reindex(run=runs, station=stations)


def _hourly_runs(
    store: Store, variable: str, leads: tuple[float, ...], delay: pd.Timedelta, run: TimeLike | None
) -> History:
    """A run on each hour that follows some readings. The newest has the very last of them."""
    readings = store.read(layout.OBSERVATIONS)
    times = readings.indexes["time"] - delay
    runs = times.ceil("h").unique()
    if run is not None and as_time(run) > runs[0]:  # its readings may be late
        runs = runs.union([as_time(run).as_unit(runs.unit)])
    labels = {
        "run": runs.values,
        "lead": pd.to_timedelta(leads, "h").values,
        "station": readings["station"].values,
    }
    nothing = np.broadcast_to(np.float32(np.nan), [len(axis) for axis in labels.values()])
    stations = store.read(layout.STATIONS).load().sel(station=readings["station"])
    with error_context(store.path):
        return History(
            xr.Dataset({variable: (list(labels), nothing)}, labels), readings, stations, variable, delay
        )


def _without_readings(
    store: Store, weather: xr.Dataset, readings: xr.Dataset | None, variable: str, delay: pd.Timedelta
) -> History:
    log.warning(
        "There are no observations of %s, so the road model's temperature is not corrected.", variable
    )
    if readings is None:
        readings = xr.Dataset(coords={"time": np.zeros(0, "M8[ns]"), "station": weather["station"].values})
    nothing = np.broadcast_to(np.float32(np.nan), (readings.sizes["time"], readings.sizes["station"]))
    stations = store.read(layout.STATIONS).load().sel(station=weather["station"])
    forecasts = with_first_guess(weather, variable, "air_temperature")
    return History(
        forecasts, readings.assign({variable: (("time", "station"), nothing)}), stations, variable, delay
    )
