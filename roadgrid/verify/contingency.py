"""The 2 x 2 table of a yes-or-no forecast, and its scores (Coulson, Evans and Skea 2012, section 3.1)."""

import numpy as np
import xarray as xr

from roadgrid.verify.cases import By, Systems, as_systems, common_cases, ratio, totals

OUTCOMES = ("hits", "false_alarms", "misses", "correct_rejections")


def frost(temperature: Systems, *, threshold: float = 0.0) -> xr.DataArray:
    """1 at or below the threshold, 0 above it, and NaN where the temperature is missing.

    - `temperature`: A temperature, in degC.
    - `threshold`: The temperature at or below which there is frost, in degC.

    >>> frost(xr.DataArray([-1.0, 0.0, 0.0005, np.nan])).values.tolist()
    [1.0, 1.0, 0.0, nan]
    """
    values = as_systems(temperature).drop_attrs(deep=False)
    return (values <= threshold).astype(np.float32).where(xr.ufuncs.isfinite(values))


def contingency_table(forecasts: Systems, observed: xr.DataArray, *, by: By = ()) -> xr.Dataset:
    """`hits`, `false_alarms`, `misses` and `correct_rejections` on the cases that all systems have.

    - `forecasts`: The forecast event, coded like the observed one; or a Dataset with a variable for each
      system.
    - `observed`: The observed event: 1 or True for yes, 0 or False for no, NaN for missing.
    - `by`: The dimensions or coordinates to split the scores by, such as lead.
    """
    return totals(outcomes(*common_cases(forecasts, observed)), by)


def outcomes(forecast: xr.DataArray, observed: xr.DataArray) -> xr.Dataset:
    """Which cell of the table each case falls in; a missing one falls in none."""
    yes, no, happened, did_not = forecast == 1, forecast == 0, observed == 1, observed == 0
    cells = (yes & happened, yes & did_not, no & happened, no & did_not)
    return xr.Dataset(dict(zip(OUTCOMES, cells, strict=True)))


def table_count(table: xr.Dataset) -> xr.DataArray:
    """The number of cases in a 2 x 2 table."""
    return table["hits"] + table["false_alarms"] + table["misses"] + table["correct_rejections"]


def contingency_scores(table: xr.Dataset) -> xr.Dataset:
    """The table with its `count` and scores, from hits a, false alarms b, misses c and correct rejections d.

    `detection_rate` a/(a+c), `false_alarm_rate` b/(b+d), `false_alarm_ratio` b/(a+b), `miss_ratio` c/(a+c),
    `accuracy` (a+d)/n, `frequency_bias` (a+b)/(a+c), `peirce` a/(a+c) - b/(b+d) and `csi` a/(a+b+c).

    - `table`: The result of `contingency_table`.

    >>> table = xr.Dataset({"hits": 68, "false_alarms": 42, "misses": 35, "correct_rejections": 130})
    >>> round(float(contingency_scores(table)["peirce"]), 4)
    0.416
    """
    from scores.categorical import BasicContingencyManager

    a, b, c, d = (table[name] for name in OUTCOMES)
    count = table_count(table)
    manager = BasicContingencyManager(
        {"tp_count": a, "fp_count": b, "fn_count": c, "tn_count": d, "total_count": count}
    )
    return xr.Dataset({"count": count, **{name: table[name] for name in OUTCOMES}}).assign(
        detection_rate=manager.probability_of_detection(),
        false_alarm_rate=manager.false_alarm_rate(),
        false_alarm_ratio=manager.false_alarm_ratio(),
        miss_ratio=ratio(c, a + c),
        accuracy=manager.accuracy(),
        frequency_bias=manager.frequency_bias().where(a + c > 0),
        peirce=manager.peirce_skill_score(),
        csi=manager.critical_success_index(),
    )
