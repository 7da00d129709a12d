"""The diagnostics of DMI Scientific Report 12-05, section 3: where, when and with what a forecast errs."""

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.correct.flags import flag_values
from roadgrid.correct.intervals import INTERVALS, NO_INTERVAL, SLACK, interval_of
from roadgrid.correct.tables.cases import DIRECTION, PREDICTORS
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.pairing import valid_times
from roadgrid.options.correction import FEWEST_DAYS

#: A sign dominates at a station when more than this share of its errors have it.
DOMINATING = 0.75
#: A station is good in a month with an MAE under the first, and a problem over the second.
GOOD_MAE, PROBLEM_MAE = 0.5, 1.0
INCREMENT = 0.05


def error_correlations(cases: xr.Dataset) -> xr.Dataset:
    """Pearson's `correlation` of the error with each predictor by valid hour and interval, as in Table 3.1.1.

    `count` and `share` are those of the intervals. Stations and leads are pooled. As in the report, the wind
    direction is taken as a plain number.

    - `cases`: `error` and the predictors, with the names and units that `lookup_cube` takes.
    """
    names = [name for name in PREDICTORS if name in cases]
    hours = valid_times(cases).dt.hour.transpose("run", "lead").values
    columns = [cases[name].transpose("run", "lead", ...).values for name in ("error", *names)]
    labels = {
        "hour": np.unique(hours),
        "interval": np.array(INTERVALS, object),
        "predictor": np.array(names, object),
    }
    count = np.zeros((len(labels["hour"]), len(INTERVALS)), np.int64)
    correlation = np.full((*count.shape, len(names)), np.nan)
    for row, hour in enumerate(labels["hour"]):
        table = np.column_stack([values[hours == hour].ravel() for values in columns])
        interval = interval_of(table[:, 0])
        count[row] = np.bincount(interval, minlength=NO_INTERVAL + 1)[:NO_INTERVAL]
        for column in range(len(INTERVALS)):
            correlation[row, column] = pd.DataFrame(table[interval == column]).corr(min_periods=3).iloc[0, 1:]
    found = xr.Dataset(
        {"correlation": (list(labels), correlation), "count": (["hour", "interval"], count)}, labels
    )
    total = found["count"].sum("interval")
    return found.assign(share=found["count"] / total.where(total > 0))


def error_links(error: xr.DataArray, others: xr.Dataset) -> xr.Dataset:
    """Pearson's `correlation` of the error with each of the `others` by valid hour, as in Figure 3.1.1.

    - `error`: Forecast minus observation by run, lead and station, in the variable's unit.
    - `others`: Other quantities by run, lead and station, in any units.
    """
    hours = valid_times(error).dt.hour.transpose("run", "lead").values
    columns = [each.transpose("run", "lead", "station").values for each in (error, *others.values())]
    rows = [
        pd.DataFrame(np.column_stack([values[hours == hour].ravel() for values in columns]))
        .corr(min_periods=3)
        .iloc[0, 1:]
        for hour in np.unique(hours)
    ]
    labels = {"hour": np.unique(hours), "quantity": np.array(list(others), object)}
    return xr.Dataset({"correlation": (list(labels), np.array(rows, float))}, labels)


def dominating_bias(error: xr.DataArray) -> xr.Dataset:
    """Each station's share of `negative` and `positive` errors, and the sign that is `dominating`.

    A sign dominates if it has over 75 % of the errors.

    - `error`: Forecast minus observation by run, lead and station, in the variable's unit.
    """
    others = [dim for dim in error.dims if dim != "station"]
    count = error.count(others).drop_attrs(deep=False)
    negative, positive = (
        event.sum(others).drop_attrs(deep=False) / count.where(count > 0)
        for event in (error < -SLACK, error > SLACK)
    )
    dominating = xr.where(negative > DOMINATING, 1, xr.where(positive > DOMINATING, 3, 2)).where(count > 0, 0)
    dominating.attrs = flag_values("sign of over 75 % of the errors", ("negative", "variable", "positive"))
    return xr.Dataset({"count": count, "negative": negative, "positive": positive, "dominating": dominating})


def station_grades(error: xr.DataArray) -> xr.Dataset:
    """The `mae` by station and `month` of the record, with the numbers of `good` and `problem` stations.

    A good station's MAE is under 0.5, and a problem station's over 1. `problem_months` counts the months in
    which each station was a problem, leaving out a month with under 7 days if others have more.

    - `error`: Forecast minus observation by run, lead and station, in the variable's unit.
    """
    valid = valid_times(error).transpose("run", "lead").values.astype("M8[M]")
    sizes, months = abs(error).transpose("run", "lead", "station").values, np.unique(valid)
    mae = xr.DataArray(
        np.stack([pd.DataFrame(sizes[valid == month]).mean() for month in months]),
        {"month": months.astype("M8[ns]"), "station": error["station"].values},
        attrs={key: value for key, value in error.attrs.items() if key == "units"},
    )
    good, problem = (mae < GOOD_MAE).drop_attrs(), (mae > PROBLEM_MAE).drop_attrs()
    counts = {"stations": good.copy(data=mae.notnull()), "good": good, "problem": problem}
    by_month = {name: marks.sum("station") for name, marks in counts.items()}
    days = np.unique(
        valid_times(error).transpose("run", "lead").values[~np.isnan(sizes).all(axis=-1)].astype("M8[D]")
    )
    is_whole = np.array([np.count_nonzero(days.astype("M8[M]") == month) >= FEWEST_DAYS for month in months])
    counted = problem.isel(month=is_whole) if is_whole.any() else problem
    return xr.Dataset({"mae": mae, **by_month, "problem_months": counted.sum("month")})


