"""Fixtures for every test: the real data, the command, and the two kinds of array."""

import gc
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import dask
import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

from roadgrid.cli.app import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


#: The longest files and folders. The manual comes first, so that no worker has to wait for its demo.
_LONGEST = (
    "tests/test_manual.py",
    "tests/cycle/",
    "tests/workflow/road/",
    "tests/correct/test_every_method.py",
    "tests/workflow/test_removal.py",
    "tests/workflow/correction/",
)


def pytest_collection_modifyitems(items):
    """The slow files go first, so that no worker is left alone with one at the end."""
    slow = {
        item.path for item in items if {"data", "demo", "program"} & set(getattr(item, "fixturenames", ()))
    }
    items.sort(
        key=lambda item: (*(not item.nodeid.startswith(each) for each in _LONGEST), item.path not in slow)
    )


def pytest_collection_finish():
    """The libraries are loaded by now. The garbage collector need not walk their objects again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


def lacking(reason):
    """Skip for want of something that CI must have."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def data():
    """The folder of real data sets, which is read in place."""
    folder = Path(os.environ.get("ROADGRID_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        lacking("the real data sets are absent: set ROADGRID_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def program():
    """Finds an independent program, such as cdo or chromium, on the PATH."""
    return lambda name: shutil.which(name) or lacking(f"{name} is not installed")


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The folder in which `roadgrid demo` ran, and what it printed. Copy the folder before writing in it.

    The workers of pytest-xdist share one run.
    """
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    home, printed = base / "demo-home", base / "demo-printed.txt"
    with FileLock(base / "demo.lock"):
        if not printed.exists():
            home.mkdir(exist_ok=True)
            command = [sys.executable, "-m", "roadgrid", "demo"]
            printed.write_text(subprocess.check_output(command, cwd=home, text=True))
    return home, printed.read_text()


def exit_status(*words):
    """Runs `roadgrid` with the given words, in this process."""
    with pytest.raises(SystemExit) as stop:
        main([str(word) for word in words])
    return stop.value.code or 0


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Runs `roadgrid` as `exit_status` does, and also gives what it printed."""

    def run(*words):
        capsys.readouterr()
        return Outcome(exit_status(*words), *capsys.readouterr())

    return run


@pytest.fixture(params=["numpy", "dask"])
def backed(request):
    """Leaves a cube in memory, or makes it lazy in chunks of two stations."""
    if request.param == "numpy":
        return lambda cube: cube
    return lambda cube: cube.chunk({"station": 2} if "station" in cube.dims else {})


@pytest.fixture
def no_compute():
    """A block in which any Dask computation fails the test."""

    def refuse(*args, **kwargs):
        pytest.fail("building a lazy result computed something")

    @contextmanager
    def block():
        with dask.config.set(scheduler=refuse):
            yield

    return block
