"""Dask workers as batch jobs, through dask-jobqueue."""

import inspect
import shlex
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import dask

from roadgrid.cubes.errors import InputError, suggestion

#: Each kind's class in dask-jobqueue, and the command that lists its jobs.
QUEUES = {
    "slurm": ("SLURMCluster", "squeue"),
    "pbs": ("PBSCluster", "qstat"),
    "lsf": ("LSFCluster", "bjobs"),
    "sge": ("SGECluster", "qstat"),
}
#: Dask's status pages ask for no key, so they get any free port on loopback.
PRIVATE_PORT = "127.0.0.1:0"
LOGS = "job-logs"
_OF_THE_CLUSTER = {"security", "shared_temp_directory", "scheduler_options", "silence_logs"}


def job_script(kind: str, options: Mapping[str, Any], folder: Path) -> str:
    """The script of one job, with stand-ins for what is only known once the scheduler runs."""
    from distributed import Security

    job = _cluster_class(kind).job_cls
    known = {name for each in job.__mro__[:2] for name in inspect.signature(each).parameters}
    known = known - {"scheduler", "name", "base_class_kwargs"} | _OF_THE_CLUSTER
    for key in (key for key in options if key not in known):
        raise InputError(f"dask-jobqueue has no option {key!r} for {kind}. {suggestion(key, known)}")
    given = _with_defaults(kind, options, folder)
    for key in (key for key in ("cores", "memory") if given[key] is None):
        raise InputError(f'Each job needs {key}. Add cores = 4 and memory = "16GB" to [cluster.options].')
    security = given["security"]
    if security is True:
        security = Security(tls_ca_file="<CA>", tls_worker_cert="<CERTIFICATE>", tls_worker_key="<KEY>")
    protocol = given.get("protocol") or ("tls://" if security else "tcp://")
    of_job = {key: value for key, value in given.items() if key not in _OF_THE_CLUSTER}
    # A job makes its log folder as soon as it is described.
    with TemporaryDirectory() as stand_in:
        of_job |= {"log_directory": stand_in, "protocol": protocol, "security": security}
        try:
            script = job(f"{protocol}<SCHEDULER>", name="<NAME>", **of_job).job_script()
        except (TypeError, ValueError, ZeroDivisionError) as error:
            raise InputError(f"dask-jobqueue refuses the options: {error}. Check their types.") from None
    return script.replace(stand_in, str(given["log_directory"]))


@contextmanager
def submitted(kind: str, options: Mapping[str, Any], jobs: int, folder: Path) -> Iterator[Any]:
    """A scheduler in this process, with its jobs in the queue until the block ends."""
    cluster_class = _cluster_class(kind)
    submit = shlex.split(cluster_class.job_cls.submit_command)[0]
    if not shutil.which(submit):
        raise InputError(
            f"{submit} is not on the PATH, so no {kind} job can be submitted. Start from a node that has "
            "it, or work on this one with --cluster local."
        )
    folder.mkdir(parents=True, exist_ok=True)
    with cluster_class(**_with_defaults(kind, options, folder)) as cluster, ExitStack() as keys:
        # dask-jobqueue would leave the files of its TLS keys until the cluster is garbage-collected.
        for name in {"_job_ca_file", "_job_cert", "_job_key"} & vars(cluster).keys():
            keys.enter_context(getattr(cluster, name))
        if refusal := cluster.sync(_submit, cluster, jobs):
            raise InputError(
                f"{submit} refused the job: {refusal}. Check [cluster.options]; "
                "`roadgrid job-script` shows the job."
            )
        yield cluster


async def _submit(cluster: Any, jobs: int) -> str:
    """Gives the queue's words if it refuses a job. `scale` would only log them, and wait in vain."""
    for _ in range(jobs):
        cluster.worker_spec.update(cluster.new_worker_spec())
    try:
        await cluster
    except RuntimeError as error:
        cluster.workers = {name: job for name, job in cluster.workers.items() if job.job_id}
        cluster._created.intersection_update(cluster.workers.values())  # or closing would expect them to run
        return " ".join(str(error).rpartition("stderr:")[2].split()) or str(error)
    return ""


def advice(kind: str, options: Mapping[str, Any], folder: Path) -> str:
    """What to check when workers do not come."""
    logs = _with_defaults(kind, options, folder)["log_directory"]
    return (
        f"Check with {QUEUES[kind][1]} whether jobs are queued, and if so raise `wait`. If they start, "
        f"read their logs in {logs}: the nodes must see that folder and this Python, reach this host on the "
        "`interface`, and have `walltime` enough. `roadgrid job-script` shows the job."
    )


def _cluster_class(kind: str) -> Any:
    import dask_jobqueue

    return getattr(dask_jobqueue, QUEUES[kind][0])


def _with_defaults(kind: str, options: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The options over those of Dask's own configuration, over ours."""
    from distributed import Security

    def given(key: str, default: Any = None) -> Any:
        return options.get(key, dask.config.get(f"jobqueue.{kind}.{key}", None) or default)

    security = options.get("security", True)
    quiet = {"dashboard": False, "dashboard_address": PRIVATE_PORT}
    private = ["--no-dashboard", "--dashboard-address", PRIVATE_PORT]
    return {
        **options,
        "cores": given("cores"),
        "memory": given("memory"),
        # Decoding and drawing hold Python's lock, so a core is of most use as a process.
        "processes": given("processes", given("cores")),
        "security": Security(**security) if isinstance(security, dict) else security or None,
        "shared_temp_directory": given("shared_temp_directory", str(folder)),
        "log_directory": given("log_directory", str(folder / LOGS)),
        "scheduler_options": quiet | given("scheduler_options", {}),
        "worker_extra_args": [*private, *given("worker_extra_args", [])],
    }
