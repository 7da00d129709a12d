"""All the checks of a network's readings, each made with what was known when the reading was."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.flags import Flag, flag_attributes, flag_name, is_flagged
from roadgrid.cubes.sun import sun_position
from roadgrid.cubes.times import DAY, TimeLike, as_time
from roadgrid.cubes.variables import is_slippery
from roadgrid.quality import series
from roadgrid.quality.readings import Readings, as_minutes
from roadgrid.quality.thresholds import (
    CHECKED,
    DEW_POINT_EXCESS,
    THRESHOLDS,
    WARMEST_SLIPPERY_ROAD,
    Margin,
    Thresholds,
)
from roadgrid.quality.witnesses import (
    DAYS_REMEMBERED,
    GROSS,
    Neighbourhood,
    forecast_for,
    neighbourhood,
    usual_departure,
)

#: No flag depends on a reading that is older than this.
LOOK_BACK = (DAYS_REMEMBERED + 1) * DAY
#: The neighbours' part in a flag goes back no further than the longest that a value may last.
_WITNESSED_MINUTES = 52 * 60
#: A witness that is this close, in degC, vouches for a reading that the other doubts.
_AGREEMENT = 4.0
_DEVIATIONS = 5
_FULL_SUN_DEGREES = 20
CHECKS = [str(flag.name).lower() for flag in Flag]
_CELLS_IN_A_SLAB = 8_000_000


class _Witnesses(NamedTuple):
    """What there is to say for or against each reading."""

    forecast: NDArray
    others: Neighbourhood
    in_fahrenheit: NDArray


def quality_flags(
    observations: xr.Dataset,
    *,
    stations: xr.Dataset | None = None,
    forecasts: xr.Dataset | None = None,
    start: TimeLike | None = None,
) -> xr.Dataset:
    """`<variable>_quality` for each variable that has checks. Its bits are those of `Flag`.

    A flag depends only on the 21 days up to its observation, so a record may be checked in any pieces.

    - `observations`: A Dataset by time and station, in roadgrid's names and units.
    - `stations`: `latitude` and `longitude` in degrees and `elevation` in m, for the check against
      neighbours.
    - `forecasts`: A Dataset by run, lead and station in the same units, for the check against the forecast.
    - `start`: Give the flags from this time on, in UTC.
    """
    first = observations.indexes["time"][0] if start is None else as_time(start)
    known = observations.sel(time=slice(first - LOOK_BACK, None))
    places = whole_network(stations, known.indexes["station"])
    network = places.indexes["station"]
    flags = xr.Dataset(coords=known.sel(time=slice(first, None))[["time", "station"]].coords)
    minutes = as_minutes(flags["time"].values)
    sound_air = sound_road = None
    for name in (name for name in CHECKED if name in known):
        readings = Readings.of(known[name], network)
        if name == "road_state":
            bits = _check_states(readings, sound_road)
        else:
            bits = _check_variable(readings, known[name], places, forecasts, first)
        if name == "air_temperature":
            sound_air = readings[~is_flagged(bits)]
        elif name == "road_temperature" and "road_state" in known:
            sound_road = readings[~is_flagged(bits)]
        elif name == "dew_point_temperature" and sound_air is not None:
            for part in readings.by_stations():
                air = sound_air.latest(readings.station[part], readings.minute[part], within=0)
                too_high = readings.value[part] > air + np.float32(DEW_POINT_EXCESS + 1e-3)
                bits[part][too_high] |= np.uint8(Flag.DEW_POINT)
        cube = np.zeros((len(minutes), places.sizes["station"]), np.uint8)
        wanted = readings.minute >= as_minutes(first.to_datetime64())
        cube[np.searchsorted(minutes, readings.minute[wanted]), readings.station[wanted]] = bits[wanted]
        cube = cube[:, network.get_indexer(known.indexes["station"])]
        flags[flag_name(name)] = (("time", "station"), cube, flag_attributes(name))
    return flags


def whole_network(stations: xr.Dataset | None, observed: pd.Index) -> xr.Dataset:
    """The whole network, so that who is a neighbour does not depend on who has reported yet."""
    table = pd.DataFrame(index=observed) if stations is None else stations.to_dataframe()
    table = table.reindex(index=table.index.union(observed), columns=["latitude", "longitude", "elevation"])
    return table.astype(float).rename_axis("station").to_xarray()


def _check_variable(
    readings: Readings,
    observed: xr.DataArray,
    places: xr.Dataset,
    forecasts: xr.Dataset | None,
    first: pd.Timestamp,
) -> NDArray[np.uint8]:
    """A reading out of range is no witness, for its own sensor or for its neighbours."""
    limits = THRESHOLDS[str(observed.name)]
    possible = (readings.value >= np.float32(limits.lowest)) & (readings.value <= np.float32(limits.highest))
    sound = readings if possible.all() else readings[possible]
    failed = np.zeros(len(sound), np.uint8)
    if limits.jump is None:
        for part in sound.by_stations():
            failed[part] = _as_bits({Flag.STUCK: series.stuck(sound[part], limits, witnesses=[])})
    else:
        forecast = forecast_for(sound, observed, forecasts, places.indexes["station"])
        # Roads and dew points do leap that far. In degF a mild day is out of range, so all readings count.
        shifted = np.zeros(len(readings), bool)
        for part in readings.by_stations() if observed.name == "air_temperature" else ():
            shifted[part] = series.in_fahrenheit(readings[part])
        shifted = shifted[possible]
        recent = sound.minute >= as_minutes(first.to_datetime64()) - _WITNESSED_MINUTES
        others = neighbourhood(sound, wanted=recent, stations=places)
        for part in sound.by_stations():
            witnesses = _Witnesses(
                forecast[part], Neighbourhood(*(each[part] for each in others)), shifted[part]
            )
            failed[part] = _as_bits(_temperature_checks(sound[part], limits, places, recent[part], witnesses))
    bits = np.full(len(readings), Flag.RANGE, np.uint8)
    bits[possible] = failed
    return bits


def _check_states(states: Readings, road: Readings | None) -> NDArray[np.uint8]:
    """A slippery state is out of range on a warm road: the sensor is stuck, or its codes are misread."""
    bits = np.zeros(len(states), np.uint8)
    if road is not None:
        slippery = np.flatnonzero(is_slippery(states.value) == 1)
        temperature = road.latest(states.station[slippery], states.minute[slippery], within=15)
        bits[slippery[temperature > WARMEST_SLIPPERY_ROAD]] = Flag.RANGE
    return bits


def _as_bits(failed: dict[Flag, NDArray]) -> NDArray[np.uint8]:
    return np.bitwise_or.reduce([failing * np.uint8(flag) for flag, failing in failed.items()])


def _temperature_checks(
    readings: Readings, limits: Thresholds, places: xr.Dataset, recent: NDArray, witnesses: _Witnesses
) -> dict[Flag, NDArray]:
    forecast, others, shifted = witnesses
    sunny = np.zeros(len(readings))
    if limits.solar_heating:
        sunny[recent] = limits.solar_heating * _sun_strength(readings[recent], places)
    usual, spread = usual_departure(readings, readings.value - forecast)
    from_forecast = readings.value - forecast - np.nan_to_num(usual)
    from_others = readings.value - others.median
    # Until the model's usual error is known, only what no model gets wrong is doubted.
    unexpected = _beyond(
        from_forecast, limits.forecast, np.where(np.isnan(usual), GROSS, _DEVIATIONS * spread), sunny
    )
    # In an inversion the lapse rate points the wrong way, so what it added is allowed for twice.
    unshared = _beyond(from_others, limits.neighbours, _DEVIATIONS * others.spread, sunny + 2 * others.relief)
    as_others, as_forecast = abs(from_others) < _AGREEMENT, abs(readings.value - forecast) < _AGREEMENT
    leaps = series.spikes(readings, jump=(limits.jump or np.inf) + sunny / 3, forecast=forecast)
    return {
        Flag.SPIKE: leaps | (shifted & ~as_forecast & ~as_others),
        Flag.STUCK: series.stuck(
            readings, limits, witnesses=[forecast, others.median], neighbours=others.median
        ),
        Flag.FORECAST: unexpected & ~(as_others & (abs(from_forecast) < GROSS)),
        Flag.NEIGHBOURS: unshared & ~as_forecast,
        Flag.UNTESTED: np.isnan(others.median),
    }


def _beyond(departure: NDArray, margin: Margin, least: NDArray, extra: NDArray) -> NDArray[np.bool_]:
    """Whether a departure exceeds both the margin and `least`, by more than `extra`."""
    return abs(departure) > np.maximum(np.where(departure < 0, margin.below, margin.above), least) + extra


def _sun_strength(readings: Readings, places: xr.Dataset) -> NDArray:
    """From 0 at night to 1 under a high sun. A road stays warm, so the sun of three hours ago counts too."""
    hours, owner = np.unique(readings.minute // 60, return_inverse=True)
    stations, place = np.unique(readings.station, return_inverse=True)
    places = places.isel(station=stations)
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
    return share[owner, place]


def flag_counts(observations: xr.Dataset) -> pd.DataFrame:
    """By variable and station: the `readings`, how many are `flagged`, the count of each check, and the time
    of the `last` flagged one."""
    names = sorted(str(name) for name in observations.data_vars if flag_name(str(name)) in observations)
    length = max(_CELLS_IN_A_SLAB // observations.sizes["station"], 1)
    slabs = [
        observations.isel(time=slice(at, at + length)) for at in range(0, observations.sizes["time"], length)
    ]
    counts = [_count_flags(slab, name) for name in names for slab in slabs]
    totals = dict.fromkeys(["readings", "flagged", *CHECKS], "sum") | {"last": "max"}
    table = pd.concat(counts) if counts else pd.DataFrame(columns=["variable", "station", *totals])
    return table.groupby(["variable", "station"]).agg(totals)


def _count_flags(slab: xr.Dataset, name: str) -> pd.DataFrame:
    values, flags = (
        slab[each].compute().transpose("time", "station").values for each in (name, flag_name(name))
    )
    time, station = np.nonzero(flags)
    bits = flags[time, station]
    size = slab.sizes["station"]
    faulty = is_flagged(bits)
    last = pd.Series(slab["time"].values[time[faulty]]).groupby(station[faulty]).max()
    return pd.DataFrame(
        {
            "variable": name,
            "station": slab["station"].values,
            "readings": np.count_nonzero(~np.isnan(values), axis=0),
            "flagged": np.bincount(station[faulty], minlength=size),
            **{
                check: np.bincount(station[bits & np.uint8(flag) > 0], minlength=size)
                for check, flag in zip(CHECKS, Flag, strict=True)
            },
            "last": last.reindex(range(size)).to_numpy(),
        }
    )
