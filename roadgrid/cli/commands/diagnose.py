"""roadgrid diagnose"""

from typing import Annotated

import typer

from roadgrid.cli import options
from roadgrid.cli.methods import chosen_methods


def command(
    store: options.Store,
    variable: options.Variable,
    out: options.OutFolder,
    method: options.MethodName = None,
    start: options.Start = None,
    end: options.End = None,
    station: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Show only this station; repeat for more.")
    ] = None,
    lead: Annotated[
        list[str] | None, typer.Option(metavar="DURATION", help="Show only this lead; repeat for more.")
    ] = None,
    split: Annotated[
        str | None, typer.Option(metavar="TIME", help="Compare the tables before and from this run.")
    ] = None,
    delay: options.Delay = "0",
    settings: options.Settings = None,
) -> None:
    """Chart where and when the forecast errs, which predictors suit it, and what a method did about it.

    \b
    Example: roadgrid diagnose store.zarr --variable road_temperature --method svd --out diagnostics
    """
    from roadgrid.workflow.diagnostics import diagnose

    written = diagnose(
        store,
        variable=variable,
        out=out,
        method=chosen_methods([method] if method else None, settings)[0],
        start=start,
        end=end,
        stations=station or (),
        leads=lead or (),
        split=split,
        delay=delay,
    )
    typer.echo("\n".join(map(str, written)))
