"""Cell-to-station weights, built one tile at a time and used for every case before the next."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import dropwhile, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from roadgrid.spatial.geometry import cartesian
from roadgrid.spatial.structure import Structure, features, filled
from roadgrid.spatial.systems import StationSystem, patterns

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
    coefficients = coefficients.astype(structure.precision)
    for tile in tiles(stations, cells, sea, structure):
        part = fields[:, tile.rows, tile.columns]
        part[...] = (coefficients[:, tile.near] @ tile.weights).reshape(part.shape)
    return fields


def explained_variance(
    system: StationSystem, values: NDArray, cells: Sequence[NDArray], sea: NDArray
) -> NDArray[np.float32]:
    """The share `g B g'` of the variance that each case's stations account for, by case, row and column."""
    shares = np.zeros((len(values), *sea.shape), np.float32)
    for present, cases in patterns(values):
        explained = system.explainer(present)
        for tile in tiles(system.places, cells, sea, system.structure):
            shape = sea[tile.rows, tile.columns].shape
            shares[cases, tile.rows, tile.columns] = explained(tile.near, tile.weights).reshape(shape)
    return shares


def tiles(stations: NDArray, cells: Sequence[NDArray], sea: NDArray, structure: Structure) -> Iterator[Tile]:
    """The tiles that hold land within reach of a station. Cells at sea have weight zero."""
    for rows, columns in product(*_tile_spans(sea.shape)):
        if (water := sea[rows, columns].ravel()).all():
            continue
        if len(near := _near(stations, cells[0][rows, columns], cells[1][rows, columns], structure)):
            places = filled(features(*(values[rows, columns] for values in cells)), stations[:, near])
            weights = structure.correlation(stations[:, near], places, structure.precision)
            if water.any():
                weights *= ~water
            yield Tile(rows, columns, near, weights)


def window(
    stations: NDArray, latitude: NDArray, longitude: NDArray, structure: Structure
) -> dict[str, slice]:
    """The smallest block of whole tiles outside which every weight is zero."""
    rows, columns = _tile_spans(latitude.shape)

    def is_reached(tiles: Iterable[tuple[slice, slice]]) -> bool:
        return any(len(_near(stations, latitude[tile], longitude[tile], structure)) for tile in tiles)

    # From the edges inwards, so that a network that fills the grid costs a few tiles.
    rows = _trimmed(rows, lambda row: is_reached(product([row], columns)))
    columns = _trimmed(columns, lambda column: is_reached(product(rows, [column])))
    if not rows:
        return {"y": slice(0, 0), "x": slice(0, 0)}
    return {"y": slice(rows[0].start, rows[-1].stop), "x": slice(columns[0].start, columns[-1].stop)}


def _trimmed(spans: list[slice], is_reached: Callable[[slice], bool]) -> list[slice]:
    """Without those at either end that are not reached."""
    for _ in ("first", "last"):
        spans = list(dropwhile(lambda span: not is_reached(span), spans))[::-1]
    return spans


def _tile_spans(shape: tuple[int, ...]) -> list[list[slice]]:
    """The tiles' rows, and their columns."""
    height = max(min(TILE_ROWS, shape[0]), 1)
    return [
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(shape, (height, TILE_CELLS // height), strict=True)
    ]


def _near(stations: NDArray, latitude: NDArray, longitude: NDArray, structure: Structure) -> NDArray[np.intp]:
    """The stations that can reach some of the cells."""
    return structure.within_reach(stations, cartesian(latitude.ravel(), longitude.ravel(), np.float32))
