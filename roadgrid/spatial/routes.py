"""A road as a row of points."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pyproj import Geod

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.variables import with_cf_attributes
from roadgrid.spatial.geometry import distances, positions

# The joint draws take time with the square of the points.
MOST_POINTS = 3000
_FARTHEST_KM = 100
_EARTH = Geod(ellps="WGS84")


def route_points(vertices: xr.Dataset, *, spacing: float, most: int = MOST_POINTS) -> xr.Dataset:
    """Evenly spaced points, at most `spacing` km apart, with both ends of each `part` of the route.

    `vertices` has `latitude`, `longitude` and optionally `elevation` and `part`, along one dimension.

    >>> road = xr.Dataset({"latitude": ("vertex", [56, 56.04]), "longitude": ("vertex", [9, 9])})
    >>> route_points(road, spacing=2)["distance"].values.round(1).tolist()
    [0.0, 1.5, 3.0, 4.5]
    """
    latitude, longitude = (vertices[name].values.astype(float) for name in ("latitude", "longitude"))
    elevation = vertices["elevation"].values if "elevation" in vertices else np.full(len(latitude), np.nan)
    offset = vertices["offset"].values if "offset" in vertices else np.full(len(latitude), np.nan)
    part = vertices["part"].values if "part" in vertices else np.zeros(len(latitude), int)
    bearing, _, metres = _EARTH.inv(longitude[:-1], latitude[:-1], longitude[1:], latitude[1:])
    along = np.append(0, np.cumsum(np.where(np.diff(part), 0, metres))) / 1000
    if along[-1] / spacing + len(set(part)) > most:
        raise InputError(
            f"A route of {along[-1]:.0f} km in {len(set(part))} part(s), cut every {spacing:g} km, has over "
            f"{most} points. Set a wider spacing, or split the route."
        )
    pieces = []
    for number, own in enumerate(np.split(np.arange(len(part)), np.flatnonzero(np.diff(part)) + 1)):
        first, last = along[own[[0, -1]]]
        distance = np.linspace(first, last, int(np.ceil((last - first) / spacing)) + 1)
        behind = own[np.searchsorted(along[own], distance, side="right") - 1]
        east, north, _ = _EARTH.fwd(
            longitude[behind],
            latitude[behind],
            np.append(bearing, 0)[behind],
            1000 * (distance - along[behind]),
        )
        height = _heights(distance, along[own], elevation[own])
        # The coldest offset stands for its stretch, as the highest vertex does.
        cold = 0 - np.nan_to_num(_heights(distance, along[own], -offset[own]))
        pieces.append([north, east, height, distance, np.full(len(distance), number), cold])
    columns = dict(
        zip(
            ("latitude", "longitude", "elevation", "distance", "part", "offset"),
            np.hstack(pieces),
            strict=True,
        )
    )
    points = xr.Dataset({name: ("point", values) for name, values in columns.items()}, attrs=vertices.attrs)
    points["offset"].attrs = {"long_name": "offset from the thermal map", "units": "K"}
    if "offset" not in vertices:
        del points["offset"]
    points["distance"].attrs = {"long_name": "distance along the route", "units": "km"}
    return with_cf_attributes(points.assign_coords(point=np.arange(points.sizes["point"])))


def points_of_routes(vertices: xr.Dataset, *, spacing: float, most: int = MOST_POINTS) -> xr.Dataset:
    """The `route_points` of each `route` in turn, each with its own distances."""
    names = vertices["route"].values
    each = []
    for name in dict.fromkeys(names):
        points = route_points(vertices.isel(vertex=names == name), spacing=spacing, most=most)
        each.append(points.assign(route=("point", np.full(points.sizes["point"], name, object))))
    points = xr.concat(each, "point")
    return points.assign_coords(point=np.arange(points.sizes["point"]))


def nearest_points(points: xr.Dataset, stations: xr.Dataset) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """For each station, the nearest point and how many km it is from the stretch of road around it."""
    road, places = positions(points), positions(stations)
    distance = distances(places, road)
    nearest = distance.argmin(axis=1)
    off = distance.min(axis=1)
    for side in (-1, 1):
        neighbour = (nearest + side).clip(0, len(road) - 1)
        joined = points["part"].values[neighbour] == points["part"].values[nearest]
        stretch, offset = (road[neighbour] - road[nearest]) * joined[:, None], places - road[nearest]
        share = ((offset * stretch).sum(axis=1) / np.maximum((stretch**2).sum(axis=1), 1e-12)).clip(0, 1)
        off = np.minimum(off, np.linalg.norm(offset - share[:, None] * stretch, axis=1))
    return nearest, off


def check_within_reach(points: xr.Dataset, stations: xr.Dataset) -> None:
    """Refuse a route of which the stations can say nothing."""
    gap = distances(positions(points), positions(stations)).min(axis=1)
    if gap.max() > _FARTHEST_KM:
        worst = points.isel(point=gap.argmax())
        raise InputError(
            f"The point at latitude {worst['latitude']:.3f} and longitude {worst['longitude']:.3f} is "
            f"{gap.max():.0f} km from the nearest station. Check that the two are not swapped, and keep "
            f"routes and places within {_FARTHEST_KM} km of the network."
        )


def _heights(distance: NDArray, along: NDArray, elevation: NDArray) -> NDArray[np.float64]:
    """The highest ground that each point stands for, so that a pass between two points is not missed."""
    known = np.isfinite(elevation)
    if not known.any():
        return np.full(len(distance), np.nan)
    height = np.interp(distance, along[known], elevation[known])
    np.maximum.at(height, np.searchsorted((distance[1:] + distance[:-1]) / 2, along[known]), elevation[known])
    return height
