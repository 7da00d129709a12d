"""Commands that show what a store holds, and take things out."""

import textwrap
from pathlib import Path
from typing import Any

import click

import roadgrid
from roadgrid.cli import shared
from roadgrid.cli.commands import (
    Section,
    flag,
)

commands = Section("Manage a store")


@commands.command("info")
@shared.store
def info(store: Path) -> None:
    """Show what a store holds.

    \b
    Example: roadgrid info store.zarr
    """
    for group, extent, variables in roadgrid.info(store).itertuples():
        click.echo(f"{group}: {extent}")
        for line in textwrap.wrap(variables, 100):
            click.echo(f"    {line}")


@commands.command("export")
@shared.store
@click.argument("group", metavar="GROUP")
@flag("--out", "FILE", "The .csv, .csv.gz or .nc file to write.", required=True)
@flag("--from", "TIME", "The first run or time, included.", name="start")
@flag("--to", "TIME", "The last run or time, included.", name="end")
@flag("--cf", "", "Give a NetCDF file the CF conventions' layout for stations.")
@flag("--flags", "", "Put the quality flags in a CSV file too.")
def export(**given: Any) -> None:
    """Write a group of the store as CSV or NetCDF.

    GROUP is one of those that `info` lists.

    \b
    Example: roadgrid export store.zarr observations --out observations.csv
    """
    click.echo(roadgrid.export(**given))


@commands.command("remove")
@shared.store
@click.argument("group", metavar="GROUP")
@flag("--from", "TIME", "The first run or time, included.", name="start")
@flag("--to", "TIME", "The last run or time, included.", name="end")
@flag("--station", "ID", "Only this station.", multiple=True, name="stations")
@flag("--variable", "V", "Only this variable.", multiple=True, name="variables")
@flag("--dry-run", "", "Show what would go, and change nothing.")
def remove(**given: Any) -> None:
    """Take observations, runs, stations or results out, with all that was learned from them.

    GROUP is one of those that `info` lists, or a family of them: corrected, fields.

    \b
    Example: roadgrid remove store.zarr observations --from 2024-01-15 --to 2024-01-15T23:59 --dry-run
    """
    click.echo(roadgrid.remove(**given))
