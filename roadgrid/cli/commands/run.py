"""roadgrid run"""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from roadgrid.cli import options
from roadgrid.cli.clusters import Cluster
from roadgrid.cli.progress import showing_progress

INCOMPLETE = 3


def command(
    recipe: Annotated[
        Path, typer.Argument(metavar="RECIPE", help="A TOML file; see init.", show_default=False)
    ],
    run: Annotated[
        str | None, typer.Option(metavar="TIME", help="The run; the newest complete one if left out.")
    ] = None,
    start: options.Start = None,
    end: options.End = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the plan, and change nothing.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Make anew what is already made.")] = False,
    cluster: Cluster = None,
) -> None:
    """Do all that follows a model run: ingest, correct, write grids and maps, archive and notify.

    Exit status: 0 done, 1 failed, 2 bad input, 3 published with leads or steps missing, 75 try again later.

    \b
    Example: roadgrid run recipe.toml --run 2024-01-15T06:00
    """
    from roadgrid.workflow.cycle.plan import Request, plan_cycle
    from roadgrid.workflow.cycle.running import catch_up, run_cycle

    if dry_run:
        typer.echo(plan_cycle(recipe, run=run, start=start, end=end, force=force, cluster=cluster))
        return
    Request.of(run, start, end)
    # A batch system sends this at the time limit; as an exception, it cancels our jobs and notifies.
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with showing_progress():
            if start is None:
                cycles = [run_cycle(recipe, run=run, force=force, cluster=cluster)]
            else:
                cycles = catch_up(recipe, start=start, end=end, force=force, cluster=cluster)
    finally:
        signal.signal(signal.SIGTERM, before)
    for cycle in cycles:
        typer.echo(f"{cycle} in {cycle.folder}" if cycle.manifest else cycle)
    if not all(cycle.is_complete for cycle in cycles):
        raise typer.Exit(INCOMPLETE)
