"""An ensemble as the correction methods see it: its mean and its spread."""

import xarray as xr


def ensemble_mean(values: xr.DataArray) -> xr.DataArray:
    """The mean over the members present; directions are averaged on the circle."""
    if "member" not in values.dims:
        return values
    if values.name != "wind_from_direction":
        return values.mean("member", keep_attrs=True)
    angle = xr.ufuncs.radians(values)
    mean = xr.ufuncs.arctan2(xr.ufuncs.sin(angle).mean("member"), xr.ufuncs.cos(angle).mean("member"))
    return (xr.ufuncs.degrees(mean) % 360).assign_attrs(values.attrs)


def ensemble_spread(values: xr.DataArray) -> xr.DataArray:
    """The standard deviation over the members present."""
    return xr.ufuncs.sqrt(((values - values.mean("member")) ** 2).mean("member")).drop_attrs(deep=False)
