"""Where Dask runs the work: on threads, on local processes, at a scheduler's address or in batch jobs."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

import dask
from pydantic import PositiveInt, model_validator

from roadgrid.cluster import job_queues
from roadgrid.cluster.tasks import active_client, result_or_error
from roadgrid.cubes.errors import InputError, TryLaterError, count_of
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.threads import allowed_cores, one_thread_each
from roadgrid.cubes.times import MINUTE
from roadgrid.options.base import Duration, Options, option
from roadgrid.options.spelling import Spelling, current_spelling, spell
from roadgrid.options.toml import read_toml, validate_toml

log = logging.getLogger(__name__)

_Result = TypeVar("_Result")
_ADDRESSES = {"host", "ip", "interface", "dashboard_address", "worker_dashboard_address"}
#: Dask measures itself many times a second for its dashboard, which takes a twentieth of a core.
_WITHOUT_DASHBOARD = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
}
_KEYS = {
    "threads": {"workers"},
    "local": {"workers", "wait", "options"},
    "scheduler": {"address", "wait", "options"},
    **{kind: {"jobs", "wait", "options"} for kind in job_queues.QUEUES},
}


class Cluster(Options):
    """The table ``[cluster]``."""

    kind: Literal["threads", "local", "scheduler", "slurm", "pbs", "lsf", "sge"] = option(
        "threads",
        "",
        "Where tasks run: in this process, in processes on this machine, on a running Dask cluster, or in"
        " batch jobs.",
    )
    workers: PositiveInt | None = option(
        None, "N", "The number of threads or local processes; one for each core if left out."
    )
    jobs: PositiveInt = option(1, "N", "The number of batch jobs.")
    address: str = option("", "ADDRESS", "The address of a running scheduler, like tls://host:8786.")
    wait: Duration = option(
        10 * MINUTE, "DURATION", "How long there may be no worker before the command ends with status 75."
    )
    options: dict[str, Any] = option(
        {},
        "TABLE",
        "Keywords for Dask's LocalCluster, for the Security of a scheduler's client, or for dask-jobqueue.",
    )

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        if unfit := self.model_fields_set - _KEYS[self.kind] - {"kind"}:
            keys = ", ".join(sorted(_KEYS[self.kind]))
            raise InputError(
                f"The key {min(unfit)} does not go with the kind {self.kind!r}, which takes: {keys}."
            )
        if self.kind == "scheduler" and not re.fullmatch(r"(tcp|tls)://.+:\d+", self.address):
            raise InputError('A scheduler needs an address like "tls://host:8786".')
        if self.kind == "local" and (public := self.options.keys() & _ADDRESSES):
            raise InputError(f"A local cluster listens on loopback only. Leave out options.{min(public)}.")
        if not self.wait:
            raise InputError('No worker can start in no time. Set wait to something like "10min".')
        if self.kind in job_queues.QUEUES:
            job_queues.check_options(self.kind, self.options)
        return self

    def __str__(self) -> str:
        if self.kind in job_queues.QUEUES:
            return count_of(self.jobs, f"{self.kind} job")
        count = f"{self.workers} " if self.workers else ""
        return self.address or count + ("threads" if self.kind == "threads" else "local workers")


def as_cluster(given: PathLike | Cluster) -> Cluster:
    """From ``threads[:N]``, ``local[:N]``, a scheduler's address, or a TOML file with a ``[cluster]``."""
    if isinstance(given, Cluster):
        return given
    if short := re.fullmatch(r"(threads|local)(?::([1-9]\d*))?", str(given)):
        return Cluster(kind=short[1], workers=short[2])  # type: ignore[arg-type]
    if "://" in str(given):
        return validate_toml(Cluster, {"kind": "scheduler", "address": given}, Path(spell("cluster")))
    if not (path := Path(given)).is_file():
        raise InputError(
            f"{given} is not a cluster. Give threads, local, local:4, an address like tls://host:8786, or "
            "a TOML file such as `roadgrid init cluster.toml --template slurm` writes."
        )
    if "cluster" not in (content := read_toml(path)):
        raise InputError(f"{path} has no [cluster]. For an example: roadgrid init FILE --template slurm")
    return validate_toml(Cluster, content["cluster"], path, within="cluster")


@contextmanager
def use_cluster(cluster: PathLike | Cluster | None, *, folder: PathLike = ".") -> Iterator[None]:
    """Run the Dask work of a ``with`` block on a cluster, which ends with the block.

    - `cluster`: "threads[:N]", "local[:N]", a scheduler's address, or a TOML file with a ``[cluster]``. None
      keeps the active scheduler.
    - `folder`: Where batch jobs find their TLS keys and leave their logs. Every node must see it.
    """
    chosen = None if cluster is None else as_cluster(cluster)
    with ExitStack() as stack:
        stack.enter_context(one_thread_each())
        if chosen is not None and chosen.kind == "threads":
            stack.enter_context(
                dask.config.set(scheduler="threads", num_workers=chosen.workers or allowed_cores())
            )
        elif chosen is not None:
            stack.enter_context(_distributed(chosen, Path(folder).absolute()))
        yield


