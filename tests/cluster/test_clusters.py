import gzip
import logging
import os
import socket
import subprocess
import sys

import dask
import pandas as pd
import psutil
import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_client, get_task_stream

from roadgrid import InputError, TryLaterError, use_cluster, write_grid
from roadgrid.cluster import job_pool
from roadgrid.cluster.clusters import Cluster, as_cluster, on_worker
from roadgrid.cycle.templates import templates
from tests.builders import simulated_history, stored
from tests.conftest import lacking
from tests.grids import jutland, model_field

ON_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False, "protocol": "tcp"}


def listening():
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sockets = (each for process in family for each in process.net_connections())
    return {each.laddr for each in sockets if each.status == psutil.CONN_LISTEN}


def test_local_workers_listen_on_loopback_send_warnings_and_are_not_awaited_for_ever(caplog):
    before = listening()
    given_up = pytest.raises(TryLaterError, match="no worker left")
    with given_up, use_cluster(Cluster(kind="local", workers=1)):
        assert on_worker(os.getpid) != os.getpid()
        assert {address.ip for address in listening() - before} == {"127.0.0.1"}
        on_worker(logging.getLogger("roadgrid.far").warning, "said on a worker")
        cluster = get_client().cluster
        with pytest.raises((OSError, TypeError)):  # another user has no key
            Client(cluster.scheduler_address, timeout=0.2, set_as_default=False)
        assert cluster.scheduler_address.startswith("tls://")
        cluster.scheduler.no_workers_timeout = 0.1
        cluster.sync(cluster.workers[0].close)
        dask.delayed(os.getpid)().compute()

    assert "said on a worker" in caplog.messages
    assert on_worker(os.getpid) == os.getpid()


def test_commands_run_on_the_workers_of_a_scheduler_and_leave_it_running(cli, tmp_path):
    store = stored(simulated_history(days=5), tmp_path / "store.zarr")
    words = (store, "--variable", "air_temperature", "--method", "kalman")
    with LocalCluster(n_workers=1, threads_per_worker=1, **ON_LOOPBACK) as cluster:
        for command in ("fit", "backtest", "correct"):
            before = cluster.workers[0].state.executed_count
            there = cli(command, *words, "--cluster", cluster.scheduler_address)

            assert cluster.workers[0].state.executed_count == before + 1
            assert there[:2] == (0, cli(command, *words, "--cluster", "threads:1").out)


def test_a_scheduler_without_workers_or_without_an_answer_is_given_up():
    with LocalCluster(n_workers=0, **ON_LOOPBACK) as empty, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for address in (empty.scheduler_address, f"tcp://127.0.0.1:{deaf.getsockname()[1]}"):
            cluster = Cluster(kind="scheduler", address=address, wait="1s")
            with pytest.raises(TryLaterError, match="Check that the scheduler runs"), use_cluster(cluster):
                pass


@pytest.mark.parametrize(
    ("kind", "directive"),
    [("slurm", "#SBATCH -p fast"), ("pbs", "#PBS -q fast"), ("lsf", "#BSUB -q fast"), ("sge", "#$ -q fast")],
)
def test_the_job_script_has_the_options_and_tls_and_making_it_writes_nothing(cli, tmp_path, kind, directive):
    more = "use_stdin = false\nlsf_units = 'mb'" * (kind == "lsf")
    file = tmp_path / "recipe.toml"
    file.write_text(
        f"out = 'p'\n[cluster]\nkind = '{kind}'\n"
        f"[cluster.options]\ncores = 2\nmemory = '4GB'\nqueue = 'fast'\n{more}"
    )

    status, out, _ = cli("job-script", file)

    assert status == 0
    assert [
        word
        for word in (directive, "tls://", "--tls-key", f"{tmp_path}/p/.roadgrid/job-logs")
        if word not in out
    ] == []
    assert list(tmp_path.iterdir()) == [file]


@pytest.mark.parametrize("kind", ["slurm", "pbs"])
def test_the_cluster_templates_can_be_used(kind):
    assert str(as_cluster(templates()[kind])) == f"2 {kind} jobs"


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ("kind = 'slurm'\noptions = { cores = 1, memory = '1GB', qeue = 'a' }", "Did you mean 'queue'?"),
        ("kind = 'slurm'\noptions.cores = 1", "Each job needs memory"),
        ("kind = 'slurm'\noptions = { cores = 1, memory = 'lots' }", "refuses the options"),
        ("kind = 'slurm'\nworkers = 2", "which takes: jobs"),
        ("kind = 'scheduler'", "needs an address"),
        ("kind = 'local'\noptions.host = 'elsewhere'", "loopback"),
    ],
)
def test_a_wrong_cluster_is_refused_before_anything_starts(tmp_path, table, said):
    (tmp_path / "c.toml").write_text(f"[cluster]\n{table}")

    with pytest.raises(InputError, match=said):
        as_cluster(tmp_path / "c.toml")


