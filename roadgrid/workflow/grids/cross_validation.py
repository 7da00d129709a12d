"""What an interpolated correction is worth where there is no station."""

import logging
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from roadgrid.correct.auto import LEFT_OUT, Auto, AutoWithLeftOut
from roadgrid.correct.distribution import QUANTILES
from roadgrid.correct.error_record import WINDOW, record_rows, with_distribution
from roadgrid.correct.method import Method
from roadgrid.correct.methods import as_method
from roadgrid.correct.places import PlaceForecast
from roadgrid.cubes.history import History
from roadgrid.cubes.paths import PathLike, Paths
from roadgrid.cubes.runs import select_runs
from roadgrid.cubes.times import TimeLike
from roadgrid.cubes.variables import clip_to_limits
from roadgrid.formats.grids.reading import read_terrain
from roadgrid.formats.results import check_ending, write_corrections
from roadgrid.options.base import takes
from roadgrid.options.correction import HistoryOptions, ScoringOptions
from roadgrid.options.grids import StructureOptions
from roadgrid.options.spelling import spell
from roadgrid.spatial.terrain import Terrain
from roadgrid.store import layout
from roadgrid.store.histories import read_history
from roadgrid.store.store import Store
from roadgrid.workflow.correction.backtest import backtest

log = logging.getLogger(__name__)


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

    Returns what `backtest` does, with two systems: the method's name, and `left_out`. Each station gets what
    `correct_grid` would give a place without observations, its distribution too.

    - `store`: The store's folder.
    - `variable`: The variable, such as air_temperature.
    - `method`: A method or its name; auto if left out.
    - `start`: The time of the first run, in UTC; the record's first if left out.
    - `end`: The time of the last run, in UTC; the record's last if left out.
    - `terrain`: A file with the height in m and the land fraction, for stations that lack them. auto does not
      use it.
    - `out`: A .csv or .nc file for the result.
    """
    options = CrossValidationOptions.of(**keywords)
    check_ending(out)
    opened, method = Store.open(store), as_method(method)
    scales = {name: value for name, value in options.keywords(StructureOptions).items() if value is not None}
    learns = isinstance(method, Auto)
    issuer = AutoWithLeftOut(scales=scales) if learns else with_distribution(method)
    history = read_history(opened, variable, **options.keywords(HistoryOptions))
    runs = select_runs(history.runs, start, end)
    # The widths of the first runs come from the weeks before them.
    first = runs[0] if learns else history.runs[history.runs >= runs[0] - WINDOW][0]
    scoring = options.keywords(ScoringOptions)
    tested = backtest(store, variable=variable, methods=issuer, start=first, end=end, **scoring)
    issued = tested.isel(system=0, drop=True)
    names = [name for name in ("correction", *QUANTILES, "frost_probability") if name in issued]
    if learns:
        if terrain is not None:
            log.warning(
                "auto has learned from the terrain in the store, so %s is not used.", spell("terrain")
            )
        left_out = issued[[LEFT_OUT + name for name in names]].rename(
            {LEFT_OUT + name: name for name in names}
        )
    else:
        stations = opened.read(layout.STATIONS).load()
        if terrain is not None:
            stations = Terrain(read_terrain(terrain)).completed(stations)
        left_out = _interpolated(issued, runs, history, stations, scales)
    systems = pd.Index([tested["system"].item(), "left_out"], name="system", dtype=object)
    both = xr.concat([issued[names].sel(run=runs), left_out[names]], systems)
    result = issued[["raw", "observed"]].sel(run=runs).assign(both.data_vars)
    result["corrected"] = clip_to_limits(result["correction"] + result["raw"], variable=variable)
    if out is not None:
        write_corrections(result, Path(out))
    return result


def _interpolated(
    issued: xr.Dataset,
    runs: pd.DatetimeIndex,
    history: History,
    stations: xr.Dataset,
    scales: dict[str, float],
) -> xr.Dataset:
    """Each run's left-out forecast in the plain form, whose scales are fitted anew on its corrections."""
    record, each = issued["correction"], []
    pairs = history.pairs(pd.DatetimeIndex(record.indexes["run"])).compute()
    for run in runs:
        about = {"variable": history.variable, "first_guess": history.first_guess, "run": run}
        forecast = PlaceForecast.plain(record.sel(run=run, drop=True), stations, scales, **about)
        earlier = record.isel(run=record_rows(pd.DatetimeIndex(record.indexes["run"]), run))
        forecast = forecast.with_widths_from(earlier, pairs, history.delay)
        each.append(forecast.left_out(issued["raw"].sel(run=run, drop=True)))
    return xr.concat(each, pd.Index(runs, name="run"))
