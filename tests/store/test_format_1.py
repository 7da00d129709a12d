"""A store that an earlier release wrote opens whole, and work on it goes on."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import roadgrid
from roadgrid.examples.demo import winter
from roadgrid.store.store import Store
from tests.store import format_1

AIR = {"variable": "air_temperature"}
NODES = [json.loads(line) for line in Path(format_1.__file__).with_suffix(".jsonl").read_text().splitlines()]


@pytest.fixture(scope="module")
def frozen(tmp_path_factory):
    return format_1.build(tmp_path_factory.mktemp("frozen") / "store.zarr")


def test_every_array_opens_with_roadgrid_and_with_plain_xarray(frozen):
    groups = {group: Store.open(frozen).read(group) for group in roadgrid.info(frozen).index}

    for group, cube in groups.items():
        with warnings.catch_warnings(action="error"):
            assert set(xr.open_zarr(frozen, group=group).load().variables) == set(cube.variables)
    for node in (node for node in NODES if node.get("dtype") == "float32"):
        group, _, name = node["path"].rpartition("/")
        values = groups[group][name].values.ravel()
        np.testing.assert_array_equal(values[~np.isnan(values)], np.float32(node["values"]))


def test_the_next_run_is_added_to_every_group_and_makes_no_other(frozen, tmp_path):
    store = shutil.copytree(frozen, tmp_path / "store.zarr")
    before = Store.open(frozen)
    earlier = before.read("forecasts")
    run = earlier.indexes["run"][-1] + pd.Timedelta(days=1)
    cells = before.read("fields/air_temperature").drop_dims(["selection", "run", "lead"])
    cells = cells.assign(elevation=0 * cells["latitude"], land_fraction=0 * cells["latitude"] + 1)
    field = winter.forecast(cells, pd.DatetimeIndex([run], name="run")).sel(lead=earlier["lead"])
    files = roadgrid.write_grid(
        field.assign_coords(cells.coords)["air_temperature"], tmp_path, format="netcdf"
    )
    earlier.isel(run=[-1]).assign_coords(run=[run]).drop_encoding().to_netcdf(tmp_path / "run.nc")
    (tmp_path / "r.csv").write_text("latitude,longitude\n56,9\n56.01,9\n")

    roadgrid.ingest(store, forecasts=tmp_path / "run.nc")
    issued = roadgrid.correct_run(store, method="kalman", **AIR)
    roadgrid.correct_grid(files, store=store, out=tmp_path / "grids", **AIR)
    roadgrid.build_lookup(store, **AIR)
    roadgrid.build_lookup_fields(store, files[0], months=[1], hours=[3], minimum_count=3, **AIR)
    roadgrid.forecast_surface(store, run=run)
    roadgrid.forecast_ice(store, route=tmp_path / "r.csv", model="marginal")

    after = Store.open(store)
    assert [group for group in after.groups if not group.startswith("networks/")] == before.groups
    for group in (
        "forecasts",
        "corrected/air_temperature",
        "fields/air_temperature",
        "road",
        "ice",
        "ice_routes/r",
    ):
        old, new = before.read(group), after.read(group)
        assert new.indexes["run"][-1] == run
        xr.testing.assert_equal(new[list(old.data_vars)].sel(run=old["run"]), old)
    replayed = roadgrid.backtest(store, methods="kalman", start=run, **AIR)
    np.testing.assert_allclose(issued["correction"], replayed["correction"][0], atol=1e-4)
