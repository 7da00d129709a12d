"""DMI's methods, decision tree and diagnostics, from the command line and on real forecasts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from roadgrid import backtest, backtest_scores, correct_grid, ingest, read_grid, write_grid
from roadgrid.correct import Hierarchy
from roadgrid.correct.decision import APPROVED, REJECTED
from roadgrid.spatial import Structure, interpolate
from roadgrid.store.histories import read_history
from roadgrid.store.store import Store
from tests.builders import simulated_history, stored
from tests.grids import jutland, model_field

AIR = "air_temperature"


@pytest.fixture(scope="module")
def history():
    history = simulated_history(days=14, stations=6, runs_a_day=1, leads=(3, 12))
    kept = [AIR, "dew_point_temperature", "wind_speed"]
    return replace(history, forecasts=history.forecasts[kept])


@pytest.fixture(scope="module")
def store(history, tmp_path_factory):
    return stored(history, tmp_path_factory.mktemp("dmi") / "store")


def test_correct_says_why_and_grid_makes_both_fields(history, store, cli, tmp_path):
    outcome = cli("correct", store, "--variable", AIR, "--method", "svd", "--only-approved", "--off", "06035")
    assert "switched off (2)" in outcome.out
    assert "B last day not improved" in outcome.out

    issued = xr.open_zarr(store, group=f"corrected/{AIR}").isel(run=0, lead=0).load()
    approved, rejected = (issued["decision"] == decision for decision in (APPROVED, REJECTED))
    assert approved.any()
    assert rejected.any()
    assert not issued["correction"][~approved].any()

    [model] = write_grid(model_field(jutland(), leads=[3], run=history.runs[-1]), tmp_path)
    scales = {"length_scale": 20, "height_scale": np.inf, "land_scale": np.inf, "noise_ratio": 0.25}
    proposed = issued["proposed_correction"].where(approved | rejected)
    for selection, treatment, values in (
        ("all", "omit", proposed),
        ("approved", "omit", proposed.where(~rejected)),
        ("approved", "zero", proposed.where(~rejected, 0)),
    ):
        choice = {"selection": selection, "rejected": treatment, "out": tmp_path / (selection + treatment)}
        [path] = correct_grid(model, variable=AIR, store=store, **choice, **scales)
        change = (read_grid(path)[AIR] - read_grid(model)[AIR]).squeeze().values
        expected = interpolate(values, history.stations, jutland(), structure=Structure(**scales)).values
        land = change != 0
        assert land.mean() > 0.2
        np.testing.assert_allclose(change[land], expected[land], atol=1e-3)


def test_diagnose_writes_every_chart_with_its_data(store, cli, tmp_path):
    flags = ("--variable", AIR, "--method", "svd", "--station", "06030", "--station", "06031")
    assert cli("diagnose", store, *flags, "--out", tmp_path).status == 0

    charts = list(tmp_path.glob("*.png"))
    assert len(charts) == 16
    for chart in charts:
        data = xr.load_dataset(chart.with_suffix(".nc"))
        assert data.sizes.get("station", 2) == 2
        assert all(values.notnull().any() for values in data.values()), chart.stem
    assert xr.load_dataset(tmp_path / "increment_search.nc")["cumulative"].max() > 0.5


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--station 6030", "'06030'"),
        ("--lead 4", "Choose from: 3, 12"),
        ("--split 2020-01-01", "must lie after"),
    ],
)
def test_diagnose_explains_bad_choices(store, cli, tmp_path, flags, message):
    outcome = cli("diagnose", store, "--variable", AIR, "--out", tmp_path, *flags.split())
    assert outcome.status == 2
    assert message in outcome.err


def test_on_arome_all_three_gain_and_lookup_equals_a_table_of_2014(data, tmp_path):
    folder, store = data / "arome-france", tmp_path / "store"
    ingest(
        store, **{kind: sorted(folder.glob(f"{kind}*")) for kind in ("stations", "forecasts", "observations")}
    )
    options = {"variable": AIR, "keep_flagged": True}
    tables = backtest(store, methods=["lookup", "svd"], **options)
    scored = tables.sel(run="2015")
    mae = backtest_scores(scored)["mae"]

    error = (tables["raw"] - tables["observed"]).to_dataframe("error").dropna().reset_index()
    valid = error["run"] + error["lead"]
    cell = [error["station"], valid.dt.month, error["lead"]]
    table = (
        error["error"].where(valid <= pd.Timestamp("2015-01-01")).groupby(cell).transform("mean").fillna(0)
    )
    assert mae["lookup"] == pytest.approx(
        abs(error["error"] - table)[error["run"] >= "2015"].mean(), abs=2e-3
    )
    assert mae["raw"] == pytest.approx(1.210, abs=1e-3)
    assert mae["lookup"] < 1.08
    assert mae["svd"] < 1.16

    # Starting in 2015 spares the daily refits of the first year.
    start = xr.Dataset(attrs={"trained_until": "2015-01-01"})
    issued = Hierarchy().apply(read_history(Store.open(store), AIR), state=start)
    assert abs(issued["corrected"] - scored["observed"]).mean() == pytest.approx(1.17, abs=0.01)
