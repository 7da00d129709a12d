"""All the checks of a network's readings, each made with what was known when the reading was."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.flags import Flag, flag_attributes, flag_name
from roadgrid.cubes.sun import sun_position
from roadgrid.cubes.times import DAY, TimeLike, as_time
from roadgrid.quality import series
from roadgrid.quality.expected import DAYS_REMEMBERED, GROSS, forecast_for, usual_departure
from roadgrid.quality.neighbours import around
from roadgrid.quality.readings import Readings, as_minutes
from roadgrid.quality.thresholds import DEW_POINT_EXCESS, THRESHOLDS, Margin, Thresholds

#: No flag depends on a reading that is older than this.
LOOK_BACK = (DAYS_REMEMBERED + 1) * DAY
#: The neighbours' part in a flag goes back no further than the longest that a value may last.
_WITNESSED_MINUTES = 52 * 60
#: A witness that is this close, in degC, vouches for a reading that the other doubts.
_AGREEMENT = 4.0
_DEVIATIONS = 5
_FULL_SUN_DEGREES = 20


def quality_flags(
    observations: xr.Dataset,
    *,
    stations: xr.Dataset | None = None,
    forecasts: xr.Dataset | None = None,
    start: TimeLike | None = None,
) -> xr.Dataset:
    """`<variable>_quality` for each variable that has checks, at the times from `start` on.

    A flag depends only on the 21 days up to its reading, so a record may be checked in any pieces.
    """
    first = observations.indexes["time"][0] if start is None else as_time(start)
    known = observations.sel(time=slice(first - LOOK_BACK, None))
    places = _places(stations, known.indexes["station"])
    network = places.indexes["station"]
    flags = xr.Dataset(coords=known.sel(time=slice(first, None))[["time", "station"]].coords)
    minutes, sound_air = as_minutes(flags["time"].values), None
    for name in (name for name in THRESHOLDS if name in known):
        readings = Readings.of(known[name], network)
        bits = _checked(readings, known[name], places, forecasts, first)
        if name == "air_temperature":
            sound_air = readings[bits & ~np.uint8(Flag.UNTESTED) == 0]
        elif name == "dew_point_temperature" and sound_air is not None:
            air = sound_air.latest(readings.station, readings.minute, within=0)
            bits[readings.value > air + np.float32(DEW_POINT_EXCESS + 1e-3)] |= np.uint8(Flag.DEW_POINT)
        cube = np.zeros((len(minutes), places.sizes["station"]), np.uint8)
        wanted = readings.minute >= as_minutes(first.to_datetime64())
        cube[np.searchsorted(minutes, readings.minute[wanted]), readings.station[wanted]] = bits[wanted]
        cube = cube[:, network.get_indexer(known.indexes["station"])]
        flags[flag_name(name)] = (("time", "station"), cube, flag_attributes(name))
    return flags


def _places(stations: xr.Dataset | None, observed: pd.Index) -> xr.Dataset:
    """The whole network, so that who is a neighbour does not depend on who has reported yet."""
    table = pd.DataFrame(index=observed) if stations is None else stations.to_dataframe()
    table = table.reindex(index=table.index.union(observed), columns=["latitude", "longitude", "elevation"])
    return table.astype(float).rename_axis("station").to_xarray()


def _checked(
    readings: Readings,
    observed: xr.DataArray,
    places: xr.Dataset,
    forecasts: xr.Dataset | None,
    first: pd.Timestamp,
) -> NDArray[np.uint8]:
    """A reading out of range is no witness, for its own sensor or for its neighbours."""
    limits = THRESHOLDS[str(observed.name)]
    possible = (readings.value >= np.float32(limits.lowest)) & (readings.value <= np.float32(limits.highest))
    sound = readings[possible]
    if limits.jump is None:
        failed = {Flag.STUCK: series.stuck(sound, limits, witnesses=[])}
    else:
        forecast = forecast_for(sound, observed, forecasts, places.indexes["station"])
        # Roads and dew points do leap that far. In degF a mild day is out of range, so all readings count.
        shifted = series.in_fahrenheit(readings)[possible] & (observed.name == "air_temperature")
        failed = _temperature_checks(sound, limits, places, first, forecast=forecast, shifted=shifted)
    bits = np.full(len(readings), Flag.RANGE, np.uint8)
    bits[possible] = sum(np.uint8(flag) * where for flag, where in failed.items())
    return bits


def _temperature_checks(
    readings: Readings,
    limits: Thresholds,
    places: xr.Dataset,
    first: pd.Timestamp,
    *,
    forecast: NDArray,
    shifted: NDArray,
) -> dict[Flag, NDArray]:
    recent = readings.minute >= as_minutes(first.to_datetime64()) - _WITNESSED_MINUTES
    others = around(readings, wanted=recent, stations=places)
    sunny = np.zeros(len(readings))
    if limits.sunshine:
        sunny[recent] = limits.sunshine * _sunshine(readings[recent], places)
    usual, spread = usual_departure(readings, readings.value - forecast)
    from_forecast = readings.value - forecast - np.nan_to_num(usual)
    from_others = readings.value - others.median
    # Until the model's usual error is known, only what no model gets wrong is doubted.
    unforeseen = _beyond(
        from_forecast, limits.forecast, np.where(np.isnan(usual), GROSS, _DEVIATIONS * spread), sunny
    )
    # In an inversion the lapse rate points the wrong way, so what it added is allowed for twice.
    unshared = _beyond(from_others, limits.neighbours, _DEVIATIONS * others.spread, sunny + 2 * others.relief)
    as_others, as_forecast = abs(from_others) < _AGREEMENT, abs(readings.value - forecast) < _AGREEMENT
    leaps = series.spikes(readings, jump=(limits.jump or np.inf) + sunny / 3, forecast=forecast)
    return {
        Flag.SPIKE: leaps | (shifted & ~as_forecast & ~as_others),
        Flag.STUCK: series.stuck(readings, limits, witnesses=[forecast, others.median]),
        Flag.FORECAST: unforeseen & ~(as_others & (abs(from_forecast) < GROSS)),
        Flag.NEIGHBOURS: unshared & ~as_forecast,
        Flag.UNTESTED: np.isnan(others.median),
    }


def _beyond(departure: NDArray, margin: Margin, least: NDArray, extra: NDArray) -> NDArray[np.bool_]:
    """Whether a departure exceeds both the margin and `least`, by more than `extra`."""
    return abs(departure) > np.maximum(np.where(departure < 0, margin.below, margin.above), least) + extra


def _sunshine(readings: Readings, places: xr.Dataset) -> NDArray:
    """From 0 at night to 1 under a high sun. A road stays warm, so the sun of three hours ago counts too."""
    hours, owner = np.unique(readings.minute // 60, return_inverse=True)
    heights = [
        sun_position(
            xr.DataArray((hours + shift).astype("M8[h]").astype("M8[ns]"), dims="hour"),
            latitude=places["latitude"],
            longitude=places["longitude"],
        )["elevation"]
        .transpose("hour", "station")
        .values
        for shift in (1, -1, -3)
    ]
    share = np.nan_to_num(np.max(heights, axis=0) / _FULL_SUN_DEGREES, nan=1).clip(0, 1)
    return share[owner, readings.station]
