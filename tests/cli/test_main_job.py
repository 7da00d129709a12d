import shutil
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr

from tests.builders import fingerprint, simulated_history, write_tables
from tests.conftest import exit_status

KALMAN = ("--variable", "air_temperature", "--method", "kalman")


def ingest_words(files):
    return [word for kind, path in files.items() for word in (f"--{kind}", path)]


@pytest.fixture(scope="module")
def ingested(tmp_path_factory):
    folder = tmp_path_factory.mktemp("main-job")
    files = write_tables(simulated_history(days=6, leads=(0, 1, 24)), folder)
    assert exit_status("ingest", folder / "store", *ingest_words(files)) == 0
    return folder / "store"


@pytest.fixture
def store(ingested, tmp_path):
    return shutil.copytree(ingested, tmp_path / "store")


def test_info_lists_the_groups(cli, store):
    assert (
        "forecasts: run 12 (2024-01-01T00:00Z to 2024-01-06T12:00Z), lead 3 (0 to 24 h)"
        in cli("info", store).out
    )


def test_what_is_exported_ingests_to_the_same_store(cli, store, tmp_path):
    files = {group: tmp_path / "out" / f"{group}.csv" for group in ("stations", "forecasts", "observations")}
    for group, file in files.items():
        assert cli("export", store, group, "--out", file).status == 0
    assert cli("ingest", tmp_path / "copy", *ingest_words(files)).status == 0

    assert files["forecasts"].read_text().splitlines()[1].startswith("06030,2024-01-01T00:00Z,0,")
    for group in files:
        xr.testing.assert_identical(
            xr.open_zarr(tmp_path / "copy", group=group), xr.open_zarr(store, group=group)
        )


def test_export_as_netcdf(cli, store, tmp_path):
    assert cli("export", store, "forecasts", "--from", "2024-01-06", "--out", tmp_path / "f.nc").status == 0

    expected = xr.open_zarr(store, group="forecasts").isel(run=[-2, -1])
    assert (xr.load_dataset(tmp_path / "f.nc")["air_temperature"].values == expected["air_temperature"]).all()


def test_correct_writes_the_rows_that_a_backtest_writes(cli, store, tmp_path):
    assert cli("correct", store, *KALMAN, "--out", tmp_path / "run.csv").status == 0
    scores = cli("backtest", store, *KALMAN, "--from", "2024-01-06T12:00", "--out", tmp_path / "back.csv")

    columns = ["station", "run", "lead", "method", "raw", "corrected"]
    run, back = pd.read_csv(tmp_path / "run.csv"), pd.read_csv(tmp_path / "back.csv")
    assert list(back) == columns
    pd.testing.assert_frame_equal(run[columns], back)
    assert scores.out.split()[:8] == ["method", "count", "bias", "mae", "rmse", "within_1", "raw", "12"]


def test_settings_reach_the_method(cli, store):
    assert (
        cli("backtest", store, *KALMAN, "--set", "persistence_hours=0.1").out
        != cli("backtest", store, *KALMAN).out
    )


def test_fit_records_how_far_it_learned(cli, store):
    assert cli("fit", store, *KALMAN, "--until", "2024-01-04").status == 0
    assert (
        xr.open_zarr(store, group="fitted/air_temperature/kalman").attrs["trained_until"]
        == "2024-01-04T00:00Z"
    )


@pytest.mark.parametrize(
    ("words", "told"),
    [
        (["ingest", "STORE", "--observations", "no_time.csv"], ["no_time.csv", "time"]),
        (
            ["ingest", "STORE", "--observations", "good.csv", "--observations", "stranger.csv"],
            ["stranger.csv", "X9"],
        ),
        (["ingest", "STORE", "--observations", "absent.csv"], ["absent.csv"]),
        (["correct", "STORE", "--variable", "air_temprature"], ["Did you mean 'air_temperature'"]),
        (
            ["correct", "STORE", *KALMAN, "--run", "2024-01-03T05:00"],
            ["no run", "nearest is 2024-01-03T00:00Z"],
        ),
        (["correct", "STORE", *KALMAN, "--out", "run.txt"], ["run.txt", ".csv"]),
        (["correct", "STORE", *KALMAN, "--set", "memroy=3"], ["Did you mean 'memory'"]),
        (["correct", "STORE", *KALMAN, "--quantile", "5"], ["between 0 and 1"]),
        (["fit", "STORE", *KALMAN, "--until", "2020-01-01"], ["nothing to learn"]),
        (["backtest", "STORE", *KALMAN, "--method", "kalmann"], ["Did you mean 'kalman'"]),
        (["backtest", "STORE", *KALMAN, "--from", "2030-01-01"], ["no run from", "2024-01-06T12:00Z"]),
        (["lookup", "STORE", "--variable", "wind_from_direction"], ["cannot be corrected"]),
        (["export", "STORE", "forcasts", "--out", "f.csv"], ["Did you mean 'forecasts'"]),
        (["info", "."], ["not a roadgrid store"]),
        (["info", "nowhere"], ["does not exist"]),
    ],
)
def test_bad_input_gets_one_message_and_changes_nothing(cli, store, tmp_path, monkeypatch, words, told):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "no_time.csv").write_text("station,air_temperature\n06030,1\n")
    (tmp_path / "good.csv").write_text("station,time,air_temperature\n06030,2024-01-09T00:00Z,1\n")
    (tmp_path / "stranger.csv").write_text("station,time,air_temperature\nX9,2024-01-09T00:00Z,1\n")
    before = fingerprint(store)

    outcome = cli(*(store if word == "STORE" else word for word in words))

    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert all(part in outcome.err for part in told)
    assert fingerprint(store) == before


def test_help_loads_no_heavy_library():
    script = "import sys, roadgrid.cli.app; print(*{'numpy', 'pandas', 'xarray', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def test_the_store_remembers_the_longest_delay_that_any_run_still_has(cli, store):
    def delay_after(run, delay):
        assert cli("correct", store, *KALMAN, "--run", run, "--delay", delay).status == 0
        return xr.open_zarr(store, group="corrected/air_temperature").attrs["delay_hours"]

    assert delay_after("2024-01-02", "4h") == 4
    assert delay_after("2024-01-02", "2h") == 2
    assert delay_after("2024-01-03", "0") == 2


def test_a_users_own_column_named_raw_hides_no_row(cli, store, tmp_path):
    (tmp_path / "more.csv").write_text("station,time,raw\n06030,2024-01-01T00:00Z,1\n")
    assert cli("ingest", store, "--observations", tmp_path / "more.csv").status == 0

    assert cli("export", store, "observations", "--out", tmp_path / "all.csv").status == 0
    assert len(pd.read_csv(tmp_path / "all.csv")) > 100
