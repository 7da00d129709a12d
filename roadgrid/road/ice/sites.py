"""Stations and route points as the ice models see them."""

from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.spatial import KDTree

from roadgrid.cubes.physics import LAPSE_RATE, wrap_angle
from roadgrid.spatial.geometry import positions

# A network narrower than this in latitude, longitude (degrees) or height (m) cannot show a trend in it.
_LEAST_EXTENT = np.array([0.02, 0.02, 10])
_NEIGHBOURS = 4


class Sites(NamedTuple):
    """`position` is in km from the Earth's centre. `terms` are latitude, longitude and height less the
    network's mean, and zero where the network cannot tell their effect. `height` is NaN if none is known."""

    position: NDArray[np.float64]
    height: NDArray[np.float64]
    terms: NDArray[np.float64]

    @classmethod
    def of(cls, places: xr.Dataset, *, network: xr.Dataset | None = None) -> Self:
        """Stations, or other places in a network. A place without a height takes its neighbours'."""
        network = places if network is None else network
        position, stations = positions(places), positions(network)
        heights = _fill_heights(_elevation(network), stations, stations, _elevation(network))
        height = _fill_heights(_elevation(places), position, stations, heights)
        terms, known = _coordinates(places, height, network), _coordinates(network, heights, network)
        # A trend holds where it was fitted, and is not carried beyond the outermost stations.
        centred = terms.clip(known.min(axis=0), known.max(axis=0)) - known.mean(axis=0)
        return cls(position, height, np.where(np.ptp(known, axis=0) >= _LEAST_EXTENT, centred, 0))

    def take(self, chosen: NDArray) -> Self:
        return type(self)(*(part[chosen] for part in self))


def spread_to(targets: NDArray, stations: NDArray, values: NDArray) -> NDArray[np.float64]:
    """Values at other positions: the mean of the four nearest, weighted by inverse squared distance."""
    present = np.isfinite(values)
    if not present.any():
        return np.full(len(targets), np.nan)
    ranks = np.arange(min(_NEIGHBOURS, present.sum())) + 1
    distance, nearest = KDTree(stations[present]).query(targets, ranks)
    return np.average(values[present][nearest], weights=1 / (distance**2 + 1e-9), axis=1)


def temperature_at(targets: Sites, stations: Sites, temperature: NDArray) -> NDArray[np.float64]:
    """Temperatures at other places, by way of sea level where the heights are known."""
    if np.isnan(stations.height).any():
        return spread_to(targets.position, stations.position, temperature)
    at_sea_level = temperature + LAPSE_RATE * stations.height
    return spread_to(targets.position, stations.position, at_sea_level) - LAPSE_RATE * targets.height


def _elevation(places: xr.Dataset) -> NDArray[np.float64]:
    return places.get("elevation", places["latitude"] * np.nan).values.astype(float)


def _fill_heights(
    height: NDArray, position: NDArray, stations: NDArray, known: NDArray
) -> NDArray[np.float64]:
    missing = np.isnan(height)
    height[missing] = spread_to(position[missing], stations, known)
    return height


def _coordinates(places: xr.Dataset, height: NDArray, network: xr.Dataset) -> NDArray[np.float64]:
    eastward = wrap_angle(places["longitude"].values - float(network["longitude"][0]))
    return np.stack([places["latitude"].values, eastward, height], axis=-1)
