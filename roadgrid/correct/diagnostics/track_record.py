"""What correcting did to the errors: the statistics of DMI Scientific Report 13-02, section 2.4.3.

A *record* has `raw`, `corrected` and `observed` by run, lead and station, as a backtest of one method gives.
"""

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.correct.flags import flag_values
from roadgrid.correct.intervals import SLACK
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.pairing import valid_times
from roadgrid.cubes.times import DAY
from roadgrid.options.correction import FEWEST_DAYS, MOST_DAYS
from roadgrid.verify.cases import ratio
from roadgrid.verify.continuous import LIMIT

MARKS = ("improved", "within_limit", "worse")
IMPROVED, WITHIN_LIMIT, WORSE = 1, 2, 3
_FITTING_STEPS = 20
_STAGES = pd.Index(["old", "new"], name="stage", dtype=object)


def without_hindsight(record: xr.Dataset, delay: pd.Timedelta) -> xr.Dataset:
    """A lead that had passed at the issue is no forecast, and a method may have seen its observation."""
    ahead = record["lead"] > delay
    return record.assign(corrected=record["corrected"].where(ahead)) if ahead.any() else record


def daily_errors(record: xr.Dataset) -> xr.Dataset:
    """Each case's `error` by `stage` (old and new), its `correction`, and a `mark`.

    The marks are `improved`, `within_limit` (no better, and at most 0.25 worse) and `worse`; 0 is unverified.

    - `record`: `raw`, `corrected` and `observed` in the variable's unit, as one system of a backtest has
      them.
    """
    old, new = record["raw"] - record["observed"], record["corrected"] - record["observed"]
    old = old.where(new.notnull())
    change = abs(new) - abs(old)
    mark = xr.where(change < -SLACK, IMPROVED, xr.where(change <= LIMIT + SLACK, WITHIN_LIMIT, WORSE))
    mark = mark.where(change.notnull(), 0)
    unit = {"units": record["raw"].attrs["units"]} if "units" in record["raw"].attrs else {}
    found = xr.Dataset(
        {"error": xr.concat([old, new], _STAGES), "correction": new - old, "mark": mark.astype(np.int8)}
    )
    found["error"].attrs = {"long_name": "forecast - observation"} | unit
    found["correction"].attrs = {"long_name": "corrected - raw"} | unit
    found["mark"].attrs = flag_values("what the correction did to the size of the error", MARKS)
    return found


def one_day_statistics(record: xr.Dataset) -> xr.Dataset:
    """For each run and lead, the statistics over the stations. These are the paper's day by lead panels.

    They are the bias, MAE, extremes, signs and shares within 1 and 2, old and new; the shares of the marks of
    `daily_errors`; and the corrections' mean and extremes. `leads_improved` is each station's share of
    improved leads.

    - `record`: `raw`, `corrected` and `observed` in the variable's unit, as one system of a backtest has
      them.
    """
    cases = daily_errors(record)
    statistics = _statistics(cases, "station")
    return statistics.assign(
        missing=record.sizes["station"] - statistics["count"],
        leads_improved=_share(cases["mark"] == IMPROVED, cases["mark"] > 0, "lead"),
    )


def multi_day_statistics(record: xr.Dataset, *, days: int = MOST_DAYS) -> xr.Dataset:
    """For each run hour, lead and station, the statistics of `one_day_statistics` over the last days.

    They are missing where `count`, the number of verified days, is under 7.

    - `record`: `raw`, `corrected` and `observed` in the variable's unit, as one system of a backtest has
      them.
    - `days`: How many days to look back.
    """
    if days < FEWEST_DAYS:
        raise InputError(
            f"{days} days are too few for the multi-day statistics. Ask for {FEWEST_DAYS} or more."
        )
    recent = record.isel(run=record.indexes["run"] > record.indexes["run"][-1] - days * DAY)
    cases, hours = daily_errors(recent), pd.DatetimeIndex(recent.indexes["run"]).hour
    labels = pd.Index(np.unique(hours), name="run_hour")
    statistics = xr.concat([_statistics(cases.isel(run=hours == hour), "run") for hour in labels], labels)
    return statistics.where(statistics["count"] >= FEWEST_DAYS).assign(count=statistics["count"])


