"""The equations among the stations of a wide network, at a cost that grows with their number, not its cube.

The network is cut into compact districts. Conjugate gradients solve the equations of the whole network: each
step multiplies by the correlations within reach of each district, and is guided by the dense solution of each
district with its surroundings (an additive Schwarz preconditioner).
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from roadgrid.spatial.structure import Structure
from roadgrid.spatial.systems import StationSystem, patterns

#: Up to this many stations, one dense solution is the quicker.
DENSE_STATIONS = 4000
_DISTRICT_SIZE = 256
# A district's surroundings hold this many neighbours of each of its stations.
_GUIDING_NEIGHBOURS, _SCREENING_NEIGHBOURS = 20, 150
# The variance in some cells is taken from this many of the stations that are most like them.
_EXPLAINING_STATIONS = 600
# Each equation is met to this share of the case's largest value.
_TOLERANCE, _MOST_STEPS = 5e-5, 500


def station_system(places: NDArray, structure: Structure) -> StationSystem:
    """The system that suits the size of the network."""
    return (StationSystem if places.shape[1] <= DENSE_STATIONS else DistrictSystem)(places, structure)


def split_into_districts(places: NDArray, size: int, members: NDArray | None = None) -> list[NDArray]:
    """The stations, halved across their longest extent until no part has more than `size`."""
    members = np.arange(places.shape[1]) if members is None else members
    if len(members) <= size:
        return [members]
    positions = places[:3, members]
    order = members[positions[np.ptp(positions, axis=1).argmax()].argsort(kind="stable")]
    return [part for half in np.array_split(order, 2) for part in split_into_districts(places, size, half)]


class _Block(NamedTuple):
    """Some rows and columns of a matrix among the stations."""

    rows: NDArray
    columns: NDArray
    values: NDArray


class DistrictSystem(StationSystem):
    """As `StationSystem`, without any matrix of all stations."""

    def coefficients(self, values: NDArray) -> NDArray[np.float64]:
        present = np.isfinite(values).T
        residual = np.where(present, values.T, 0.0)
        allowed = _TOLERANCE * abs(residual).max(axis=0)
        found = np.zeros(values.shape)
        solved, direction = np.zeros((2, *residual.shape))
        cases, before = np.arange(len(values)), np.ones(len(values))
        for _ in range(_MOST_STEPS):
            found[cases] = solved.T
            if not (unmet := abs(residual).max(axis=0) > allowed[cases]).all():
                cases, present, before = cases[unmet], present[:, unmet], before[unmet]
                solved, residual, direction = solved[:, unmet], residual[:, unmet], direction[:, unmet]
            if not len(cases):
                return found
            guided = _multiply(self._local_inverses, residual) * present
            size = np.einsum("ij,ij->j", residual, guided)
            direction, before = guided + size / before * direction, size
            change = (_multiply(self._correlations, direction) + self.structure.noise * direction) * present
            step = size / np.einsum("ij,ij->j", direction, change)
            solved += step * direction
            residual -= step * change
        # With almost no noise the steps may not settle.
        found[cases] = super().coefficients(values[cases])
        return found

    def left_out(self, values: NDArray) -> NDArray[np.float64]:
        """`a` is that of the whole network. `B_ii` is local, since near stations screen the far ones off."""
        diagonal = np.full(values.shape, np.nan)
        for members, around in zip(self._districts, self._surroundings(_SCREENING_NEIGHBOURS), strict=True):
            local, inside = self._among(around), np.searchsorted(around, members)
            for present, cases in patterns(values[:, around]):
                diagonal[np.ix_(cases, members)] = local.diagonal(present)[inside]
        return values - self.coefficients(values) / diagonal

    def explainer(self, present: NDArray[np.bool_]) -> Callable[[NDArray, NDArray], NDArray]:
        district = np.empty(len(present), int)
        for number, members in enumerate(self._districts):
            district[members] = number

        def explained(near: NDArray, weights: NDArray) -> NDArray:
            share = np.zeros(weights.shape[1])
            if present[near].any():
                near, weights = near[present[near]], weights[present[near]]
                nearest = district[near[weights.argmax(axis=0)]]
                for cells in (nearest == number for number in np.unique(nearest)):
                    own = weights[:, cells]
                    used = np.argsort(-own.max(axis=1))[:_EXPLAINING_STATIONS]
                    inverse = self._among(near[used]).inverse(np.ones(len(used), bool))
                    share[cells] = (inverse @ own[used] * own[used]).sum(axis=0)
            return share

        return explained

    @cached_property
    def _districts(self) -> list[NDArray]:
        return split_into_districts(self.places, _DISTRICT_SIZE)

    @cached_property
    def _correlations(self) -> list[_Block]:
        blocks = []
        for members in self._districts:
            own = self.places[:, members]
            near = self.structure.within_reach(self.places, own)
            values = self.structure.correlation(own, self.places[:, near])
            blocks.append(_Block(members, near, values.astype(self.structure.precision)))
        return blocks

    @cached_property
    def _local_inverses(self) -> list[_Block]:
        blocks = []
        for around in self._surroundings(_GUIDING_NEIGHBOURS):
            inverse = self._among(around).inverse(np.ones(len(around), bool))
            # Far smaller numbers would be subnormal in single precision, and slow.
            inverse[abs(inverse) < 1e-20] = 0
            blocks.append(_Block(around, around, inverse.astype(self.structure.precision)))
        return blocks

    def _surroundings(self, neighbours: int) -> list[NDArray]:
        """Each district's stations and their neighbours, in order."""
        from scipy.spatial import KDTree

        points = (self.places / self.structure.scales).T
        nearest = KDTree(points).query(points, np.arange(min(neighbours, len(points))) + 1)[1]
        return [np.union1d(members, nearest[members]) for members in self._districts]

    def _among(self, stations: NDArray) -> StationSystem:
        return StationSystem(self.places[:, stations], self.structure)


def _multiply(blocks: list[_Block], vectors: NDArray) -> NDArray[np.float64]:
    """The sum of the blocks, times vectors by station and case."""
    product, vectors = np.zeros(vectors.shape), vectors.astype(blocks[0].values.dtype)
    for rows, columns, values in blocks:
        product[rows] += values @ vectors[columns]
    return product
