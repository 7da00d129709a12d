"""When the temperature crosses a threshold, forecast against observed (Coulson, Evans and Skea 2012, 4.2)."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.times import HOUR
from roadgrid.verify.cases import Systems, common_cases, ratio

DIRECTIONS = ("down", "up")
#: Hours between a forecast and an observed crossing, beyond which they are different events.
FURTHEST = 6
#: Hours between two samples, beyond which a straight line says too little about when a crossing came.
WIDEST_GAP = 3
#: The middles of the histogram's bins, in hours.
ERROR_BINS = np.arange(-FURTHEST, FURTHEST + 1)

_SUMS = ("matched", "missed", "false", "error", "absolute_error", "within_1")


def crossing_scores(forecasts: Systems, observed: xr.DataArray, *, threshold: float = 0.0) -> xr.Dataset:
    """How well the crossings of a threshold are timed along `lead` or `time`, by `direction`.

    Counts the crossings `matched`, `missed` (only observed) and `false` (only forecast). The matched ones
    give `bias` and `mae` in hours (late is positive), the share `within_1` hour, and a `histogram`.

    - `forecasts`: A forecast in the unit of the observations, or a Dataset of several with the reference
      first.
    - `observed`: The observations, in the variable's unit.
    - `threshold`: The level that is crossed, in the variable's unit.

    >>> hours = {"lead": np.arange(4) * np.timedelta64(1, "h")}
    >>> forecast, observed = xr.DataArray([3.0, 2, 1, -1], hours), xr.DataArray([1.0, -3, -4, -5], hours)
    >>> float(crossing_scores(forecast, observed)["bias"].sel(direction="down"))
    2.25
    """
    return scores_of_crossings(crossing_sums(*common_cases(forecasts, observed), threshold=threshold))


def crossing_sums(forecast: xr.DataArray, observed: xr.DataArray, *, threshold: float) -> xr.Dataset:
    """The sums behind the scores, from common cases."""
    along = "lead" if "lead" in observed.dims else "time"
    dims = [*(dim for dim in observed.dims if dim != along), along]
    hours = ((observed[along] - observed[along][0]) / HOUR).values
    truth = _crossings(observed.transpose(*dims).values, hours, threshold)

    def tally(values: NDArray) -> NDArray:
        return np.array(
            [_tally(*both) for both in zip(_crossings(values, hours, threshold), truth, strict=True)]
        )

    sums = xr.apply_ufunc(
        tally,
        forecast.compute(),
        input_core_dims=[dims],
        output_core_dims=[["direction", "sum"]],
        vectorize=True,
        keep_attrs=False,
    ).assign_coords(direction=list(DIRECTIONS))
    named = {name: sums.isel(sum=place) for place, name in enumerate(_SUMS)}
    histogram = sums.isel(sum=slice(len(_SUMS), None)).rename(sum="hours_late")
    return xr.Dataset(named | {"histogram": histogram.assign_coords(hours_late=ERROR_BINS)})


def scores_of_crossings(sums: xr.Dataset) -> xr.Dataset:
    """The scores, from `crossing_sums`."""
    mean = ratio(sums, sums["matched"])
    return (
        sums[["matched", "missed", "false", "histogram"]]
        .astype(int)
        .assign(bias=mean["error"], mae=mean["absolute_error"], within_1=mean["within_1"])
    )


def _crossings(values: NDArray, hours: NDArray, threshold: float) -> list[NDArray]:
    """By direction, the hours of the crossings of each track along the last axis, padded with NaN."""
    values = values.reshape(-1, len(hours))
    present = np.flatnonzero(~np.isnan(values))
    frozen = values.ravel()[present] <= threshold
    change = np.flatnonzero(frozen[:-1] != frozen[1:])
    (track, before), (next_track, after) = (np.divmod(present[change + step], len(hours)) for step in (0, 1))
    first, second = values[track, before].astype(float), values[next_track, after].astype(float)
    gap = hours[after] - hours[before]
    when = hours[before] + gap * (first - threshold) / (first - second)
    real = (track == next_track) & (gap <= WIDEST_GAP)
    return [
        _pad_tracks(track[kind], when[kind], len(values))
        for kind in (real & ~frozen[change], real & frozen[change])
    ]


def _pad_tracks(track: NDArray, when: NDArray, tracks: int) -> NDArray:
    rank = np.arange(len(track)) - np.searchsorted(track, track)
    table = np.full((tracks, rank.max(initial=-1) + 1), np.nan)
    table[track, rank] = when
    return table


def _tally(forecast: NDArray, observed: NDArray) -> NDArray:
    said, seen = (np.count_nonzero(~np.isnan(side), axis=1) for side in (forecast, observed))
    both = (said > 0) & (seen > 0)
    errors = matched_errors(forecast[both], observed[both])
    # Rounding half to even would favour the even hours; half an hour either way is on time.
    bins = (np.sign(errors) * np.ceil(abs(errors) - 0.5)).astype(int) + FURTHEST
    counts = len(errors), seen.sum() - len(errors), said.sum() - len(errors)
    sums = errors.sum(), abs(errors).sum(), np.count_nonzero(abs(errors) <= 1 + 1e-6)
    return np.array([*counts, *sums, *np.bincount(bins, minlength=len(ERROR_BINS))], float)


def matched_errors(forecast: NDArray, observed: NDArray) -> NDArray[np.float64]:
    """Forecast minus observed time of the crossings that belong together, on tracks padded with NaN.

    Two sequences are aligned as in a text diff: in order, as many pairs as can be, and then the closest.

    >>> matched_errors(np.array([[22.0, 25.0]]), np.array([[20.0, 23.0, 40.0]])).tolist()
    [2.0, 2.0]
    """
    tracks, said, seen = *forecast.shape, observed.shape[1]
    prize = FURTHEST * (said + 1)  # one more pair outweighs all the distances
    best = np.zeros((said + 1, tracks, seen + 1))
    for row in range(said):
        distance = abs(forecast[:, [row]] - observed)
        paired = np.where(distance <= FURTHEST, best[row, :, :-1] + prize - distance, 0)
        best[row + 1, :, 1:] = np.maximum.accumulate(np.maximum(best[row, :, 1:], paired), axis=1)
    errors, track, column = [np.zeros(0)], np.arange(tracks), np.full(tracks, seen)
    for row in reversed(range(said)):
        reached = best[row + 1, track, column]
        paired = reached > best[row, track, column]
        partner = (best[row + 1] >= reached[:, None]).argmax(axis=1) - 1
        errors.append(forecast[paired, row] - observed[paired, partner[paired]])
        column = np.where(paired, partner, column)
    return np.concatenate(errors)
