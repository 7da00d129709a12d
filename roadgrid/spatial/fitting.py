"""The scales and the noise ratio under which the stations predict each other best."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from roadgrid.options.base import takes
from roadgrid.options.grids import StructureOptions
from roadgrid.spatial.districts import split_into_districts
from roadgrid.spatial.interpolation import as_cases, stations_of
from roadgrid.spatial.structure import Structure, shared_terrain, station_features
from roadgrid.spatial.systems import StationSystem, patterns

_FEWEST_STATIONS = 10
# A trial costs the cube of the stations in it, so a large network is judged on some compact districts.
_DISTRICT_SIZE, _MOST_DISTRICTS, _MOST_PATTERNS = 400, 4, 6


@takes(StructureOptions)
def fit_structure(values: xr.DataArray, stations: xr.Dataset, **keywords: Any) -> Structure:
    """The `Structure` with the least squared error when each station is predicted from the others.

    The length scale is sought between 1 km and the network's radius, the height scale between 25 and 3200 m,
    and the noise ratio between 1/32 and 16. A scale that is given is kept, and the land scale is never
    fitted. Over 400 stations are judged on up to four compact districts. With under ten stations, or nothing
    but zeros, the defaults of `Structure` stand.

    - `values`: Values in any unit with a dimension `station`. They may have other dimensions, and gaps.
    - `stations`: `latitude` and `longitude` in degrees by station, and perhaps `elevation` in m and
      `land_fraction`.
    """
    asked = StructureOptions.of(**keywords).model_dump(exclude_none=True)
    stations = stations_of(values, stations)
    cases = as_cases(values.transpose(..., "station").values)
    places = station_features(stations, shared_terrain(stations, stations))
    return fit_to_cases(cases, places, Structure(**asked), keep=asked)


def fit_to_cases(cases: NDArray, places: NDArray, start: Structure, *, keep: Collection[str]) -> Structure:
    """The same for values by case and station. The second scale is fitted if `start` has one."""
    cases = cases[np.nan_to_num(cases).any(axis=1)].astype(float)
    used = np.isfinite(cases).any(axis=0)
    if used.sum() < _FEWEST_STATIONS:
        return start
    places, cases = places[:, used], cases[:, used]
    limits = {name: span for name, span in _limits(places, start).items() if name not in keep}
    districts = _evenly_spaced(split_into_districts(places, _DISTRICT_SIZE), _MOST_DISTRICTS)
    trials = [(places[:, district], _some_cases(cases[:, district])) for district in districts]

    @cache
    def error(structure: Structure) -> float:
        residuals = (StationSystem(at, structure).left_out(known) - known for at, known in trials)
        return float(sum(np.nansum(residual**2) for residual in residuals))

    return _descend(error, start, limits) if limits else start


def _limits(places: NDArray, start: Structure) -> dict[str, tuple[float, float]]:
    # Stations cannot tell how far a field holds beyond them, so the network's radius limits the length.
    radius = float(np.sqrt(places[:3].var(axis=1).sum()))
    limits = {"length_scale": (1.0, max(radius, Structure.length_scale)), "noise_ratio": (1 / 32, 16.0)}
    if start.far_share:
        limits |= {"far_scale": (25.0, max(2 * radius, 50.0)), "far_share": (0.05, 0.95)}
    return limits | ({"height_scale": (25.0, 3200.0)} if np.ptp(places[3]) > 0 else {})


def _descend(
    error: Callable[[Structure], float], best: Structure, limits: dict[str, tuple[float, float]]
) -> Structure:
    """Scale one setting at a time for as long as that helps, first in long strides and then in short."""
    if "length_scale" in limits and not best.far_share:
        # Far below the stations' spacing the error is flat, and a search from there would not move.
        lengths = np.geomspace(*limits["length_scale"], 6)[1:]
        best = min([best, *(replace(best, length_scale=float(f"{h:.3g}")) for h in lengths)], key=error)
    for stride in (2, 2**0.5):
        settled = None
        while settled != best:
            settled = best
            for name, (low, high) in limits.items():
                for factor in (stride, 1 / stride):
                    value = float(f"{np.clip(getattr(best, name) * factor, low, high):.3g}")
                    if error(trial := replace(best, **{name: value})) < error(best) * (1 - 1e-4):
                        best = trial
                        break
    return best


def _some_cases(values: NDArray) -> NDArray:
    """The cases of a few sets of stations; each further set would need a solve of its own."""
    return values[
        [case for _, cases in _evenly_spaced(list(patterns(values)), _MOST_PATTERNS) for case in cases]
    ]


def _evenly_spaced(items: list, most: int) -> list:
    return [items[index] for index in np.linspace(0, len(items) - 1, min(most, len(items)), dtype=int)]
