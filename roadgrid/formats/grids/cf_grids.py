"""The grid of a variable in a CF NetCDF file."""

import logging
from collections.abc import Hashable
from contextlib import suppress
from hashlib import sha1

import numpy as np
import pyproj
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.units import convert
from roadgrid.spatial.geometry import bare_grid, cartesian, cell_size, projected_grid

log = logging.getLogger(__name__)

_GEOGRAPHIC = {
    "latitude": ({"lat", "latitude", "nav_lat"}, {"degrees_north", "degree_north", "degrees_n", "degree_n"}),
    "longitude": ({"lon", "longitude", "nav_lon"}, {"degrees_east", "degree_east", "degrees_e", "degree_e"}),
}
_AXES = {
    "y": {"y", "rlat", "lat", "latitude", "grid_latitude", "projection_y_coordinate"},
    "x": {"x", "rlon", "lon", "longitude", "grid_longitude", "projection_x_coordinate"},
}
_KILOMETRES = ("km", "kilometer", "kilometers", "kilometre", "kilometres")
_PLAIN = {"grid_mapping_name": "latitude_longitude"}


def horizontal_dims(dataset: xr.Dataset, name: Hashable) -> tuple[Hashable, Hashable] | None:
    """The variable's dimensions that play `y` and `x`, if it is on a grid."""
    dims = dataset[name].dims
    y, x = (next((dim for dim in dims if _is_axis(dataset[dim], axis)), None) for axis in "yx")
    if y is not None and x is not None:
        return y, x
    positions = _positions(dataset, dims)
    return (positions[0].dims[0], positions[0].dims[1]) if positions else None


def grid_key(dataset: xr.Dataset, name: Hashable, dims: tuple[Hashable, Hashable]) -> str:
    """A digest of what places the cells, taken from a few of the positions."""
    digest = sha1(repr(_mapping(dataset, name)).encode())
    axes = [dataset[dim].variable for dim in dims]
    for values in axes + [at[[0, -1]] for at in _positions(dataset, dims)]:
        digest.update(values.values.tobytes())
    return digest.hexdigest()


def cell_order(dataset: xr.Dataset, dims: tuple[Hashable, Hashable]) -> dict[Hashable, NDArray]:
    """For each axis that is out of order, the positions that make neighbours of its cells.

    A cut across Greenwich from a grid of 0 to 360 degrees has its eastern part first.
    """
    orders = {}
    for dim in (dim for dim in dims if dim in dataset.variables and dataset[dim].dtype.kind in "iuf"):
        axis = dataset[dim].values.astype(float)
        # A rotated grid's longitudes go round too, whatever they are called.
        goes_round = _is_geographic(dataset[dim], "longitude") or (dim == dims[1] and _turns(axis))
        if goes_round and len(axis) > 2 and np.ptp(axis) <= 360:
            axis = _from_western_edge(axis)
        if _turns(axis):
            orders[dim] = np.argsort(axis, kind="stable")
    return orders


def _turns(axis: NDArray) -> bool:
    return bool((np.diff(axis) < 0).any() and (np.diff(axis) > 0).any())


def _from_western_edge(longitude: NDArray) -> NDArray:
    """The edge follows the widest gap. A global grid has none, and may begin anywhere."""
    around = np.sort(longitude % 360)
    gaps = np.diff(around, prepend=around[-1] - 360)
    if gaps.max() > 1.5 * np.median(gaps):
        return (longitude % 360 - around[gaps.argmax()]) % 360
    unwrapped = np.unwrap(longitude, period=360)
    return unwrapped if abs(np.diff(unwrapped)).max() <= 1.5 * np.median(gaps) else longitude


def read_cf_grid(dataset: xr.Dataset, *, name: Hashable, dims: tuple[Hashable, Hashable]) -> xr.Dataset:
    """The grid from its mapping if there is a sound one, or else from the cells' positions."""
    dataset = dataset.isel(cell_order(dataset, dims))
    positions = [at.transpose(*dims).values for at in _positions(dataset, dims)]
    if not all(np.isfinite(at).all() for at in positions):
        positions = []
    stated = bare_grid(*positions) if positions else None
    if (grid := _grid_of_mapping(dataset, name, dims)) is not None:
        if stated is None or _agree(grid, stated):
            return grid
        source = dataset.encoding.get("source")
        log.warning("%s: the grid mapping disagrees with the cells' positions, which are used.", source)
    if stated is None:
        raise InputError(
            f"{name} has neither a grid mapping with axes nor a latitude and longitude for every cell. "
            "Add one or the other, as the CF conventions describe."
        )
    latitude, longitude = positions
    if (latitude == latitude[:, :1]).all() and (longitude == longitude[:1]).all():
        return projected_grid(_PLAIN, x=np.unwrap(longitude[0], period=360), y=latitude[:, 0])
    return stated


