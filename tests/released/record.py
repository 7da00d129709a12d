"""A small simulated winter that owes nothing to the package, so that it never changes."""

import numpy as np
import pandas as pd
import xarray as xr

import roadgrid

AIR = {"variable": "air_temperature"}
DELAY = "1h"
RUNS = pd.date_range("2024-01-01", periods=44, freq="12h", unit="ns", name="run")
LEADS = pd.timedelta_range("0h", "12h", freq="3h", unit="ns", name="lead")
TIMES = pd.date_range(RUNS[0], RUNS[-1] + LEADS[-1], freq="h", unit="ns", name="time")


def simulate(count):
    """Stations, forecasts and observations. Each site has a bias and a hollow that cools on clear nights."""
    random = np.random.RandomState(14)  # NumPy never changes the stream of this generator
    station = pd.Index([chr(ord("A") + number) for number in range(count)], name="station", dtype=object)

    def noise(*axes):
        return xr.DataArray(random.normal(size=[len(axis) for axis in axes]), coords=axes)

    def wave(days):
        return np.sin(2 * np.pi * hours / (24 * days) + random.uniform(0, 6) + 0.2 * noise(station))

    stations = xr.Dataset(
        {
            "latitude": 56.1 + 0.12 * noise(station),
            "longitude": 9.1 + 0.2 * noise(station),
            "elevation": 20 + 40 * abs(noise(station)),
        }
    )
    hours = xr.DataArray(np.arange(len(TIMES)), coords=[TIMES])
    day = np.cos(2 * np.pi * (hours - 13) / 24)
    cloud = (55 + 35 * wave(2.3) + 20 * wave(0.9)).clip(0, 100)
    clear = 1 - cloud / 100
    air = 0.5 + 2.5 * wave(6.1) + 2.5 * clear * day - 0.0065 * stations["elevation"]
    weather = xr.Dataset(
        {
            "air_temperature": air,
            "dew_point_temperature": air - 1 - 2 * clear,
            "wind_speed": 4.5 + 3 * wave(3.7),
            "wind_from_direction": 220 + 90 * wave(4.3),
            "cloud_cover": cloud,
            "precipitation_rate": ((cloud - 65) / 30).clip(min=0),
        }
    )

    valid = xr.DataArray(RUNS, coords=[RUNS]) + xr.DataArray(LEADS, coords=[LEADS])
    forecasts = weather.sel(time=valid).drop_vars("time")
    forecasts["air_temperature"] = forecasts["air_temperature"] + 0.3 * noise(RUNS) + 0.2 * noise(RUNS, LEADS)

    site = 0.4 + 2 * (stations["longitude"] - 9.1) + 0.3 * noise(station)
    site = site - (0.8 + 0.4 * noise(station)) * clear * (1 - day) + 0.3 * wave(1.7)
    observations = weather.assign(
        air_temperature=air + site + 0.2 * noise(TIMES, station),
        road_temperature=air + site + 0.5 + 1.5 * clear * day + 0.2 * noise(TIMES, station),
        dew_point_temperature=weather["dew_point_temperature"] + site - 0.3,
        precipitation_rate=((cloud - 65) / 30 + 0.3 * noise(TIMES, station)).clip(min=0),
    )
    observations = observations.where(noise(TIMES, station) < 2)
    return stations.round(3), forecasts.round(1), observations.round(1)


def ingest(store, count, *, runs=RUNS, times=TIMES):
    """Put these runs and readings of `count` stations in a store, through CSV files beside it."""
    stations, forecasts, observations = simulate(count)
    forecasts = forecasts.sel(run=runs).assign_coords(lead=LEADS // pd.Timedelta("1h"))
    cubes = {"stations": stations, "forecasts": forecasts, "observations": observations.sel(time=times)}
    files = {name: store.with_name(f"{name}.csv") for name in cubes}
    for name, cube in cubes.items():
        cube.to_dataframe().to_csv(files[name])
    return roadgrid.ingest(store, **files)


def write_model_file(folder, run):
    """One run's air temperature, with the terrain, on a few cells around the stations."""
    latitude = xr.DataArray(np.linspace(55.7, 56.5, 6), dims="latitude", attrs={"units": "degrees_north"})
    longitude = xr.DataArray(np.linspace(8.5, 9.7, 7), dims="longitude", attrs={"units": "degrees_east"})
    lead = xr.DataArray([3, 6], dims="step", attrs={"standard_name": "forecast_period", "units": "hours"})
    slope = (latitude - 56).drop_attrs() + (longitude - 9).drop_attrs()
    fields = {
        "air_temperature": (0.1 * lead.drop_attrs() + slope, "degC"),
        "surface_altitude": (50 + 30 * slope, "m"),
        "land_area_fraction": ((slope + 1).clip(0, 1), "1"),
    }
    time = xr.DataArray(run, attrs={"standard_name": "forecast_reference_time"})
    xr.Dataset(
        {name: field.assign_attrs(standard_name=name, units=unit) for name, (field, unit) in fields.items()},
        coords={"latitude": latitude, "longitude": longitude, "step": lead, "time": time},
    ).to_netcdf(folder / "model.nc")
    return folder / "model.nc"


def write_route(folder):
    (folder / "route.csv").write_text("latitude,longitude\n56.08,9.08\n56.1,9.1\n56.12,9.15\n")
    return folder / "route.csv"
