"""Checks of where stations are said to be: far from their network, or elsewhere than before."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from roadgrid.cubes.physics import EARTH_RADIUS_KM
from roadgrid.spatial.geometry import cartesian

#: Less than this is a position written with other decimals.
_LEAST_MOVE_KM = 0.1
_LEAST_RISE_M = 10
_NEAR_KM = 1000
#: A stray is this many times as far from the network's centre as the usual station.
_STRAY_RATIO = 6


class Move(NamedTuple):
    """A station's new position beside its old one."""

    station: str
    distance_km: float
    rise_m: float

    def __str__(self) -> str:
        height = (
            f", and {abs(self.rise_m):.0f} m {'up' if self.rise_m > 0 else 'down'}" if self.rise_m else ""
        )
        return f"{self.station} ({self.distance_km:,.1f} km{height})"


def find_moves(before: pd.DataFrame, after: pd.DataFrame) -> list[Move]:
    """The stations whose `latitude`, `longitude` or `elevation` has changed by more than rounding."""
    after = after.reindex(before.index)
    distance = _arcs(_points(before), _points(after))
    rise = (after["elevation"] - before["elevation"]).astype(float).fillna(0).to_numpy()
    moved = np.flatnonzero((distance > _LEAST_MOVE_KM) | (abs(rise) > _LEAST_RISE_M))
    return [Move(str(before.index[at]), float(distance[at]), float(rise[at])) for at in moved]


def find_strays(network: pd.DataFrame) -> dict[str, str]:
    """The stations that lie far from all the rest, each with its distance and the likely mistake."""
    north, east = network["latitude"].to_numpy(float), network["longitude"].to_numpy(float)
    centre = np.nanmedian(_points(network), axis=0)
    centre *= EARTH_RADIUS_KM / max(float(np.linalg.norm(centre)), 1)
    distance = _arcs(_points(network), centre)
    reach = max(_NEAR_KM, _STRAY_RATIO * np.nanmedian(distance))
    mistakes = {
        "0, 0 is no position": (north == 0) & (east == 0),
        "latitude and longitude seem swapped": _arcs(cartesian(east, north).T, centre) < reach,
        "the longitude seems to have the wrong sign": _arcs(cartesian(north, -east).T, centre) < reach,
        "the latitude seems to have the wrong sign": _arcs(cartesian(-north, east).T, centre) < reach,
    }
    strays = {}
    for at in np.flatnonzero((distance > reach) | ((north == 0) & (east == 0))):
        causes = [cause for cause, fits in mistakes.items() if fits[at]]
        strays[str(network.index[at])] = "; ".join([f"{distance[at]:,.0f} km", *causes[:1]])
    return strays


def _points(places: pd.DataFrame) -> NDArray:
    return cartesian(places["latitude"].to_numpy(float), places["longitude"].to_numpy(float)).T


def _arcs(these: NDArray, those: NDArray) -> NDArray:
    chords = np.linalg.norm(these - those, axis=-1)
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chords / (2 * EARTH_RADIUS_KM), 1))
