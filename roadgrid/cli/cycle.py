"""Commands for the unattended cycle."""

import shlex
import signal
import sys
from pathlib import Path
from typing import Any

import click

import roadgrid
from roadgrid.cli import shared
from roadgrid.cli.commands import (
    Section,
    argument,
    flag,
)
from roadgrid.cli.progress import showing_progress

commands = Section("Run unattended")


INCOMPLETE = 3


@commands.command("init")
@argument("path", "[FILE]", required=False)
@flag("--template", "NAME", "recommended (the default), dmi-city or dmi-road; for a cluster, slurm or pbs.")
def init(**given: Any) -> None:
    """Write a commented recipe to start from.

    FILE is recipe.toml if left out.

    \b
    Example: roadgrid init city.toml --template dmi-city
    """
    path = roadgrid.init_recipe(**given)
    click.echo(path)
    if "[forecasts]" in path.read_text(encoding="utf-8"):
        click.echo(
            f"Next, edit {path}: name your own files in each `files`, and your leads in each `leads`.\n"
            f"Then see what a cycle would do: roadgrid run {shlex.quote(str(path))} --dry-run",
            err=True,
        )


@commands.command("run")
@argument("recipe", "RECIPE")
@flag("--run", "TIME", "The time of the run, in UTC; the newest complete run if left out.")
@shared.start
@shared.end
@flag("--dry-run", "", "Show the plan, and change nothing.")
@flag("--force", "", "Make again what is already made.")
@shared.cluster
def run(dry_run: bool = False, **given: Any) -> None:
    """Do all that follows a model run: ingest, correct, write grids and maps, archive and notify.

    Exit status: 0 done, 1 failed, 2 bad input, 3 published with leads or steps missing, 75 try again later.

    \b
    Example: roadgrid run recipe.toml --run 2024-01-15T06:00
    """
    from roadgrid.cycle.plan import Request

    if dry_run:
        click.echo(roadgrid.plan_cycle(**given))
        return
    Request.of(given.get("run"), given.get("start"), given.get("end"))
    # A batch system sends this at the time limit; as an exception, it cancels our jobs and notifies.
    before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with showing_progress():
            cycles = roadgrid.catch_up(**given) if "start" in given else [roadgrid.run_cycle(**given)]
    finally:
        signal.signal(signal.SIGTERM, before)
    for cycle in cycles:
        click.echo(f"{cycle} in {cycle.folder}" if cycle.manifest else cycle)
    if not all(cycle.is_complete for cycle in cycles):
        sys.exit(INCOMPLETE)


@commands.command("job-script")
@argument("file", "FILE")
def job_script(file: Path) -> None:
    """Print the script that each batch job of a cluster would run.

    FILE is a recipe, or a file with a [cluster]. Nothing is submitted.

    \b
    Example: roadgrid job-script recipe.toml
    """
    click.echo(roadgrid.job_script(file))
