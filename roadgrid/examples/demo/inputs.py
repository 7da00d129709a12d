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

#: Rough lines between some towns.
_ROUTES = {
    "Kolding-Aalborg": [
        (55.49, 9.42),
        (55.72, 9.5),
        (55.88, 9.78),
        (56.16, 10.08),
        (56.46, 10.0),
        (57.02, 9.92),
    ],
    "Esbjerg-Kolding": [(55.5, 8.5), (55.5, 9.0), (55.53, 9.4)],
    "Across Funen": [(55.5, 9.8), (55.36, 10.35), (55.32, 10.75)],
    "Across Zealand": [(55.4, 11.3), (55.46, 11.8), (55.5, 12.1), (55.66, 12.45)],
}


def write_inputs(folder: Path, *, stations: int, days: int) -> pd.Timestamp:
    """Write past runs and readings as tables, and the newest run as a GRIB file a lead. Gives that run."""
    runs = pd.date_range(winter.START, periods=days, unit="ns", name="run")
    sites, grid = winter.road_stations(stations), winter.model_grid()
    write_result(sites, folder / "stations.csv")
    write_result(winter.forecast(sites, runs[:-1]).round(2), folder / "forecasts.csv")
    write_result(winter.observe(sites, runs[-1]).round(1), folder / "observations.csv")
    _write_model_files(winter.forecast(grid, runs[-1:]).assign_coords(grid.coords), folder / "model")
    write_result(grid, folder / "terrain.nc")
    with whole_file(folder / "routes.csv") as path:
        rows = [(name, *place) for name, places in _ROUTES.items() for place in places]
        pd.DataFrame(rows, columns=["route", "latitude", "longitude"]).to_csv(path, index=False)
    return runs[-1]


def _write_model_files(fields: xr.Dataset, folder: Path) -> None:
    run = fields.indexes["run"][0]
    with TemporaryDirectory() as scratch:
        parts = [write_grid(field, scratch, format="grib") for field in fields.data_vars.values()]
        for lead, *files in zip(fields.indexes["lead"], *parts, strict=True):
            with whole_file(folder / f"fc{run:%Y%m%d%H}+{lead // HOUR:03d}.grib2") as path:
                path.write_bytes(b"".join(file.read_bytes() for file in files))
