"""What methods would have issued over a store's record, beside what was observed."""

import logging
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import dask
import pandas as pd
import xarray as xr

from roadgrid.correct.distribution import with_quantiles
from roadgrid.correct.error_record import with_distribution
from roadgrid.correct.method import Method
from roadgrid.correct.methods import DEFAULT_METHOD, as_method
from roadgrid.correct.replay import corrected_blocks
from roadgrid.correct.tables.table_method import is_spread_over_stations
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.history import History
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.runs import select_runs
from roadgrid.cubes.times import TimeLike
from roadgrid.formats.results import check_ending, write_corrections
from roadgrid.formats.tabular.verif import write_verif
from roadgrid.options.base import takes
from roadgrid.options.correction import BacktestOptions, HistoryOptions
from roadgrid.options.spelling import spell
from roadgrid.store.histories import read_history, report_first_guess
from roadgrid.store.store import Store
from roadgrid.verify.continuous import continuous_scores

log = logging.getLogger(__name__)

Methods = str | Method | Sequence[str | Method] | Mapping[str, Method] | None


@takes(BacktestOptions)
def backtest(
    store: PathLike,
    *,
    variable: str,
    methods: Methods = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    out: PathLike | None = None,
    verif: PathLike | None = None,
    **keywords: Any,
) -> xr.Dataset:
    """Correct past runs as they would have been corrected at their issue. The store is not changed.

    Each method learns from the beginning of the record. Returns `raw` and `observed` by run, lead and
    station, and `correction`, `corrected` and whatever else is issued by `system`, which holds the methods'
    labels (xarray's `sel` keeps the word `method` for itself).

    - `store`: The store's folder.
    - `variable`: The variable, such as air_temperature.
    - `methods`: Names of methods, methods with settings, or a mapping from labels to either; auto if left
      out.
    - `start`: The time of the first run, in UTC; the record's first if left out.
    - `end`: The time of the last run, in UTC; the record's last if left out.
    - `out`: A .csv or .nc file for the result.
    - `verif`: A folder that gets raw.txt and a file for each method, in the text format of the program verif.
      Ids that are not numbers are numbered, and listed in comments.
    """
    options = BacktestOptions.of(**keywords)
    named = label_methods(methods)
    if options.quantiles:
        named = {label: with_distribution(method) for label, method in named.items()}
    check_ending(out)
    opened = Store.open(store)
    history = read_history(opened, variable, **options.keywords(HistoryOptions))
    report_first_guess(history)
    runs = select_runs(history.runs, start, end)
    replay = partial(_replay_store, opened.path, variable, runs, options.keywords(HistoryOptions))
    stations = history.forecasts.sizes["station"]
    tasks = {
        label: dask.delayed(replay)(method)
        for label, method in named.items()
        if not is_spread_over_stations(method, stations)
    }
    done = dict(zip(tasks, dask.compute(*tasks.values()), strict=True))
    each = [done[label] if label in done else replay(method) for label, method in named.items()]
    labels = pd.Index(list(named), name="system", dtype=object)
    result = xr.concat([part.drop_vars("raw") for part in each], labels, data_vars="all", join="outer")
    result = result.assign(raw=each[0]["raw"], observed=_observations(history, runs, options.keep_flagged))
    opened.check_steady()
    result = with_quantiles(result, options.quantiles or (), variable=variable)
    if out is not None:
        write_corrections(result, Path(out))
    if verif is not None:
        write_verif(result, verif, stations=history.stations, variable=variable)
    return result


def backtest_scores(result: xr.Dataset) -> pd.DataFrame:
    """A table of `count`, `bias`, `mae`, `rmse` and `within_1` for the raw forecast and each method.

    Only the cases that all of them have are scored. The errors are in the variable's unit.

    - `result`: What `backtest`, `cross_validate` or `correct_forecasts` returned.
    """
    corrected = result["corrected"]
    corrected = corrected if "system" in corrected.dims else corrected.expand_dims("system")
    systems = xr.Dataset(
        {"raw": result["raw"].reset_coords(drop=True), **corrected.to_dataset("system").data_vars}
    )
    scores = continuous_scores(systems, result["observed"])
    return scores[["count", "bias", "mae", "rmse", "within_1"]].to_dataframe().rename_axis("method")


def label_methods(methods: Methods) -> dict[str, Method]:
    """Methods by the label that results give them."""
    if isinstance(methods, Mapping):
        return {label: as_method(method) for label, method in methods.items()}
    given = [methods] if isinstance(methods, str | Method) else methods or [DEFAULT_METHOD]
    chosen = [as_method(method) for method in given]
    named = {method.name: method for method in chosen}
    if any(named[method.name] != method for method in chosen):
        raise InputError("A method is given with two settings. Label them: methods={'label': method, ...}.")
    return named


def _observations(history: History, runs: pd.DatetimeIndex, keep_flagged: bool) -> xr.DataArray:
    everything = history.unchecked().pairs(runs)
    if keep_flagged:
        return everything["observed"]
    observed = history.pairs(runs)["observed"]
    if left_out := int((everything["error"].notnull() & observed.isnull()).sum()):
        remedy = spell("keep_flagged", True)
        log.info("Pairs left out for a flagged observation: %d. Score them too with %s.", left_out, remedy)
    return observed


def _replay_store(
    path: Path, variable: str, runs: pd.DatetimeIndex, keywords: dict[str, Any], method: Method
) -> xr.Dataset:
    history = read_history(Store.open(path), variable, **keywords)
    return xr.concat(list(corrected_blocks(history, method, runs)), "run", data_vars="all", join="outer")
