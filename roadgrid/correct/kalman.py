"""An adaptive bias per station, hour and lead, with the latest observed error carried into short leads."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.correct.method import Method, Progress
from roadgrid.cubes import kernels
from roadgrid.cubes.history import History, Span
from roadgrid.cubes.times import HOUR, MINUTE
from roadgrid.options.base import option

#: How far the bias may drift in a day, as a share of the weather's noise (both variances): one filter each.
DRIFTS = np.array([1e-4, 1e-3, 1e-2, 1e-1])
#: A new bias is unknown to this share of the noise: as if eight errors of zero had been seen.
FIRST_VARIANCE = 0.125
#: An innovation counts for at most this many of its standard deviations.
OUTLIER_DEVIATIONS = 2.0
#: The prior of how much of the latest error persists counts as this many pairs; ten times more at long
#: leads, where little can.
PRIOR_PAIRS = 20.0
#: Errors linger from day to day, so pairs tell less about the drift than independent ones would.
INDEPENDENT_SHARE = 0.4
LATEST_WITHIN = 6 * HOUR

ESTIMATES = ("bias", "usual_latest", "variance", "day")
BIAS, USUAL_LATEST, VARIANCE, UPDATED = range(len(ESTIMATES))
SUMS = ("pairs", "misfit", "log_variance", "latest_product", "latest_square")
PAIRS, MISFIT, LOG_VARIANCE, PRODUCT, SQUARE = range(len(SUMS))


class Kalman(Method):
    """``error = bias + share * (latest error - its usual value) + noise``, where the bias is a random walk.

    Filters with different drifts run side by side and count by their likelihood (Magill's multiple-model
    estimator), so both noise levels come from the data. `share` is a running regression by station and lead.
    """

    name: ClassVar[str] = "kalman"

    memory: float = option(
        500.0,
        "N",
        "The number of pairs over which the evidence on the noise levels and the share fades.",
        ge=1,
    )
    persistence_hours: float = option(
        6.0, "H", "The hours in which the latest error fades, until the record says otherwise.", gt=0
    )

    def advance(self, history: History, span: Span, state: xr.Dataset | None) -> Progress:
        runs = history.active_in(span)
        pairs = history.pairs(runs)
        issued = pairs["run"] + history.delay
        latest, age = _latest_error(history, runs)
        distance = abs((pairs["lead"] - history.delay) / HOUR + age)
        # A pair is learned together with its run's latest error, so not before that run is issued.
        learned = xr.ufuncs.maximum(pairs["verified"], issued + MINUTE)
        state = _with_room(state, pairs)
        slot = xr.DataArray(state.indexes["hour"].get_indexer(runs.hour), dims="run")
        error, latest = pairs["error"].astype(np.float32), latest.astype(np.float32)
        series = [error, _days(learned).where(learned > span.start.to_datetime64()), latest]
        series += [xr.ufuncs.exp(-distance / self.persistence_hours), _days(issued), slot]
        terms = [["hour", "drift", "estimate"], ["drift", "sum"]]
        expected, estimates, sums = xr.apply_ufunc(
            _filter,
            *(part.chunk(run=-1) if part.chunks else part for part in series),
            state["estimates"],
            state["sums"],
            _days(span.end),
            self.memory,
            input_core_dims=[*[["run"]] * len(series), *terms, [], []],
            output_core_dims=[["run"], *terms],
            dask="parallelized",
            output_dtypes=[np.float32] * 3,
            dask_gufunc_kwargs={"allow_rechunk": True},
            keep_attrs=False,
        )
        correction = -expected.sel(run=history.issued_in(span)).transpose("run", "lead", "station")
        return Progress(
            correction.to_dataset(name="correction"), xr.Dataset({"estimates": estimates, "sums": sums})
        )


def _days(time: Any) -> Any:
    return (time - np.datetime64(0, "ns")) / np.timedelta64(1, "D")


def _latest_error(history: History, runs: pd.DatetimeIndex) -> tuple[xr.DataArray, xr.DataArray]:
    """The youngest error known at each issue, and its age in hours."""
    errors = history.recent_errors(runs, within=LATEST_WITHIN)
    youngest = errors.notnull() & (errors.notnull().cumsum("age") == 1)
    return errors.where(youngest).sum("age", min_count=1), (youngest * (errors["age"] / HOUR)).max("age")


def _with_room(state: xr.Dataset | None, pairs: xr.Dataset) -> xr.Dataset:
    """The state, with blank filters for the stations, leads and run hours that it has not met."""
    if state is None:
        state = xr.Dataset(
            coords={"station": pairs["station"], "lead": pairs["lead"], "hour": np.zeros(0, int)}
        )
        state = state.assign_coords(drift=DRIFTS, estimate=list(ESTIMATES), sum=list(SUMS))
        for name, dims in {"estimates": ["hour", "drift", "estimate"], "sums": ["drift", "sum"]}.items():
            dims = ["lead", "station", *dims]
            state[name] = dims, np.zeros([state.sizes[dim] for dim in dims], np.float32)
    hours = np.union1d(state["hour"], pairs.indexes["run"].hour)
    return state.reindex(station=pairs["station"], lead=pairs["lead"], hour=hours, fill_value=np.float32(0))


@kernels.njit()
def _learn(estimates: NDArray, sums: NDArray, error: float, latest: float, day: float, memory: float) -> None:
    """One step of each filter. Variances are in units of the noise, so the filters need not know its size."""
    new = estimates[0, VARIANCE] == 0
    elapsed = 0.0 if new else max(day - estimates[0, UPDATED], 0.0)
    for index, drift in enumerate(DRIFTS):
        estimate, total = estimates[index], sums[index]
        variance = FIRST_VARIANCE if new else estimate[VARIANCE] + drift * elapsed
        gain, innovation = variance / (variance + 1), error - estimate[BIAS]
        anomaly = 0.0 if np.isnan(latest) else latest - estimate[USUAL_LATEST]
        if not new and total[PAIRS] > 5:
            limit = OUTLIER_DEVIATIONS * np.sqrt(total[MISFIT] / total[PAIRS] * (variance + 1)) + 0.1
            innovation, anomaly = (
                min(max(innovation, -limit), limit),
                min(max(anomaly, -limit), limit),
            )
        terms = (
            1.0,
            innovation**2 / (variance + 1),
            np.log(variance + 1),
            innovation * anomaly,
            anomaly**2,
        )
        for term in range(len(terms)):
            total[term] = (1 - 1 / memory) * total[term] + terms[term]
        estimate[BIAS] += gain * innovation
        estimate[USUAL_LATEST] += gain * anomaly
        estimate[VARIANCE], estimate[UPDATED] = gain, day


@kernels.njit()
def _expected_error(estimates: NDArray, sums: NDArray, latest: float, first_share: float) -> float:
    """The filters' forecasts of the error, weighted by their likelihoods."""
    pairs = sums[0, PAIRS]
    if pairs == 0:
        return 0.0 if np.isnan(latest) else first_share * latest
    expected = weights = 0.0
    for index in range(len(DRIFTS)):
        estimate, total = estimates[index], sums[index]
        misfit_ratio = (total[MISFIT] + 1e-9) / (sums[1, MISFIT] + 1e-9)
        log_likelihood = (
            -0.5
            * INDEPENDENT_SHARE
            * (pairs * np.log(misfit_ratio) + total[LOG_VARIANCE] - sums[1, LOG_VARIANCE])
        )
        weight, error = np.exp(min(log_likelihood, 200.0)), float(estimate[BIAS])
        if not np.isnan(latest):
            prior = PRIOR_PAIRS / (first_share + 0.1) * max(total[SQUARE], total[MISFIT]) / pairs + 1e-9
            share = (total[PRODUCT] + prior * first_share) / (total[SQUARE] + prior)
            error += min(max(share, 0.0), 1.0) * (latest - estimate[USUAL_LATEST])
        expected, weights = expected + weight * error, weights + weight
    return expected / weights


