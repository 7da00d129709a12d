"""A network of several blocks of stations gives the numbers of one."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

from roadgrid import backtest, build_lookup, correct_run
from roadgrid.correct import Hierarchy, Lookup
from roadgrid.correct.tables import station_blocks
from roadgrid.correct.tables.cube import lookup_tables
from roadgrid.correct.tables.fields import table_field
from roadgrid.cubes.stations import STATIONS_A_BLOCK
from roadgrid.spatial import Structure, interpolate
from roadgrid.store.transaction import writing
from tests.builders import simulated_history, stored
from tests.grids import jutland

AIR = {"variable": "air_temperature"}


@pytest.fixture(scope="module")
def history():
    """The last block is short, and none of its stations reports."""
    whole = simulated_history(days=5, stations=2 * STATIONS_A_BLOCK + 3, runs_a_day=2, leads=(6, 30))
    ids = whole.forecasts.indexes["station"].sort_values()
    return replace(
        whole,
        forecasts=whole.forecasts[["air_temperature", "wind_speed"]].sel(station=ids),
        observations=whole.observations.sel(station=ids[:-3].delete(7)),
    )


def test_the_stored_cube(history, tmp_path):
    cube = build_lookup(stored(history, tmp_path / "store"), **AIR)

    expected = lookup_tables(history, until=cube.attrs["trained_until"], months=[1])
    assert cube["count"].encoding["chunks"][1] == STATIONS_A_BLOCK
    assert expected["count"].any()
    xr.testing.assert_equal(cube.reindex_like(expected), expected)


@pytest.mark.parametrize(
    "method", [Lookup(minimum_count=2), Hierarchy(minimum_count=1, tolerance=0.5)], ids=type
)
def test_a_backtest_and_runs_corrected_one_by_one_as_a_station_joins(history, method, tmp_path, monkeypatch):
    fewer = replace(history, forecasts=history.forecasts.isel(station=slice(1, None)))
    store, runs, tasks = stored(fewer, tmp_path / "store"), history.runs[-4:-1], []
    with writing(store) as opened:
        opened.merge("stations", history.stations)
    issued = [correct_run(store, run=run, method=method, **AIR) for run in runs[:2]]
    with writing(store) as opened:
        opened.merge("forecasts", history.forecasts.sel(run=runs[2:]))
    issued.append(correct_run(store, run=runs[2], method=method, **AIR))
    with Callback(pretask=lambda key, *_: tasks.append(key)):
        replayed = backtest(store, methods=method, start=runs[0], **AIR)

    monkeypatch.setattr(station_blocks, "station_blocks", lambda _: [slice(None)])
    whole = backtest(store, methods=method, start=runs[0], **AIR)
    assert sum(str(key).startswith("advance_block") for key in tasks) == 3
    xr.testing.assert_identical(replayed, whole)
    for each in issued:
        assert abs(each["correction"]).max() > 0.1
        np.testing.assert_array_equal(each["correction"], whole["correction"][0].sel(each.indexes))


def test_fields_solved_by_districts_are_those_of_the_dense_solution(history, monkeypatch):
    monkeypatch.setattr("roadgrid.correct.tables.fields._DENSE_STATIONS", 100)
    errors = history.pairs(history.runs[:1])["error"].isel(run=0).rename("mean_error")
    grid, structure = jutland(), Structure(length_scale=10)

    field = table_field(errors, history.stations, grid, structure=structure)

    dense = interpolate(errors, history.stations, grid, structure=structure)
    assert abs(dense).max() > 0.1
    assert abs(field - dense).max() < 1e-3
