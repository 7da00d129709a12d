"""A store's pairs and statistics, while the store lives on."""

import pandas as pd
import pytest
import xarray as xr

import roadgrid
from roadgrid.cubes.errors import StoreBusyError
from roadgrid.store import layout
from roadgrid.store.transaction import writing
from roadgrid.workflow.verification.statistics import write_statistics
from tests.builders import simulated_history
from tests.road.slippery.winter import stored

AIR, DIRECTION = "air_temperature", "wind_from_direction"
HISTORY = simulated_history(days=11, leads=(3, 36))
CUBES = {"stations": HISTORY.stations, "forecasts": HISTORY.forecasts, "observations": HISTORY.observations}


def test_pairs_are_not_read_from_a_store_whose_values_have_moved(tmp_path):
    store = stored(CUBES | {"forecasts": HISTORY.forecasts.isel(run=slice(2, None))}, tmp_path / "s.zarr")
    pairs = roadgrid.read_pairs(store, variable=AIR)

    with writing(store) as opened:
        opened.merge(layout.FORECASTS, HISTORY.forecasts.isel(run=slice(2)))

    with pytest.raises(StoreBusyError, match="gained earlier times"):
        pairs.compute()


def test_a_run_without_any_reading_yet_has_its_pairs(tmp_path):
    store = stored(CUBES | {"observations": HISTORY.observations.isel(time=slice(9))}, tmp_path / "s.zarr")

    pairs = roadgrid.read_pairs(store, variable=AIR, start=HISTORY.runs[-1]).compute()

    assert pairs["raw"].notnull().all()
    assert pairs["observed"].isnull().all()


def test_an_error_of_direction_goes_the_short_way(tmp_path):
    cubes = {
        group: xr.full_like(CUBES[group][AIR], degrees).drop_attrs(deep=False).to_dataset(name=DIRECTION)
        for group, degrees in (("forecasts", 355), ("observations", 5))
    }

    pairs = roadgrid.read_pairs(stored(CUBES | cubes, tmp_path / "s.zarr"), variable=DIRECTION)

    assert pairs["error"].mean().compute() == -10


def test_seven_days_of_statistics_are_seven_verified_days_at_each_lead(tmp_path):
    run = HISTORY.runs[-1]
    store = stored(CUBES | {"observations": HISTORY.observations.sel(time=slice(run))}, tmp_path / "s.zarr")
    raw = HISTORY.forecasts[AIR]
    with writing(store) as opened:
        opened.merge(layout.CORRECTED.group(AIR), xr.Dataset({"raw": raw, "corrected": raw - 1}))

    write_statistics(
        store, AIR, run, days=7, selection="all", path=lambda name, end: tmp_path / f"{name}.{end}"
    )

    table = pd.read_csv(tmp_path / f"multi_day_{AIR}_all.csv").dropna(subset="mae")
    assert set(table["lead"]) == {3, 36}
    assert set(table["count"]) == {7}
    assert (tmp_path / f"multi_day_{AIR}_all.png").exists()


def test_verify_takes_its_stations_as_an_index(tmp_path):
    store, some = stored(CUBES, tmp_path / "s.zarr"), HISTORY.stations.indexes["station"][:2]

    assert roadgrid.verify_store(store, variable=AIR, stations=some)["by_station"].sizes["station"] == 2
