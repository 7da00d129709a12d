"""Cell-to-station weights, built one tile at a time and used for every case before the next."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from roadgrid.spatial.geometry import cartesian
from roadgrid.spatial.structure import Structure, features, filled

TILE_ROWS, TILE_CELLS = 32, 2048


class Tile(NamedTuple):
    rows: slice
    columns: slice
    near: NDArray[np.intp]
    weights: NDArray  # by station in `near`, and by cell


def interpolate_cells(
    coefficients: NDArray, stations: NDArray, cells: Sequence[NDArray], sea: NDArray, structure: Structure
) -> NDArray[np.float32]:
    """The fields `g a` by case, row and column. `cells` are the 2-D arguments of `features`."""
    fields = np.zeros((len(coefficients), *sea.shape), np.float32)
    coefficients = coefficients.astype(_precision(structure))
    for tile in tiles(stations, cells, sea, structure):
        part = fields[:, tile.rows, tile.columns]
        part[...] = (coefficients[:, tile.near] @ tile.weights).reshape(part.shape)
    return fields


def explained_variance(
    inverse: NDArray, stations: NDArray, cells: Sequence[NDArray], sea: NDArray, structure: Structure
) -> NDArray[np.float32]:
    """The share `g B g'` of the variance that the stations account for, by row and column."""
    share = np.zeros(sea.shape, np.float32)
    for tile in tiles(stations, cells, sea, structure):
        part = share[tile.rows, tile.columns]
        weighted = inverse[np.ix_(tile.near, tile.near)] @ tile.weights
        part[...] = (weighted * tile.weights).sum(axis=0).reshape(part.shape)
    return share


def tiles(stations: NDArray, cells: Sequence[NDArray], sea: NDArray, structure: Structure) -> Iterator[Tile]:
    """The tiles that hold land within reach of a station. Cells at sea have weight zero."""
    for rows, columns, near in _within_reach(stations, cells[0], cells[1], structure):
        if not (water := sea[rows, columns].ravel()).all():
            places = filled(features(*(values[rows, columns] for values in cells)), stations[:, near])
            weights = structure.correlation(stations[:, near], places, _precision(structure))
            if water.any():
                weights *= ~water
            yield Tile(rows, columns, near, weights)


def window(
    stations: NDArray, latitude: NDArray, longitude: NDArray, structure: Structure
) -> dict[str, slice]:
    """The smallest block of whole tiles outside which every weight is zero."""
    reached = [
        (rows, columns) for rows, columns, _ in _within_reach(stations, latitude, longitude, structure)
    ]
    if not reached:
        return {"y": slice(0, 0), "x": slice(0, 0)}
    return {
        dim: slice(min(span.start for span in spans), max(span.stop for span in spans))
        for dim, spans in zip("yx", zip(*reached, strict=True), strict=True)
    }


def _within_reach(
    stations: NDArray, latitude: NDArray, longitude: NDArray, structure: Structure
) -> Iterator[tuple[slice, slice, NDArray[np.intp]]]:
    """Each tile with the stations that can reach it, if there are any."""
    if not latitude.size:
        return
    height = min(TILE_ROWS, len(latitude))
    spans = [
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(latitude.shape, (height, TILE_CELLS // height), strict=True)
    ]
    for rows, columns in product(*spans):
        points = cartesian(latitude[rows, columns].ravel(), longitude[rows, columns].ravel(), np.float32)
        low, high = points.min(axis=1, keepdims=True), points.max(axis=1, keepdims=True)
        beyond = stations[:3] - np.clip(stations[:3], low, high)
        near = np.flatnonzero((beyond * beyond).sum(axis=0) < structure.reach_km**2)
        if len(near):
            yield rows, columns, near


def _precision(structure: Structure) -> type:
    # With little noise the coefficients are large and cancel, which single precision cannot follow.
    return np.float32 if structure.noise >= 0.01 else np.float64
