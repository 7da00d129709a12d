"""Which night a lead belongs to."""

import numpy as np
import xarray as xr

from roadgrid.cubes.pairing import valid_times
from roadgrid.cubes.physics import wrap_angle
from roadgrid.cubes.times import DAY, HOUR


def night_numbers(cube: xr.Dataset, *, longitude: float, dusk: float, dawn: float) -> xr.DataArray:
    """By run and lead: 0 in the night under way or coming at the run's start, 1 in the next; -1 by day.

    `dusk` and `dawn` are hours of mean solar time at the longitude, and both belong to the night.
    """
    shift = (wrap_angle(longitude)) / 15 - dusk
    length = (((dawn - dusk) % 24 or 24) * HOUR).to_timedelta64()
    since_dusk, start = (time + (shift * HOUR).to_timedelta64() for time in (valid_times(cube), cube["run"]))
    number = (since_dusk.dt.floor("D") - (start - length).dt.ceil("D")) / DAY
    return number.where(since_dusk - since_dusk.dt.floor("D") <= length, -1).astype(np.int64)


def by_night(values: xr.DataArray, nights: xr.DataArray) -> xr.DataArray:
    """The values with a new dimension `night`, blank at the leads outside that night."""
    numbers = np.arange(max(int(nights.max()), 0) + 1)
    return values.where(nights == xr.DataArray(numbers, coords={"night": numbers}))
