"""How the cost of `ingest` grows with the rows, beside pandas and xarray on the same simulated files."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from measuring import cost_of_process, publish
from pyarrow import csv

STATIONS = np.array([f"{number:05d}" for number in range(395)])
VARIABLES = ("air_temperature", "dew_point_temperature", "road_temperature")
#: Daily runs of 49 leads, and hours of readings.
LENGTHS = {"forecasts": (1, 15, 150), "observations": (1, 720, 7200)}

# What a scientist would write for a clean file: no checks, no report, and nothing safe from a crash.
PEER = """
import sys, pandas as pd
table = pd.read_csv(sys.argv[1], dtype={"station": str})
labels = [name for name in ("time", "run", "lead", "station") if name in table]
table[labels[0]] = pd.to_datetime(table[labels[0]]).dt.tz_convert(None)
table.set_index(labels).astype("float32").to_xarray().to_zarr(sys.argv[2], consolidated=False)
"""


def write_rows(kind, length, path):
    times = pd.date_range("2024-01-01", periods=length, freq="D" if kind == "forecasts" else "h")
    spelled = times.strftime("%Y-%m-%dT%H:%MZ")
    axes = {"run": spelled, "lead": range(49)} if kind == "forecasts" else {"time": spelled}
    table = pd.MultiIndex.from_product([*axes.values(), STATIONS], names=[*axes, "station"]).to_frame(False)
    weather = 5 * np.sin(np.arange(len(table)) // len(STATIONS) / 4)
    for number, name in enumerate(VARIABLES):
        table[name] = (weather - 3 * number + np.random.default_rng(number).normal(0, 0.5, len(table))).round(
            2
        )
    csv.write_csv(pa.table(table), path, csv.WriteOptions(quoting_style="none"))
    return len(table)


def measured(kind, length, folder):
    file, store = folder / "rows.csv", folder / f"{kind}-{length}"
    rows = write_rows(kind, length, file)
    ours = cost_of_process(
        "-m", "roadgrid", "ingest", store, "--stations", folder / "stations.csv", f"--{kind}", file
    )
    return rows, ours, cost_of_process("-W", "ignore", "-c", PEER, file, f"{store}-peer")


def growth(kind, folder):
    (least, start, _), *sizes = (measured(kind, length, folder) for length in LENGTHS[kind])
    for rows, ours, peer in sizes:
        yield {
            "file": f"{rows:,} rows of {kind}",
            "CPU s": f"{ours.cpu_seconds:.1f}",
            "peak GB": f"{ours.peak_gb:.2f}",
            "pandas and xarray, CPU s": f"{peer.cpu_seconds:.1f}",
            "their peak GB": f"{peer.peak_gb:.2f}",
        }
    (few, small, small_peer), (many, large, large_peer) = sizes
    each_row = [
        (cost.cpu_seconds - start.cpu_seconds) / (rows - least)
        for rows, cost in ((few, small), (many, large))
    ]
    net = f"x {10 * each_row[1] / each_row[0]:.1f} without start-up"
    yield {
        "file": "ten times the rows",
        "CPU s": f"x {large.cpu_seconds / small.cpu_seconds:.1f} ({net})",
        "peak GB": f"x {large.peak_gb / small.peak_gb:.1f}",
        "pandas and xarray, CPU s": f"x {large_peer.cpu_seconds / small_peer.cpu_seconds:.1f}",
        "their peak GB": f"x {large_peer.peak_gb / small_peer.peak_gb:.1f}",
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        places = np.random.default_rng(0).uniform((55, 8), (57.5, 12), (len(STATIONS), 2))
        stations = pd.DataFrame(places, pd.Index(STATIONS, name="station"), ["latitude", "longitude"])
        stations.to_csv(Path(scratch, "stations.csv"))
        publish([row for kind in LENGTHS for row in growth(kind, Path(scratch))], name="input-growth")
