"""A kill, a full disk and a second writer lose nothing."""

import shutil
import signal
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

from roadgrid.store.store import Store
from roadgrid.workflow.ingest.ingesting import ingest
from tests import accidents
from tests.accidents import shared, started, status
from tests.builders import simulated_history, write_tables


class Case(NamedTuple):
    store: object
    files: dict
    before: dict
    after: dict
    steps: int


def contents(path):
    store = Store.open(path)
    return {group: store.read(group).load() for group in store.groups}


def same(one, other):
    return one.keys() == other.keys() and all(one[group].identical(other[group]) for group in one)


def part(folder, **chosen):
    history = simulated_history(days=2, leads=(0, 6))
    history = replace(history, forecasts=history.forecasts[["air_temperature"]])
    cubes = {
        kind: getattr(history, kind).isel(chosen, missing_dims="ignore")
        for kind in ("stations", "forecasts", "observations")
    }
    folder.mkdir(exist_ok=True)
    return write_tables(replace(history, **cubes), folder)


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    """A back-fill with new stations, which moves every stored value."""
    folder = tmp_path_factory.mktemp("survival")
    ingest(folder / "store", **part(folder / "first", station=[1, 3], run=[2, 3], time=slice(24, None)))
    files, whole, steps = (
        part(folder / "all"),
        shutil.copytree(folder / "store", folder / "whole"),
        shared("Value", "i"),
    )
    assert status(started(accidents.counted, whole, files, steps)) == 0
    return Case(folder / "store", files, contents(folder / "store"), contents(whole), steps.value)


def outcome(case, store):
    found = contents(store)
    return "before" if same(found, case.before) else "after" if same(found, case.after) else "torn"


def carries_on(case, store):
    ingest(store, **case.files)
    return outcome(case, store) == "after"


def test_a_kill_at_any_moment_leaves_all_or_nothing(case, tmp_path):
    outcomes = []
    for number, stretch in enumerate(np.array_split(np.arange(case.steps), 12)):
        store = shutil.copytree(case.store, tmp_path / str(number))
        moment = np.random.default_rng(number).choice(stretch)
        assert status(started(accidents.killed, store, case.files, moment)) == -signal.SIGKILL
        outcomes.append(outcome(case, store))
        assert carries_on(case, store)
    assert set(outcomes) == {"before", "after"}


def test_a_kill_while_a_store_is_being_made(case, tmp_path):
    assert status(started(accidents.killed, tmp_path / "new", case.files, 40)) == -signal.SIGKILL
    assert carries_on(case, tmp_path / "new")


@pytest.mark.parametrize("share", [0.1, 0.4])
def test_a_disk_that_fills_up(case, tmp_path, share):
    store = shutil.copytree(case.store, tmp_path / "store")
    ended = status(started(accidents.out_of_room, store, case.files, share * case.steps))
    assert (ended, outcome(case, store)) == (accidents.DISK_FULL, "before")
    assert carries_on(case, store)


@pytest.mark.parametrize("size", [200, 4000])
def test_a_file_that_is_cut_short(case, tmp_path, size):
    store = shutil.copytree(case.store, tmp_path / "store")
    assert status(started(accidents.cut_short, store, case.files, size)) == accidents.DISK_FULL
    assert outcome(case, store) == "before"
    assert carries_on(case, store)


def test_two_writers_at_once_both_get_in(case, tmp_path):
    barrier, store = shared("Barrier", 2), tmp_path / "store"
    halves = [part(tmp_path / str(first), station=[first, first + 2]) for first in (0, 1)]
    writers = [started(accidents.in_step, store, files, barrier) for files in halves]
    assert [status(writer) for writer in writers] == [0, 0]
    assert outcome(case, store) == "after"
