"""An example from its source files to maps and a report."""

import logging
from pathlib import Path

from roadgrid.correct.methods import DEFAULT_METHOD
from roadgrid.cubes.errors import InputError, suggestion
from roadgrid.cubes.paths import PathLike
from roadgrid.examples import hrrr_roads, mm5_northwest
from roadgrid.examples.result import ExampleResult
from roadgrid.workflow.correction.issuing import correct_run
from roadgrid.workflow.grids.gridding import correct_grid
from roadgrid.workflow.grids.maps import draw_maps
from roadgrid.workflow.ingest.ingesting import ingest
from roadgrid.workflow.verification.verifying import verify_store

log = logging.getLogger(__name__)

EXAMPLES = {"hrrr-roads": hrrr_roads, "mm5-northwest": mm5_northwest}


def run_example(name: str, *, out: PathLike | None = None, source: PathLike | None = None) -> ExampleResult:
    """Fetch a public data set, then ingest, correct, interpolate, draw and verify it.

    The files' checksums are checked. Returns an `ExampleResult`; a set without a model grid has no `grids` or
    `maps`.

    - `name`: hrrr-roads or mm5-northwest.
    - `out`: The folder to work in; the example's name if left out.
    - `source`: A folder with the source files, for a machine without a network.
    """
    if name not in EXAMPLES:
        raise InputError(f"There is no example {name!r}. {suggestion(name, EXAMPLES)}")
    example, home = EXAMPLES[name], Path(out or name)
    given, store, grids, maps, report = (
        home / part for part in ("input", "store.zarr", "grids", "maps", "report.html")
    )
    log.info("Converting the source files into %s, and correcting them.", given)
    example.write_inputs(given, source=None if source is None else Path(source))
    ingest(
        store,
        stations=given / "stations.csv",
        forecasts=given / "forecasts.csv",
        observations=given / "observations.csv",
    )
    if example.GRID_RUN is not None:
        correct_run(store, variable=example.VARIABLE, run=example.GRID_RUN)
        products = ["corrected", "frost_probability"]
        files = correct_grid(
            given / "model.nc", variable=example.VARIABLE, store=store, out=grids, product=products
        )
        draw_maps(files, out=maps)
    log.info("Backtesting every run, which may take some minutes.")
    verification = verify_store(
        store,
        variable=example.VARIABLE,
        methods=DEFAULT_METHOD,
        start=example.SCORED_FROM,
        report=report,
        note=example.CREDIT,
    )
    return ExampleResult(store, grids, maps, report, verification)
