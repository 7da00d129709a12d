"""The peak memory of one call of `ingest` with 10 and with 100 days of a road network's record.

The record is simulated, at DMI's size: 395 stations, hourly runs of 11 leads and 4 variables, and readings of
3 variables every ten minutes. Model files are 4 runs a day of 6 leads and 2 fields on 194 x 164 cells.
"""

import shutil
import tempfile
from pathlib import Path

import eccodes
import numpy as np
import pandas as pd
import pyarrow as pa
from interpolation import dmi_grid, network
from measuring import cost_of_process, publish
from pyarrow import csv

from roadgrid import write_grid

DAYS = (10, 100)
START = pd.Timestamp("2024-01-01")
MEANS = {"air_temperature": 1, "dew_point_temperature": -2, "road_temperature": 2, "wind_speed": 8}
GRID = dmi_grid(0.2)
STATIONS = network(395, GRID)[["latitude", "longitude"]].to_dataframe()
rng = np.random.default_rng(0)


def rows(times, names, **labels):
    spelled = {"run" if labels else "time": times.strftime("%Y-%m-%dT%H:%MZ")}
    axes = spelled | labels | {"station": STATIONS.index}
    table = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(False)
    swing = np.repeat(3 * np.sin(times.hour.to_numpy() * np.pi / 12), len(table) // len(times))
    return pa.table(
        table.assign(**{n: (MEANS[n] + swing + rng.normal(0, 0.5, len(table))).round(1) for n in names})
    )


def write_tables(folder, days):
    """Each kind as one file, and the forecasts also as a file for each run."""
    plain = csv.WriteOptions(quoting_style="none")
    (folder / "runs").mkdir()
    with (folder / "forecasts.csv").open("wb") as forecasts, (folder / "readings.csv").open("wb") as readings:
        for day in pd.date_range(START, periods=days):
            style = csv.WriteOptions(quoting_style="none", include_header=day == START)
            table = rows(pd.date_range(day, periods=24, freq="h"), MEANS, lead=np.arange(11) / 2)
            csv.write_csv(table, forecasts, style)
            csv.write_csv(
                rows(pd.date_range(day, periods=144, freq="10min"), list(MEANS)[:3]), readings, style
            )
            for hour in range(24):
                run = table.slice(hour * len(table) // 24, len(table) // 24)
                csv.write_csv(run, folder / "runs" / f"{day:%Y%m%d}{hour:02d}.csv", plain)


def write_model_files(folder, days):
    (folder / "model").mkdir()
    handles = []
    for name in list(MEANS)[:2]:
        field = (MEANS[name] + np.sin(GRID["latitude"])).rename(name).drop_attrs(deep=False)
        [path] = write_grid(field.assign_coords(run=START, lead=pd.Timedelta(0)), folder, format="grib")
        handles.append(eccodes.codes_new_from_message(path.read_bytes()))
    for run in pd.date_range(START, periods=4 * days, freq="6h"):
        with (folder / "model" / f"{run:%Y%m%d%H}.grib2").open("wb") as file:
            for handle in handles:
                eccodes.codes_set_key_vals(handle, f"dataDate={run:%Y%m%d},dataTime={100 * run.hour}")
                for lead in range(6):
                    eccodes.codes_set(handle, "step", f"{lead}h")
                    file.write(eccodes.codes_get_message(handle))


CALLS = {
    "forecasts and readings, a file each": {"forecasts": "forecasts.csv", "observations": "readings.csv"},
    "forecasts in one file": {"forecasts": "forecasts.csv"},
    "forecasts in a file for each run": {"forecasts": "runs"},
    "readings in one file": {"observations": "readings.csv"},
    "GRIB files": {"forecasts": "model"},
}


def measured(folder, files):
    shutil.rmtree(folder / "store.zarr", ignore_errors=True)
    flags = [f"--{kind}={folder / name}" for kind, name in (files | {"stations": "stations.csv"}).items()]
    return cost_of_process("-m", "roadgrid", "ingest", folder / "store.zarr", *flags)


if __name__ == "__main__":
    costs = {call: [] for call in CALLS}
    for days in DAYS:
        with tempfile.TemporaryDirectory() as scratch:
            STATIONS.to_csv(Path(scratch, "stations.csv"))
            write_tables(Path(scratch), days)
            write_model_files(Path(scratch), days)
            for call, files in CALLS.items():
                costs[call].append(measured(Path(scratch), files))
    table = [
        {
            "one call": call,
            "10 days, GB": f"{few.peak_gb:.2f}",
            "100 days, GB": f"{many.peak_gb:.2f}",
            "ratio": f"{many.peak_gb / few.peak_gb:.2f}",
            "10 days, CPU s": f"{few.cpu_seconds:.0f}",
            "100 days, CPU s": f"{many.cpu_seconds:.0f}",
        }
        for call, (few, many) in costs.items()
    ]
    publish(table, name="ingest-memory")
