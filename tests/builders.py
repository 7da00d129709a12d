"""Small simulated cubes and files that many tests share."""

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.history import History
from roadgrid.cubes.times import HOUR, as_duration
from roadgrid.cubes.variables import with_cf_attributes
from roadgrid.store.transaction import writing


def stations_cube(count=4, *, seed=0):
    """Stations in central Jutland."""
    rng = np.random.default_rng(seed)
    return with_cf_attributes(
        xr.Dataset(
            {
                "latitude": ("station", rng.uniform(55.8, 56.4, count)),
                "longitude": ("station", rng.uniform(8.6, 9.6, count)),
                "elevation": ("station", rng.uniform(0, 100, count)),
            },
            coords={"station": np.array([f"{6030 + number:05d}" for number in range(count)], object)},
        )
    )


def simulated_history(
    *,
    days=40,
    stations=4,
    runs_a_day=2,
    leads=(0, 1, 3, 6, 12, 24, 36),
    bias=1.5,
    off_the_hour=False,
    delay=0,
    seed=0,
):
    """Air temperature whose error is a site's bias with a daily cycle, plus noise that lingers for hours."""
    rng = np.random.default_rng(seed)
    sites = stations_cube(stations, seed=seed)
    hours = pd.date_range("2024-01-01", periods=24 * days + max(leads) + 1, freq="h", unit="ns")
    shape = (len(hours), stations)
    cycle = np.cos(2 * np.pi * (hours.hour.values[:, None] - 14) / 24)
    air = 1 + 3 * cycle + _lingering(rng, shape, 0.97) * 3
    model = air + bias * rng.normal(size=stations) * (1 + 0.5 * cycle) + _lingering(rng, shape, 0.85) * 0.7
    weather = {
        "air_temperature": model,
        "dew_point_temperature": model - abs(_lingering(rng, shape, 0.9)) * 3,
        "surface_temperature": model + cycle + _lingering(rng, shape, 0.9),
        "wind_speed": abs(4 + _lingering(rng, shape, 0.9) * 2),
        "wind_from_direction": (240 + _lingering(rng, shape, 0.95) * 70) % 360,
        "cloud_cover": np.clip(60 + _lingering(rng, shape, 0.9) * 50, 0, 100),
        "boundary_layer_height": abs(600 + _lingering(rng, shape, 0.9) * 250),
    }
    starts = np.arange(0, 24 * days, 24 // runs_a_day)
    valid = starts[:, None] + np.array(leads)
    forecasts = xr.Dataset(
        {
            name: (("run", "lead", "station"), values[valid].astype("float32"))
            for name, values in weather.items()
        },
        coords={
            "run": hours[starts],
            "lead": pd.TimedeltaIndex([lead * HOUR for lead in leads]).as_unit("ns"),
        },
    ).assign_coords(station=sites["station"])
    observations = xr.Dataset(
        {"air_temperature": (("time", "station"), air.astype("float32"))},
        coords={"time": hours, "station": sites["station"]},
    )
    if off_the_hour:
        observations = _scattered(observations, rng)
    return History(
        with_cf_attributes(forecasts),
        with_cf_attributes(observations),
        sites,
        "air_temperature",
        as_duration(delay),
    )


def _lingering(rng, shape, memory):
    noise = rng.normal(size=shape)
    for step in range(1, len(noise)):
        noise[step] = memory * noise[step - 1] + np.sqrt(1 - memory**2) * noise[step]
    return noise


def _scattered(observations, rng):
    """Readings ten minutes before, on and five minutes after the hour, each there half of the time."""
    shifted = [
        (observations + np.float32(minutes / 100)).assign_coords(
            time=observations["time"] + np.timedelta64(minutes, "m")
        )
        for minutes in (-10, 0, 5)
    ]
    readings = xr.concat(shifted, "time").sortby("time")
    return readings.where(rng.random(readings["air_temperature"].shape) < 0.5)


def write_tables(history, folder):
    """The history as the three CSV files of `ingest`; gives them by the name of their argument."""
    paths = {}
    for kind in ("stations", "forecasts", "observations"):
        table = getattr(history, kind).to_dataframe().dropna(how="all").reset_index()
        if "lead" in table:
            table["lead"] /= HOUR
        paths[kind] = folder / f"{kind}.csv"
        table.to_csv(paths[kind], index=False, date_format="%Y-%m-%dT%H:%MZ")
    return paths


def stored(history, path):
    """The history in a new store, without a trip through files."""
    with writing(path, create=True) as store:
        for group in ("stations", "forecasts", "observations"):
            store.merge(group, getattr(history, group))
    return path


def with_road(path, *, delay_hours):
    """The store with its air temperatures also as a road model's forecasts, and as readings of the road."""
    with writing(path) as store:
        for source, group in (("observations", "observations"), ("forecasts", "road")):
            values = store.read(source)["air_temperature"].load().drop_attrs(deep=False)
            store.merge(group, values.to_dataset(name="road_temperature"))
        store.set_attributes("road", {"delay_hours": delay_hours})
    return path


def fingerprint(store):
    """Every byte that a plain reader could see."""
    files = (file for file in store.rglob("*") if file.is_file() and ".roadgrid" not in file.parts)
    return {file.relative_to(store): file.read_bytes() for file in files}
