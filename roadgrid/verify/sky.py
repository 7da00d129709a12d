"""Clear and cloudy days (Del Vecchio and others 2020, section 2.5)."""

import xarray as xr

from roadgrid.cubes.sun import clear_sky_shortwave, sun_position
from roadgrid.verify.cases import case_times, ratio, totals
from roadgrid.verify.nights import Night

#: A day is clear above the first clearness and cloudy below the second; those between are neither.
CLEAR, CLOUDY = 0.75, 0.25


def clearness(sky: xr.DataArray, cases: xr.DataArray, *, stations: xr.Dataset, night: Night) -> xr.DataArray:
    """How clear each case's day is, from 0 to about 1, with days as the clocks of the night's zone have them.

    `sky` is `shortwave_down`, whose sum is set against a clear sky's, or `cloud_cover`, whose mean is taken
    from 100 %. It holds readings by time, or the same runs as the cases, which then speak for themselves.
    """
    present = sky.notnull()
    if sky.name == "shortwave_down":
        terms = xr.Dataset({"got": sky.fillna(0), "most": _clear_sky(case_times(sky), stations) * present})
    else:
        terms = xr.Dataset({"got": (100 - sky).fillna(0), "most": 100.0 * present})
    kept = [dim for dim in ("run", "station") if dim in sky.dims]
    origin = sky["run"] if "run" in kept else xr.DataArray(0).astype("M8[ns]")

    def dates(cube: xr.DataArray) -> xr.DataArray:
        return (night.local(case_times(cube)).dt.floor("D") - origin.dt.floor("D")).dt.days

    sums, wanted = totals(terms.assign_coords(date=dates(sky)), [*kept, "date"]), dates(cases)
    daily = ratio(sums["got"], sums["most"]).reindex(date=range(int(wanted.min()), int(wanted.max()) + 1))
    return daily.sel(date=wanted).drop_vars("date")


def _clear_sky(times: xr.DataArray, stations: xr.Dataset) -> xr.DataArray:
    sun = sun_position(times, latitude=stations["latitude"], longitude=stations["longitude"])
    return clear_sky_shortwave(sun["elevation"])
