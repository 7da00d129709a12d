"""Named places beside a stored grid."""

import shutil

import numpy as np
import pytest
import xarray as xr

import roadgrid
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.times import iso

ROAD = {"variable": "road_temperature"}


def at_places(store, folder, *rows):
    (file := folder / "places.csv").write_text("\n".join(["name,latitude,longitude,elevation", *rows]))
    return roadgrid.forecast_places(store, places=file, **ROAD)["corrected"].squeeze()


def test_a_far_place_is_refused_also_beside_one_on_the_grid(month, tmp_path):
    with pytest.raises(InputError, match="km from the nearest station"):
        at_places(month.store, tmp_path, "Herning,56.1,9.0,50", "Paris,48.85,2.35,30")


def test_a_grid_from_earlier_corrections_is_not_used_until_it_is_made_again(month, tmp_path, caplog):
    store = shutil.copytree(month.store, tmp_path / "store.zarr")
    row = "Here,{1},{0},{2}".format(*month.here)
    roadgrid.correct_run(store, **ROAD)
    assert "outdated" not in xr.open_zarr(store, group="fields/road_temperature")
    warmer = month.readings.sel(time=slice(month.run - np.timedelta64(6, "h"), None)) + 2
    warmer.to_dataframe().to_csv(tmp_path / "revised.csv")
    roadgrid.ingest(store, observations=tmp_path / "revised.csv")

    new = roadgrid.correct_run(store, **ROAD)["corrected"].isel(run=0, station=-1)

    roadgrid.draw_maps(store, leads=[3], out=tmp_path)
    assert "corrected again since its grid was made" in caplog.text
    assert abs(new - month.issued["corrected"].isel(station=-1)).max() > 0.5
    np.testing.assert_allclose(at_places(store, tmp_path, row), new, atol=0.1)
    roadgrid.correct_grid(
        month.model, out=tmp_path, store=store, terrain=month.terrain, store_corrected=True, **ROAD
    )
    assert not xr.open_zarr(store, group="fields/road_temperature")["outdated"].any()


def test_a_grid_does_not_outlive_corrections_that_were_removed(month, tmp_path, cli):
    store = shutil.copytree(month.store, tmp_path / "store.zarr")
    assert cli("remove", store, "corrected", "--from", iso(month.run)).status == 0

    roadgrid.correct_run(store, method="kalman", **ROAD)

    assert xr.open_zarr(store, group="fields/road_temperature")["outdated"].all()
