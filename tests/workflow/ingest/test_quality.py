from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from roadgrid.cubes.flags import Flag
from roadgrid.formats.tables import read_forecasts, read_observations
from roadgrid.quality.checks import quality_flags
from roadgrid.store.store import Store
from roadgrid.workflow.correction.backtest import backtest
from roadgrid.workflow.ingest.ingesting import ingest
from tests.builders import simulated_history, write_tables
from tests.quality.faults import with_faults

AIR = "air_temperature"


@pytest.fixture(scope="module")
def history():
    history = simulated_history(days=30, stations=5, leads=(0, 6, 9, 12, 15))
    history.observations[AIR][300:340, 1] = 2.3
    history.observations[AIR][500:600, 2] = history.observations[AIR][500:600, 2] * 1.8 + 32
    return replace(history, forecasts=history.forecasts[[AIR]])


def ingested(history, folder):
    ingest(folder / "store", **write_tables(history, folder))
    return folder / "store"


@pytest.fixture(scope="module")
def store(history, tmp_path_factory):
    return ingested(history, tmp_path_factory.mktemp("quality"))


def test_flags_stand_beside_untouched_values(history, store):
    observations = xr.open_zarr(store, group="observations")
    np.testing.assert_array_equal(observations[AIR], history.observations[AIR])
    flags = observations[observations[AIR].attrs["ancillary_variables"]]
    assert flags.attrs["flag_meanings"] == "range spike stuck dew_point forecast neighbours untested"


def test_flags_are_the_same_in_whatever_order_the_files_come(history, store, tmp_path):
    files = write_tables(history, tmp_path)
    rows = pd.read_csv(files["observations"], dtype=str)
    ingest(tmp_path / "store", stations=files["stations"])
    for piece in (rows[2600:], rows[:1600], rows[1600:2600]):
        piece.to_csv(files["observations"], index=False)
        ingest(tmp_path / "store", observations=files["observations"])
    ingest(tmp_path / "store", forecasts=files["forecasts"])
    xr.testing.assert_identical(
        *(Store.open(path).read("observations") for path in (store, tmp_path / "store"))
    )


def test_a_wide_network_gets_the_same_flags_by_districts(tmp_path, monkeypatch):
    history = simulated_history(days=3, stations=40, leads=(6, 9, 12))
    history.stations["latitude"][:] = 55 + np.random.default_rng(0).uniform(0, 2, 40)
    history.observations[AIR][30:50, ::7] += 15
    files = write_tables(history, tmp_path)
    ingest(tmp_path / "whole", **files)
    monkeypatch.setattr("roadgrid.workflow.ingest.quality._DISTRICT_SIZE", 6)

    ingest(tmp_path / "districts", **files)

    whole, by_districts = (
        Store.open(tmp_path / name).read("observations") for name in ("whole", "districts")
    )
    assert (whole[f"{AIR}_quality"] & Flag.NEIGHBOURS).any()
    xr.testing.assert_identical(by_districts, whole)


def test_flagged_readings_train_nothing_and_are_counted(history, store, tmp_path, caplog):
    flags = Store.open(store).read("observations")[f"{AIR}_quality"]
    blanked = ingested(
        replace(history, observations=history.observations.where(flags % Flag.UNTESTED == 0)), tmp_path
    )
    without = backtest(blanked, variable=AIR, methods="kalman")
    with caplog.at_level("INFO", "roadgrid"):
        caplog.clear()
        flagged = backtest(store, variable=AIR, methods="kalman")
    xr.testing.assert_equal(flagged["corrected"], without["corrected"])
    left_out = int(history.pairs(history.runs)["observed"].count() - flagged["observed"].count())
    assert left_out > 50
    assert f": {left_out}." in caplog.text


def test_suspects_are_listed_worst_first(cli, store):
    assert [line.split()[1] for line in cli("suspects", store).out.splitlines()[1:]] == ["06032", "06031"]
    assert "No station has 1 %" in cli("suspects", store, "--to", "2024-01-10").out
    assert "Did you mean 'air_temperature'" in cli("suspects", store, "--variable", "air_temperatur").err
    assert cli("suspects", store, "--share", "5").status == 2


def test_faults_put_into_real_readings_are_caught(data):
    forecasts = read_forecasts(data / "arome-france/forecasts.csv.gz")
    sound = read_observations(data / "arome-france/observations.csv.gz")[AIR]
    faulty, changes = with_faults(sound, seed=0)
    flagged = (
        quality_flags(faulty.to_dataset(), forecasts=forecasts)[f"{AIR}_quality"].values != Flag.UNTESTED
    )
    flagged &= faulty.notnull().values
    caught = pd.Series(flagged[changes["time"], changes["station"]])
    assert caught.mean() >= 0.95
    assert caught.groupby(changes["fault"]).any().mean() >= 0.95
    assert flagged[(faulty == sound).values].mean() < 0.005


def test_the_impossible_readings_of_lithuania_are_flagged(data, tmp_path):
    rows = pd.read_csv(
        data / "lithuania-roads/observations.csv.gz", usecols=["station", "time", AIR, "wind_speed"]
    )
    rows[(rows[AIR].abs() > 60) | (rows["wind_speed"] > 100) | (rows.index < 20_000)].to_csv(
        tmp_path / "a.csv", index=False
    )
    readings = read_observations(tmp_path / "a.csv")
    flags = quality_flags(readings)
    for name, limit in {AIR: 60, "wind_speed": 100}.items():
        impossible = abs(readings[name]) > limit
        assert impossible.any()
        assert (flags[f"{name}_quality"] == Flag.RANGE).equals(impossible)
