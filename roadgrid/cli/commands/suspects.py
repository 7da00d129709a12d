"""roadgrid suspects"""

from typing import Annotated

import typer

from roadgrid.cli import options
from roadgrid.cli.printing import print_table


def command(
    store: options.Store,
    variable: Annotated[str | None, typer.Option(metavar="V", help="One variable; all if left out.")] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="TIME", help="The first reading.")] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="TIME", help="The last reading.")] = None,
    share: Annotated[float, typer.Option(metavar="S", help="The least share flagged; 0 lists all.")] = 0.01,
) -> None:
    """List the stations whose readings fail the quality checks, worst first.

    \b
    Example: roadgrid suspects store.zarr --variable road_temperature --from 2024-01-15
    """
    from roadgrid.workflow.quality import suspects

    table = suspects(store, variable=variable, start=start, end=end, share=share)
    if table.empty:
        typer.echo(f"No station has {100 * share:g} % or more of a variable's readings flagged.")
    else:
        print_table(table.assign(last=table["last"].dt.strftime("%Y-%m-%dT%H:%MZ")))
