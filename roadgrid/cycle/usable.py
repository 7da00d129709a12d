"""Which of a recipe's files a step can use."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.history import first_guesses
from roadgrid.cycle.recipe import Recipe
from roadgrid.formats.routes import read_route
from roadgrid.formats.unpacking import unpacking


def route_files(recipe: Recipe) -> list[Path]:
    files = recipe.nights.routes if recipe.nights else None, recipe.ice.route if recipe.ice else None
    return [file for file in files if file]


def if_readable(route: Path | None) -> Path | None:
    if route is None:
        return None
    try:
        read_route(route)
    except (InputError, OSError):
        return None
    return route


def files_holding(files: list[Path], variable: str, run: pd.Timestamp, parameters: Any) -> list[Path]:
    """The model files with the variable's first guess for a run."""
    from roadgrid.formats.grids.catalogue import catalogue

    held: dict[Path, list[str]] = {}
    for file in files:  # one by one, since those of other runs may be on another grid
        with suppress(InputError), unpacking() as unpacker:
            found = catalogue(unpacker.plain_files([file]), parameters=parameters, run=run).fields
            held[file] = [name for name, fields in found.items() if any(label.run == run for label in fields)]
    names = {name for each in held.values() for name in each}
    guess = next((name for name in first_guesses(variable) if name in names), variable)
    return [file for file in held if guess in held[file]]
