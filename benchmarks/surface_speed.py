"""The heat-balance model on 23,000 road points: its kernel beside plain NumPy, and a whole 24 h forecast."""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from measuring import ROOT, cost_of_call, cost_of_process, publish

from roadgrid.cubes.variables import with_cf_attributes
from roadgrid.road.surface import column
from roadgrid.store.transaction import writing

sys.path.append(str(ROOT))
from tests.builders import stations_cube
from tests.road.surface import plain_column
from tests.road.surface.scenes import RUN, changeable

POINTS, HOURS, SPIN_UP = 23_000, 24, 48


def kernels():
    """Both step the same points through the same 24 h, on one core. NumPy gets its best size of batch."""
    weather, sites, states = changeable(POINTS, 2 * HOURS + 1)

    def compiled():
        return column.integrate(weather, np.arange(POINTS), sites, states.copy())

    def plain(size):
        batches = (slice(first, first + size) for first in range(0, POINTS, size))
        parts = (
            (column.Drivers(*(driver[at] for driver in weather)), sites[at], states[at]) for at in batches
        )
        return np.concatenate([plain_column.integrate(*part) for part in parts], axis=1)

    print(f"The two differ by {abs(compiled()[0] - plain(POINTS)[0]).mean():.1e} degC on average.")
    sizes = (2_300, 5_750, POINTS)
    return (
        min(cost_of_call(compiled).cpu_seconds for _ in range(5)),
        min(cost_of_call(lambda size=size: plain(size)).cpu_seconds for size in 2 * sizes),
    )


def whole_command(store):
    """From a store with an hourly forecast and two days of readings at every point, into the store."""
    weather, stations = changeable(POINTS, 2 * (SPIN_UP + HOURS) + 1)[0], stations_cube(POINTS)
    drivers = {
        "air_temperature": weather.air,
        "relative_humidity": weather.humidity,
        "wind_speed": weather.wind,
        "cloud_cover": 100 * weather.cloud,
        "precipitation_rate": weather.precipitation,
    }
    leads = pd.to_timedelta(np.arange(-SPIN_UP, HOURS + 1), "h").as_unit("ns")
    hourly = xr.Dataset(
        {name: (("lead", "station"), values[:, ::2].T) for name, values in drivers.items()},
        coords={"lead": leads, "station": stations["station"]},
    )
    past = (
        hourly.isel(lead=slice(SPIN_UP + 1))
        .rename(lead="time")
        .assign_coords(time=RUN + leads[: SPIN_UP + 1])
    )
    with writing(store, create=True) as opened:
        opened.merge("stations", stations)
        opened.merge(
            "observations", with_cf_attributes(past.assign(road_temperature=past["air_temperature"] - 1))
        )
        ahead = hourly.isel(lead=slice(SPIN_UP, None)).expand_dims(run=[RUN.as_unit("ns").to_datetime64()])
        opened.merge("forecasts", with_cf_attributes(ahead))
    return cost_of_process("-m", "roadgrid", "surface", store, repeats=2)


def row(what, seconds, hours, **more):
    cost = {"CPU s": f"{seconds:.2f}", "µs a point and hour": f"{1e6 * seconds / POINTS / hours:.2f}"}
    return {
        f"{POINTS:,} points": what,
        "hours stepped": hours,
        **cost,
        "times faster": "",
        "peak GB": "",
    } | more


if __name__ == "__main__":
    fast, slow = kernels()
    with tempfile.TemporaryDirectory() as folder:
        command = whole_command(Path(folder) / "store.zarr")
    rows = [
        row("plain NumPy", slow, HOURS),
        row("compiled kernel", fast, HOURS, **{"times faster": f"{slow / fast:.1f}"}),
        row(
            "`roadgrid surface`",
            command.cpu_seconds,
            SPIN_UP + HOURS,
            **{"peak GB": f"{command.peak_gb:.2f}"},
        ),
    ]
    publish(rows, name="road-surface-speed")
