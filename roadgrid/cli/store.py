"""Commands that show what a store holds."""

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
@flag("--flags", "", "Put the quality flags in a CSV file too.")
def export(**given: Any) -> None:
    """Write a group of the store as CSV or NetCDF.

    GROUP is one of those that `info` lists.

    \b
    Example: roadgrid export store.zarr observations --out observations.csv
    """
    click.echo(roadgrid.export(**given))
