"""What a run says of the weather and the road, by run, lead and station: the guidance of a forecast."""

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.correct.distribution import QUANTILES
from roadgrid.cubes.derived import available_variables, derive
from roadgrid.cubes.times import HOUR
from roadgrid.road.slippery.predictors import ROAD, WEATHER, Predictors
from roadgrid.road.surface.resampling import HALF_HOUR
from roadgrid.road.surface.timelines import KINDS, on_half_hours
from roadgrid.road.surface.weather import snow_share

#: In K: how far the 90 % point lies above a temperature that no readings correct.
_UNCORRECTED_WIDTH = 2.0


def from_forecasts(forecasts: xr.Dataset, road: xr.Dataset | None, leads: pd.TimedeltaIndex) -> xr.Dataset:
    """From the weather model's and the road model's runs. Precipitation is the mean since the lead before."""
    weather = on_half_hours(forecasts).transpose("run", "lead", "station")
    nothing = xr.full_like(next(iter(weather.values())), np.nan).drop_attrs()
    known = available_variables(weather)
    found = xr.Dataset({name: derive(weather, name) if name in known else nothing for name in WEATHER})
    found = _with_kinds(found, weather.get("relative_humidity", nothing))
    rate = found["precipitation_rate"]
    found = found.assign({name: nothing if road is None else road.get(name, nothing) for name in ROAD})
    found = found.reindex(lead=leads, method="nearest", tolerance=HALF_HOUR)
    steps = zip([leads[0] - (leads[1] - leads[0] if len(leads) > 1 else HOUR), *leads], leads, strict=False)
    means = [
        rate.where((rate["lead"] > after) & (rate["lead"] <= until)).mean("lead") for after, until in steps
    ]
    mean = xr.concat(means, found["lead"]).fillna(found["precipitation_rate"])
    return found.assign(precipitation_rate=mean).transpose("run", "lead", "station").astype("float32")


def with_temperature(guidance: xr.Dataset, corrected: xr.Dataset | None) -> xr.Dataset:
    """With the `corrected` quantiles; or around the road model's temperature, or else the air's."""
    raw = guidance["road_temperature"].fillna(guidance["air_temperature"])
    plain = xr.Dataset(
        {name: raw + side * _UNCORRECTED_WIDTH for name, side in zip(QUANTILES, (-1, 0, 1), strict=True)}
    )
    if corrected is not None:
        plain = corrected[list(QUANTILES)].reindex_like(raw).fillna(plain)
    return guidance.assign(plain.data_vars)


def from_readings(readings: Predictors, like: xr.DataArray, delay: pd.Timedelta) -> xr.Dataset:
    """The weather stays as it is, ever less surely, and precipitation dies away."""
    hours = np.maximum((like.indexes["lead"] - delay) / HOUR, 0).to_numpy()[:, None]
    now = {name: values[:, None] for name, values in readings.items()}
    found = {name: now.get(name, np.nan) for name in (*WEATHER, *ROAD)}
    # Without its thermometer, the road is about as warm as the air.
    unmeasured = np.isnan(now["road"])
    road = np.where(unmeasured, now["air_temperature"], now["road"])
    found |= {
        name: road + side * (0.5 + np.sqrt(hours) + _UNCORRECTED_WIDTH * unmeasured)
        for name, side in zip(QUANTILES, (-1, 0, 1), strict=True)
    }
    found["precipitation_rate"] = now["fallen in 0.5 h"] * np.exp(-hours / 3)
    cube = xr.Dataset(
        {name: like.copy(data=np.broadcast_to(values, like.shape)) for name, values in found.items()}
    )
    with_air = cube.assign(air_temperature=cube["air_temperature"].fillna(cube["q50"]))
    return cube.assign(_with_kinds(with_air, derive(cube, "relative_humidity"))[list(KINDS)]).astype(
        "float32"
    )


def _with_kinds(weather: xr.Dataset, humidity: xr.DataArray) -> xr.Dataset:
    """The wet bulb tells snow from rain where nothing else does. Rain in frosty air freezes."""
    share = weather["snow_share"].fillna(snow_share(weather["air_temperature"], humidity))
    is_supercooled = (share <= 0.25) & (weather["air_temperature"] < 0)
    return weather.assign(
        snow_share=share, freezing_rain=xr.ufuncs.fmax(weather["freezing_rain"], is_supercooled)
    )
