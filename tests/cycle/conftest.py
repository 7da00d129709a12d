import shutil
from types import SimpleNamespace

import pytest

from roadgrid.cycle.feeds import find_feeds
from roadgrid.cycle.recipe import read_recipe
from roadgrid.cycle.running import run_cycle
from tests.cycle import site


@pytest.fixture(scope="session")
def _inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    site.build(folder)
    for feed in find_feeds(read_recipe(site.recipe(folder))):
        feed.ingest(site.EARLIER)
    return folder


@pytest.fixture
def office(_inputs, tmp_path):
    """A folder with the input files, all ingested but the newest run, in which no cycle has run."""
    return shutil.copytree(_inputs, tmp_path / "office")


@pytest.fixture(scope="session")
def undisturbed(_inputs, tmp_path_factory):
    """The folder in which one cycle with a grid ran on threads."""
    folder = shutil.copytree(_inputs, tmp_path_factory.mktemp("undisturbed") / "office")
    (folder / "observations.csv").touch()
    assert run_cycle(site.recipe(folder, site.GRID)).is_complete
    return folder


@pytest.fixture
def clock(monkeypatch):
    """Sets the time that roadgrid takes for now."""
    return SimpleNamespace(
        set=lambda time: monkeypatch.setattr("roadgrid.cubes.times.time_ns", lambda: time.value)
    )
