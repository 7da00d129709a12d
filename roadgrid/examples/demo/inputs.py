"""The simulated winter as the files that a weather service would have."""

from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import xarray as xr

from roadgrid.cubes.times import HOUR
from roadgrid.examples.demo import winter
from roadgrid.formats.grids.writing import write_grid
from roadgrid.formats.results import write_result
from roadgrid.formats.whole_files import whole_file


def write_inputs(folder: Path, *, stations: int, days: int) -> pd.Timestamp:
    """Write past runs and readings as tables, and the newest run as a GRIB file a lead. Gives that run."""
    runs = pd.date_range(winter.START, periods=days, unit="ns", name="run")
    sites, grid = winter.road_stations(stations), winter.model_grid()
    write_result(sites, folder / "stations.csv")
    write_result(winter.forecast(sites, runs[:-1]).round(2), folder / "forecasts.csv")
    write_result(winter.observe(sites, runs[-1]).round(1), folder / "observations.csv")
    _write_model_files(winter.forecast(grid, runs[-1:]).assign_coords(grid.coords), folder / "model")
    write_result(grid, folder / "terrain.nc")
    return runs[-1]


def _write_model_files(fields: xr.Dataset, folder: Path) -> None:
    run = fields.indexes["run"][0]
    with TemporaryDirectory() as scratch:
        parts = [write_grid(field, scratch, format="grib") for field in fields.data_vars.values()]
        for lead, *files in zip(fields.indexes["lead"], *parts, strict=True):
            with whole_file(folder / f"fc{run:%Y%m%d%H}+{lead // HOUR:03d}.grib2") as path:
                path.write_bytes(b"".join(file.read_bytes() for file in files))