@kernels.guvectorize(
    "f4[:], f8[:], f4[:], f8[:], f8[:], i8[:], f4[:, :, :], f4[:, :], f8, f8, f4[:], f4[:, :, :], f4[:, :]",
    "(r),(r),(r),(r),(r),(r),(h,d,e),(d,s),(),()->(r),(h,d,e),(d,s)",
)
def _filter(
    error: NDArray,
    learned: NDArray,
    latest: NDArray,
    first_share: NDArray,
    issued: NDArray,
    slot: NDArray,
    old_estimates: NDArray,
    old_sums: NDArray,
    end: float,
    memory: float,
    expected: NDArray,
    estimates: NDArray,
    sums: NDArray,
) -> None:
    """One station and lead through the runs: before each issue, learn the pairs that are known by then."""
    estimates[:], sums[:] = old_estimates, old_sums
    waiting = 0
    for run in range(len(issued) + 1):
        now = min(issued[run], end) if run < len(issued) else end
        while waiting < len(issued) and (np.isnan(learned[waiting]) or learned[waiting] <= now):
            if not np.isnan(learned[waiting]):
                _learn(
                    estimates[slot[waiting]], sums, error[waiting], latest[waiting], issued[waiting], memory
                )
            waiting += 1
        if run < len(issued):
            expected[run] = _expected_error(estimates[slot[run]], sums, latest[run], first_share[run])
