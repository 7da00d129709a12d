"""The recipes that come with roadgrid."""

from pathlib import Path

import roadgrid
from roadgrid.cubes.errors import InputError, suggestion
from roadgrid.cubes.paths import PathLike
from roadgrid.formats.whole_files import whole_file


def templates() -> dict[str, Path]:
    """By name. A wheel has them in the package, and a checkout beside it."""
    package = Path(roadgrid.__file__).parent
    folder = package / "recipes" if (package / "recipes").is_dir() else package.parent / "recipes"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def init_recipe(path: PathLike = "recipe.toml", *, template: str = "recommended") -> Path:
    """Write a commented recipe, or a cluster's table, to a new file."""
    path, known = Path(path), templates()
    if template not in known:
        raise InputError(f"There is no template {template!r}. {suggestion(template, known)}")
    if path.exists():
        raise InputError(f"{path} exists already. Name a new file.")
    with whole_file(path) as partial:
        partial.write_bytes(known[template].read_bytes())
    return path
