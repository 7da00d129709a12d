"""Which night a time belongs to, by the clocks of a time zone or by the sun."""

import re
from dataclasses import dataclass
from datetime import UTC, tzinfo
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.pairing import valid_times
from roadgrid.cubes.physics import wrap_angle
from roadgrid.cubes.times import DAY, HOUR, as_zone


@dataclass(frozen=True)
class Night:
    """The hours from `start` to `end`, both included, on clocks that are `offset` ahead of a zone's."""

    start: float
    end: float
    zone: tzinfo = UTC
    offset: pd.Timedelta = 0 * HOUR

    @classmethod
    def parse(cls, hours: str, timezone: str) -> Self:
        """A night from hours like ``18-06`` and a zone like ``Europe/Copenhagen``."""
        found = re.fullmatch(r"([01]?\d|2[0-3])-([01]?\d|2[0-3])", hours)
        if not found or int(found[1]) == int(found[2]):
            raise InputError(f"{hours!r} is not a night. Give its first and last hour, like 18-06.")
        return cls(int(found[1]), int(found[2]), as_zone(timezone))

    @classmethod
    def in_solar_time(cls, dusk: float, dawn: float, *, longitude: float) -> Self:
        """A night between two hours of mean solar time."""
        return cls(dusk, dawn, offset=wrap_angle(longitude) / 15 * HOUR)

    @property
    def length(self) -> pd.Timedelta:
        """On the clock, so the same when summer time begins or ends."""
        return ((self.end - self.start) % 24 or 24) * HOUR

    def clock_times(self, times: xr.DataArray) -> xr.DataArray:
        """What the clocks show at these UTC times."""
        clock = pd.DatetimeIndex(times.values.ravel(), tz="UTC").tz_convert(self.zone).tz_localize(None)
        return times.copy(data=(clock + self.offset).values.reshape(times.shape))

    def dates(self, times: xr.DataArray) -> xr.DataArray:
        """The date on which each time's night began; NaT by day."""
        since_start = self.clock_times(times) - self.start * HOUR
        date = since_start.dt.floor("D")
        return date.where(since_start - date <= self.length).rename("night")

    def numbers(self, cube: xr.Dataset | xr.DataArray) -> xr.DataArray:
        """By run and lead: 0 in the night under way or coming as the run starts, 1 next; -1 by day."""
        run = xr.DataArray(cube["run"].values, dims=cube["run"].dims)
        first = (self.clock_times(run) - self.start * HOUR - self.length).dt.ceil("D")
        return ((self.dates(valid_times(cube)) - first) / DAY).fillna(-1).astype(np.int64)


def by_night(values: xr.DataArray, numbers: xr.DataArray) -> xr.DataArray:
    """The values with a new dimension `night`, blank at the leads whose `Night.numbers` are another's."""
    nights = np.arange(max(int(numbers.max()), 0) + 1)
    return values.where(numbers == xr.DataArray(nights, coords={"night": nights}))
