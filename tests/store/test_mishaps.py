"""What a file system, or a person with a shell, can do to a store."""

import errno
import fcntl
import shutil
from types import SimpleNamespace

import psutil
import pytest
import xarray as xr

from roadgrid.cubes.errors import InputError, StoreBusyError
from roadgrid.formats.whole_files import whole_file
from roadgrid.store.transaction import writing
from tests.builders import simulated_history, stored

CORRECT = ("--variable", "air_temperature", "--method", "kalman")


@pytest.fixture
def store(tmp_path):
    return stored(simulated_history(days=3), tmp_path / "store.zarr")


def test_deleted_observations_are_named_with_a_remedy(cli, store):
    shutil.rmtree(store / "observations")

    status, _, err = cli("correct", store, *CORRECT)

    assert status == 2
    assert "Error: The group observations" in err
    assert "deleted by hand" in err
    assert cli("info", store).status == 0


@pytest.mark.parametrize("folder", ["fitted", "corrected/air_temperature"])
def test_a_deleted_result_is_reported_once_and_made_again(cli, store, folder):
    cli("correct", store, *CORRECT)
    before = xr.open_zarr(store, group="corrected/air_temperature").load()
    shutil.rmtree(store / folder)

    status, _, err = cli("correct", store, *CORRECT)

    assert (status, f"The group {folder} of" in err) == (0, True)
    xr.testing.assert_equal(xr.open_zarr(store, group="corrected/air_temperature"), before)
    assert cli("info", store).err == ""


def test_an_erased_chunk_leaves_no_empty_folder(store):
    runs = simulated_history(days=2).runs
    fields = xr.Dataset({"correction": (("run", "y", "x"), [[[1.0]]] * len(runs))}, {"run": runs})
    with writing(store) as opened:
        opened.merge("fields/air_temperature", fields)
    with writing(store) as opened:
        for run in runs[:-1]:
            opened.erase_run("fields/air_temperature", run)

    chunks = store / "fields/air_temperature/correction/c"
    assert [path.name for path in chunks.iterdir()] == [str(len(runs) - 1)]


def test_a_full_disk_is_named(store, tmp_path):
    for block, path in ((writing, store), (whole_file, tmp_path / "run.csv")):
        with pytest.raises(OSError, match="No space") as caught, block(path):
            raise OSError(errno.ENOSPC, "No space left on device")
        assert caught.value.filename == str(path)


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_is_refused(store, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, "no locks")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.raises(InputError, match="has no file locks"), writing(store):
        pass


def test_where_locks_hold_on_one_node_only_another_nodes_note_is_honoured(store, monkeypatch):
    mount = SimpleNamespace(mountpoint="/", opts="rw,localflock")
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: [mount])
    (store / ".roadgrid/holder").write_text(
        "process 7 on another-node (roadgrid run) since 2024-01-01T00:00Z"
    )

    with pytest.raises(StoreBusyError, match="another-node"), writing(store):
        pass
    mount.opts = "rw,flock"
    with writing(store) as opened:
        assert "forecasts" in opened
