"""What an interpolated correction is worth where there is no station."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from roadgrid.correct.method import Method
from roadgrid.cubes.paths import PathLike, Paths
from roadgrid.cubes.times import TimeLike
from roadgrid.cubes.variables import clip_to_limits
from roadgrid.formats.grids.reading import read_terrain
from roadgrid.formats.results import check_ending, write_corrections
from roadgrid.options.base import takes
from roadgrid.options.correction import ScoringOptions
from roadgrid.options.grids import StructureOptions
from roadgrid.spatial.fitting import leave_one_out_by_run
from roadgrid.spatial.terrain import Terrain
from roadgrid.store import layout
from roadgrid.store.store import Store
from roadgrid.workflow.correction.backtest import backtest


class CrossValidationOptions(ScoringOptions, StructureOptions):
    """The options of a backtest and of the interpolation."""


@takes(CrossValidationOptions)
def cross_validate(
    store: PathLike,
    *,
    variable: str,
    method: str | Method | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    terrain: Paths | None = None,
    out: PathLike | None = None,
    **keywords: Any,
) -> xr.Dataset:
    """A backtest in which each station is also corrected only from the others, as a grid cell would be.

    `store`, `variable`, `method`, `start`, `end` and `out` are as in `backtest`, and so is the result, with
    two systems: the method's name, and `left_out`. `terrain` is a file with the height and land fraction.
    As in `correct_grid`, scales that are not given are fitted anew on each run's corrections.
    """
    options = CrossValidationOptions.of(**keywords)
    check_ending(out)
    stations = Store.open(store).read(layout.STATIONS).load()
    if terrain is not None:
        stations = Terrain(read_terrain(terrain)).completed(stations)
    scoring = options.keywords(ScoringOptions)
    tested = backtest(store, variable=variable, methods=method, start=start, end=end, **scoring)
    own = tested["correction"].isel(system=0, drop=True)
    borrowed = leave_one_out_by_run(own, stations, **options.keywords(StructureOptions))
    systems = pd.Index([tested["system"].item(), "left_out"], name="system", dtype=object)
    result = tested[["raw", "observed"]].assign(correction=xr.concat([own, borrowed], systems))
    result["corrected"] = clip_to_limits(result["correction"] + result["raw"], variable=variable)
    if out is not None:
        write_corrections(result, Path(out))
    return result
