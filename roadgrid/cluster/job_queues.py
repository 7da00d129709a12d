"""Dask workers as batch jobs, through dask-jobqueue."""

import inspect
import logging
import re
import shlex
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import dask

from roadgrid.cluster.job_pool import JobPool
from roadgrid.cubes.errors import InputError, suggestion
from roadgrid.options.spelling import spell
from roadgrid.options.toml import expand_path

log = logging.getLogger(__name__)

#: Each kind's class in dask-jobqueue, and the command that lists a user's waiting and running jobs.
QUEUES = {
    "slurm": ("SLURMCluster", "squeue --me --all"),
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
    _warn_of_missing_resources(kind, options)
    return _script(kind, options, folder)


def check_options(kind: str, options: Mapping[str, Any]) -> None:
    """Refuse options from which dask-jobqueue cannot make a job."""
    _script(kind, options, Path())


def _script(kind: str, options: Mapping[str, Any], folder: Path) -> str:
    from distributed import Security

    job = _cluster_class(kind).job_cls
    known = {name for each in job.__mro__[:2] for name in inspect.signature(each).parameters}
    known = known - {"scheduler", "name", "base_class_kwargs"} | _OF_THE_CLUSTER
    if unknown := [key for key in options if key not in known]:
        raise InputError(
            f"dask-jobqueue has no option {unknown[0]!r} for {kind}. {suggestion(unknown[0], known)}"
        )
    given = _with_defaults(kind, options, folder)
    if missing := [key for key in ("cores", "memory") if given[key] is None]:
        raise InputError(
            f'Each job needs {missing[0]}. Add cores = 4 and memory = "16GB" to [cluster.options].'
        )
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
    return _quote_paths(script.replace(stand_in, str(given["log_directory"])), _paths_in(given))


def _warn_of_missing_resources(kind: str, options: Mapping[str, Any]) -> None:
    """SGE names its resources differently at each site, so dask-jobqueue asks it for none."""
    if kind != "sge":
        return
    given = _with_defaults(kind, options, Path())
    configured = dask.config.get("jobqueue.sge", {})
    directives = given.get("job_extra_directives") or configured.get("job-extra-directives") or []
    words = " ".join(directives).split()
    has_memory = "-l" in words or given.get("resource_spec") or configured.get("resource-spec")
    if not has_memory or (given["cores"] > 1 and "-pe" not in words):
        log.warning(
            "SGE does not get the cores and memory from `cores` and `memory`, so the jobs may be killed. "
            'Ask for both in [cluster.options], in your site\'s words: resource_spec = "h_vmem=..." and '
            'job_extra_directives = ["-pe smp %d"].',
            given["cores"],
        )


@contextmanager
def submit_jobs(kind: str, options: Mapping[str, Any], jobs: int, folder: Path) -> Iterator[Any]:
    """A scheduler in this process, with its jobs in the queue until the block ends."""
    cluster_class = _cluster_class(kind)
    submit = shlex.split(cluster_class.job_cls.submit_command)[0]
    if not shutil.which(submit):
        raise InputError(
            f"{submit} is not on the PATH, so no {kind} job can be submitted. Start from a node that has "
            f"it, or work on this one with {spell('cluster', 'local')}."
        )
    _warn_of_missing_resources(kind, options)
    folder.mkdir(parents=True, exist_ok=True)
    given = _with_defaults(kind, options, folder)
    with ExitStack() as stack:
        if given["security"] is True:
            keys = TemporaryDirectory(prefix=".keys.", dir=expand_path(given["shared_temp_directory"]))
            given["security"] = _temporary_keys(Path(stack.enter_context(keys)))
        cluster = stack.enter_context(cluster_class(**given))
        job_class = _quoting_job(cluster.job_cls, _paths_in(given))
        pool = JobPool(cluster, partial(_submit, cluster, job_class, submit), QUEUES[kind][1])
        stack.enter_context(pool.keep(jobs))
        yield cluster


def _submit(cluster: Any, job_class: Any, command: str, name: str) -> Any:
    """One job. The cluster's own `scale` would only log a refusal, and wait in vain."""
    address = cluster.scheduler.contact_address or cluster.scheduler.address
    job = job_class(address, name=name, **cluster.new_spec["options"])
    try:
        cluster.sync(job.start)
    except RuntimeError as error:
        words = " ".join(str(error).rpartition("stderr:")[2].split()) or error
        raise InputError(
            f"{command} refused the job: {words}. Check [cluster.options]; "
            "`roadgrid job-script` shows the job."
        ) from None
    return job


def _quoting_job(job_class: Any, paths: list[str]) -> Any:
    class QuotingJob(job_class):
        def job_script(self) -> str:
            return _quote_paths(super().job_script(), paths)

    return QuotingJob


def _paths_in(given: Mapping[str, Any]) -> list[str]:
    """The paths that dask-jobqueue puts into a job script. A Python that the user names may be a command."""
    keys = (
        given["security"].get_tls_config_for_role("worker") if given["security"] not in (None, True) else {}
    )
    paths = [given["log_directory"], given.get("local_directory"), *keys.values(), sys.executable]
    return [str(path) for path in paths if path]


def _quote_paths(script: str, paths: Iterable[str]) -> str:
    """Quote each word that begins with one of the paths; dask-jobqueue quotes nothing.

    >>> _quote_paths("#SBATCH -e /a b/logs/%J.err\\npython --tls-key /c/key.pem", ["/a b/logs", "/c/key.pem"])
    '#SBATCH -e "/a b/logs/%J.err"\\npython --tls-key /c/key.pem'
    """
    # A variable such as $TMPDIR is meant for the node's shell, and double quotes let it through.
    unsafe = sorted(
        {path for path in paths if re.search(r"[\s'()&;|<>#]", path) and path[0] not in "<'\""}, key=len
    )
    if not unsafe:
        return script
    any_path = "|".join(map(re.escape, reversed(unsafe)))
    return re.sub(rf"(?<!\S)(?:{any_path})\S*", lambda word: f'"{word[0]}"', script)


def _temporary_keys(folder: Path) -> Any:
    """TLS keys for one cluster, as files in a folder that only this user can read."""
    from distributed import Security

    keys, certificate, key = Security.temporary(), folder / "certificate.pem", folder / "key.pem"
    certificate.write_text(keys.tls_worker_cert)
    key.write_text(keys.tls_worker_key)
    files = {"tls_ca_file": str(certificate)}
    for role in ("client", "scheduler", "worker"):
        files |= {f"tls_{role}_cert": str(certificate), f"tls_{role}_key": str(key)}
    return Security(require_encryption=True, **files)


def advice(kind: str, options: Mapping[str, Any], folder: Path) -> str:
    """What to check when workers do not come."""
    logs = _with_defaults(kind, options, folder)["log_directory"]
    return (
        f"Check with {QUEUES[kind][1].split()[0]} whether jobs are queued, and if so raise `wait`. "
        f"If they start, read their logs in {logs}: "
        "the nodes must see that folder and this Python, reach this host on the "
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
