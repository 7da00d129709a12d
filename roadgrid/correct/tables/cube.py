"""The look-up cube of DMI Scientific Report 12-05: the error's climate by station, month, hour and lead."""

from collections.abc import Sequence
from typing import Any, get_args

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.correct.intervals import INTERVALS, interval_of
from roadgrid.correct.tables.cases import DIRECTION, PREDICTORS, cases_of_month, on_whole_hours
from roadgrid.correct.tables.cell_statistics import MEAN, STATISTICS, cell_statistics
from roadgrid.cubes.history import History
from roadgrid.cubes.pairing import valid_times
from roadgrid.cubes.times import TimeLike, as_time, iso
from roadgrid.options.climate import MINIMUM_COUNT, Period

YEAR = pd.DateOffset(years=1)
PERIODS: tuple[Period, ...] = get_args(Period)
MONTHS, HOURS = tuple(range(1, 13)), tuple(range(24))
ERROR_BIN_WIDTH = 0.1

_CELL = ["month", "hour", "lead"]
_LONG_NAMES = {
    "period": "all years, or the last twelve months",
    "month": "month of the valid time",
    "hour": "hour of the valid time, UTC",
    "interval": "error below -0.1, within 0.1 or above 0.1",
    "statistic": "statistic of the cases in an interval",
}


def lookup_tables(
    history: History, *, until: TimeLike, since: TimeLike | None = None, months: Sequence[int] = MONTHS
) -> xr.Dataset:
    """The cube for both periods, from the runs since `since` and the pairs verified by `until`.

    It reads one calendar month at a time.
    """
    end, first = as_time(until), None if since is None else as_time(since)
    parts = [_both_periods(on_whole_hours(history), month, end, first) for month in months]
    cube = parts[0] if len(parts) == 1 else xr.concat(parts, "month")
    cube["period"].attrs = {"long_name": _LONG_NAMES["period"]}
    return cube.assign_attrs({"trained_until": iso(end)} | ({"since": iso(first)} if first else {}))


def _both_periods(
    history: History, month: int, until: pd.Timestamp, since: pd.Timestamp | None
) -> xr.Dataset:
    found = cases_of_month(history, month, until=until, since=since)
    cubes = [lookup_cube(verified_cases(found, period, until), months=[month]) for period in PERIODS]
    return xr.concat(cubes, pd.Index(PERIODS, name="period", dtype=object))


def verified_cases(cases: xr.Dataset, period: Period, until: pd.Timestamp) -> xr.Dataset:
    """The cases of a period that were verified by `until`; the others lose their error."""
    if period == "previous-year":
        cases = cases.sel(run=slice(until - YEAR - cases.indexes["lead"].max() - pd.Timedelta(hours=1), None))
    error, verified = cases["error"].variable, cases["verified"].variable
    usable = verified <= until.to_datetime64()
    if period == "previous-year":
        usable &= verified > (until - YEAR).to_datetime64()
    return cases.assign(error=error.copy(data=error.where(usable).data))


def lookup_cube(cases: xr.Dataset, *, months: Sequence[int] | None = None) -> xr.Dataset:
    """Look-up tables by station, month, hour and lead. Months and hours are those of the valid time.

    `count` and `share` are by `interval` of the error. `error` and the predictors are by interval and
    `statistic`. `mean_error` is over all cases.

    The mode is the centre of the fullest bin: 0.1 for the error, 10 % of cloud, 0.5 m/s, 10 degrees, and 0.5
    degC for the differences. A tie goes to the bin nearest the median, then to the lower. Directions are
    treated on the circle, cut opposite their mean.

    - `cases`: By run, lead and station, `error` in the variable's unit and any of `cloud_cover` (%),
      `wind_speed` (m/s), `wind_from_direction` (degrees), `air_difference` and `dew_point_difference` (degC).
    - `months`: The months to make, from 1 to 12; those of the cases if left out.
    """
    valid = pd.DatetimeIndex(valid_times(cases).transpose("run", "lead").values.ravel())
    months = sorted(set(valid.month)) if months is None else list(months)
    names = ["error", *(name for name in PREDICTORS if name in cases)]
    labels = {"month": months, "hour": HOURS, "interval": INTERVALS, "statistic": STATISTICS}
    sizes = {dim: len(values) for dim, values in labels.items()}
    inputs = [cases[name].variable for name in names]
    count, share, mean, *statistics = xr.apply_ufunc(
        _tables,
        *(part.chunk({"run": -1, "lead": -1}) if part.chunks else part for part in inputs),
        kwargs={"names": names, "members": _members(valid, months, cases.sizes["lead"])},
        input_core_dims=[["run", "lead"]] * len(names),
        output_core_dims=[
            *[[*_CELL, "interval"]] * 2,
            _CELL,
            *[[*_CELL, "interval", "statistic"]] * len(names),
        ],
        dask="parallelized",
        output_dtypes=[np.int32, *[np.float32] * (len(names) + 2)],
        dask_gufunc_kwargs={"output_sizes": sizes},
    )
    count.attrs = {"long_name": "number of cases", "units": "1"}
    share.attrs = {"long_name": "share of the cases", "units": "1"}
    mean.attrs = _name_and_unit(cases["error"]) | {"long_name": "mean error of all cases"}
    for name, variable in zip(names, statistics, strict=True):
        variable.attrs = _name_and_unit(cases[name])
    coords = {
        dim: (dim, _as_labels(values), {"long_name": _LONG_NAMES[dim]}) for dim, values in labels.items()
    }
    return xr.Dataset(
        {"count": count, "share": share, "mean_error": mean, **dict(zip(names, statistics, strict=True))},
        coords=coords | {dim: cases[dim].variable for dim in ("station", "lead")},
    )


