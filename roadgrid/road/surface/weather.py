"""A timeline made whole: a missing driver is derived, bridged or, for cloud and precipitation, assumed."""

import numpy as np
import xarray as xr

from roadgrid.cubes.derived import available_variables, derive
from roadgrid.cubes.flags import mask_flagged
from roadgrid.cubes.pairing import valid_times
from roadgrid.cubes.sun import clear_sky_shortwave, sun_position
from roadgrid.cubes.variables import PRECIPITATION_TYPES
from roadgrid.road.surface import radiation
from roadgrid.road.surface.resampling import bridge_gaps
from roadgrid.road.surface.timelines import GAPS, WEATHER, with_repeated_first_day

#: Under a lower sun, in degrees, sunshine says little about the clouds.
_LOW_SUN = 5.0
#: Humidity and wind matter less than the air's temperature, so a road is still given through a longer gap.
_OUTAGE_HOURS = 48.0
#: In %; only for the thickness of clouds, in a model that can do without humidity.
_USUAL_HUMIDITY = 80.0
#: In mm/h; less is a trace, and has no type.
_TRACE = 0.02
#: Any one of these tells of a driver.
_SOURCES = {
    "air_temperature": ("air_temperature",),
    "relative_humidity": ("relative_humidity",),
    "wind_speed": ("wind_speed",),
    "cloud_cover": ("cloud_cover", "shortwave_down", "longwave_down"),
    "precipitation_rate": ("precipitation_rate", "precipitation", "precipitation_type"),
}
#: What may be given in a driver's place, in words.
STAND_INS = {
    "relative_humidity": " (or dew_point_temperature, or specific_humidity with surface_air_pressure)",
    "wind_speed": " (or eastward_wind with northward_wind)",
}


def complete_drivers(
    timeline: xr.Dataset, points: xr.Dataset, *, cloud_cover: float, precipitation_rate: float
) -> xr.Dataset:
    """Every driver without a gap, with the sun's place and `clear_sky_shortwave`.

    Air temperature, humidity and wind stay missing at a point that has none at all.
    """
    given = {
        name: with_repeated_first_day(timeline[name]) for name in GAPS if name in WEATHER and name in timeline
    }
    nothing = xr.full_like(given["air_temperature"], np.nan)
    air, humidity, wind = (bridge_gaps(given.get(name, nothing)) for name in WEATHER[:3])
    sun = _sun(air, points)
    height = points.get("elevation", xr.DataArray(0.0)).reset_coords(drop=True).fillna(0).astype("float32")
    clear_sky = clear_sky_shortwave(sun["sun_elevation"], elevation=height)

    cloud = bridge_gaps(given["cloud_cover"], gap=12, reach=6) if "cloud_cover" in given else nothing
    shortwave, longwave = given.get("shortwave_down"), given.get("longwave_down")
    if longwave is not None:
        cloud = cloud.fillna(radiation.cloud_from_longwave(air, humidity, longwave))
    if shortwave is not None:
        measured = (shortwave / clear_sky.where(sun["sun_elevation"] > _LOW_SUN)).clip(max=1.2)
        cloud = cloud.fillna(radiation.cloud_from_clearness(bridge_gaps(measured, gap=24, reach=18)))
    cloud = cloud.fillna(cloud_cover)
    clearness = radiation.clearness_under(cloud, humidity.fillna(_USUAL_HUMIDITY))
    is_derived = xr.ones_like(cloud)
    if shortwave is not None:
        measured = bridge_gaps(measured, gap=6, reach=2)
        clearness = measured.fillna(clearness)
        is_derived = is_derived.where(measured.isnull() & shortwave.isnull(), 0)

    derived = {
        "shortwave_down": clear_sky * clearness,
        "longwave_down": radiation.sky_longwave(air, humidity, cloud),
        "precipitation_rate": xr.full_like(air, precipitation_rate),
    }
    # Rain that never fell would leave snow and ice on the road, so its past is not invented.
    given["precipitation_rate"] = timeline.get("precipitation_rate", nothing)
    return sun.assign(
        {name: given[name].fillna(values) if name in given else values for name, values in derived.items()}
    ).assign(
        air_temperature=air,
        relative_humidity=humidity,
        wind_speed=wind,
        cloud_cover=cloud,
        clear_sky_shortwave=clear_sky,
        is_shortwave_derived=is_derived,
        snow_share=timeline.get("snow_share", nothing).fillna(snow_share(air, humidity)),
        freezing_rain=timeline.get("freezing_rain", nothing).fillna(0),
    )


def snow_share(air: xr.DataArray, humidity: xr.DataArray) -> xr.DataArray:
    """Where no type is given: all snow at a wet-bulb temperature of 0 degC, and all rain from 1.5."""
    wet_bulb = air - 0.06 * (100 - humidity.fillna(_USUAL_HUMIDITY))
    return (1 - wet_bulb / 1.5).clip(0, 1)


def falling_type(weather: xr.Dataset) -> xr.DataArray:
    """The `precipitation_type` of complete drivers. Rain in air below 0 degC is freezing rain."""
    share = weather["snow_share"]
    rules = {
        "snow": share >= 0.75,
        "rain": share <= 0.25,
        "freezing_rain": (weather["freezing_rain"] >= 0.5)
        | (share <= 0.25) & (weather["air_temperature"] < 0),
        "none": weather["precipitation_rate"] < _TRACE,
    }
    types = xr.full_like(share, PRECIPITATION_TYPES.index("sleet"))
    for name, holds in rules.items():
        types = types.where(~holds, PRECIPITATION_TYPES.index(name))
    return types.drop_attrs(deep=False)


def is_driven(timeline: xr.Dataset, needs: tuple[str, ...]) -> xr.DataArray:
    """Where the drivers that a model needs are known, or lie in a gap short enough to be bridged."""
    driven = bridge_gaps(timeline["air_temperature"], gap=6, reach=1).notnull()
    for name in set(needs) - {"air_temperature"}:
        driven = driven & bridge_gaps(timeline[name], gap=_OUTAGE_HOURS, reach=_OUTAGE_HOURS / 2).notnull()
    return driven


def _sun(like: xr.DataArray, points: xr.Dataset) -> xr.Dataset:
    latitude, longitude = (points[name].reset_coords(drop=True) for name in ("latitude", "longitude"))
    sun = sun_position(valid_times(like), latitude=latitude, longitude=longitude).transpose(*like.dims)
    return sun.astype("float32", order="C").rename(elevation="sun_elevation", azimuth="sun_azimuth")


def missing_drivers(weather: xr.Dataset) -> xr.Dataset:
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


def _has(weather: xr.Dataset, name: str) -> xr.DataArray:
    present = derive(mask_flagged(weather, name), name).notnull().reset_coords(drop=True).compute()
    if "time" in present.dims:
        return present.groupby(present["time"].dt.floor("D").rename("day")).any().rename(day="time")
    return present.any([dim for dim in present.dims if dim not in ("run", "station")])
