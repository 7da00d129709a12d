"""A made-up winter in Denmark: a weather model, and road stations that feel what the model cannot resolve."""

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from xarray import ufuncs

from roadgrid.cubes.variables import with_cf_attributes
from roadgrid.spatial.coastlines import is_land
from roadgrid.spatial.geometry import projected_grid

START = np.datetime64("2024-01-01", "ns")
LEADS = pd.timedelta_range("0h", "30h", freq="3h", unit="ns", name="lead")
_DAY = np.timedelta64(1, "D")

#: A rough fence, in longitude and latitude, that keeps stations out of Germany and Sweden.
_DENMARK = shapely.Polygon(
    [
        (8, 54.95),
        (9.9, 54.87),
        (11, 54.62),
        (12.7, 54.55),
        (12.68, 55.7),
        (12.5, 56.12),
        (10.9, 57.8),
        (8, 57.8),
    ]
)
_POLE = {"grid_north_pole_latitude": 34.0, "grid_north_pole_longitude": -169.5}
_CELL_DEGREES = 0.027


def model_grid() -> xr.Dataset:
    """A rotated grid of 3 km cells, with real coasts and made-up hills."""
    mapping = {"grid_mapping_name": "rotated_latitude_longitude", "earth_radius": 6367470.0, **_POLE}
    grid = projected_grid(mapping, x=np.arange(-60, 61) * _CELL_DEGREES, y=np.arange(-60, 72) * _CELL_DEGREES)
    east, north = grid["longitude"].values, grid["latitude"].values
    land = np.mean([is_land(east + a, north + b) for a in (-0.012, 0.012) for b in (-0.007, 0.007)], axis=0)
    grid = grid.assign(land_fraction=(("y", "x"), land))
    return with_cf_attributes(grid.assign(elevation=_hills(grid) * grid["land_fraction"]))


def road_stations(count: int) -> xr.Dataset:
    rng = np.random.default_rng(1)
    east, north = rng.uniform(_DENMARK.bounds[:2], _DENMARK.bounds[2:], (20 * count, 2)).round(4).T
    chosen = np.flatnonzero(shapely.contains_xy(_DENMARK, east, north) & is_land(east, north))[:count]
    stations = xr.Dataset(
        {"latitude": ("station", north[chosen]), "longitude": ("station", east[chosen])},
        coords={"station": np.array([f"{1000 + number}" for number in range(count)], object)},
    )
    return stations.assign(
        elevation=_hills(stations).round(), land_fraction=xr.ones_like(stations["latitude"])
    )


def forecast(places: xr.Dataset, runs: pd.DatetimeIndex) -> xr.Dataset:
    """The model's runs at stations or cells; each strays further from the weather as its lead grows."""
    run, lead = xr.DataArray(runs, coords={"run": runs}), xr.DataArray(LEADS, coords={"lead": LEADS})
    weather = _weather(places, run + lead)
    # Far apart in time, two runs' errors are unrelated.
    stray = (0.2 + 0.4 * (lead / _DAY)) * _waves(
        places, START + (run - START) * 37 + lead, seed=7, km=400, days=2
    )
    strayed = {name: weather[name] + stray for name in weather if str(name).endswith("temperature")}
    return with_cf_attributes(weather.assign(strayed).transpose("run", "lead", ...).astype("float32"))


def observe(stations: xr.Dataset, until: pd.Timestamp) -> xr.Dataset:
    """Hourly readings. Each site has a bias, a daily cycle, and a hollow that cools on still nights."""
    hours = pd.date_range(START, until, freq="h", unit="ns")
    time = xr.DataArray(hours, coords={"time": hours})
    weather, rng = _weather(stations, time), np.random.default_rng(2)

    def trait(seed: int) -> xr.DataArray:
        own = xr.DataArray(rng.normal(size=stations.sizes["station"]), dims="station")
        return 0.85 * _waves(stations, seed=seed, km=130) + 0.5 * own

    day = _daily_cycle(time)
    still_night = (1 - weather["cloud_cover"] / 100) * ufuncs.exp(-weather["wind_speed"] / 6) * (1 - day)
    site = -0.2 + 0.8 * trait(11) + (0.3 + 0.5 * trait(12)) * day - (0.8 + 0.6 * trait(13)) * still_night
    site = site + 0.3 * _waves(stations, time, seed=14, km=60, days=0.6)
    readings = weather.assign(
        air_temperature=weather["air_temperature"] + 0.8 * site + rng.normal(0, 0.15, site.shape),
        road_temperature=weather["road_temperature"] + 1.1 * site + rng.normal(0, 0.15, site.shape),
    )
    readings["dew_point_temperature"] = weather["dew_point_temperature"].clip(max=readings["air_temperature"])
    showers = 0.25 * _waves(stations, time, seed=15, km=90, days=0.4) - 0.05
    rain = (weather["precipitation_rate"] + showers).where(weather["cloud_cover"] > 60, 0)
    readings["precipitation_rate"] = rain.clip(min=0).round(1)
    readings = readings.drop_vars("cloud_cover").transpose("time", "station")
    return readings.where(rng.random(readings["air_temperature"].shape) > 0.02)


def _weather(places: xr.Dataset, time: xr.DataArray) -> xr.Dataset:
    """The seeds make the last day one of frost and showers, so that its maps have something to show."""
    moisture = _waves(places, time, seed=41, km=700, days=3)
    cloud = (60 + 45 * moisture).clip(0, 100)
    land, clear = places["land_fraction"], 1 - 0.75 * cloud / 100
    swing = land * clear * (_daily_cycle(time) - 0.4)
    air = (
        3
        + 2.6 * _waves(places, time, seed=35, km=1200, days=7)
        - land
        + 2.2 * swing
        - 0.0065 * places["elevation"]
    )
    weather = {
        "air_temperature": air,
        "road_temperature": air + 1.5 * swing,
        "dew_point_temperature": air - 0.3 - 2.5 * clear,
        "wind_speed": abs(5 + 2.5 * _waves(places, time, seed=5, km=800, days=3)),
        "cloud_cover": cloud,
        "precipitation_rate": 0.8 * (moisture + 0.5 * _waves(places, time, seed=8, km=200) - 0.5).clip(min=0),
    }
    return xr.Dataset({name: values.drop_attrs(deep=False) for name, values in weather.items()})


def _daily_cycle(time: xr.DataArray) -> xr.DataArray:
    return ufuncs.cos(2 * np.pi * (time.dt.hour - 13) / 24)


def _hills(places: xr.Dataset) -> xr.DataArray:
    return (35 + 25 * _waves(places, seed=6, km=70)).clip(min=1)


def _waves(
    places: xr.Dataset, time: xr.DataArray | None = None, *, seed: int, km: float, days: float = 1.0
) -> xr.DataArray:
    """A smooth random field of unit variance, the same wherever it is asked for: waves about `km` long."""
    east, north = places["longitude"] * 62, places["latitude"] * 111
    elapsed = 0 if time is None else (time - START) / _DAY
    waves = np.random.default_rng(seed).normal(size=(16, 4))
    total = sum(
        ufuncs.cos(2 * np.pi * ((a * east + b * north) / km + c * elapsed / days + phase))
        for a, b, c, phase in waves * [0.7, 0.7, 1, 1]
    )
    return (total * xr.DataArray(np.sqrt(2 / len(waves)))).drop_attrs(deep=False)
