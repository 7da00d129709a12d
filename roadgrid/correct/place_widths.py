"""How wide the distribution is at a place without observations, as learned from left-out stations.

    width = far * exp(closeness * (near + station))

`far` is the width out of any station's reach. `closeness` is 1 at a station and fades with distance and
height. `near`, at most 0, says how much a station's nearness narrows the distribution, and `station` is the
logarithm of the nearest stations' own width over that of a usual station.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from roadgrid.spatial.structure import Structure

#: The mean size of an error until there is one on record, in the variable's unit.
FIRST_SIZE = 1.5
#: The 90 % point of a logistic error over its mean size.
NINE_IN_TEN = 1.585
# A group's size starts from that of all groups, and the shape from the logistic, as from this many cases.
_PRIOR_CASES = 10
# An error counts as at most this many times the mean size: beyond that, a sensor is at fault.
_GROSS = 6.0
# Beside a station, at least this share of its own gain is credited, since few left-out ones stand so near.
_LEAST_GAIN = 0.25
_NEIGHBOURS, _NARROWEST = 3, 1e-6


class Nearness(NamedTuple):
    """`closeness` and `station` of some places."""

    closeness: NDArray
    station: NDArray

    def take(self, places: NDArray) -> "Nearness":
        return Nearness(self.closeness[places], self.station[places])


class PlaceWidths(NamedTuple):
    """By lead, or by band of leads: `far`, down to the 10 % and up to the 90 % point, and `near`."""

    far: NDArray
    near: NDArray

    def at(self, group: NDArray | int, nearness: Nearness) -> tuple[NDArray, NDArray]:
        """The two widths, for a group that broadcasts against the places."""
        factor = np.exp(nearness.closeness * (self.near[group] + nearness.station))
        return self.far[group, 0] * factor, self.far[group, 1] * factor


def nearness_to(
    stations: NDArray, log_widths: NDArray, places: NDArray | None, structure: Structure
) -> Nearness:
    """How near places are to the stations that have a width. Both are `features`.

    Without `places`, each station is a place, and is itself left out.
    """
    from scipy.spatial import KDTree

    donors = np.flatnonzero(np.isfinite(log_widths))
    points = (stations if places is None else places) / structure.scales
    if not len(donors):
        return Nearness(*np.zeros((2, points.shape[1]), np.float32))
    ranks = np.arange(min(_NEIGHBOURS + (places is None), len(donors))) + 1
    distance, nearest = KDTree((stations[:, donors] / structure.scales).T).query(points.T, ranks)
    closeness = 1 / (1 + distance**2)
    if places is None:
        closeness[donors[nearest] == np.arange(len(distance))[:, None]] = 0
    weight = closeness**4
    station = (weight * log_widths[donors[nearest]]).sum(axis=1) / np.maximum(weight.sum(axis=1), 1e-300)
    return Nearness(closeness.max(axis=1).astype(np.float32), station.astype(np.float32))


class Sample(NamedTuple):
    """Past cases: what each weighs, and which of some groups it is in, such as leads or stations."""

    weight: NDArray
    group: NDArray
    groups: int

    def mean_sizes(self, residuals: NDArray, *, first: float = FIRST_SIZE) -> NDArray:
        """The mean size of the residuals in each group, which starts from that of all."""
        sizes = abs(residuals)
        sizes = np.minimum(sizes, _GROSS * self._mean(sizes, first))
        total, count = (np.bincount(self.group, self.weight * each, self.groups) for each in (sizes, 1))
        shrunk = (total + _PRIOR_CASES * self._mean(sizes, first)) / (count + _PRIOR_CASES)
        return np.maximum(shrunk, _NARROWEST)

    def outer_quantiles(self, residuals: NDArray) -> NDArray:
        """How far below and above zero the 10 % and 90 % points lie, for residuals of mean size 1."""
        if not len(residuals):
            return np.full(2, NINE_IN_TEN)
        order = np.argsort(residuals)
        below = np.cumsum(self.weight[order])
        found = np.interp([0.1 * below[-1], 0.9 * below[-1]], below, residuals[order]) * [-1, 1]
        # A biased forecast has few residuals on one side, but no width would call that side impossible.
        found = np.maximum(found, NINE_IN_TEN / 4)
        return (below[-1] * found + _PRIOR_CASES * NINE_IN_TEN) / (below[-1] + _PRIOR_CASES)

    def _mean(self, values: NDArray, first: float) -> float:
        return (self.weight @ values + first) / (self.weight.sum() + 1)


def fit_place_widths(
    sample: Sample, nearness: Nearness, *, own: NDArray, left_out: NDArray, far: NDArray
) -> PlaceWidths:
    """The widths within which four in five left-out stations would have fallen.

    Each case has three residuals, observation minus forecast: of the station's `own` forecast, of the one
    that it got when `left_out`, and of the one that it would have got `far` from any station.
    """
    own_size, left_size, far_size = map(sample.mean_sizes, (own, left_out, far))
    closeness = max(float(nearness.closeness.mean()), 0.01) if len(own) else 1.0
    near = narrowing(own_size, left_size, far_size, closeness)
    left_out = left_out / np.exp(nearness.closeness * (near[sample.group] + nearness.station))
    size = sample.mean_sizes(left_out)
    far_widths = size[:, None] * sample.outer_quantiles(left_out / size[sample.group])
    return PlaceWidths(far_widths.astype(np.float32), near.astype(np.float32))


def narrowing(own: NDArray, left_out: NDArray, far: NDArray, closeness: NDArray | float) -> NDArray:
    """`near`, from the mean sizes of the three residuals and the left-out stations' mean closeness."""
    gain = np.minimum(np.log(own / far), 0)
    return np.clip(np.log(left_out / far) / closeness, gain, _LEAST_GAIN * gain)


def relative_widths(widths: NDArray) -> NDArray:
    """From widths by lead and station, the logarithm of each station's over a usual one's."""
    logarithms = np.log(np.maximum(widths, 1e-9))
    return _mean_of_finite(logarithms - _mean_of_finite(logarithms.T)[:, None])


def _mean_of_finite(values: NDArray) -> NDArray:
    """Along the first axis; NaN where there is no value."""
    finite = np.isfinite(values)
    count = finite.sum(axis=0)
    return np.where(finite, values, 0).sum(axis=0) / np.where(count, count, np.nan)
