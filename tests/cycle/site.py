"""A small forecasting office on disk: stations, readings, past runs as a table and two runs as GRIB."""

import hashlib
import os
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.times import HOUR
from roadgrid.cubes.variables import with_cf_attributes
from roadgrid.cycle.running import run_cycle
from roadgrid.formats.grids.writing import write_grid
from roadgrid.formats.results import write_result
from roadgrid.spatial.geometry import projected_grid
from tests.builders import simulated_history, write_tables

EARLIER, NEWEST = pd.Timestamp("2024-01-11"), pd.Timestamp("2024-01-12")
LEADS = (0, 3, 6)
INPUTS = """
store = "store.zarr"
out = "products"
leads = { last = 6, every = "3h" }
terrain = "terrain.nc"

[stations]
files = "stations.csv"

[forecasts]
files = ["forecasts.csv", "model/{run:%Y%m%d%H}+{lead:03d}.grib2"]

[observations]
files = "observations*.csv"

[correct]
variables = "air_temperature"
method = "kalman"
"""
GRID = '[grid]\nselection = ["all", "approved"]\n'


def build(folder):
    history = simulated_history(days=12, stations=6, runs_a_day=1, leads=LEADS)
    write_tables(history.known_at(EARLIER - HOUR), folder)
    write_result(history.observations.sel(time=slice(None, NEWEST)), folder / "observations.csv")
    pole = {"grid_north_pole_latitude": 34.0, "grid_north_pole_longitude": -171.0}
    mapping = {"grid_mapping_name": "rotated_latitude_longitude", "earth_radius": 6367470.0, **pole}
    grid = projected_grid(mapping, x=np.arange(-15, 16) * 0.04, y=np.arange(-15, 21) * 0.04)
    ones = xr.ones_like(grid["latitude"]).drop_attrs(deep=False)
    write_result(
        with_cf_attributes(grid.assign(land_fraction=ones, elevation=50 * ones)), folder / "terrain.nc"
    )
    air = history.forecasts["air_temperature"].sel(run=[EARLIER, NEWEST]).mean("station", keep_attrs=True)
    field = (air + ones * grid["longitude"].values / 9).rename(air.name).drop_attrs(deep=False)
    files = iter(write_grid(field.assign_attrs(air.attrs), folder / "model", format="grib"))
    for run in (EARLIER, NEWEST):
        for lead in LEADS:
            next(files).rename(model_file(folder, run, lead))


def model_file(folder, run, lead):
    return folder / "model" / f"{run:%Y%m%d%H}+{lead:03d}.grib2"


def recipe(folder, tables="", *, keys=""):
    (folder / "recipe.toml").write_text(keys + INPUTS + tables)
    return folder / "recipe.toml"


def checksums(folder, run=NEWEST):
    """Of every product that someone who lists the run's folder would see."""
    top = folder / "products" / f"{run:%Y%m%d%H%M}"
    names = (file.relative_to(top) for file in top.rglob("*") if file.is_file())
    return {
        name.as_posix(): hashlib.sha256((top / name).read_bytes()).hexdigest()
        for name in names
        if name.name != "manifest.json" and not any(part.startswith(".") for part in name.parts)
    }


def run_until(path, pattern, count):
    """Run a cycle, and be killed just before the `count`-th file like `pattern` takes its name."""
    replace, seen = Path.replace, []

    def replace_or_die(source, target):
        seen.extend([target] * Path(target).match(pattern))
        if len(seen) == count:
            os.kill(os.getpid(), signal.SIGKILL)
        return replace(source, target)

    Path.replace = replace_or_die
    run_cycle(path)


def run_together(path, barrier, results):
    barrier.wait(120)
    results.put(run_cycle(path).is_new)