def daily_curves(record: xr.Dataset) -> xr.Dataset:
    """The mean `observed`, `raw` and `corrected` by station and valid hour, and each station's `mae_gain`.

    - `record`: `raw`, `corrected` and `observed` in the variable's unit, as one system of a backtest has
      them.
    """
    cases = record[["observed", "raw", "corrected"]].where(
        (record["corrected"] + record["observed"]).notnull()
    )
    gain = abs(cases["raw"] - cases["observed"]) - abs(cases["corrected"] - cases["observed"])
    hours = valid_times(cases).dt.hour.reset_coords(drop=True)
    at_hour = (hours == xr.DataArray(pd.Index(np.unique(hours), name="hour"))).astype(float)
    curves = cases.reset_coords(drop=True).map(_mean_day, keep_attrs=True, at_hour=at_hour)
    return curves.assign(mae_gain=gain.mean(["run", "lead"]).drop_attrs(deep=False))


def _mean_day(values: xr.DataArray, at_hour: xr.DataArray) -> xr.DataArray:
    """Each run has its own level, fitted in turn with the hours, so gaps do not look like weather."""
    sums, count = (xr.dot(each, at_hour, dim="lead") for each in (values.fillna(0), values.notnull()))
    level = xr.DataArray(0.0)
    for _ in range(_FITTING_STEPS):
        curve = ratio((sums - count * level).sum("run"), count.sum("run"))
        level = ratio((sums - count * curve.fillna(0)).sum("hour"), count.sum("hour")).fillna(0)
    return (curve + level.where(count.any("hour")).mean("run")).transpose("hour", ...)


def improvement_counts(one_day: xr.Dataset) -> xr.Dataset:
    """Table 3.4.1: by month and run hour, at how many of `count` leads each `score` was `improved`.

    - `one_day`: The result of `one_day_statistics`.
    """
    gains = {"bias": "bias_gain", "mae": "mae_gain", "within_1": "within_1_gain"}
    improved = xr.Dataset({score: one_day[name] > SLACK for score, name in gains.items()}).to_dataarray(
        "score"
    )
    cases = xr.Dataset({"count": one_day["count"] > 0, "improved": improved}).sum("lead").drop_attrs()
    runs = pd.DatetimeIndex(one_day.indexes["run"])
    labels = {"month": ("run", runs.values.astype("M8[M]").astype("M8[ns]")), "run_hour": ("run", runs.hour)}
    return cases.assign_coords(labels).groupby(["month", "run_hour"]).sum().fillna(0).astype(np.int64)


def _statistics(cases: xr.Dataset, over: str) -> xr.Dataset:
    error, correction, present = cases["error"], cases["correction"], cases["mark"] > 0
    by_stage = {
        "bias": error.mean(over),
        "mae": abs(error).mean(over),
        "lowest_error": error.reduce(np.fmin.reduce, over),
        "highest_error": error.reduce(np.fmax.reduce, over),
    }
    sizes = by_stage | {
        "error_range": by_stage["highest_error"] - by_stage["lowest_error"],
        "mean_correction": correction.mean(over),
        "lowest_correction": correction.reduce(np.fmin.reduce, over),
        "highest_correction": correction.reduce(np.fmax.reduce, over),
    }
    events = {word: cases["mark"] == number for number, word in enumerate(MARKS, 1)}
    events |= {"negative": error < -SLACK, "positive": error > SLACK}
    events |= {"within_1": abs(error) <= 1 + SLACK, "within_2": abs(error) <= 2 + SLACK}
    shares = {name: _share(event, present, over) for name, event in events.items()}
    # Each gain is positive where correcting helped.
    sizes["bias_gain"], sizes["mae_gain"] = -_change(abs(sizes["bias"])), -_change(sizes["mae"])
    shares["within_1_gain"] = _change(shares["within_1"])
    unit = {key: value for key, value in error.attrs.items() if key == "units"}
    return xr.Dataset(
        {"count": present.sum(over).drop_attrs(deep=False)}
        | {name: values.drop_attrs(deep=False).assign_attrs(unit) for name, values in sizes.items()}
        | shares
    )


def _share(event: xr.DataArray, present: xr.DataArray, over: str) -> xr.DataArray:
    count = present.sum(over)
    return (event.sum(over) / count.where(count > 0)).drop_attrs(deep=False).assign_attrs(units="1")


def _change(values: xr.DataArray) -> xr.DataArray:
    return values.sel(stage="new", drop=True) - values.sel(stage="old", drop=True)
