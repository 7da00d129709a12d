"""A forecasting service that lives through simulated days, with four runs a day as GRIB."""

import json
import sys
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.times import DAY, HOUR
from roadgrid.cubes.variables import with_cf_attributes
from roadgrid.formats.grids.writing import write_grid
from roadgrid.spatial.geometry import projected_grid
from tests.builders import stations_cube

START = pd.Timestamp("2024-01-11")
LEADS = (3, 6, 9)
RECIPE = """
store = "store.zarr"
out = "products"
delay = "3h"
leads = [3, 6, 9]
terrain = "terrain.nc"
{keys}

[stations]
files = "stations.csv"

[forecasts]
files = ["past*.csv", "model/{name}"]

[observations]
files = "readings/*.csv"

[correct]
variables = "air_temperature"
method = "kalman"

[notify]
command = {command}

{tables}
"""
_TELL = (
    "import os, sys; open('told.txt', 'a').write(os.environ['ROADGRID_SUBJECT'] + sys.stdin.read() + '\\f')"
)


def truth(time, longitude):
    hours = (time - START.to_datetime64()) / np.timedelta64(1, "h")
    return 3 * np.sin(hours / 29 + longitude) + 2 * np.cos((hours - 13) * np.pi / 12)


def _table(values, **labels):
    index = pd.MultiIndex.from_product(labels.values(), names=labels)
    return pd.DataFrame({"air_temperature": np.ravel(values)}, index)


class Service:
    """Ten days of history lie there at the start. The model is too warm by `bias`."""

    def __init__(self, folder, cli, *, keys="", tables="[grid]", name="{run:%Y%m%d%H}+{lead:03d}.grib2"):
        self.folder, self.cli, self.bias, self.step = folder, cli, 2.0, 0.1
        self.store, self.recipe = folder / "store.zarr", folder / "recipe.toml"
        self.stations = stations_cube(10).to_dataframe()[["latitude", "longitude"]]
        self.stations.to_csv(folder / "stations.csv")
        self.write_recipe(keys=keys, tables=tables, name=name)
        for part in ("model", "readings"):
            (folder / part).mkdir()
        grid = self._grid()
        ones = xr.ones_like(grid["latitude"]).drop_attrs(deep=False)
        with_cf_attributes(grid.assign(land_fraction=ones)).to_netcdf(folder / "terrain.nc")
        self.readings(START - 10 * DAY, START)
        labels = {"run": pd.date_range(START - 10 * DAY, START - HOUR, freq="6h"), "lead": LEADS}
        longitude = self.stations["longitude"].to_numpy()
        past = [self.forecast(run, lead, longitude) for run, lead in product(*labels.values())]
        _table(past, **labels, station=self.stations.index).to_csv(folder / "past.csv")

    def write_recipe(self, *, keys="", tables="[grid]", name="{run:%Y%m%d%H}+{lead:03d}.grib2"):
        command = json.dumps([sys.executable, "-c", _TELL])
        self.recipe.write_text(RECIPE.format(keys=keys, tables=tables, name=name, command=command))

    def forecast(self, run, lead, longitude):
        noise = np.random.default_rng([run.day_of_year, run.hour, lead]).normal(0, 0.2)
        return truth(run + lead * HOUR, longitude) + self.bias + noise

    def model_run(self, run, leads=LEADS, *, value=None):
        grid = self._grid()
        for lead in leads:
            values = self.forecast(run, lead, grid["longitude"].values)
            field = grid.assign(air_temperature=(("y", "x"), values if value is None else 0 * values + value))
            field = with_cf_attributes(field)["air_temperature"].expand_dims(run=[run], lead=[lead * HOUR])
            (file,) = write_grid(field, self.folder / "made", format="grib")
            file.replace(self.folder / "model" / f"{run:%Y%m%d%H}+{lead:03d}.grib2")

    def readings(self, after, until, *, offset=0.0, stations=None):
        """One file with the hours after one time, up to another."""
        stations = self.stations if stations is None else stations
        rng = np.random.default_rng([until.day_of_year, until.hour])
        times = pd.date_range(after + HOUR, until, freq="h")
        values = truth(times.to_numpy()[:, None], stations["longitude"].to_numpy())
        table = _table(values + rng.normal(offset, 0.2, values.shape), time=times, station=stations.index)
        table.to_csv(path := self.folder / "readings" / f"{until:%Y%m%d%H}.csv", float_format="%.2f")
        return path

    def deliver(self, run, leads=LEADS):
        """A run, and the readings up to its issue."""
        self.model_run(run, leads)
        self.readings(run - 3 * HOUR, run + 3 * HOUR)

    def cycle(self, *flags):
        """The exit status, and the text of all that it notified."""
        (told := self.folder / "told.txt").write_text("")
        outcome = self.cli("run", self.recipe, *flags)
        assert "Traceback" not in outcome.err, outcome.err
        return outcome.status, told.read_text()

    def manifest(self, run):
        path = self.folder / "products" / f"{run:%Y%m%d%H%M}" / "manifest.json"
        return json.loads(path.read_text()) if path.exists() else None

    def gribs(self, run):
        return sorted((self.folder / "products" / f"{run:%Y%m%d%H%M}").rglob("*.grib2"))

    def read(self, group):
        return xr.open_zarr(self.store, group=group).load()

    def _grid(self):
        x, y = np.arange(8, 10.5, self.step), np.arange(55, 57.3, self.step)
        return projected_grid({"grid_mapping_name": "latitude_longitude"}, x=x, y=y)
