"""roadgrid example"""

from pathlib import Path
from typing import Annotated

import typer

from roadgrid.cli.printing import print_showcase


def command(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The data set: mm5-northwest.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder to work in; by default, the name.")
    ] = None,
    source: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Take the source files from here; download nothing.")
    ] = None,
) -> None:
    """Fetch real forecasts and observations, correct them, draw maps and write a report.

    \b
    Example: roadgrid example mm5-northwest
    """
    from roadgrid.workflow.examples.main_job import run_example

    print_showcase(run_example(name, out=out, source=source))
