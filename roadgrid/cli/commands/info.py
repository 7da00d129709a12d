"""roadgrid info"""

import textwrap

import typer

from roadgrid.cli import options


def command(store: options.Store) -> None:
    """Show what a store holds.

    \b
    Example: roadgrid info store.zarr
    """
    from roadgrid.workflow.contents import info

    for group, extent, variables in info(store).itertuples():
        typer.echo(f"{group}: {extent}")
        for line in textwrap.wrap(variables, 100):
            typer.echo(f"    {line}")
