"""`grid` with a probability and two quantiles, beside `grid` alone, on simulated data."""

import shutil
import tempfile
from pathlib import Path

import pandas as pd
from interpolation import dmi_grid
from measuring import cost_of_process, publish

import roadgrid
from roadgrid.examples.demo import winter
from roadgrid.formats.results import write_result

VARIABLE = "road_temperature"
PRODUCTS = [f"--product={name}" for name in ("corrected", "frost_probability", "q10", "q90")]


def write_inputs(folder):
    runs = pd.date_range(winter.START, periods=40, unit="ns", name="run")
    sites, grid = winter.road_stations(395), dmi_grid()
    roadgrid.ingest(
        folder / "blank.zarr",
        stations=write_result(sites, folder / "stations.csv"),
        forecasts=write_result(winter.forecast(sites, runs), folder / "forecasts.csv"),
        observations=write_result(winter.observe(sites, runs[-1]), folder / "observations.csv"),
    )
    write_result(grid, folder / "terrain.nc")
    fields = winter.forecast(grid, runs[-1:]).assign_coords(grid.coords)
    return [
        file for name in fields for file in roadgrid.write_grid(fields[name], folder / "model", format="grib")
    ]


def row(folder, files, method):
    store = shutil.copytree(folder / "blank.zarr", folder / f"{method}.zarr")
    roadgrid.correct_run(store, variable=VARIABLE, method=method)
    files = files if method == "auto" else [file for file in files if file.name.startswith(VARIABLE)]
    command = ["-m", "roadgrid", "grid", *files, "--variable", VARIABLE, "--store", store]
    command += ["--terrain", folder / "terrain.nc", "--out", folder / "out"]
    alone, more = (cost_of_process(*command, *extra, repeats=3) for extra in ([], PRODUCTS))
    costs = {"`grid` alone": alone, "with three more products": more}
    cells = {name: f"{cost.seconds:.1f} s, {cost.peak_gb:.1f} GB" for name, cost in costs.items()}
    return {"method": method, **cells, "ratio": f"{more.seconds / alone.seconds:.1f}"}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        model = write_inputs(Path(scratch))
        rows = [row(Path(scratch), model, method) for method in ("auto", "kalman")]
    publish(rows, name="interpolation-products")
