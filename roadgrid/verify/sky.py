"""Clear and cloudy days (Del Vecchio and others 2020, section 2.5)."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.nights import Night
from roadgrid.cubes.sun import clear_sky_shortwave, sun_position
from roadgrid.cubes.times import DAY
from roadgrid.verify.cases import case_times

#: A day is clear above the first clearness and cloudy below the second; those between are neither.
CLEAR, CLOUDY = 0.75, 0.25


def clearness_index(
    received: xr.DataArray, clear_sky: xr.DataArray, days: xr.DataArray, dim: str
) -> xr.DataArray:
    """For each sample along `dim`, the radiation `received` on its day over that of a clear sky.

    `days` counts days from any origin, so that samples with the same whole part share a day. Missing samples
    count on neither side, and a day without a sample by daylight is NaN.
    """
    return xr.apply_ufunc(
        _ratio_of_daily_sums,
        received,
        clear_sky,
        days,
        input_core_dims=[[dim]] * 3,
        output_core_dims=[[dim]],
        dask="parallelized",
        dask_gufunc_kwargs={"allow_rechunk": True},
        output_dtypes=[float],
        keep_attrs=False,
    )


def clearness_of_cases(
    sky: xr.DataArray, cases: xr.DataArray, *, stations: xr.Dataset, night: Night
) -> xr.DataArray:
    """How clear each case's day is, from 0 to about 1, with days as the night's clocks have them.

    `sky` is `shortwave_down`, whose sum is set against a clear sky's, or `cloud_cover`, whose mean is taken
    from 100 %. It holds readings by time, or the same runs as the cases, which then speak for themselves.
    """

    def days(cube: xr.DataArray) -> xr.DataArray:
        return (night.clock_times(case_times(cube)) - np.datetime64(0, "ns")) // DAY

    if sky.name == "shortwave_down":
        sun = sun_position(case_times(sky), latitude=stations["latitude"], longitude=stations["longitude"])
        received, clear_sky = sky, clear_sky_shortwave(sun["elevation"])
    else:
        received, clear_sky = 100 - sky, xr.full_like(sky, 100)
    if "lead" in sky.dims:
        return clearness_index(received, clear_sky, days(sky), "lead").reindex(lead=cases["lead"])
    daily = clearness_index(received, clear_sky, days(sky), "time").assign_coords(time=days(sky).values)
    wanted = days(cases)
    return daily.drop_duplicates("time").reindex(time=np.unique(wanted)).sel(time=wanted).drop_vars("time")


def _ratio_of_daily_sums(received: NDArray, clear_sky: NDArray, days: NDArray) -> NDArray[np.float64]:
    received, clear_sky, days = np.broadcast_arrays(received, clear_sky, np.floor(days).astype(int))
    if not days.size:
        return np.zeros(days.shape)
    day = days - days.min(axis=-1, keepdims=True)
    series = np.arange(day.size // day.shape[-1]).reshape(*day.shape[:-1], 1)
    bins = series * (day.max() + 1) + day
    known = ~np.isnan(received)
    got, possible = (
        np.bincount(bins.ravel(), np.where(known, each, 0).ravel()) for each in (received, clear_sky)
    )
    return (got / np.where(possible > 0, possible, np.nan))[bins]