def on_worker(function: Callable[..., _Result], *arguments: Any, **keywords: Any) -> _Result:
    """Make one call on a worker of the active cluster, or here if there is none. Give it absolute paths."""
    client = active_client()
    call = partial(function, *arguments, **keywords)
    if client is None:
        return call()
    level = logging.getLogger("roadgrid").getEffectiveLevel()
    result = client.submit(partial(_in_one_task, call, current_spelling(), level), pure=False).result()
    if isinstance(result, Exception):
        raise result
    return result


def _in_one_task(call: Callable[[], Any], spelling: Spelling, log_level: int) -> Any:
    """A user's mistake is given back, or the worker would print it with a traceback."""
    logging.getLogger("roadgrid").setLevel(log_level)
    # Should this worker die, no task of its making may go on writing to the store.
    with dask.config.set(scheduler="synchronous"), one_thread_each():
        return result_or_error(spelling, call)


@contextmanager
def _distributed(cluster: Cluster, folder: Path) -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.scheduler import NoWorkerError

    seconds = cluster.wait.total_seconds()
    advice = _advice(cluster, folder)
    with ExitStack() as stack:
        stack.enter_context(dask.config.set({"distributed.scheduler.no-workers-timeout": f"{seconds}s"}))
        # Dask has workers hand freed memory back at once, which costs maps and grids a sixth more time.
        stack.enter_context(
            dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
        )
        if cluster.kind != "scheduler":  # Dask's status pages ask for no key
            stack.enter_context(
                dask.config.set({f"distributed.{part}.http.routes": [] for part in ("scheduler", "worker")})
            )
            stack.enter_context(dask.config.set(_WITHOUT_DASHBOARD))
        log.info("Waiting up to %g s for %s.", seconds, cluster)
        try:
            client = _client(cluster, folder, stack)
            client.wait_for_workers(1, timeout=seconds)
        except (TimeoutError, ConnectionError):
            raise TryLaterError(f"No worker of {cluster} came within {seconds:g} s. {advice}") from None
        client.forward_logging("roadgrid", logging.INFO)
        try:
            yield
        except NoWorkerError:
            raise TryLaterError(f"{cluster} had no worker left for {seconds:g} s. {advice}") from None
        except KilledWorker as error:
            raise TryLaterError(
                f"Every worker that tried the task {error.task} died. Give each more memory. {advice}"
            ) from None
        finally:
            if cluster.kind == "scheduler":  # whose workers go on to serve others
                with suppress(OSError):
                    client.unforward_logging("roadgrid")


def _client(cluster: Cluster, folder: Path, stack: ExitStack) -> Any:
    from distributed import Client, LocalCluster, Security

    try:
        if cluster.kind == "scheduler":
            security = Security(**cluster.options)
            return stack.enter_context(
                Client(cluster.address, security=security, timeout=cluster.wait.total_seconds())
            )
        if cluster.kind == "local":
            started = stack.enter_context(LocalCluster(**_local_options(cluster)))
        else:
            started = stack.enter_context(
                job_queues.submit_jobs(cluster.kind, cluster.options, cluster.jobs, folder)
            )
    except OSError as error:
        # A fault of a key file has an error number; a connection that Dask gave up has none.
        if cluster.kind == "scheduler" and error.errno is None:
            raise TimeoutError from error
        raise
    except InputError:
        raise
    except (TypeError, ValueError, RuntimeError) as error:
        cause = str(error.__cause__ or error).rstrip(".")
        raise InputError(f"{cluster} cannot start: {cause}. Check [cluster.options].") from error
    return stack.enter_context(Client(started))


def _local_options(cluster: Cluster) -> dict[str, Any]:
    """Keys made for this one cluster keep the machine's other users out."""
    defaults = {
        "n_workers": cluster.workers or allowed_cores(),
        "threads_per_worker": 1,
        "security": cluster.options.get("processes", True) or None,
        "silence_logs": logging.ERROR,
        "scheduler_kwargs": {"dashboard": False},
    }
    options = defaults | cluster.options | {"host": "127.0.0.1", "dashboard_address": job_queues.PRIVATE_PORT}
    if not options["security"] or str(options.get("protocol", "tls")).startswith("tcp"):
        options["security"] = None
    return options


def _advice(cluster: Cluster, folder: Path) -> str:
    if cluster.kind in job_queues.QUEUES:
        return job_queues.advice(cluster.kind, cluster.options, folder)
    if cluster.kind == "scheduler":
        return "Check that the scheduler runs at that address, that it has workers, and the TLS options."
    return "Check the free memory, and the messages above."
