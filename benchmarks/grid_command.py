"""The whole `grid` command beside the floor: a script that only decodes and re-encodes the same files.

The grid and the 395 stations are those of interpolation.py, and there is one GRIB file for each of 49 leads.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from interpolation import LEADS, corrections, dmi_grid, network, rng
from measuring import DATA, cost_of_process, publish

from roadgrid import write_grid

RUN = pd.Timestamp("2024-01-15")
FLOOR = """
import pathlib, sys
import cfgrib, eccodes, xarray
out = pathlib.Path(sys.argv[1])
for path in map(pathlib.Path, sys.argv[2:]):
    with path.open("rb") as file:
        handle = eccodes.codes_grib_new_from_file(file)
    eccodes.codes_set_values(handle, eccodes.codes_get_values(handle))
    (out / path.name).write_bytes(eccodes.codes_get_message(handle))
    eccodes.codes_release(handle)
"""


def write_inputs(folder):
    grid = dmi_grid()
    stations = network(395, grid)
    stations[["latitude", "longitude"]].to_dataframe().to_csv(folder / "stations.csv")
    table = corrections(stations).assign_coords(lead=np.arange(len(LEADS))).to_dataframe()
    table.to_csv(folder / "corrections.csv")
    weather = 40 - 0.7 * grid["latitude"] - 0.0065 * grid["elevation"]
    for lead in LEADS:
        field = (weather + rng.normal(size=weather.shape)).assign_coords(run=RUN, lead=lead)
        write_grid(field.rename("air_temperature"), folder / "model", format="grib")
    return sorted((folder / "model").iterdir())


def beside_the_floor(folder):
    files = write_inputs(folder)
    command = ["-m", "roadgrid", "grid", *files, "--variable", "air_temperature", "--out", folder / "out"]
    command += ["--stations", folder / "stations.csv", "--corrections", folder / "corrections.csv"]
    processes = {
        "the floor": ["-c", FLOOR, folder, *files],
        "`grid`, land from the coastlines": command,
        "`grid --terrain`": [*command, "--terrain", DATA / "denmark" / "terrain.nc"],
    }
    # In turns, so that a busy spell on the machine falls on all alike.
    rounds = [{name: cost_of_process(*words) for name, words in processes.items()} for _ in range(5)]
    costs = {name: min(each[name] for each in rounds) for name in processes}
    floor = costs["the floor"]
    rows = [
        {
            "process": name,
            "wall, s": f"{cost.seconds:.1f}",
            "times the floor": f"{cost.seconds / floor.seconds:.1f}",
            "CPU, s": f"{cost.cpu_seconds:.1f}",
            "CPU, times the floor": f"{cost.cpu_seconds / floor.cpu_seconds:.1f}",
            "peak, GB": f"{cost.peak_gb:.2f}",
        }
        for name, cost in costs.items()
    ]
    publish(rows, name="interpolation-command")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        beside_the_floor(Path(scratch))
