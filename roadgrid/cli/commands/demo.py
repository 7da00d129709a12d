"""roadgrid demo"""

from pathlib import Path
from typing import Annotated

import typer

from roadgrid.cli.printing import print_showcase
from roadgrid.cli.progress import showing_progress


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")] = Path("demo"),
) -> None:
    """Take a simulated Danish winter from CSV and GRIB files to corrected GRIB, maps and a report.

    \b
    Example: roadgrid demo my-demo
    """
    from roadgrid.workflow.demo.running import run_demo

    with showing_progress():
        showcase = run_demo(folder)
    print_showcase(showcase)
