import json
import os
import shutil
from itertools import count
from pathlib import Path

import pytest
import xarray as xr

from roadgrid.cubes.errors import InputError, StoreBusyError
from roadgrid.store.store import Store
from roadgrid.store.transaction import writing
from tests.builders import fingerprint, simulated_history


@pytest.fixture
def forecasts():
    return simulated_history(days=2).forecasts[["air_temperature"]]


@pytest.fixture
def store(tmp_path, forecasts):
    with writing(tmp_path / "store", create=True) as opened:
        opened.merge("forecasts", forecasts.isel(run=[1, 2], station=[1, 2]))
    return tmp_path / "store"


def test_an_error_leaves_the_store_as_it_was(store, forecasts):
    def write():
        with writing(store) as opened:
            opened.merge("forecasts", forecasts)
            raise ZeroDivisionError

    before = fingerprint(store)
    with pytest.raises(ZeroDivisionError):
        write()
    assert fingerprint(store) == before


def test_a_write_cut_short_at_any_step_is_flagged_and_then_finished(store, forecasts, tmp_path):
    rename = Path.replace

    def write_and_die(path, renames_left):
        def dying(source, target):
            if "committed" in source.parts and next(renames_left) == 0:
                raise KeyboardInterrupt
            return rename(source, target)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Path, "replace", dying)
            with writing(path) as opened:
                opened.merge("forecasts", forecasts)

    for step in count(1):
        copy = shutil.copytree(store, tmp_path / str(step))
        try:
            write_and_die(copy, count(step, -1))
            break
        except KeyboardInterrupt:
            assert xr.open_zarr(copy).attrs["roadgrid_write_in_progress"]
            xr.testing.assert_equal(Store.open(copy).read("forecasts"), forecasts)
            assert "roadgrid_write_in_progress" not in xr.open_zarr(copy).attrs
    assert step > 5


def test_a_second_writer_is_told_who_holds_the_lock(store, monkeypatch):
    monkeypatch.setenv("ROADGRID_LOCK_WAIT", "0.1s")
    with writing(store), pytest.raises(StoreBusyError, match=f"process {os.getpid()} on"), writing(store):
        pass


def test_a_failed_first_write_leaves_no_store(tmp_path):
    with pytest.raises(InputError), writing(tmp_path / "new", create=True) as opened:
        opened.read("stations")
    assert not (tmp_path / "new").exists()


def test_someone_elses_folder_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="not a roadgrid store"), writing(tmp_path, create=True):
        pass
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_a_store_from_a_later_release_is_refused(store):
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["roadgrid_format_version"] += 1
    (store / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(InputError, match="Upgrade roadgrid"):
        Store.open(store)
