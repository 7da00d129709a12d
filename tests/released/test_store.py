"""A store exactly as the release wrote it opens whole, and its fitted states go on being used."""

import shutil
import tarfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import roadgrid
from roadgrid.correct import Auto, Boosted, Hierarchy, Kalman, Lookup, Ridge, Svd
from roadgrid.road import HeatBalance, Skin
from tests.released import record
from tests.released.record import AIR, DELAY, RUNS, TIMES

PACKED = Path(__file__).with_name("store.tar.xz")
STATIONS = 4
#: The store's newest run, and the one that comes next.
LAST, NEXT = RUNS[36], RUNS[37]
METHODS = {method.name: method for method in (Ridge, Boosted, Kalman, Lookup, Hierarchy, Svd, Auto)}
MODELS = {"heat-balance": HeatBalance, "skin": Skin}
ICE = {"leads": [3, 6], "iterations": 10, "draws": 100, "delay": DELAY}


def ingest_until(store, run):
    times = TIMES[run + pd.Timedelta(DELAY) >= TIMES]
    return record.ingest(store, STATIONS, runs=RUNS[run >= RUNS], times=times)


def build_store(folder):
    """How the release made the packed store."""
    store = folder / "store.zarr"
    ingest_until(store, LAST)
    for model in ("skin", "heat-balance"):
        roadgrid.calibrate_surface(store, model=model, until=RUNS[10])
    roadgrid.forecast_surface(store, start=RUNS[28], delay=DELAY)
    roadgrid.correct_run(store, variable="road_temperature", method="kalman", delay=DELAY)
    for method in METHODS:
        roadgrid.correct_run(store, method=method, delay=DELAY, **AIR)
    model_file = record.write_model_file(folder, LAST)
    roadgrid.correct_grid(model_file, store=store, out=folder / "grids", **AIR)
    roadgrid.build_lookup(store, **AIR)
    roadgrid.build_lookup_fields(store, model_file, months=[1], hours=[3], minimum_count=3, **AIR)
    roadgrid.forecast_ice(store, route=record.write_route(folder), **ICE)
    return store


def unpack(folder):
    with tarfile.open(PACKED) as packed:
        packed.extraction_filter = getattr(tarfile, "data_filter", None)  # Python 3.11.2 has none
        packed.extractall(folder)
    return folder / "store.zarr"


def read(store, group):
    with warnings.catch_warnings(action="error"):
        return xr.open_zarr(store, group=group, chunks=None).load()


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return unpack(tmp_path_factory.mktemp("released"))


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """The store with one more run, and the readings until its issue."""
    store = unpack(tmp_path_factory.mktemp("extended"))
    summary = ingest_until(store, NEXT)
    assert all(hasattr(summary, name) for name in ("files", "changes", "flagged", "sampled"))
    return store


@pytest.fixture
def store(extended, tmp_path):
    return shutil.copytree(extended, tmp_path / "store.zarr")


def test_every_group_is_listed_and_opens(released, tmp_path):
    nodes = zarr.open_group(released, mode="r", use_consolidated=False).members(max_depth=None)
    groups = {path.rpartition("/")[0] for path, node in nodes if isinstance(node, zarr.Array)}

    assert groups <= set(roadgrid.info(released).index)
    assert {f"fitted/air_temperature/{name}" for name in METHODS} <= groups
    for group in groups:
        read(released, group)
    for group in ("stations", "observations", "forecasts", "corrected/air_temperature", "road", "ice"):
        roadgrid.export(released, group, out=tmp_path / "group.nc")
        exported = xr.load_dataset(tmp_path / "group.nc")
        for name, array in read(released, group).data_vars.items():
            if array.dtype.kind == "f":
                np.testing.assert_array_equal(exported[name].transpose(*array.dims), array, err_msg=name)


@pytest.mark.parametrize("name", METHODS)
def test_the_method_goes_on_from_its_state_as_a_replay_would(name, released, store, monkeypatch):
    method, starts = METHODS[name], []
    stored = read(released, f"fitted/air_temperature/{name}").attrs
    replayed = roadgrid.backtest(store, methods=name, start=NEXT, delay=DELAY, **AIR).sel(system=name)
    advance = method.advance

    def note_start(self, history, span, state):
        starts.append(span.start)
        return advance(self, history, span, state)

    monkeypatch.setattr(method, "advance", note_start)
    issued = roadgrid.correct_run(store, method=name, delay=DELAY, **AIR)

    assert abs(issued["correction"]).max() > 0.1
    for variable in replayed.drop_vars("observed").data_vars:
        np.testing.assert_allclose(issued[variable], replayed[variable], atol=1e-3, err_msg=variable)
    if method.revision == stored["revision"]:
        assert min(starts) == pd.Timestamp(stored["trained_until"]).tz_localize(None)


@pytest.mark.parametrize("model", MODELS)
def test_the_road_model_goes_on_with_its_calibration(model, store):
    """A calibration is the user's own: it stays in use even if a later release would fit another."""
    calibration = read(store, f"fitted/road_temperature/{model}")
    forecasts, stations, observations = (
        read(store, name) for name in ("forecasts", "stations", "observations")
    )
    direct = partial(
        MODELS[model]().forecast,
        forecasts,
        stations,
        observations=observations,
        runs=pd.DatetimeIndex([NEXT]),
        delay=pd.Timedelta(DELAY),
    )

    road = roadgrid.forecast_surface(store, model=model, run=NEXT, delay=DELAY)["road_temperature"].load()

    assert abs(road - direct(calibration=calibration)["road_temperature"]).max() < 1e-3
    assert abs(road - direct()["road_temperature"]).max() > 0.05


def test_the_next_run_joins_every_product_and_leaves_the_earlier_ones(released, store, tmp_path):
    roadgrid.forecast_surface(store, run=NEXT, delay=DELAY)
    roadgrid.correct_run(store, variable="road_temperature", method="kalman", delay=DELAY)
    roadgrid.correct_run(store, delay=DELAY, **AIR)
    model_file = record.write_model_file(tmp_path, NEXT)
    roadgrid.correct_grid(model_file, store=store, out=tmp_path / "grids", **AIR)
    roadgrid.forecast_ice(store, route=record.write_route(tmp_path), **ICE)

    for group in (
        "forecasts",
        "road",
        "corrected/road_temperature",
        "corrected/air_temperature",
        "fields/air_temperature",
        "ice",
        "ice_routes/route",
    ):
        before, after = read(released, group), read(store, group)
        assert after.indexes["run"][-1] == NEXT
        xr.testing.assert_equal(after[list(before.data_vars)].sel(before.indexes), before)
