"""The release's recipes are still read, and a run that they finished is not made again."""

import json
import shutil
from pathlib import Path

import pytest

import roadgrid
from tests.released import record

RECIPES = Path(__file__).with_name("recipes")
RUNNABLE = ("recommended", "dmi-city", "dmi-road", "demo", "every-step")
RUN = record.RUNS[0]


def build_site(folder):
    """The recipes beside a store of one run. With no model files, the costly steps fail at once."""
    shutil.copytree(RECIPES, folder, dirs_exist_ok=True)
    record.ingest(folder / "store.zarr", 3, runs=record.RUNS[:1], times=record.TIMES[:2])
    (folder / "road.csv").write_text(f"station,run,lead,road_temperature\nA,{RUN},3,-1\n")
    roadgrid.ingest(folder / "store.zarr", forecasts=folder / "road.csv")
    record.write_route(folder)
    (folder / "input").mkdir()
    record.write_model_file(folder, RUN).rename(folder / "input" / "terrain.nc")
    return folder


def recorded_settings(site, name):
    """The `settings` in the manifest of a cycle. It makes a finished run again if they differ."""
    cycle = roadgrid.run_cycle(site / f"{name}.toml", run=RUN)
    for attribute in (
        "run",
        "manifest",
        "is_new",
        "faults",
        "products",
        "warnings",
        "failures",
        "is_complete",
    ):
        assert hasattr(cycle, attribute)
    assert cycle.folder == site / "products" / "202401010000"
    text = (cycle.folder / "manifest.json").read_text().replace(str(site), ".")
    return {key: json.loads(text)[key] for key in ("format", "settings", "leads")}


@pytest.fixture(scope="module")
def pristine(tmp_path_factory):
    return build_site(tmp_path_factory.mktemp("site"))


@pytest.fixture
def site(pristine, tmp_path):
    return shutil.copytree(pristine, tmp_path / "site")


@pytest.mark.parametrize("name", [*RUNNABLE, "every-other-key"])
def test_every_key_is_accepted(pristine, name):
    assert roadgrid.plan_cycle(pristine / f"{name}.toml", run=RUN)


@pytest.mark.parametrize(
    "table",
    [
        'kind = "threads"\nworkers = 2',
        'kind = "scheduler"\naddress = "tls://scheduler.invalid:8786"',
        *(
            f'kind = "{kind}"\njobs = 2\noptions = {{ cores = 2, memory = "4GB", walltime = "00:30" }}'
            for kind in ("slurm", "pbs", "lsf", "sge")
        ),
    ],
)
def test_every_kind_of_cluster_is_accepted(site, table):
    recipe = site / "dmi-road.toml"
    recipe.write_text(f"{recipe.read_text()}\n[cluster]\n{table}\n")

    assert roadgrid.plan_cycle(recipe, run=RUN)


@pytest.mark.parametrize("name", ["recommended", "dmi-city", "dmi-road", "slurm", "pbs"])
def test_every_template_is_still_offered(name, tmp_path):
    assert roadgrid.init_recipe(tmp_path / "recipe.toml", template=name).is_file()


@pytest.mark.parametrize("name", ["slurm", "pbs"])
def test_the_cluster_files_give_a_job_script(name):
    assert "00:30:00" in roadgrid.job_script(RECIPES / f"{name}.toml")


@pytest.mark.parametrize("name", RUNNABLE)
def test_the_manifest_records_the_same_settings(site, name):
    released = (RECIPES / "manifests.json").read_text()
    # The one default that was wrong. A run that svd finished with it is rightly made again.
    expected = json.loads(released.replace('"tuning": "persistent"', '"tuning": "always"'))

    assert recorded_settings(site, name) == expected[name]