def with_enough_cases(cube: xr.Dataset, minimum_count: int = MINIMUM_COUNT) -> xr.Dataset:
    """The cube with all but the counts missing wherever a cell has too few cases."""
    enough = cube["count"].variable.sum("interval") >= minimum_count
    kept = {name: part.variable.where(enough) for name, part in cube.data_vars.items() if name != "count"}
    return cube.assign({name: cube[name].variable.copy(data=part.data) for name, part in kept.items()})


def _as_labels(values: Sequence[Any]) -> NDArray:
    return np.array(values, object if values and isinstance(values[0], str) else np.int64)


def _name_and_unit(values: xr.DataArray) -> dict[str, Any]:
    return {key: values.attrs[key] for key in ("long_name", "units") if key in values.attrs}


def _members(valid: pd.DatetimeIndex, months: list[int], leads: int) -> NDArray[np.intp]:
    """For each month, hour and lead, its positions in the flattened runs and leads, padded with -1."""
    month = pd.Index(months).get_indexer(valid.month)
    rows = np.flatnonzero(month >= 0)
    cell = (month[rows] * len(HOURS) + valid.hour.to_numpy()[rows]) * leads + rows % leads
    order = cell.argsort(kind="stable")
    place = np.arange(len(rows)) - np.searchsorted(cell[order], cell[order])
    members = np.full((len(months) * len(HOURS) * leads, place.max(initial=0) + 1), -1)
    members[cell[order], place] = rows[order]
    return members.reshape(len(months), len(HOURS), leads, members.shape[1])


def _tables(*quantities: NDArray, names: list[str], members: NDArray[np.intp]) -> tuple[NDArray, ...]:
    """Counts, shares, mean errors and each quantity's statistics; the first quantity is the error."""
    outer, cells = quantities[0].shape[:-2], members.shape[:-1]
    rows = [_by_row(values) for values in quantities]
    interval, members = interval_of(rows[0]), members.reshape(-1, members.shape[-1])
    count, error = cell_statistics(rows[0], interval, members, bin_width=ERROR_BIN_WIDTH)
    others = [
        cell_statistics(
            _on_circle(values) if name == DIRECTION else values,
            interval,
            members,
            bin_width=PREDICTORS[name].bin_width,
            circular=name == DIRECTION,
        )[1]
        for name, values in zip(names[1:], rows[1:], strict=True)
    ]
    with np.errstate(invalid="ignore"):
        share = np.divide(count, np.einsum("...i->...", count)[..., None], dtype=np.float32)
    mean = np.einsum("...i,...i->...", share, np.where(count > 0, error[..., MEAN], 0))
    tables = (count, share, mean, error, *others)
    return tuple(np.moveaxis(table, 1, 0).reshape(*outer, *cells, *table.shape[2:]) for table in tables)


def _by_row(values: NDArray) -> NDArray[np.float32]:
    """Runs and leads along one axis, stations along the other: as they lie in memory, so without a copy."""
    shape = (values.shape[-2] * values.shape[-1], int(np.prod(values.shape[:-2])))
    return np.ascontiguousarray(np.moveaxis(values, (-2, -1), (0, 1)).reshape(shape), np.float32)


def _on_circle(degrees: NDArray[np.float32]) -> NDArray[np.float32]:
    return degrees - 360 * np.floor(degrees / 360)
