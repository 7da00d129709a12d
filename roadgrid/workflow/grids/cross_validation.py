"""What an interpolated correction is worth where there is no station."""

from pathlib import Path

import pandas as pd
import xarray as xr

from roadgrid.correct.method import Method
from roadgrid.cubes.paths import PathLike, Paths
from roadgrid.cubes.times import DurationLike, TimeLike
from roadgrid.cubes.variables import clip_to_limits
from roadgrid.formats.grids.reading import read_terrain
from roadgrid.formats.results import check_ending, write_corrections
from roadgrid.spatial.fitting import fit_structure
from roadgrid.spatial.interpolation import leave_one_out
from roadgrid.spatial.terrain import Terrain
from roadgrid.store import layout
from roadgrid.store.store import Store
from roadgrid.workflow.correction.backtest import backtest


def cross_validate(
    store: PathLike,
    *,
    variable: str,
    method: str | Method | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    delay: DurationLike = 0,
    keep_flagged: bool = False,
    terrain: Paths | None = None,
    length_scale: float | None = None,
    height_scale: float | None = None,
    land_scale: float | None = None,
    noise_ratio: float | None = None,
    out: PathLike | None = None,
) -> xr.Dataset:
    """A backtest in which each station is also corrected only from the others, as a grid cell would be.

    The result is like `backtest`'s, with two systems: the method's name, and `left_out`. As in
    `correct_grid`, scales that are not given are fitted anew on each run's corrections.
    """
    check_ending(out)
    stations = Store.open(store).read(layout.STATIONS).load()
    if terrain is not None:
        stations = Terrain(read_terrain(terrain)).completed(stations)
    scales = {
        "length_scale": length_scale,
        "height_scale": height_scale,
        "land_scale": land_scale,
        "noise_ratio": noise_ratio,
    }
    tested = backtest(
        store, variable=variable, methods=method, start=start, end=end, delay=delay, keep_flagged=keep_flagged
    )
    own = tested["correction"].isel(system=0, drop=True)
    runs = (own.isel(run=[position]) for position in range(own.sizes["run"]))
    borrowed = xr.concat(
        [leave_one_out(run, stations, structure=fit_structure(run, stations, **scales)) for run in runs],
        "run",
    )
    systems = pd.Index([tested["system"].item(), "left_out"], name="system", dtype=object)
    result = tested[["raw", "observed"]].assign(correction=xr.concat([own, borrowed], systems))
    result["corrected"] = clip_to_limits(result["correction"] + result["raw"], variable=variable)
    if out is not None:
        write_corrections(result, Path(out))
    return result
