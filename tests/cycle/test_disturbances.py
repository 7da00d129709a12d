"""Cycles that are killed, doubled or spread over a cluster give the products of an undisturbed one."""

import multiprocessing
import os
import signal
import subprocess
import tarfile

import pytest
import xarray as xr

from roadgrid import StoreBusyError, run_cycle
from roadgrid.cycle.steps import Steps
from roadgrid.store.lock import hold_lock
from tests.conftest import lacking
from tests.cycle import site
from tests.cycle.site import GRID, checksums, recipe

#: Loaded by each worker. The first to finish a lead's files dies before it can say so.
DIE_ONCE = """
import os, signal
from roadgrid.workflow.grids import tasks as grid_tasks

def correct_lead(*arguments, correct_lead=grid_tasks.correct_lead):
    name = correct_lead(*arguments)
    try:
        os.mkdir({marker!r})
    except FileExistsError:
        return name
    os.kill(os.getpid(), signal.SIGKILL)

grid_tasks.correct_lead = correct_lead
"""


@pytest.fixture(scope="module")
def processes():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["roadgrid.cycle.running", "roadgrid.workflow.grids.gridding"])
    return context


@pytest.fixture
def slurm():
    if not os.environ.get("SLURM_CONF", "").endswith(".ci.conf"):
        lacking("no Slurm of the tests' own is running: start the tests with .ci/slurm")


def assert_as_undisturbed(office, undisturbed):
    assert checksums(office) == checksums(undisturbed)
    assert not list((office / "products").rglob("*.partial"))
    for group in ("forecasts", "corrected/air_temperature", "fields/air_temperature"):
        xr.testing.assert_identical(
            *(xr.open_zarr(at / "store.zarr", group=group) for at in (office, undisturbed))
        )


@pytest.mark.parametrize(
    ("pattern", "count"),
    [
        ("store.zarr/forecasts/*/zarr.json", 2),
        ("products/*/*.csv", 1),
        ("products/*/grid/*/*.grib2", 3),
        ("manifest.json", 1),
        ("*.tar", 1),
    ],
)
def test_the_next_cycle_completes_one_that_was_killed(office, undisturbed, processes, pattern, count):
    path = recipe(office, GRID + "[archive]\nfolder = 'tape'")
    process = processes.Process(target=site.run_until, args=(path, pattern, count))
    process.start()
    process.join(300)

    assert process.exitcode == -signal.SIGKILL
    assert checksums(office).items() <= checksums(undisturbed).items()
    assert bool(list(office.rglob("manifest.json"))) == (pattern == "*.tar")

    assert run_cycle(path).is_complete
    assert_as_undisturbed(office, undisturbed)
    [archive] = (office / "tape").iterdir()
    with tarfile.open(archive) as tar:
        assert len(tar.getnames()) == len(checksums(office)) + 1


def test_the_time_limit_ends_a_cycle_in_good_order(office, cli, monkeypatch):
    path = recipe(office, GRID + "[notify]\ncommand = ['tee', 'told']")
    with monkeypatch.context() as patch:
        patch.setattr(Steps, "_grid", lambda *_: signal.raise_signal(signal.SIGTERM))
        assert cli("run", path).status == 143
    assert "time limit" in (office / "told").read_text()

    assert cli("run", path, "--dry-run").out.count("air_temperature") == 1


def test_of_two_cycles_started_at_once_one_does_the_work(office, undisturbed, processes):
    path, barrier, results = recipe(office, GRID), processes.Barrier(2), processes.Queue()
    both = [processes.Process(target=site.run_together, args=(path, barrier, results)) for _ in range(2)]
    for process in both:
        process.start()
    for process in both:
        process.join(300)

    assert [process.exitcode for process in both] == [0, 0]
    assert sorted(results.get() for _ in both) == [False, True]
    assert_as_undisturbed(office, undisturbed)


def test_a_cycle_does_not_wait_for_ever_for_another(office, monkeypatch):
    monkeypatch.setenv("ROADGRID_LOCK_WAIT", "0")

    with hold_lock(office / "products"), pytest.raises(StoreBusyError, match=f"process {os.getpid()}"):
        run_cycle(recipe(office))


def test_a_killed_worker_changes_no_product(office, undisturbed):
    (office / "die.py").write_text(DIE_ONCE.format(marker=str(office / "died")))
    cluster = f"[cluster]\nkind = 'local'\nworkers = 1\noptions.preload = '{office / 'die.py'}'"

    cycle = run_cycle(recipe(office, GRID + cluster))

    assert ((office / "died").exists(), cycle.failures) == (True, [])
    assert_as_undisturbed(office, undisturbed)


def slurm_table(**options):
    lines = [
        f"options.{key} = {value!r}"
        for key, value in ({"cores": 1, "memory": "2GB", "interface": "lo"} | options).items()
    ]
    return "\n".join(["[cluster]", "kind = 'slurm'", "jobs = 2", *lines, ""])


def test_two_slurm_jobs_give_the_products_of_threads(slurm, office, undisturbed):
    cycle = run_cycle(recipe(office, GRID + slurm_table()))

    assert cycle.is_complete
    assert_as_undisturbed(office, undisturbed)
    logs = [file.read_text() for file in (office / "products/.roadgrid/job-logs").glob("*.err")]
    assert ["Registered to:      tls://127.0.0.1" in log for log in logs] == [True, True]
    assert not list(office.rglob(".dask-jobqueue*"))


def test_slurm_jobs_that_are_refused_or_never_start_are_explained_and_withdrawn(slurm, office, cli):
    refused = cli("run", recipe(office, slurm_table(queue="absent")))
    held = cli(
        "run", recipe(office, slurm_table(job_name="held", job_extra_directives=["--hold"]) + "wait = '1s'")
    )

    assert (refused.status, "invalid partition" in refused.err.lower()) == (2, True)
    assert (held.status, "Check with squeue" in held.err) == (75, True)
    assert subprocess.check_output(["squeue", "--noheader", "--name=held"]) == b""
