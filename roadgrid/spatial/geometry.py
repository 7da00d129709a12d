"""Where a grid's cells lie, and where a point lies among them.

A grid is a Dataset with `latitude` and `longitude` by `y` and `x`. If it has a projection, it also has the
axes `x` and `y` and a CF grid mapping, the coordinate `crs`.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from roadgrid.cubes.physics import EARTH_RADIUS_KM, wrap_angle
from roadgrid.cubes.variables import cf_attributes

_AXES = {
    "latitude_longitude": (("longitude", "degrees_east"), ("latitude", "degrees_north")),
    "rotated_latitude_longitude": (("grid_longitude", "degrees"), ("grid_latitude", "degrees")),
}
_PROJECTED_AXES = (("projection_x_coordinate", "m"), ("projection_y_coordinate", "m"))


def cartesian(latitude: ArrayLike, longitude: ArrayLike, dtype: type = np.float64) -> NDArray:
    """Kilometres from the Earth's centre along a new first axis, so that distances are chords.

    >>> cartesian(0, 90).round(3).tolist()
    [0.0, 6378.137, 0.0]
    """
    north, east = (np.asarray(angle, dtype) * (np.pi / 180) for angle in (latitude, longitude))
    parallel = np.cos(north)
    return EARTH_RADIUS_KM * np.stack([parallel * np.cos(east), parallel * np.sin(east), np.sin(north)])


def positions(places: xr.Dataset) -> NDArray[np.float64]:
    """Points on the sphere, in km."""
    return cartesian(places["latitude"].values, places["longitude"].values).T


def distances(these: NDArray, those: NDArray) -> NDArray[np.float64]:
    """Chords in km; unlike arcs, they keep every correlation matrix positive definite."""
    from scipy.spatial.distance import cdist

    return cdist(these, those)


def bare_grid(latitude: ArrayLike, longitude: ArrayLike) -> xr.Dataset:
    """A grid known only by the positions of its cells."""
    east = np.asarray(longitude, float)
    east = np.where(east > 180, east - 360, east) if (east > 180).any() else east
    positions = {"latitude": np.asarray(latitude, float), "longitude": east}
    return xr.Dataset(coords={name: (("y", "x"), at, cf_attributes(name)) for name, at in positions.items()})


def projected_grid(mapping: Mapping[str, Any], *, x: ArrayLike, y: ArrayLike) -> xr.Dataset:
    """A grid from the attributes of a CF grid mapping and its axes, in metres or degrees.

    >>> pole = {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
    >>> grid = projected_grid({"grid_mapping_name": "rotated_latitude_longitude", **pole}, x=[0], y=[6])
    >>> round(grid["latitude"].item(), 6), round(grid["longitude"].item(), 6)
    (56.0, 10.0)
    """
    x, y = np.asarray(x, float), np.asarray(y, float)
    crs = mapping_crs(mapping)
    pole = [f"grid_north_pole_{name}" for name in ("latitude", "longitude")]
    if mapping.keys() >= set(pole) and not mapping.get("north_pole_grid_longitude"):
        longitude, latitude = _unrotate(x, y, *(float(mapping[key]) for key in pole))
    else:
        every_x, every_y = np.meshgrid(x, y)
        longitude, latitude = _from_geographic(crs).transform(every_x, every_y, direction="INVERSE")
    axes = {
        name: (name, values, {"standard_name": standard_name, "units": units, "axis": name.upper()})
        for name, values, (standard_name, units) in zip(
            "xy", (x, y), _AXES.get(mapping["grid_mapping_name"], _PROJECTED_AXES), strict=True
        )
    }
    described = {**mapping, "crs_wkt": crs.to_wkt()}
    return bare_grid(latitude, longitude).assign_coords(axes | {"crs": ((), np.int32(0), described)})


def _unrotate(x: NDArray, y: NDArray, pole_latitude: float, pole_longitude: float) -> NDArray:
    """The longitude and latitude of a rotated grid's cells, row by row: ten times faster than by PROJ."""
    sin_pole, cos_pole = np.sin(np.radians(pole_latitude)), np.cos(np.radians(pole_latitude))
    sin_x, cos_x = np.sin(np.radians(x)), np.cos(np.radians(x))
    longitude, latitude = positions = np.empty((2, len(y), len(x)))
    for row, (sin_y, cos_y) in enumerate(zip(np.sin(np.radians(y)), np.cos(np.radians(y)), strict=True)):
        east = np.degrees(np.arctan2(cos_y * sin_x, sin_pole * cos_y * cos_x - cos_pole * sin_y))
        east += wrap_angle(pole_longitude + 180)
        longitude[row] = east - 360 * np.round(east / 360)
        latitude[row] = np.degrees(np.arcsin((sin_pole * sin_y + cos_pole * cos_y * cos_x).clip(-1, 1)))
    return positions


def grid_crs(grid: xr.Dataset | xr.DataArray) -> pyproj.CRS | None:
    """The reference system of a grid's `x` and `y`; None for a grid that has only cell positions.

    - `grid`: A cube from `read_grid`, or a group of fields from a store.
    """
    return mapping_crs(grid["crs"].attrs) if "crs" in grid.coords else None


def mapping_crs(mapping: Mapping[str, Any]) -> pyproj.CRS:
    """The reference system that the attributes of a CF grid mapping describe."""
    # Unless it is told the prime meridian as a number, pyproj spends a third of a second looking it up.
    return pyproj.CRS.from_cf({"longitude_of_prime_meridian": 0.0, **mapping})


def project(crs: pyproj.CRS, latitude: ArrayLike, longitude: ArrayLike) -> tuple[NDArray, NDArray]:
    """The `x` and `y` of points."""
    return _from_geographic(crs).transform(np.asarray(longitude, float), np.asarray(latitude, float))


@lru_cache(maxsize=16)
def _from_geographic(crs: pyproj.CRS) -> pyproj.Transformer:
    # Models put true latitudes and longitudes on their own sphere, so no datum is shifted.
    return pyproj.Transformer.from_crs(crs.source_crs or crs, crs, always_xy=True)


def is_scattered(grid: xr.Dataset) -> bool:
    """Whether the cells are one list in no order, as on a reduced Gaussian or an unstructured grid."""
    return grid.sizes["y"] == 1 < grid.sizes["x"] and "crs" not in grid.variables


def cell_size(grid: xr.Dataset) -> float:
    """Kilometres between neighbouring cells in the middle of the grid."""
    if is_scattered(grid):
        points = cartesian(grid["latitude"].values[0], grid["longitude"].values[0]).T
        return float(np.sort(np.linalg.norm(points - points[len(points) // 2], axis=1))[1:5].mean())
    middle = grid.isel(
        {dim: slice(max(grid.sizes[dim] // 2 - 1, 0), grid.sizes[dim] // 2 + 1) for dim in "yx"}
    )
    points = cartesian(middle["latitude"].values, middle["longitude"].values)
    return float(np.linalg.norm(points[:, -1, -1] - points[:, 0, 0]) / np.sqrt(2))


def same_grid(one: xr.Dataset, other: xr.Dataset) -> bool:
    """Whether two grids have the same cells in the same order, as far as files can say it."""
    if one["latitude"].shape != other["latitude"].shape:
        return False
    some = np.ix_(*(np.linspace(0, size - 1, 9, dtype=int) for size in one["latitude"].shape))
    here, there = (cartesian(g["latitude"].values[some], g["longitude"].values[some]) for g in (one, other))
    return bool(np.linalg.norm(here - there, axis=0).max() <= 0.05 * cell_size(one))


def x_axis_angle(grid: xr.Dataset) -> xr.DataArray:
    """Radians anticlockwise from east to the direction in which `x` grows, at each cell."""
    if is_scattered(grid):  # its winds are east and north
        return xr.DataArray(np.zeros(grid["latitude"].shape, np.float32), dims=("y", "x"))
    north, east = np.radians(grid["latitude"].values), np.radians(grid["longitude"].values)
    points = cartesian(grid["latitude"].values, grid["longitude"].values)
    dx, dy, dz = np.gradient(points, grid["x"].values, axis=2, edge_order=2 if grid.sizes["x"] > 2 else 1)
    eastward = dy * np.cos(east) - dx * np.sin(east)
    northward = dz * np.cos(north) - (dx * np.cos(east) + dy * np.sin(east)) * np.sin(north)
    return xr.DataArray(np.arctan2(northward, eastward).astype(np.float32), dims=("y", "x"))


def wraps_around(grid: xr.Dataset) -> bool:
    """Whether the first column follows the last, as on a global grid."""
    if not _in_degrees(grid) or grid.sizes["x"] < 2:
        return False
    x = grid["x"].values
    return bool(abs(abs(x[-1] - x[0]) + abs(x[1] - x[0]) - 360) < 0.1 * abs(x[1] - x[0]))


def locate(grid: xr.Dataset, latitude: ArrayLike, longitude: ArrayLike) -> tuple[NDArray, NDArray]:
    """The fractional row and column of points; NaN for a point beyond the outermost cell centres."""
    if (crs := grid_crs(grid)) is None:
        row, column = _search(grid, cartesian(latitude, longitude))
    else:
        x, y = project(crs, latitude, longitude)
        columns = grid["x"].values
        if wraps_around(grid):
            columns = np.append(columns, 2 * columns[-1] - columns[-2])
        if _in_degrees(grid):
            west = columns.min() - 1e-4
            x = (x - west) % 360 + west
        row, column = _position(y, grid["y"].values), _position(x, columns)
    outside = np.isnan(row + column)
    return np.where(outside, np.nan, row), np.where(outside, np.nan, column)


def _in_degrees(grid: xr.Dataset) -> bool:
    return "crs" in grid.coords and grid["crs"].attrs.get("grid_mapping_name") in _AXES


# A point this share of a cell beyond the edge is on the edge: files round their coordinates.
_EDGE = 0.01


def _position(values: NDArray, axis: NDArray) -> NDArray:
    order = np.argsort(axis)
    margin = _EDGE * np.ptp(axis) / max(len(axis) - 1, 1)
    inside = (values >= axis.min() - margin) & (values <= axis.max() + margin)
    return np.where(inside, np.interp(values, axis[order], order), np.nan)


def _search(grid: xr.Dataset, points: NDArray) -> tuple[NDArray, NDArray]:
    """Newton's method on the bilinear surface through the cell centres, from the nearest of them."""
    from scipy.spatial import KDTree

    cells = cartesian(grid["latitude"].values, grid["longitude"].values)
    wanted = points.reshape(3, -1)
    last = np.array(cells.shape[1:])[:, None] - 1
    _, nearest = KDTree(cells.reshape(3, -1).T, balanced_tree=False).query(wanted.T)
    position = np.array(np.unravel_index(nearest, cells.shape[1:]), float)
    for _ in range(4):
        row, column = corner = np.clip(position.astype(int), 0, last - 1)
        down, across = position - corner
        first = cells[:, row, column]
        by_row, by_column = cells[:, row + 1, column] - first, cells[:, row, column + 1] - first
        twist = cells[:, row + 1, column + 1] - first - by_row - by_column
        residual = wanted - (first + down * by_row + across * by_column + down * across * twist)
        slopes = np.stack([by_row + across * twist, by_column + down * twist]).transpose(2, 0, 1)
        normal = slopes @ slopes.transpose(0, 2, 1) + 1e-12 * np.eye(2)
        position += np.linalg.solve(normal, slopes @ residual.T[..., None])[..., 0].T
    # The far side of the Earth also lies under the grid, so what is left of the residual must be small.
    near = np.linalg.norm(residual, axis=0) < np.linalg.norm(by_row + by_column, axis=0)
    inside = near & (position >= -_EDGE) & (position <= last + _EDGE)
    row, column = np.where(inside, np.clip(position, 0, last), np.nan).reshape(2, *points.shape[1:])
    return row, column
