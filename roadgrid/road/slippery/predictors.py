"""What is known of a slippery road at an issue: a table by run, lead, place and predictor."""

from collections import defaultdict

import numpy as np
import xarray as xr

from roadgrid.correct.distribution import probability_below
from roadgrid.correct.learning.cases import Array
from roadgrid.correct.learning.neighbours import Neighbours
from roadgrid.cubes.pairing import valid_times
from roadgrid.cubes.physics import LAPSE_RATE, wrap_angle
from roadgrid.cubes.sun import sine_of_elevation
from roadgrid.cubes.times import HOUR
from roadgrid.cubes.variables import ROAD_STATES
from roadgrid.road.surface.timelines import KINDS

Predictors = dict[str, Array]

#: A predictor that only a station's own sensors give begins so.
OWN = "own "
#: What a run says by lead: the corrected temperature, the weather, and the road model's road.
TEMPERATURES = ("q10", "q50", "q90", "air_temperature", "dew_point_temperature")
WEATHER = (*TEMPERATURES, "wind_speed", "precipitation_rate", *KINDS)
ROAD = ("road_temperature", "water", "frozen_water", "road_state")
_SHARED = (
    "slippery", "slippery in 0.5 h", "slippery in 3 h", "slippery in 12 h", "dry lately", "wet lately",
    "snow lately", "salted", "fallen in 0.5 h", "fallen in 3 h", "fallen in 12 h", "road's change",
    "modelled water", "modelled ice", "modelled salt",
)  # fmt: skip
#: What the neighbours' sensors tell.
SENSED_NEARBY = (
    *(f"{name} nearby" for name in _SHARED if not name.startswith("modelled")),
    "slippery in the network",
)


class _Nearby:
    """Means over the nearest stations that have a value. The others must not take their place."""

    def __init__(self, sites: Predictors, stations: int) -> None:
        self._sites, self._is_station = sites, np.arange(len(sites["latitude"])) < stations
        self._by_donors: dict[bytes, Neighbours] = {}

    def mean(self, values: Array) -> Array:
        """Along the last axis, which is that of the places."""
        rows, alike = values.reshape(-1, values.shape[-1]), defaultdict(list)
        for number, donors in enumerate(~np.isnan(rows) & self._is_station):
            alike[donors.tobytes()].append(number)
        means = np.empty(rows.shape)
        for key, numbers in alike.items():
            if key not in self._by_donors:
                self._by_donors[key] = Neighbours(self._sites, np.frombuffer(key, bool))
            means[numbers] = self._by_donors[key].mean(rows[numbers])
        return means.reshape(values.shape)


def predictors(guidance: xr.Dataset, readings: Predictors, places: xr.Dataset, horizon: Array) -> Predictors:
    """`guidance` is by run, lead and station, and `readings` by run and station.

    `places` are the stations and then any points without sensors, which take their neighbours' weather.
    """
    stations, count = guidance.sizes["station"], places.sizes["place"]
    sites = {name: places[name].values for name in ("latitude", "longitude", "elevation")}
    neighbours = _Nearby(sites, stations)

    def at_places(values: Array) -> Array:
        return np.pad(values, [(0, 0), (0, 0), (0, count - stations)], constant_values=np.nan)

    weather = {name: at_places(guidance[name].values) for name in WEATHER}
    if count > stations:
        weather = {
            name: _with_points(name, values, places, neighbours, stations) for name, values in weather.items()
        }
    own = {name: values[:, None] for name, values in readings.items() if name not in KINDS}
    own |= _of_the_road_model(guidance)
    own = {name: at_places(values) for name, values in own.items()}
    own |= {
        "change of temperature": weather["q50"] - own["road"],
        "air above the road": own.pop("air_temperature") - own["road"],
        "dew point above the road": own.pop("dew_point_temperature") - own["road"],
    }
    found = _of_the_weather(weather, horizon, neighbours) | _of_time_and_place(guidance, sites, horizon)
    found |= {f"{name} nearby": neighbours.mean(own[name]) for name in _SHARED}
    present = ~np.isnan(own["slippery"])
    reporting = present.sum(axis=-1, keepdims=True)
    found["slippery in the network"] = np.nansum(own["slippery"], axis=-1, keepdims=True) / np.where(
        reporting, reporting, np.nan
    )
    return found | {OWN + name: values for name, values in own.items()}


