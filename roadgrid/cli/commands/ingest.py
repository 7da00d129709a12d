"""roadgrid ingest"""

from pathlib import Path
from typing import Annotated

import typer

from roadgrid.cli.options import Store


def command(
    store: Store,
    stations: Annotated[Path | None, typer.Option(metavar="FILE", help="A table of stations.")] = None,
    forecasts: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="Forecasts.")] = None,
    observations: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="Observations.")] = None,
) -> None:
    """Add stations, forecasts and observations to a store.

    \b
    Example: roadgrid ingest store.zarr --stations stations.csv --forecasts run.csv --observations today.csv
    """
    from roadgrid.workflow.ingest import ingest

    summary = ingest(store, stations=stations, forecasts=forecasts or (), observations=observations or ())
    for group, changes in summary.items():
        typer.echo(f"{group}: {changes.added} values added, {changes.replaced} replaced")
