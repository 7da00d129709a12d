"""A store from which something is removed equals one that never had it."""

import shutil
from dataclasses import replace

import pandas as pd
import pytest
import xarray as xr

import roadgrid
from roadgrid.store.store import Store
from tests.builders import fingerprint, simulated_history, write_tables

DAY = pd.date_range("2024-01-05", periods=24, freq="h")
HISTORY = simulated_history(days=18, stations=5, leads=(0, 6, 12))
HISTORY = replace(
    HISTORY,
    observations=HISTORY.observations.assign(road_temperature=HISTORY.observations["air_temperature"] + 1),
)
STATION = HISTORY.stations.indexes["station"][1]
RANGE = {"start": DAY[0], "end": DAY[-1]}


def store_of(history, folder):
    folder.mkdir()
    roadgrid.ingest(folder / "store.zarr", **write_tables(history, folder))
    return folder / "store.zarr"


def correct(store, **keywords):
    return roadgrid.correct_run(store, variable="air_temperature", method="kalman", **keywords)


def one_sensor_blank(readings):
    wrong = readings["time"].isin(DAY.values) & (readings["station"] == STATION)
    return readings.assign(air_temperature=readings["air_temperature"].where(~wrong))


CASES = {
    "a day": ("observations", RANGE, {"observations": lambda cube: cube.drop_sel(time=DAY)}),
    "a sensor": (
        "observations",
        RANGE | {"stations": STATION, "variables": "air_temperature"},
        {"observations": one_sensor_blank},
    ),
    "a variable": (
        "observations",
        {"variables": ["road_temperature"]},
        {"observations": lambda cube: cube.drop_vars("road_temperature")},
    ),
    "runs": ("forecasts", RANGE, {"forecasts": lambda cube: cube.drop_sel(run=DAY[::12])}),
    "a station": (
        "stations",
        {"stations": [STATION]},
        dict.fromkeys(
            ("stations", "forecasts", "observations"), lambda cube: cube.drop_sel(station=[STATION])
        ),
    ),
}


@pytest.fixture(scope="module")
def spiked(tmp_path_factory):
    """A history with one wild reading, and its store, whose last run is corrected."""
    spike = HISTORY.observations.copy(deep=True)
    spike["air_temperature"].loc[DAY[-1], STATION] += 20
    whole = replace(HISTORY, observations=spike)
    correct(store := store_of(whole, tmp_path_factory.mktemp("spiked") / "with"))
    return whole, store


@pytest.mark.parametrize("case", CASES)
def test_the_store_and_the_next_correction_are_as_if_it_had_never_been(spiked, tmp_path, case):
    group, selection, changes = CASES[case]
    whole, store = spiked[0], shutil.copytree(spiked[1], tmp_path / "store.zarr")
    never = store_of(
        replace(whole, **{part: change(getattr(whole, part)) for part, change in changes.items()}),
        tmp_path / "never",
    )
    before = fingerprint(store)

    foreseen = roadgrid.remove(store, group, **selection, dry_run=True)
    assert fingerprint(store) == before
    done = roadgrid.remove(store, group, **selection)

    assert (foreseen.parts, foreseen.unlearned) == (done.parts, done.unlearned)
    assert "fitted/air_temperature/kalman" in done.unlearned
    for name in ("stations", "forecasts", "observations"):
        xr.testing.assert_identical(xr.open_zarr(store, group=name), xr.open_zarr(never, group=name))
    xr.testing.assert_identical(correct(store), correct(never))


@pytest.fixture(scope="module")
def corrected(tmp_path_factory):
    store = store_of(HISTORY, tmp_path_factory.mktemp("removal") / "store")
    for run in HISTORY.runs[-2:]:
        correct(store, run=run)
    return store


@pytest.fixture
def store(corrected, tmp_path):
    return shutil.copytree(corrected.parent, tmp_path / "store") / corrected.name


@pytest.mark.parametrize("group", ["forecasts", "corrected", "corrected/air_temperature"])
def test_a_runs_result_goes_with_it_or_alone(store, cli, group):
    status, out, _ = cli("remove", store, group, "--from", HISTORY.runs[-1])

    assert status == 0
    assert "corrected/air_temperature: 1 run (2024-01-18T12:00Z to 2024-01-18T12:00Z), 5 stations" in out
    assert list(Store.open(store).read("corrected/air_temperature").indexes["run"]) == [HISTORY.runs[-2]]
    assert (HISTORY.runs[-1] in Store.open(store).read("forecasts").indexes["run"]) == (group != "forecasts")


def test_the_copy_takes_a_removal_back(store):
    before = xr.open_zarr(store, group="observations").load()
    (copy,) = roadgrid.remove(store, "observations", **RANGE).copies

    roadgrid.ingest(store, observations=copy)

    xr.testing.assert_identical(xr.open_zarr(store, group="observations"), before)


def test_a_removal_that_fails_halfway_changes_nothing(store, monkeypatch):
    before = fingerprint(store)
    monkeypatch.setattr("roadgrid.workflow.removal.renew_flags", lambda *_, **__: 1 / 0)

    with pytest.raises(ZeroDivisionError):
        roadgrid.remove(store, "stations", stations=STATION)

    assert fingerprint(store) == before


@pytest.mark.parametrize(
    ("words", "status", "said"),
    [
        (["observation"], 2, "Did you mean 'observations'?"),
        (["stations"], 2, "Give --station"),
        (["observations", "--station", "x"], 2, "There is no station 'x'"),
        (["forecasts", "--variable", "air_temp"], 2, "There is no variable 'air_temp'"),
        (["fitted", "--from", "2024-01-01"], 2, "has no runs or times"),
        (["observations", "--from", "2024-01-05", "--to", "2024-01-02"], 2, "--from is after --to"),
        (["observations", "--from", "2030-01-01"], 0, "Nothing matches"),
    ],
)
def test_a_wrong_selection_removes_nothing(store, cli, words, status, said):
    before = fingerprint(store)

    outcome = cli("remove", store, *words)

    assert outcome.status == status
    assert said in outcome.out + outcome.err
    assert fingerprint(store) == before