def test_a_queue_without_its_commands_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    cluster = Cluster(kind="pbs", options={"cores": 1, "memory": "1GB", "interface": "lo"})

    with pytest.raises(InputError, match="qsub is not on the PATH"), use_cluster(cluster):
        pass


def test_sge_is_told_that_it_must_ask_for_slots_and_memory(cli, tmp_path):
    table = "[cluster]\nkind = 'sge'\n[cluster.options]\ncores = 8\nmemory = '24GB'\n"
    (tmp_path / "bare.toml").write_text(table)
    (tmp_path / "whole.toml").write_text(
        table + "resource_spec = 'h_vmem=3G'\njob_extra_directives = ['-pe smp 8']"
    )

    warning = cli("job-script", tmp_path / "bare.toml").err
    assert "resource_spec" in warning
    assert 'job_extra_directives = ["-pe smp 8"]' in warning
    assert cli("job-script", tmp_path / "whole.toml").err == ""


def tables_and_climate(cli, folder):
    """Ingests a packed model file, makes tables, a climate and a correction; gives the groups written."""
    store = stored(simulated_history(days=9, runs_a_day=1, leads=(6, 30)), folder / "store.zarr")
    field = model_field(jutland(), leads=[6], run=pd.Timestamp("2024-01-10"))
    (model,) = write_grid(field, folder, format="grib")
    (folder / "model.gz").write_bytes(gzip.compress(model.read_bytes()))
    air = ("--variable", "air_temperature")
    commands = {
        "forecasts": ("ingest", "--forecasts", folder / "model.gz"),
        "lookup/air_temperature": ("lookup", *air),
        "lookup_fields/air_temperature": ("climate", model, *air, "--quantity", "error"),
        "corrected/air_temperature": ("correct", *air, "--method", "lookup"),
    }
    for command, *words in commands.values():
        assert cli(command, store, *words).status == 0
    return [xr.load_dataset(store, group=group, engine="zarr") for group in commands]


def test_slurm_jobs_make_tables_in_a_folder_with_a_space_and_one_that_ends_is_replaced(
    cli, tmp_path, monkeypatch, caplog
):
    if not os.environ.get("SLURM_CONF", "").endswith(".ci.conf"):
        lacking("no Slurm of the tests' own is running: start the tests with .ci/slurm")
    monkeypatch.setattr(job_pool, "POLL_SECONDS", 0.5)
    options = {"cores": 1, "memory": "2GB", "interface": "lo", "job_name": "replaced"}
    folder = tmp_path / "Vej data (it's new)"

    with use_cluster(Cluster(kind="slurm", options=options), folder=folder):
        first = on_worker(os.getenv, "SLURM_JOB_ID")
        subprocess.run(["scancel", first], check=True)
        while (second := on_worker(os.getenv, "SLURM_JOB_ID")) == first:
            pass
        with get_task_stream() as stream:
            there = tables_and_climate(cli, tmp_path / "there")

    tasks = {str(task["key"]).partition("-")[0] for task in stream.data}
    assert tasks >= {"_scan_files", "_sample_fields", "_write_tables", "_write_fields", "_in_one_task"}
    for group, expected in zip(there, tables_and_climate(cli, tmp_path / "here"), strict=True):
        xr.testing.assert_identical(group, expected)
    assert f"The job {first} ended early. The job {second} replaces it." in caplog.messages
    assert len(list((folder / "job-logs").glob("*.err"))) == 2
    assert not list(folder.glob(".keys*"))


@pytest.mark.parametrize(
    ("given", "expected"),
    [({}, "1 None"), ({"OPENBLAS_NUM_THREADS": "2"}, "2 None"), ({"SLURM_CPUS_PER_TASK": "1"}, "1 1")],
)
def test_a_command_has_one_blas_thread_unless_told_and_stays_in_its_allocation(given, expected):
    program = (
        "import atexit, os, sys; from roadgrid.cli.app import main; sys.argv[1:] = ['--version']; "
        "atexit.register(lambda: print(os.getenv('OPENBLAS_NUM_THREADS'), os.getenv('DASK_NUM_WORKERS'), "
        "'numpy' in sys.modules)); main()"
    )
    plain = {key: value for key, value in os.environ.items() if "_THREADS" not in key and "SLURM" not in key}

    printed = subprocess.check_output([sys.executable, "-c", program], env=plain | given, text=True)

    assert printed.splitlines()[-1] == f"{expected} False"
