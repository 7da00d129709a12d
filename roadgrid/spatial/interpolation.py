"""Optimal interpolation of values at stations to the cells of a grid, or to any points."""

from collections.abc import Callable
from math import prod

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.errors import InputError, join_names
from roadgrid.spatial.districts import station_system
from roadgrid.spatial.structure import Structure, columns, shared_terrain, station_features
from roadgrid.spatial.tiles import explained_variance, interpolate_cells

VARIANCE_ATTRIBUTES = {"long_name": "share of the variance that the stations leave unexplained", "units": "1"}


def interpolate(
    values: xr.DataArray, stations: xr.Dataset, targets: xr.Dataset, *, structure: Structure
) -> xr.DataArray:
    """The field `g (P + ratio I)^-1 c` of station values `c`, which fades to zero away from the stations.

    The dimension `station` gives way to those of the targets. Height and land fraction count where both the
    stations and the targets have them, and a target whose land fraction is 0 gets 0. A lazy input gives a
    lazy result.

    - `values`: Values in any unit with a dimension `station`. They may have other dimensions, and gaps.
    - `stations`: `latitude` and `longitude` in degrees by station, and perhaps `elevation` in m and
      `land_fraction`.
    - `targets`: A grid or any points, with the same variables and units as the stations.
    - `structure`: The scales of the correlation, as a `Structure`.

    >>> stations = xr.Dataset({"latitude": ("station", [56.0]), "longitude": ("station", [9.0])})
    >>> points = xr.Dataset({"latitude": ("point", [56.0, 56.2, 60.0]), "longitude": ("point", [9.0] * 3)})
    >>> field = interpolate(xr.DataArray([1.0], dims="station"), stations, points, structure=Structure())
    >>> [round(float(value), 2) for value in field]
    [0.8, 0.54, 0.0]
    """
    return _at_targets(_fields, values, stations, targets, structure)


def analysis_variance(
    values: xr.DataArray, stations: xr.Dataset, targets: xr.Dataset, *, structure: Structure
) -> xr.DataArray:
    """The share `1 - g (P + ratio I)^-1 g'` of the variance that `interpolate` leaves unexplained.

    It is near 0 among stations and 1 out of their reach. It needs a solve and a pass over the targets for
    each distinct set of stations, so it is slow for a large network with other gaps at every lead.

    - `values`: As for `interpolate`, in any unit. Only the gaps matter.
    - `stations`: `latitude` and `longitude` in degrees by station, and perhaps `elevation` in m and
      `land_fraction`.
    - `targets`: A grid or any points, with the same variables and units as the stations.
    - `structure`: The scales of the correlation, as a `Structure`.
    """
    variance = _at_targets(_variances, values, stations, targets, structure)
    return variance.rename("analysis_variance").assign_attrs(VARIANCE_ATTRIBUTES)


def leave_one_out(values: xr.DataArray, stations: xr.Dataset, *, structure: Structure) -> xr.DataArray:
    """What `interpolate` gives at each station from all the others; missing where its own value is.

    - `values`: Values in any unit with a dimension `station`. They may have other dimensions, and gaps.
    - `stations`: `latitude` and `longitude` in degrees by station, and perhaps `elevation` in m and
      `land_fraction`.
    - `structure`: The scales of the correlation, as a `Structure`.
    """
    stations = stations_of(values, stations)
    system = station_system(station_features(stations, shared_terrain(stations, stations)), structure)
    estimates = xr.apply_ufunc(
        lambda block: system.left_out(as_cases(block)).reshape(block.shape).astype(np.float32),
        values.chunk(station=-1) if values.chunks else values,
        input_core_dims=[["station"]],
        output_core_dims=[["station"]],
        dask="parallelized",
        output_dtypes=[np.float32],
    )
    return estimates.transpose(*values.dims)


def stations_of(values: xr.DataArray, stations: xr.Dataset) -> xr.Dataset:
    """The stations that the values belong to, in the values' order."""
    if "station" not in values.indexes or "station" not in stations.indexes:
        return stations
    if len(unknown := values.indexes["station"].difference(stations.indexes["station"])):
        raise InputError(
            f"Station {join_names(unknown)} is not among the stations. Add it to the stations table."
        )
    return stations.sel(station=values["station"].values)


def as_cases(values: NDArray) -> NDArray[np.float64]:
    """Values by case and station, whatever dimensions the cases had."""
    return values.reshape(prod(values.shape[:-1]), values.shape[-1]).astype(float)


def cells_of(targets: xr.Dataset, terrain: list[str]) -> tuple[list[NDArray], NDArray[np.bool_]]:
    """The targets as the tiles take them: their features in two dimensions, and which are all sea."""
    has_land = "land_fraction" in targets.variables
    sea = (columns(targets, ["land_fraction"] if has_land else [])[3] <= 0) & has_land
    return [np.atleast_2d(values) for values in columns(targets, terrain)], np.atleast_2d(sea)


def _at_targets(
    kernel: Callable[..., NDArray],
    values: xr.DataArray,
    stations: xr.Dataset,
    targets: xr.Dataset,
    structure: Structure,
) -> xr.DataArray:
    stations = stations_of(values, stations)
    terrain = shared_terrain(stations, targets)
    places, (cells, sea) = station_features(stations, terrain), cells_of(targets, terrain)
    sizes = {**targets["latitude"].sizes, **targets["longitude"].sizes}

    def on_block(block: NDArray) -> NDArray:
        fields = kernel(as_cases(block), places, cells, sea, structure)
        return fields.reshape((*block.shape[:-1], *sizes.values()))

    fields = xr.apply_ufunc(
        on_block,
        values.chunk(station=-1) if values.chunks else values,
        input_core_dims=[["station"]],
        output_core_dims=[list(sizes)],
        dask="parallelized",
        output_dtypes=[np.float32],
        dask_gufunc_kwargs={"output_sizes": sizes},
        keep_attrs=False,
    )
    names = {"latitude", "longitude", "crs", *sizes} & set(targets.variables)
    return fields.assign_coords({name: targets[name].variable for name in sorted(names, key=str)})


def _fields(values: NDArray, places: NDArray, cells: list, sea: NDArray, structure: Structure) -> NDArray:
    return interpolate_cells(
        station_system(places, structure).coefficients(values), places, cells, sea, structure
    )


def _variances(values: NDArray, places: NDArray, cells: list, sea: NDArray, structure: Structure) -> NDArray:
    return (1 - explained_variance(station_system(places, structure), values, cells, sea)).clip(0, 1)
