"""The plain look-up table of DMI Scientific Report 12-05, section 3.2."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.correct.method import Progress
from roadgrid.correct.tables.cases import on_whole_hours
from roadgrid.correct.tables.cube import MONTHS
from roadgrid.correct.tables.slices import at_leads, table_slice
from roadgrid.correct.tables.table_method import REFITTED, TableMethod
from roadgrid.cubes.history import History, Span
from roadgrid.cubes.pairing import TOLERANCE, valid_times
from roadgrid.cubes.times import DAY, as_time, iso

_DAYS_PER_READ = 31
# A run's hour and a lead fix the valid hour, and most models run at few hours, so this is the smaller table.
_DIMS = ("month", "run_hour", "lead", "station")


class Lookup(TableMethod):
    """Minus the mean error of all earlier cases of the same station, month, hour and lead.

    The multi-year state is a sum and a count for each, so a refit reads only the days since the last.
    """

    name: ClassVar[str] = "lookup"

    def _advance_block(self, history: History, span: Span, state: xr.Dataset | None) -> Progress:
        runs = history.issued_in(span)
        if self.period == "multi-year" and not history.runs.empty:
            mean, state = self._from_sums(on_whole_hours(history), runs, span, state)
        else:
            mean, state = self._from_cube(on_whole_hours(history), runs, state)
        mean_error = at_leads(mean.to_dataset(name="mean"), history.forecasts.indexes["lead"])["mean"]
        issued = (0 - mean_error.fillna(0)).to_dataset(name="correction")
        return Progress(issued, xr.Dataset() if state is None else state)

    def _from_sums(
        self, history: History, runs: pd.DatetimeIndex, span: Span, state: xr.Dataset | None
    ) -> tuple[xr.DataArray, xr.Dataset]:
        state = state if state is not None and REFITTED in state.attrs else None
        *refits, last = self.refits_at([*(runs + history.delay), span.end], history)
        first_run = self.first_run(history)
        learned = first_run.floor("D") - DAY
        learned = learned if state is None else max(learned, as_time(state.attrs[REFITTED]))
        days = pd.date_range(learned + DAY, last, unit="ns")
        active = history.active_in(Span(min(learned, span.start), span.end))
        sums, mean = _Sums(state, history, active), _blank(history, runs)
        # Each run is corrected once this many of the days have been added.
        due = days.searchsorted(pd.DatetimeIndex(refits), side="right")
        mean.values[due == 0] = sums.means(runs[due == 0], self.minimum_count)
        for added, (valid, run_hour, lead, error) in enumerate(_days_errors(history, days, first_run), 1):
            sums.add(valid, run_hour, lead, error)
            mean.values[due == added] = sums.means(runs[due == added], self.minimum_count)
        if state is not None and days.empty:
            return mean, state
        return mean, sums.state.assign_attrs({REFITTED: iso(last)})

    def _from_cube(
        self, history: History, runs: pd.DatetimeIndex, state: xr.Dataset | None
    ) -> tuple[xr.DataArray, xr.Dataset | None]:
        """Cases leave the previous year as well as enter it, so its tables are made anew."""
        mean, leads = _blank(history, runs), history.forecasts.indexes["lead"]
        for batch, cube in self.tables_in_use(history, runs, state, with_predictors=False):
            tables = table_slice(
                cube[["count", "mean_error"]], batch, leads, minimum_count=self.minimum_count
            )
            mean.values[runs.get_indexer(batch)] = tables["mean_error"].transpose(*mean.dims).values
            state = cube
        return mean, state


class _Sums:
    """A state in memory, with room for new stations, leads and run hours."""

    def __init__(self, state: xr.Dataset | None, history: History, runs: pd.DatetimeIndex) -> None:
        hours = np.union1d(runs.hour, np.zeros(0, int) if state is None else state["run_hour"])
        labels = {"month": np.array(MONTHS), "run_hour": hours}
        labels |= {dim: history.forecasts[dim].values for dim in ("lead", "station")}
        if state is None:
            shape = [len(labels[dim]) for dim in _DIMS]
            blank = {"total": (_DIMS, np.zeros(shape)), "count": (_DIMS, np.zeros(shape, np.int32))}
            self.state = xr.Dataset(blank, labels)
        else:
            state = state.compute().reindex(labels, fill_value=0).transpose(*_DIMS)
            self.state = state.drop_attrs().copy(deep=True)  # the checksums no longer hold
        self._total, self._count = self.state["total"].values, self.state["count"].values
        self._hours, self._leads = hours, labels["lead"]

    def add(self, valid: NDArray, run_hour: NDArray, lead: NDArray, error: NDArray) -> None:
        """Learn rows of errors by station."""
        cells = (_month_index(valid), self._hours.searchsorted(run_hour), lead)
        np.add.at(self._total, cells, np.nan_to_num(error).astype(np.float64))
        np.add.at(self._count, cells, (~np.isnan(error)).astype(np.int32))

    def means(self, runs: pd.DatetimeIndex, minimum_count: int) -> NDArray[np.float64]:
        """The mean error by run, lead and station; missing where there are too few cases."""
        month = _month_index(runs.values[:, None] + self._leads)
        cells = (month, self._hours.searchsorted(runs.hour)[:, None], np.arange(len(self._leads)))
        count = self._count[cells]
        return self._total[cells] / np.where(count >= minimum_count, count, np.nan)


def _days_errors(
    history: History, days: pd.DatetimeIndex, first_run: pd.Timestamp
) -> Iterator[tuple[NDArray, NDArray, NDArray, NDArray]]:
    """For each midnight, the errors verified in the day before: valid times, run hours, leads and values."""
    for first in range(0, len(days), _DAYS_PER_READ):
        stretch = days[first : first + _DAYS_PER_READ]
        runs = history.active_in(Span(stretch[0] - DAY, stretch[-1]))
        pairs = history.pairs(runs[runs >= first_run]).compute()
        error, verified, valid = pairs["error"].values, pairs["verified"].values, valid_times(pairs).values
        hours = pairs.indexes["run"].hour.to_numpy()
        soonest = np.maximum(valid, (pairs.indexes["run"] + history.delay).values[:, None])
        for start, end in zip((stretch - DAY).values, stretch.values, strict=True):
            rows = np.nonzero((soonest > start - TOLERANCE) & (soonest <= end))
            new = (verified[rows] > start) & (verified[rows] <= end)
            yield valid[rows], hours[rows[0]], rows[1], np.where(new, error[rows], np.nan)


def _month_index(times: NDArray[np.datetime64]) -> NDArray[np.int64]:
    return times.astype("M8[M]").astype(np.int64) % 12


def _blank(history: History, runs: pd.DatetimeIndex) -> xr.DataArray:
    labels = {"run": runs.values} | {dim: history.forecasts[dim].values for dim in ("lead", "station")}
    return xr.DataArray(np.full([len(axis) for axis in labels.values()], np.nan, np.float32), labels)
