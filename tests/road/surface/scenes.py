"""Made-up weather and sites for the road models, as cubes and as the kernel's arrays."""

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.road.surface import column

RUN = pd.Timestamp("2024-01-15")


def points(count=1, **columns):
    """Stations a, b, ... near Copenhagen."""
    columns = {"latitude": 55.7, "longitude": 12.5} | columns
    return xr.Dataset(
        {name: ("station", np.broadcast_to(values, count).copy()) for name, values in columns.items()},
        coords={"station": np.array(list("abcdefgh"[:count]), object)},
    )


def steady_forecast(count=1, *, hours=24, **weather):
    """One hourly run. A driver is a number, a value for each lead, or None to leave it out."""
    usual = {"air_temperature": 5, "relative_humidity": 70, "wind_speed": 3}
    weather = usual | {"cloud_cover": 50, "precipitation_rate": 0} | weather
    ones = np.ones((1, hours + 1, count), "float32")
    return xr.Dataset(
        {
            name: (("run", "lead", "station"), ones * np.float32(values).reshape(-1, 1))
            for name, values in weather.items()
            if values is not None
        },
        coords={
            "run": [RUN.as_unit("ns").to_datetime64()],
            "lead": pd.timedelta_range(0, periods=hours + 1, freq="h", unit="ns"),
            "station": points(count)["station"],
        },
    )


def observed_weather(count=1, *, days=6, seed=0):
    """Hourly readings from `RUN` on, with a daily cycle and changing cloud, wind and humidity."""
    rng, hours = np.random.default_rng(seed), np.arange(24 * days + 1)[:, None]

    def wave(middle, swing, period):
        return middle + swing * np.sin(2 * np.pi * (hours / period + rng.random(count)))

    weather = {
        "air_temperature": wave(2, 4, 77) - 3 * np.cos(2 * np.pi * (hours - 2) / 24),
        "relative_humidity": wave(75, 15, 19),
        "wind_speed": wave(3, 2.5, 31),
        "cloud_cover": wave(50, 50, 43),
        "precipitation_rate": wave(-2, 2.3, 53).clip(0),
    }
    return xr.Dataset(
        {name: (("time", "station"), np.float32(values)) for name, values in weather.items()},
        coords={
            "time": pd.date_range(RUN, periods=len(hours), freq="h", unit="ns"),
            "station": points(count)["station"],
        },
    )


def perfect_forecasts(weather, *, every=24, hours=24):
    """Runs that foresee the readings."""
    valid = xr.DataArray(np.arange(0, weather.sizes["time"] - hours, every), dims="run")
    leads = xr.DataArray(np.arange(hours + 1), dims="lead")
    times = weather.indexes["time"]
    cube = weather.isel(time=valid + leads).drop_vars("time")
    return cube.assign_coords(run=times[valid.values].values, lead=(times[: hours + 1] - times[0]).values)


def kernel_weather(count, steps, **drivers):
    """Calm, dark and dry air at 0 degC unless told otherwise."""
    drivers = (
        dict.fromkeys(column.Drivers._fields, 0) | {"observed": np.nan, "observed_state": np.nan} | drivers
    )
    return column.Drivers(*(np.full((count, steps), values, np.float32) for values in drivers.values()))


def kernel_sites(count, **properties):
    """Roads that exchange nothing with the air or the sky unless told otherwise."""
    sites = np.zeros(count, column.SITE)
    inert = {"conductivity": 1.5, "ground_conductivity": 1.5, "depth": 4, "pressure": 1000, "sky_view": 1}
    for name, values in (inert | properties).items():
        sites[name] = values
    return sites


def changeable(count, steps, *, seed=0):
    """The kernel's weather, sites and states for showers around freezing, on roads and bridges of all kinds.

    Half of the points have readings in the first quarter of the time.
    """
    rng, hours = np.random.default_rng(seed), np.arange(steps) / 2

    def wave(middle, swing, period):
        return middle + swing * np.sin(2 * np.pi * (hours / period + rng.random((count, 1))))

    air, sun = wave(0, 3, 24) + wave(0, 5, 61), wave(-5, 30, 24)
    seen = (hours < hours[-1] / 4) & (rng.random((count, 1)) < 0.5)
    weather = kernel_weather(
        count,
        steps,
        air=air,
        humidity=wave(85, 15, 17),
        wind=wave(4, 4, 31),
        direct=10 * sun.clip(0),
        diffuse=4 * sun.clip(0),
        cloud=wave(0.5, 0.5, 13),
        moist=wave(0.5, 0.5, 17),
        cooling=wave(0.5, 0.5, 7),
        longwave=wave(270, 50, 13),
        precipitation=wave(-2, 3, 19).clip(0),
        snow_share=(1 - air / 1.5).clip(0, 1),
        sun_elevation=sun,
        sun_azimuth=hours * 15 % 360,
        observed=np.where(seen, air + wave(0, 2, 24), np.nan),
    )
    bridge = rng.random(count) < 0.3
    ranges = {"albedo": (0.05, 0.3), "sky_view": (0.5, 1), "conductivity": (1, 3), "wind_exchange": (1, 5)}
    ranges |= {"calm_exchange": (3, 12), "traffic_heat": (0, 20), "clearing": (0, 0.5), "fading": (1, 5)}
    sites = kernel_sites(
        count,
        **{name: rng.uniform(*ends, count) for name, ends in ranges.items()},
        emissivity=0.95,
        cloud_shade=0.15,
        moist_shade=0.1,
        cooling_shade=0.4,
        bridge=bridge,
        depth=np.where(bridge, 0.5, 4),
        freezing_point=rng.choice([0, -3], count),
        horizon=rng.uniform(0, 25, (count, column.SECTORS)),
    )
    return weather, sites, np.zeros(count, column.STATE)
