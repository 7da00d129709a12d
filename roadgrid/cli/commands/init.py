"""roadgrid init"""

from pathlib import Path
from typing import Annotated

import typer


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The recipe to write.")] = Path("recipe.toml"),
    template: Annotated[
        str, typer.Option(metavar="NAME", help="recommended, dmi-city, dmi-road; or a cluster: slurm, pbs.")
    ] = "recommended",
) -> None:
    """Write a commented recipe to start from.

    \b
    Example: roadgrid init city.toml --template dmi-city
    """
    from roadgrid.workflow.cycle.templates import init_recipe

    typer.echo(init_recipe(file, template=template))
