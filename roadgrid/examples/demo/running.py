"""The demo: simulated files, one cycle from a recipe, and a backtest."""

import logging
from importlib.resources import files
from pathlib import Path

import pandas as pd

from roadgrid.correct.methods import DEFAULT_METHOD
from roadgrid.cubes.errors import InputError, RoadgridError
from roadgrid.cubes.paths import PathLike
from roadgrid.cycle.running import run_cycle
from roadgrid.examples.demo.inputs import write_inputs
from roadgrid.examples.result import ExampleResult
from roadgrid.workflow.verification.verifying import verify_store

log = logging.getLogger(__name__)

STATIONS, DAYS = 395, 40
_SCORED = pd.Timedelta(days=DAYS // 2)


def run_demo(out: PathLike = "demo") -> ExampleResult:
    """Write a simulated Danish winter as ordinary input files, run a recipe on them and verify the gain.

    Returns an `ExampleResult`.

    - `out`: A new or empty folder to work in.
    """
    home = Path(out)
    recipe = _claim_folder(home)
    store, report = home / "store.zarr", home / "report.html"
    log.info("Writing %d simulated days at %d simulated stations to %s.", DAYS, STATIONS, home / "input")
    newest = write_inputs(home / "input", stations=STATIONS, days=DAYS)
    log.info("Running %s on the simulated files.", recipe)
    cycle = run_cycle(recipe, force=True)
    if not cycle.is_complete:
        raise RoadgridError(f"The demo did not finish: {cycle}. See why with: roadgrid run {recipe} --debug")
    log.info("Backtesting the second half of the simulated winter.")
    verification = verify_store(
        store,
        variable="road_temperature",
        methods=DEFAULT_METHOD,
        start=newest - _SCORED,
        report=report,
        note="simulated data",
    )
    products = home / cycle.folder.absolute().relative_to(home.absolute())
    return ExampleResult(store, products / "grid" / "all", products / "maps" / "all", report, verification)


def _claim_folder(home: Path) -> Path:
    """The demo's recipe, in a folder that holds nothing else of value."""
    recipe, text = home / "recipe.toml", files(__package__).joinpath("recipe.toml").read_bytes()
    is_ours = recipe.is_file() and recipe.read_bytes() == text
    if not is_ours and home.is_dir() and any(home.iterdir()):
        raise InputError(f"{home} holds files that the demo might overwrite. Name a new or empty folder.")
    home.mkdir(parents=True, exist_ok=True)
    recipe.write_bytes(text)
    return recipe
