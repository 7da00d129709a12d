"""Errors beside the forecast weather that may explain them: what the look-up tables are made of."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.derived import available_variables
from roadgrid.cubes.history import History
from roadgrid.cubes.times import HOUR
from roadgrid.cubes.variables import cf_attributes


@dataclass(frozen=True)
class Predictor:
    """A forecast variable or, if `difference`, the corrected variable minus it."""

    source: str
    #: The width of the bins in which its mode is found.
    bin_width: float
    difference: bool = False


DIRECTION = "wind_from_direction"
#: Levels 2 to 6 of the hierarchy, in order.
PREDICTORS = {
    "cloud_cover": Predictor("cloud_cover", 10.0),
    "wind_speed": Predictor("wind_speed", 0.5),
    DIRECTION: Predictor(DIRECTION, 10.0),
    "air_difference": Predictor("air_temperature", 0.5, difference=True),
    "dew_point_difference": Predictor("dew_point_temperature", 0.5, difference=True),
}


def predictors(history: History, runs: pd.DatetimeIndex) -> xr.Dataset:
    """Those of the hierarchy's predictors that the forecasts have, by run, lead and station."""
    target, held = history.forecast(runs), available_variables(history.forecasts)
    is_temperature = (cf_attributes(history.variable) | target.attrs).get("units") == "degC"
    found = xr.Dataset(coords=target.coords)
    for name, predictor in PREDICTORS.items():
        source = predictor.source
        if source in held and not predictor.difference:
            found[name] = history.forecast(runs, source).assign_attrs(cf_attributes(source))
        elif source in held and is_temperature and source != history.variable:
            words = " minus ".join(cf_attributes(part)["long_name"] for part in (history.variable, source))
            found[name] = target - history.forecast(runs, source)
            found[name].attrs = {"long_name": words, "units": "degC"}
    return found


def cases(history: History, runs: pd.DatetimeIndex, *, with_predictors: bool = True) -> xr.Dataset:
    """`error`, the moment it was `verified` and the predictors, by run, lead and station."""
    pairs = history.pairs(runs)
    unit = {
        key: value
        for key, value in (cf_attributes(history.variable) | pairs["raw"].attrs).items()
        if key == "units"
    }
    pairs["error"].attrs = {"long_name": "forecast - observation"} | unit
    found = pairs[["error", "verified"]]
    return found.assign(predictors(history, runs).data_vars) if with_predictors else found


def cases_of_month(
    history: History,
    month: int,
    *,
    until: pd.Timestamp,
    since: pd.Timestamp | None = None,
    with_predictors: bool = True,
) -> xr.Dataset:
    """The cases of all runs from `since` to `until` that reach into a calendar month of any year."""
    runs = history.runs[history.runs.slice_indexer(since, until)]
    years = range(runs[0].year, (runs[-1] + history.longest_lead).year + 1) if len(runs) else ()
    months = [pd.Timestamp(year, month, 1) for year in years]
    stretches = [
        runs[(runs >= first - history.longest_lead) & (runs < first + pd.offsets.MonthBegin())]
        for first in months
    ]
    # Leads of many months could make the stretches of two years overlap.
    stretches = [new.difference(old) for old, new in zip([runs[:0], *stretches], stretches, strict=False)]
    wanted = [stretch for stretch in stretches if len(stretch)] or [runs[:0]]
    parts = [cases(history, stretch, with_predictors=with_predictors) for stretch in wanted]
    return parts[0] if len(parts) == 1 else xr.concat(parts, "run")


def on_whole_hours(history: History) -> History:
    """The history at the leads for which tables are made: the whole hours, if it has any."""
    whole = np.flatnonzero(history.forecasts.indexes["lead"] % HOUR == pd.Timedelta(0))
    if len(whole) in (0, history.forecasts.sizes["lead"]):
        return history
    return replace(history, forecasts=history.forecasts.isel(lead=whole))
