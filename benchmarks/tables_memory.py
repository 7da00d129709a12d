"""The peak memory of `lookup`, `correct` and `climate` with ten times the stations or fields, on two threads,
and how quickly a climate is read.

The record is simulated: January and February, hourly runs of 5 leads, and three of the hierarchy's
predictors. The grid is DMI's 970 x 818 cells.
"""

import shutil
import tempfile
from pathlib import Path

import pandas as pd
import xarray as xr
from cycle_inputs import forecasts, readings
from interpolation import dmi_grid, network
from measuring import BASELINE, baseline, cost_of_call, cost_of_process, publish

from roadgrid import write_grid
from roadgrid.store.transaction import writing

RUNS = pd.date_range("2024-01-01", "2024-02-28", freq="h", unit="ns")
LEADS = pd.to_timedelta([1, 2, 3, 4, 5], "h").as_unit("ns")
NAMES = ["air_temperature", "dew_point_temperature", "wind_speed", "cloud_cover"]
AIR = ("--variable", "air_temperature")
FEW_FIELDS = ("--month", 1, "--lead", 1)


def make_store(path, stations):
    with writing(path, create=True) as store:
        store.merge("stations", stations)
        for first in range(0, len(RUNS), 240):
            runs = RUNS[first : first + 240]
            store.merge("forecasts", forecasts(NAMES, runs, LEADS, stations))
            store.merge("observations", readings(NAMES[:1], runs, stations))
    return path


def command(*words):
    return cost_of_process("-m", "roadgrid", *words, *AIR, "--cluster", "threads:2")


def climate(store, model, *choice):
    with writing(store) as opened:
        opened.remove("lookup_fields/air_temperature")
    return command("climate", store, model, *choice)


def growth(name, small, large):
    return {
        "command": name,
        "peak GB": f"{small.peak_gb:.2f}",
        "with ten times": f"{large.peak_gb:.2f}",
        "ratio": f"{large.peak_gb / small.peak_gb:.2f}",
        "CPU s": f"{small.cpu_seconds:.0f}",
        "CPU s with ten times": f"{large.cpu_seconds:.0f}",
    }


def reading(name, store):
    def read(**place):
        fields = xr.open_zarr(store, group="lookup_fields/air_temperature", chunks=None)["mean_error"]
        cost = cost_of_call(lambda: fields.variable.isel(place).compute(), repeats=3)
        return f"{cost.cpu_seconds:.3f}"

    return {
        "240 fields, chunked by": name,
        "one map, CPU s": read(month=0, hour=6, lead=2),
        "one cell's table, CPU s": read(y=400, x=500),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        grid = dmi_grid()
        field = (0 * grid["latitude"]).rename("air_temperature").drop_attrs(deep=False)
        [model] = write_grid(field.assign_coords(run=RUNS[0], lead=LEADS[0]), scratch, format="grib")
        stores = [make_store(Path(scratch, f"{count}.zarr"), network(count, grid)) for count in (395, 3950)]
        rows = [growth("`lookup`, 395 and 3950 stations", *(command("lookup", store) for store in stores))]
        few, wide = (climate(store, model, *FEW_FIELDS) for store in stores)
        rows.append(growth("`climate`, 24 fields, 395 and 3950 stations", few, wide))
        rows.append(growth("`climate`, 395 stations, 24 and 240 fields", few, climate(stores[0], model)))
        earlier = shutil.copytree(stores[0], Path(scratch, "earlier.zarr"))
        cost_of_process("-m", "roadgrid", "climate", earlier, model, *AIR, source=baseline())
        costs = (command("correct", store, "--method", "lookup") for store in stores)
        rows.append(growth("a first `correct --method lookup`, 395 and 3950 stations", *costs))
        publish(rows, name="tables-memory")
        publish([reading(f"commit {BASELINE}", earlier), reading("now", stores[0])], name="climate-reading")
