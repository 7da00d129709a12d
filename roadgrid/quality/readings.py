"""One variable's readings as flat arrays. Stations report at their own minutes, so a cube is mostly gaps."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

_CELLS_IN_A_SLAB = 4_000_000
_READINGS_IN_A_PART = 200_000
_MINUTES_APART = 2**32


@dataclass(frozen=True)
class Readings:
    """Sorted by station, then time. `station` is a position in the network; `minute` counts from 1970."""

    station: NDArray[np.int64]
    minute: NDArray[np.int64]
    value: NDArray[np.float32]

    @classmethod
    def of(cls, values: xr.DataArray, network: pd.Index) -> Self:
        """The values present in a cube by time and station, which is read a slab at a time."""
        length = max(_CELLS_IN_A_SLAB // max(values.sizes["station"], 1), 1)
        minutes = as_minutes(values["time"].values)
        parts = []
        for first in range(0, max(len(minutes), 1), length):
            slab = (
                values.isel(time=slice(first, first + length)).compute().transpose("time", "station").values
            )
            time, station = np.nonzero(~np.isnan(slab))
            parts.append((station, minutes[first + time], slab[time, station].astype(np.float32)))
        station, minute, value = map(np.concatenate, zip(*parts, strict=True))
        parts.clear()
        station = network.get_indexer(values["station"].values)[station]
        order = np.argsort(station, kind="stable")
        order = order[np.count_nonzero(station < 0) :]
        station = station[order]
        minute = minute[order]
        return cls(station, minute, value[order])

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, chosen: NDArray | slice) -> Self:
        return type(self)(self.station[chosen], self.minute[chosen], self.value[chosen])

    def by_stations(self) -> list[slice]:
        """Stretches of whole stations, so that the work on a long record needs little memory."""
        starts = np.unique(self.station.searchsorted(self.station[::_READINGS_IN_A_PART]))
        return [slice(*ends) for ends in pairwise([*starts, len(self)])]

    @cached_property
    def _keys(self) -> NDArray[np.int64]:
        return self.station * _MINUTES_APART + self.minute

    def nearest(self, station: NDArray, minute: NDArray, *, later: bool = False) -> tuple[NDArray, NDArray]:
        """Each station's last value by each minute (or its first from then on), and how many minutes away.

        Where there is none, the distance is years.
        """
        if not len(self):
            return np.full(station.shape, np.nan, np.float32), np.full(station.shape, _MINUTES_APART)
        wanted = station * _MINUTES_APART + minute
        found = (
            np.searchsorted(self._keys, wanted) if later else np.searchsorted(self._keys, wanted, "right") - 1
        )
        outside = (found < 0) | (found == len(self))
        found[outside] = 0
        return self.value[found], np.where(outside, _MINUTES_APART, abs(wanted - self._keys[found]))

    def latest(self, station: NDArray, minute: NDArray, *, within: int) -> NDArray[np.float32]:
        """Each station's last value by each minute, if it is at most `within` minutes old."""
        value, age = self.nearest(station, minute)
        return np.where(age <= within, value, np.nan)

    def hours_since(self, steps: int) -> NDArray[np.float64]:
        """How long before each reading its station made the one `steps` earlier; NaN if it made none."""
        same_station = earlier(self.station, steps) == self.station
        return np.where(same_station, self.minute - earlier(self.minute, steps), np.nan) / 60


def earlier(values: NDArray, steps: int) -> NDArray[np.float64]:
    """The values moved `steps` places on, with NaN in front."""
    return np.concatenate([np.full(steps, np.nan), values])[: len(values)]


def as_minutes(times: NDArray) -> NDArray[np.int64]:
    return times.astype("M8[m]").astype(np.int64)
