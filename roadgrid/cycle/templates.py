"""Setting a cycle up: the recipes that come with roadgrid, and the script of a recipe's batch jobs."""

from pathlib import Path

import roadgrid
from roadgrid.cluster import job_queues
from roadgrid.cluster.clusters import as_cluster
from roadgrid.cubes.errors import InputError, suggestion
from roadgrid.cubes.paths import PathLike
from roadgrid.formats.whole_files import whole_file
from roadgrid.options.toml import expand_path, read_toml
from roadgrid.store.staging import PRIVATE


def templates() -> dict[str, Path]:
    """By name. A wheel has them in the package, and a checkout beside it."""
    package = Path(roadgrid.__file__).parent
    folder = package / "recipes" if (package / "recipes").is_dir() else package.parent / "recipes"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def init_recipe(path: PathLike = "recipe.toml", *, template: str = "recommended") -> Path:
    """Write a commented recipe, or a cluster's table, to start from. Returns its path.

    - `path`: The file to write, which must not exist.
    - `template`: recommended, dmi-city or dmi-road; or for a cluster, slurm or pbs.
    """
    path = Path(path)
    known = templates()
    if template not in known:
        raise InputError(f"There is no template {template!r}. {suggestion(template, known)}")
    if path.exists():
        raise InputError(f"{path} exists already. Name a new file.")
    with whole_file(path) as partial:
        partial.write_bytes(known[template].read_bytes())
    return path


def job_script(file: PathLike) -> str:
    """The script that each batch job would run. Nothing is submitted.

    - `file`: A recipe, or a TOML file with only a ``[cluster]``.
    """
    cluster = as_cluster(file)
    if cluster.kind not in job_queues.QUEUES:
        kinds = ", ".join(job_queues.QUEUES)
        raise InputError(f"{file}: A cluster of the kind {cluster.kind!r} has no jobs. Choose from: {kinds}.")
    out = read_toml(Path(file)).get("out")
    folder = Path() if out is None else Path(file).parent / expand_path(out) / PRIVATE
    return job_queues.job_script(cluster.kind, cluster.options, folder.absolute())