def as_table(found: Predictors) -> Array:
    """The predictors along a last axis, in their order."""
    return np.stack(np.broadcast_arrays(*found.values()), axis=-1, dtype=np.float32)


def _with_points(name: str, values: Array, places: xr.Dataset, neighbours: _Nearby, stations: int) -> Array:
    """Temperatures go by way of sea level, and a road's takes the thermal map's offset."""
    lapse = LAPSE_RATE * np.nan_to_num(places["elevation"].values) * (name in TEMPERATURES)
    spread = neighbours.mean(values + lapse) - lapse + places["offset"].values * name.startswith("q")
    return np.where(np.arange(values.shape[-1]) < stations, values, spread).astype(np.float32)


def _of_the_road_model(guidance: xr.Dataset) -> Predictors:
    state = guidance["road_state"].values
    return {
        "modelled temperature": guidance["road_temperature"].values,
        "modelled water": guidance["water"].values,
        "modelled ice": guidance["frozen_water"].values,
        "modelled salt": (state == ROAD_STATES.index("treated")) + 0 * state,
    }


def _of_the_weather(weather: Predictors, horizon: Array, neighbours: _Nearby) -> Predictors:
    road, rate = weather["q50"], weather["precipitation_rate"]
    quantiles = xr.Dataset(
        {name: (("run", "lead", "place"), weather[name]) for name in ("q10", "q50", "q90")}
    )
    frost = probability_below(quantiles, 0).values
    snowfall = rate * weather["snow_share"]
    steps = np.diff(horizon, prepend=0)[:, None]

    def sum_since_issue(values: Array, fading: float = np.inf) -> Array:
        sums = np.nan_to_num(values) * steps
        for lead in range(1, len(horizon)):
            sums[:, lead] += sums[:, lead - 1] * np.exp(-steps[lead] / fading)
        return np.where(np.isnan(values).cumprod(axis=1), np.nan, sums)

    return {
        "temperature": road,
        "width": weather["q90"] - weather["q10"],
        "frost": frost,
        "hours of frost": sum_since_issue(frost),
        "warmest": np.fmax.accumulate(road, axis=1),
        "above the coldest": road - np.fmin.accumulate(road, axis=1),
        "air": weather["air_temperature"],
        "air above the road": weather["air_temperature"] - road,
        "dew point above the road": weather["dew_point_temperature"] - road,
        "dew point depression": weather["air_temperature"] - weather["dew_point_temperature"],
        "wind": weather["wind_speed"],
        "precipitation": rate,
        "precipitation since the issue": sum_since_issue(rate),
        "precipitation lately": sum_since_issue(rate, 3),
        "snow share": weather["snow_share"],
        "snowfall lately": sum_since_issue(snowfall, 2),
        "snowfall in frost": sum_since_issue(snowfall * frost, 8),
        "freezing rain lately": sum_since_issue(rate * weather["freezing_rain"], 6),
        "snowfall nearby": neighbours.mean(snowfall),
        "snowfall lately nearby": neighbours.mean(sum_since_issue(snowfall, 3)),
    }


def _of_time_and_place(guidance: xr.Dataset, sites: Predictors, horizon: Array) -> Predictors:
    """Crews work at some hours, and in some districts, more than others."""
    valid = valid_times(guidance).transpose("run", "lead").values[..., None]
    hours = (valid - valid.astype("M8[D]")) / HOUR.to_timedelta64()
    return {
        "horizon": horizon[:, None],
        "latitude": sites["latitude"],
        "longitude": wrap_angle(sites["longitude"]),
        "solar hour": (hours + sites["longitude"] / 15) % 24,
        "sun": sine_of_elevation(valid, sites["latitude"], sites["longitude"]),
    }
