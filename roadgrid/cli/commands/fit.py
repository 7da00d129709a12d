"""roadgrid fit"""

from typing import Annotated

import typer

from roadgrid.cli import options
from roadgrid.cli.methods import chosen_methods


def command(
    store: options.Store,
    variable: options.Variable,
    method: options.MethodName = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Learn from what was known then; by default, from all.")
    ] = None,
    delay: options.Delay = "0",
    settings: options.Settings = None,
) -> None:
    """Learn a method's state and keep it in the store, so that the next correction is quick.

    \b
    Example: roadgrid fit store.zarr --variable air_temperature --method kalman --until 2024-01-20
    """
    from roadgrid.workflow.clusters import on_worker
    from roadgrid.workflow.correction import fit

    [chosen] = chosen_methods([method] if method else None, settings)
    state = on_worker(fit, store.absolute(), variable=variable, method=chosen, until=until, delay=delay)
    typer.echo(f"fitted/{variable}/{chosen.name}: trained until {state.attrs['trained_until']}")
