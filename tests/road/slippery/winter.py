"""A made-up winter in which snow lies on every road but one, which is always salted in time."""

import numpy as np
import xarray as xr

from roadgrid.cubes.variables import ROAD_STATES, with_cf_attributes
from roadgrid.store.transaction import writing
from tests.road.surface.scenes import observed_weather, perfect_forecasts, points

SALTED, COUNT = "a", 6


def winter(*, days=14):
    """The stations, the forecasts and the readings."""
    stations = points(COUNT, latitude=55.7 + 0.05 * np.arange(COUNT), elevation=20.0)
    one = observed_weather(days=days).isel(station=0, drop=True)
    hours = one["time"].copy(data=np.arange(one.sizes["time"]))
    one["air_temperature"] -= 4
    one["precipitation_rate"] = (hours % 29 < 4).astype("float32")
    weather = one.expand_dims(station=stations["station"].values, axis=1).copy(deep=True)
    road = weather["air_temperature"] - 0.5
    fallen = weather["precipitation_rate"].rolling(time=6, min_periods=1).max() > 0
    lies = fallen & (road < 0) & (weather["station"] != SALTED)
    state = xr.where(lies, ROAD_STATES.index("snow"), fallen * ROAD_STATES.index("wet")).astype("float32")
    readings = weather.assign(road_temperature=road, road_state=state)
    forecasts = perfect_forecasts(weather, every=6, hours=9).isel(lead=slice(1, None))
    return {"stations": stations, "forecasts": forecasts, "observations": readings}


def stored(cubes, path):
    with writing(path, create=True) as store:
        for group, cube in cubes.items():
            store.merge(group, with_cf_attributes(cube))
    return path