def _grid_of_mapping(
    dataset: xr.Dataset, name: Hashable, dims: tuple[Hashable, Hashable]
) -> xr.Dataset | None:
    if not all(dim in dataset.variables for dim in dims):
        return None
    y, x = (dataset[dim] for dim in dims)
    mapping = _mapping(dataset, name) or (_PLAIN if _is_geographic(y, "latitude") else {})
    try:
        text = next((mapping[key] for key in ("crs_wkt", "spatial_ref", "proj4") if key in mapping), None)
        mapping = mapping if "grid_mapping_name" in mapping else pyproj.CRS(text).to_cf()
        if mapping["grid_mapping_name"] == "polar_stereographic":  # CF 1.11 renamed it
            old = "straight_vertical_longitude_from_pole"
            mapping = {old: mapping.get("longitude_of_projection_origin", mapping.get(old))} | mapping
        rows, columns = (axis.values.astype(float) * _metres_in(axis) for axis in (y, x))
        if text is None:  # CF gives these in the unit of the axes
            origin = {"false_northing": y, "false_easting": x}
            mapping = mapping | {
                key: float(mapping[key]) * _metres_in(axis) for key, axis in origin.items() if key in mapping
            }
        if mapping["grid_mapping_name"].endswith("latitude_longitude"):
            columns = np.unwrap(columns, period=360)
        return projected_grid(mapping, x=columns, y=rows)
    except (pyproj.exceptions.ProjError, KeyError):
        return None


def _metres_in(axis: xr.DataArray) -> float:
    """The length of a projected axis' unit; 1 for one in degrees."""
    units = str(axis.attrs.get("units", "m"))
    if units not in ("m", "") and "deg" not in units.lower():
        with suppress(InputError):
            return 1000.0 if units in _KILOMETRES else convert(1.0, source=units, target="m")
    return 1.0


def _agree(grid: xr.Dataset, stated: xr.Dataset) -> bool:
    corners = np.ix_([0, -1], [0, -1])
    one, other = (
        cartesian(g["latitude"].values[corners], g["longitude"].values[corners]) for g in (grid, stated)
    )
    return bool(np.linalg.norm(one - other, axis=0).max() <= 0.25 * cell_size(stated))


def _mapping(dataset: xr.Dataset, name: Hashable) -> dict:
    """The attributes of the grid mapping that the variable names, or of the file's only one."""
    named = str(dataset[name].attrs.get("grid_mapping", "")).partition(":")[0]
    mappings = [key for key, variable in dataset.variables.items() if "grid_mapping_name" in variable.attrs]
    chosen = named if named in dataset.variables else mappings[0] if len(mappings) == 1 else None
    return (
        {} if chosen is None else {key: np.asarray(at).tolist() for key, at in dataset[chosen].attrs.items()}
    )


def _positions(dataset: xr.Dataset, dims: tuple[Hashable, ...]) -> list[xr.Variable]:
    """Two-dimensional latitude and longitude on some of the dimensions; both or neither."""
    flat = [
        dataset[key] for key, at in dataset.variables.items() if at.ndim == 2 and set(at.dims) <= set(dims)
    ]
    found = [next((at.variable for at in flat if _is_geographic(at, kind)), None) for kind in _GEOGRAPHIC]
    return [at for at in found if at is not None] if all(at is not None for at in found) else []


def _is_geographic(values: xr.DataArray, kind: str) -> bool:
    names, units = _GEOGRAPHIC[kind]
    if "standard_name" in values.attrs:
        return values.attrs["standard_name"] == kind
    return str(values.name).lower() in names or str(values.attrs.get("units")).lower() in units


def _is_axis(values: xr.DataArray, axis: str) -> bool:
    said = {
        str(values.name).lower(),
        values.attrs.get("standard_name"),
        str(values.attrs.get("axis")).lower(),
    }
    return bool(said & _AXES[axis]) or _is_geographic(values, "latitude" if axis == "y" else "longitude")
