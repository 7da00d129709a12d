"""roadgrid job-script"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A recipe, or a file with a [cluster].", show_default=False)
    ],
) -> None:
    """Print the script that each batch job of a cluster would run. Nothing is submitted.

    \b
    Example: roadgrid job-script recipe.toml
    """
    from roadgrid.workflow.cycle.plan import job_script

    typer.echo(job_script(file))
