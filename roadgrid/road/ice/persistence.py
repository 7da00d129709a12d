"""A stand-in forecast for a network that has only readings: each hour is like the same hour a day before."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.history import History
from roadgrid.cubes.pairing import valid_times
from roadgrid.cubes.times import DAY, HOUR
from roadgrid.road.ice.cases import AMOUNT, observed_weather

_RUN_HOUR = 12 * HOUR
# Lead 24 h would need the reading at the run's own time, which may come minutes later.
_LEADS = pd.timedelta_range(HOUR, 23 * HOUR, freq="h", unit="ns")


def day_before(observations: xr.Dataset, stations: xr.Dataset, variable: str) -> History:
    """A history whose forecasts, run daily at 12 UTC for 1 to 23 h, are the day before's readings."""
    times = observations.indexes["time"]
    days = pd.date_range(times[0].normalize(), max(times[0], times[-1] - _RUN_HOUR), unit="ns")
    labels = {"run": days + _RUN_HOUR, "lead": _LEADS, "station": observations["station"]}
    blank = xr.Dataset({variable: np.nan}, labels)
    history = History(blank, observations, stations.sel(station=observations["station"]), variable)
    steps = xr.full_like(blank["lead"], HOUR.to_timedelta64())
    months = [
        observed_weather(history, ends - DAY.to_timedelta64(), steps, lowest=False)
        for _, ends in valid_times(blank).groupby(blank["run"].dt.strftime("%Y-%m"))
    ]
    temperature, amount = (xr.concat(parts, "run").drop_attrs() for parts in zip(*months, strict=True))
    return replace(history, forecasts=xr.Dataset({variable: temperature, AMOUNT: amount}))