def table_change(old: xr.Dataset, new: xr.Dataset) -> xr.Dataset:
    """New minus old `share` and `error` by station, over the cells that both cubes have, as in Table 3.6.2.

    `share_summary` and `error_summary` hold the mean, the highest and the lowest change among the stations.

    - `old`: One period of the earlier look-up cube.
    - `new`: One period of the later look-up cube.
    """
    change = new[["share", "error"]] - old[["share", "error"]]
    change = change.mean([dim for dim in ("month", "hour", "lead") if dim in change.dims])
    extremes = (change.reduce(extreme.reduce, "station") for extreme in (np.fmax, np.fmin))
    summary = xr.concat(
        [change.mean("station"), *extremes], pd.Index(["mean", "highest", "lowest"], name="summary")
    )
    return change.assign(share_summary=summary["share"], error_summary=summary["error"]).drop_attrs(
        deep=False
    )


def increment_search(
    error: xr.DataArray,
    table_error: xr.DataArray,
    *,
    factor: float = 0.1,
    limit: float = 0.25,
    most: int = 200,
) -> xr.Dataset:
    """The `iterations` that bring each error down to a limit; step n is ``0.05 n * factor * |table_error|``.

    Each step goes towards the observation, so this is no forecast. The report describes the search loosely,
    and this is one reading of it. `share` and `cumulative` are by number of iterations.

    - `error`: Forecast minus observation by run, lead and station, in the variable's unit.
    - `table_error`: The look-up table's mean error for each case, in the same unit. Further dimensions are
      kept.
    - `factor`: A pure number that scales the steps.
    - `limit`: The error at which the search ends, in the variable's unit.
    - `most`: The most iterations. A case that needs more is in neither `share` nor `cumulative`.
    """
    if min(factor, limit, most) <= 0:
        raise InputError("The factor, the limit and the most iterations must all be above zero.")
    excess, step = (abs(error) - limit - SLACK).clip(min=0), INCREMENT * factor * abs(table_error)
    # The first n steps add up to n (n + 1) / 2 of the first.
    iterations = xr.ufuncs.ceil((2 * excess / step.clip(min=1e-12) + 0.25) ** 0.5 - 0.5).drop_attrs(
        deep=False
    )
    counts = xr.apply_ufunc(
        lambda needed: np.bincount(needed[needed <= most].astype(int), minlength=most + 1),
        iterations.compute(),
        input_core_dims=[list(error.dims)],
        output_core_dims=[["iteration"]],
        vectorize=True,
    ).assign_coords(iteration=np.arange(most + 1))
    share = counts / iterations.count(error.dims).clip(min=1)
    cumulative = share.copy(data=share.values.cumsum(axis=-1))
    found = xr.Dataset(
        {"iterations": iterations.where(iterations <= most), "share": share, "cumulative": cumulative}
    )
    return found.assign_attrs(factor=factor, limit=limit)


def table_cycles(cube: xr.Dataset) -> xr.Dataset:
    """The tables by month and hour: each station and lead weighted by its number of cases.

    - `cube`: One period of a look-up cube.
    """
    over = [dim for dim in ("station", "lead") if dim in cube.dims]
    count, total = cube["count"], cube["count"].sum("interval")
    cycles = xr.Dataset({"count": count.sum(over)})
    for name, table in cube.drop_vars("count").data_vars.items():
        weights = count if "statistic" in table.dims else total
        if name == DIRECTION:
            parts = (part(xr.ufuncs.radians(table)) for part in (xr.ufuncs.sin, xr.ufuncs.cos))
            east, north = (part.weighted(weights).mean(over) for part in parts)
            cycles[name] = xr.ufuncs.degrees(xr.ufuncs.arctan2(east, north)) % 360
        else:
            cycles[name] = table.weighted(weights).mean(over)
        cycles[name].attrs = table.attrs
    return cycles


def lead_cycles(cube: xr.Dataset) -> xr.Dataset:
    """Each interval's `count` and mean `error` by month, hour and lead, over the stations: Figure 3.4.3.

    - `cube`: One period of a look-up cube.
    """
    error = cube["error"].sel(statistic="mean", drop=True)
    mean = error.weighted(cube["count"]).mean("station").assign_attrs(error.attrs)
    return xr.Dataset({"count": cube["count"].sum("station"), "error": mean})
