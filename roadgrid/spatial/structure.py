"""How alike the errors at two places are: by distance, height and land fraction."""

from dataclasses import dataclass, replace
from math import log, sqrt

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.errors import InputError, join_names
from roadgrid.spatial.geometry import cartesian

TERRAIN = ("elevation", "land_fraction")
#: What may be zero, and the value that it must stay below.
_BELOW = {"noise_ratio": np.inf, "far_share": 1}


@dataclass(frozen=True, kw_only=True)
class Structure:
    """The correlation `exp(-((d / length_scale)^2 + (dz / height_scale)^2 + (dland / land_scale)^2) / 2)`.

    An infinite scale switches its term off.

    - `length_scale`: The distance at which the correlation is 0.61, in km.
    - `height_scale`: The same for the difference in height, in m.
    - `land_scale`: The same for the difference in land fraction, from 0 to 1.
    - `noise_ratio`: The ratio of a station's own variance to the variance that it shares with its
      surroundings.
    - `far_scale`: The length scale of a longer tail, in km. Its other scales grow in proportion.
    - `far_share`: The share of the correlation that this tail has.
    """

    length_scale: float = 25.0
    height_scale: float = 200.0
    land_scale: float = 0.5
    noise_ratio: float = 0.25
    far_scale: float = 100.0
    far_share: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not (0 <= value < _BELOW[name] if name in _BELOW else value > 0):
                raise InputError(
                    f"The {name.replace('_', ' ')} cannot be {value}. Give a positive number or none."
                )

    def __str__(self) -> str:
        far = f" ({100 * self.far_share:.0f} % at {self.far_scale:.3g} km)" if self.far_share else ""
        return (
            f"length scale {self.length_scale:.3g} km{far}, height scale {self.height_scale:.4g} m, "
            f"land scale {self.land_scale:.3g}, noise ratio {self.noise_ratio:.3g}"
        )

    @property
    def scales(self) -> NDArray[np.float64]:
        """What each row of `features` is divided by, as a column."""
        return np.array([[self.length_scale]] * 3 + [[self.height_scale], [self.land_scale]], float)

    @property
    def noise(self) -> float:
        """The noise ratio, kept off zero: two stations at one spot could not both be met exactly."""
        return max(self.noise_ratio, 1e-6)

    @property
    def reach(self) -> float:
        """The number of scales beyond which a station moves a cell by under 1e-5 of its own value."""
        return sqrt(-2 * log(1e-5 * min(self.noise, 1)))

    @property
    def reach_km(self) -> float:
        """That reach in km, for the longer of the two scales."""
        return self.reach * max(self.length_scale, self.far_scale if self.far_share else 0)

    @property
    def precision(self) -> type:
        """With little noise the coefficients are large and cancel, which single precision cannot follow."""
        return np.float32 if self.noise >= 0.01 else np.float64

    def within_reach(self, stations: NDArray, places: NDArray) -> NDArray[np.intp]:
        """Which stations can reach the box around some places. Both begin with three rows of position."""
        low, high = places[:3].min(axis=1, keepdims=True), places[:3].max(axis=1, keepdims=True)
        beyond = stations[:3] - np.clip(stations[:3], low, high)
        return np.flatnonzero((beyond * beyond).sum(axis=0) < self.reach_km**2)

    def correlation(self, one: NDArray, other: NDArray, dtype: type = np.float64) -> NDArray:
        """The correlation of each of some places with each of others, from their `features`."""
        exponent = _exponent(one / self.scales, other / self.scales, dtype)
        if not self.far_share:
            return _exp(exponent)
        far = _exp(exponent * dtype((self.length_scale / self.far_scale) ** 2))
        near = _exp(exponent)
        far -= near
        far *= self.far_share
        return np.add(near, far, out=near)


def features(latitude: NDArray, longitude: NDArray, elevation: NDArray, land_fraction: NDArray) -> NDArray:
    """Five numbers for each place, by row: three of position, the height and the land fraction."""
    return np.vstack(
        [cartesian(latitude.ravel(), longitude.ravel()), elevation.ravel(), land_fraction.ravel()]
    )


def shared_terrain(stations: xr.Dataset, targets: xr.Dataset) -> list[str]:
    """Which of height and land fraction are known on both sides, and so can be compared."""
    return [
        name
        for name in TERRAIN
        if all(
            name in side.variables and np.isfinite(side[name].values).any() for side in (stations, targets)
        )
    ]


def columns(places: xr.Dataset, terrain: list[str]) -> list[NDArray]:
    """The arguments of `features` in one shape, with zero for terrain that is not compared."""
    names = ("latitude", "longitude", *TERRAIN)
    sizes = {**places["latitude"].sizes, **places["longitude"].sizes}
    return [
        places[name].variable.set_dims(sizes).values
        if name in terrain or name not in TERRAIN
        else np.broadcast_to(0.0, tuple(sizes.values()))
        for name in names
    ]


def station_features(stations: xr.Dataset, terrain: list[str]) -> NDArray:
    """The features of stations, with no gaps."""
    found = features(*columns(stations, terrain))
    if (lost := np.isnan(found[:3]).any(axis=0)).any():
        raise InputError(
            f"Station {join_names(stations['station'].values[lost])} has no position. "
            "Give its latitude and longitude in the stations table."
        )
    return filled(found, found)


def filled(places: NDArray, stations: NDArray) -> NDArray:
    """Features in which a missing height or land fraction is that of the nearest station that has one.

    Dropping the term for such a place instead would tie it fully to both a valley and a peak, which are
    not tied to each other. No field can be like that, and the system would have no sound solution.
    """
    for row in (3, 4):
        if (gaps := np.isnan(places[row])).any():
            known = stations[:, ~np.isnan(stations[row])]
            places[row, gaps] = known[row, (places[:3, gaps].T @ known[:3]).argmax(axis=1)]
    return places


def _exponent(one: NDArray, other: NDArray, dtype: type) -> NDArray:
    # -|a - b|^2 / 2 = a.b - |a|^2 / 2 - |b|^2 / 2 is one matrix product; centring keeps it accurate.
    centre = other.mean(axis=1, keepdims=True)
    one, other = one - centre, other - centre
    left: NDArray = np.vstack([one, -0.5 * (one * one).sum(axis=0), np.ones(one.shape[1])], dtype=dtype)
    right: NDArray = np.vstack(
        [other, np.ones(other.shape[1]), -0.5 * (other * other).sum(axis=0)], dtype=dtype
    )
    return left.T @ right


def _exp(exponent: NDArray) -> NDArray:
    # Far smaller numbers change nothing, and are subnormal, which processors are very slow with.
    return np.exp(np.maximum(exponent, -46, out=exponent), out=exponent)


def with_scales(structure: Structure, given: dict[str, float]) -> Structure:
    """A length scale that is given is the only one."""
    return replace(structure, **given | ({"far_share": 0.0} if "length_scale" in given else {}))
