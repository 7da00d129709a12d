"""Which drivers the weather lacks, and at which stations."""

import xarray as xr

from roadgrid.cubes.derived import available_variables, derive
from roadgrid.cubes.errors import join_names
from roadgrid.cubes.flags import mask_flagged

#: Any one of these tells of a driver.
_SOURCES = {
    "air_temperature": ("air_temperature",),
    "relative_humidity": ("relative_humidity",),
    "wind_speed": ("wind_speed",),
    "cloud_cover": ("cloud_cover", "shortwave_down", "longwave_down"),
    "precipitation_rate": ("precipitation_rate", "precipitation"),
}
#: What may be given in a driver's place, in words.
STAND_INS = {
    "relative_humidity": " (or dew_point_temperature, or specific_humidity with surface_air_pressure)",
    "wind_speed": " (or eastward_wind with northward_wind)",
}


def lacking(weather: xr.Dataset) -> xr.Dataset:
    """Whether a run or a day has no trusted value of each driver, by station or for a grid as a whole.

    Where the air temperature is lacking there is no road, so the other drivers are not missed there.
    """
    air = _has(weather, "air_temperature")
    lacks = {}
    for driver, names in _SOURCES.items():
        present = xr.zeros_like(air)
        for name in set(names) & set(available_variables(weather)):
            present = present | _has(weather, name)
        lacks[driver] = ~present & air if driver != "air_temperature" and present.any() else ~present
    return xr.Dataset(lacks).any("time" if "time" in weather.dims else "run")


def whereabouts(lacks: xr.DataArray) -> str:
    """The stations of a warning, unless it holds for all."""
    return "" if lacks.all() else f" at {join_names(lacks['station'].values[lacks.values])}"


def _has(weather: xr.Dataset, name: str) -> xr.DataArray:
    present = derive(mask_flagged(weather, name), name).notnull().reset_coords(drop=True).compute()
    if "time" in present.dims:
        return present.groupby(present["time"].dt.floor("D").rename("day")).any().rename(day="time")
    return present.any([dim for dim in present.dims if dim not in ("run", "station")])
