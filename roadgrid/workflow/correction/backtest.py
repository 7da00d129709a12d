"""What methods would have issued over a store's record, beside what was observed."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import dask
import pandas as pd
import xarray as xr

from roadgrid.correct.distribution import with_quantiles
from roadgrid.correct.method import Method
from roadgrid.correct.methods import DEFAULT_METHOD, as_method
from roadgrid.correct.replay import corrected_blocks
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.history import History
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.times import DurationLike, TimeLike
from roadgrid.formats.results import check_ending, write_corrections
from roadgrid.formats.tabular.verif import write_verif
from roadgrid.store.histories import read_history, select_runs
from roadgrid.store.store import Store
from roadgrid.verify.continuous import continuous_scores

log = logging.getLogger(__name__)

Methods = str | Method | Sequence[str | Method] | Mapping[str, Method] | None


def backtest(
    store: PathLike,
    *,
    variable: str,
    methods: Methods = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    delay: DurationLike = 0,
    quantiles: Sequence[float] = (),
    keep_flagged: bool = False,
    out: PathLike | None = None,
    verif: PathLike | None = None,
) -> xr.Dataset:
    """Correct each run from `start` to `end` as it would have been at its issue. The store is not changed.

    Methods learn from the beginning of the record, each as one Dask task. Gives `raw` and `observed` by run,
    lead and station, and `correction`, `corrected` and whatever else they issue by `system`, which
    holds the methods' names (xarray's `sel` keeps the word `method` for itself). Flagged readings train
    nothing, and are missing from `observed` unless `keep_flagged` is set. `verif` is a folder that gets
    a file for each system in the text format of the program verif.
    """
    named = named_methods(methods)
    check_ending(out)
    opened = Store.open(store)
    history = read_history(opened, variable, delay=delay)
    runs = select_runs(history.runs, start, end)
    tasks = [dask.delayed(_issued)(opened.path, variable, method, runs, delay) for method in named.values()]
    each = dask.compute(*tasks)
    labels = pd.Index(list(named), name="system", dtype=object)
    result = xr.concat([part.drop_vars("raw") for part in each], labels, data_vars="all", join="outer")
    result = result.assign(raw=each[0]["raw"], observed=_observed(history, runs, keep_flagged))
    opened.check_steady()
    result = with_quantiles(result, quantiles, variable=variable) if quantiles else result
    if out is not None:
        write_corrections(result, Path(out))
    if verif is not None:
        write_verif(result, verif, stations=history.stations, variable=variable)
    return result


def backtest_scores(result: xr.Dataset) -> pd.DataFrame:
    """`count`, `bias`, `mae`, `rmse` and `within_1` of the raw forecast and each method, on common cases."""
    systems = xr.Dataset({"raw": result["raw"], **result["corrected"].to_dataset("system").data_vars})
    scores = continuous_scores(systems, result["observed"])
    return scores[["count", "bias", "mae", "rmse", "within_1"]].to_dataframe().rename_axis("method")


def named_methods(methods: Methods) -> dict[str, Method]:
    """Methods by the label that results give them."""
    if isinstance(methods, Mapping):
        return {label: as_method(method) for label, method in methods.items()}
    given = [methods] if isinstance(methods, str | Method) else methods or [DEFAULT_METHOD]
    chosen = [as_method(method) for method in given]
    named = {method.name: method for method in chosen}
    if any(named[method.name] != method for method in chosen):
        raise InputError("A method is given with two settings. Label them: methods={'label': method, ...}.")
    return named


def _observed(history: History, runs: pd.DatetimeIndex, keep_flagged: bool) -> xr.DataArray:
    everything = history.unchecked().pairs(runs)
    if keep_flagged:
        return everything["observed"]
    observed = history.pairs(runs)["observed"]
    if left_out := int((everything["error"].notnull() & observed.isnull()).sum()):
        log.info("Pairs left out for a flagged reading: %d. Score them too with --keep-flagged.", left_out)
    return observed


def _issued(
    path: Path, variable: str, method: Method, runs: pd.DatetimeIndex, delay: DurationLike
) -> xr.Dataset:
    history = read_history(Store.open(path), variable, delay=delay)
    return xr.concat(list(corrected_blocks(history, method, runs)), "run", data_vars="all", join="outer")
