"""A distribution for a method that has none, from its errors at the same time of day in the last weeks."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from pydantic import SerializeAsAny

from roadgrid.correct.distribution import distribution_around
from roadgrid.correct.method import Method, Progress, with_raw_and_corrected
from roadgrid.correct.place_widths import (
    PlaceWidths,
    Sample,
    fit_place_widths,
    nearness_to,
)
from roadgrid.correct.states import nest_states, part_of
from roadgrid.cubes.history import History, Span
from roadgrid.cubes.times import DAY
from roadgrid.spatial.structure import Structure

WINDOW = 28 * DAY
# With fewer earlier runs at the same time of day, the newest of any time count.
_FEWEST_RUNS, _MOST_RUNS = 5, 28
# The share of the record over which a run's weight falls to 1 / e.
_FADE = 0.25


class ErrorRecord(NamedTuple):
    """By earlier run, lead and station: the raw forecast's error where it is verified, and the correction."""

    error: NDArray
    correction: NDArray

    @classmethod
    def before(
        cls, run: pd.Timestamp, delay: pd.Timedelta, pairs: xr.Dataset, corrections: xr.DataArray
    ) -> "ErrorRecord":
        """What was known at the run's issue. The pairs and the corrections have the same labels."""
        rows = record_rows(pd.DatetimeIndex(pairs.indexes["run"]), run)
        known = pairs["verified"].values[rows] <= (run + delay).to_datetime64()
        correction = corrections.values[rows]
        return cls(np.where(known & ~np.isnan(correction), pairs["error"].values[rows], np.nan), correction)

    def station_widths(self) -> NDArray:
        """The distances to the 10 % and the 90 % point, by side, lead and station."""
        residuals, leads, stations = self._cases()
        by_lead, by_station = _sizes(residuals, leads, stations)
        sides = leads.outer_quantiles(residuals / (by_lead[leads.group] * by_station[stations.group]))
        return sides[:, None, None] * by_lead[:, None] * by_station

    def log_widths(self) -> NDArray:
        """The logarithm of each station's width over a usual one's; missing where it has no record."""
        return np.where(np.isnan(self.error).all(axis=(0, 1)), np.nan, np.log(_sizes(*self._cases())[1]))

    def place_widths(self, left_out: NDArray, stations: NDArray, structure: Structure) -> PlaceWidths:
        """`left_out` is the correction that each case got from the other `stations`, which are `features`."""
        own, leads, sites = self._cases()
        known = ~np.isnan(self.error)
        nearness = nearness_to(stations, self.log_widths(), None, structure).take(sites.group)
        residuals = {"own": own, "left_out": -(self.error + left_out)[known], "far": -self.error[known]}
        return fit_place_widths(leads, nearness, **residuals)

    def _cases(self) -> tuple[NDArray, Sample, Sample]:
        """The residuals, grouped by lead and by station."""
        where = run, lead, station = np.nonzero(~np.isnan(self.error))
        runs, leads, stations = self.error.shape
        # A method that is still learning erred more at first than it will now.
        weight = np.exp((run - run.max(initial=0)) / (_FADE * max(runs, 1)))
        residuals = -(self.error[where] + self.correction[where])
        return residuals, Sample(weight, lead, leads), Sample(weight, station, stations)


def _sizes(residuals: NDArray, leads: Sample, stations: Sample) -> tuple[NDArray, NDArray]:
    by_lead = leads.mean_sizes(residuals)
    return by_lead, stations.mean_sizes(residuals / by_lead[leads.group], first=1)


def record_rows(runs: pd.DatetimeIndex, run: pd.Timestamp) -> NDArray:
    """The positions of the earlier runs whose errors stand for this one's."""
    times, now = runs.values, run.to_datetime64()
    rows = np.arange(*np.searchsorted(times, [now - WINDOW.to_timedelta64(), now]))
    alike = rows[(now - times[rows]) % DAY.to_timedelta64() == np.timedelta64(0)]
    return alike if len(alike) >= _FEWEST_RUNS else rows[-_MOST_RUNS:]


def distribution_from_record(issued: xr.Dataset, record: xr.DataArray, history: History) -> xr.Dataset:
    """Quantiles around the `corrected` values of some runs, given the corrections of the runs before each."""
    median = issued["corrected"].transpose("run", "lead", "station").compute()
    pairs = history.pairs(pd.DatetimeIndex(record.indexes["run"])).compute()
    record = record.reindex_like(pairs["error"]).transpose(*pairs["error"].dims)
    widths = np.empty((2, median.sizes["run"], *record.shape[1:]), np.float32)
    for number, run in enumerate(median.indexes["run"]):
        widths[:, number] = ErrorRecord.before(run, history.delay, pairs, record).station_widths()
    labels = {"run": median["run"], "lead": pairs["lead"], "station": pairs["station"]}
    below, above = (xr.DataArray(side, labels, median.dims) for side in widths)
    return distribution_around(median, below, above, variable=history.variable)


class WithDistribution(Method):
    """Another method, with `q10`, `q50`, `q90` and `frost_probability` from its own record of errors."""

    has_distribution = True

    method: SerializeAsAny[Method]

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.method.name

    def advance(self, history: History, span: Span, state: xr.Dataset | None) -> Progress:
        issued, learned = self.method.advance(history, span, part_of(state, "method"))
        issued = issued.compute()
        complete = with_raw_and_corrected(issued, history)
        record = complete["correction"].drop_attrs()
        if (earlier := part_of(state, "record")) is not None:
            record = xr.concat([earlier["correction"], record], "run", join="outer")
        if "q50" not in issued:
            issued = issued.assign(distribution_from_record(complete, record, history).data_vars)
        kept = record.sel(run=slice(span.end - history.delay - WINDOW, None))
        return Progress(
            issued, nest_states({"method": learned, "record": kept.to_dataset(name="correction")})
        )


def with_distribution(method: Method) -> Method:
    """A method that issues `q10`, `q50` and `q90`: this one, or this one with its record of errors."""
    return method if method.has_distribution else WithDistribution(method=method)
