"""The flag --cluster."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

Cluster = Annotated[
    str | None,
    typer.Option(
        "--cluster",
        metavar="WHERE",
        help="threads[:N], local[:N], a scheduler's address, or a TOML file with a [cluster].",
    ),
]


def with_cluster(command: Callable[..., None]) -> Callable[..., None]:
    """The command with the further flag --cluster, which says where its Dask tasks run."""

    @wraps(command)
    def on_cluster(*, cluster: str | None = None, **arguments: Any) -> None:
        if cluster is None:
            return command(**arguments)
        from roadgrid.workflow.clusters import use_cluster

        with use_cluster(cluster):
            return command(**arguments)

    signature = inspect.signature(command)
    flag = inspect.Parameter("cluster", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Cluster)
    on_cluster.__signature__ = signature.replace(parameters=[*signature.parameters.values(), flag])  # type: ignore[attr-defined]
    on_cluster.__annotations__ = command.__annotations__ | {"cluster": Cluster}
    return on_cluster
