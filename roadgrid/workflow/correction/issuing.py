"""Fitting a method on a store, and correcting one run."""

import logging
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cluster.clusters import on_worker
from roadgrid.correct.decision import DecisionTree
from roadgrid.correct.distribution import with_quantiles
from roadgrid.correct.method import Method
from roadgrid.correct.methods import as_method
from roadgrid.correct.safeguard import is_withdrawn
from roadgrid.correct.tables.table_method import TableMethod, is_spread_over_stations
from roadgrid.cubes.derived import derive
from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.history import History
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.runs import newest, select_run
from roadgrid.cubes.times import DAY, HOUR, TimeLike, as_time, iso
from roadgrid.cubes.variables import cf_attributes, without_impossible
from roadgrid.formats.results import check_ending, write_corrections
from roadgrid.options.base import takes
from roadgrid.options.correction import HistoryOptions, QuantileOptions
from roadgrid.quality.units import unit_by_witness
from roadgrid.store import layout
from roadgrid.store.histories import longest_delay, read_history, report_first_guess
from roadgrid.store.store import Store
from roadgrid.store.transaction import writing
from roadgrid.workflow.correction.fitted import Fitted
from roadgrid.workflow.correction.lookup_tables import build_lookup
from roadgrid.workflow.correction.places import add_distribution, with_place_model
from roadgrid.workflow.grids.stored_fields import outdate_fields
from roadgrid.workflow.road.alerts import update_alerts

log = logging.getLogger(__name__)

_RUNS_CHECKED = 20


@takes(HistoryOptions)
def fit(
    store: PathLike,
    *,
    variable: str,
    method: str | Method | None = None,
    until: TimeLike | None = None,
    **keywords: Any,
) -> xr.Dataset:
    """Let a method learn from the record, and keep its state in the store. Returns the state.

    Later corrections start from that state, which saves time and changes no number. Fitting `lookup` or
    `hierarchy` also leaves the look-up cube in the store.

    - `store`: The store's folder.
    - `variable`: The variable, such as air_temperature.
    - `method`: A method or its name; auto if left out.
    - `until`: Learn from what was known at this time, in UTC; from all observations if left out.
    """
    options = HistoryOptions.of(**keywords)
    method = _under_decision_tree(method)
    with writing(store) as opened:
        history = read_history(opened, variable, **options.keywords(HistoryOptions))
        report_first_guess(history)
        end = newest(history.observations.indexes["time"]) if until is None else as_time(until).floor("min")
        if end < (first := history.runs[0] + history.delay):
            raise InputError(
                f"There is nothing to learn by {iso(end)}: the first run is issued at {iso(first)}. "
                "Choose a later time, or ingest later observations."
            )
        state = Fitted(opened, history, method).fit(end)
    if isinstance(method.method, TableMethod):
        build_lookup(store, variable=variable, until=end, since=method.method.since)
    return state


@takes(QuantileOptions)
def correct_run(
    store: PathLike,
    *,
    variable: str,
    run: TimeLike | None = None,
    method: str | Method | None = None,
    out: PathLike | None = None,
    **keywords: Any,
) -> xr.Dataset:
    """Correct one run at the stations from what was known at its issue, and keep the result in the store.

    Returns `raw`, `correction` and `corrected` in the variable's unit by run, lead and station, the decision
    tree's `decision` and `reasons`, and whatever else the method issues.

    - `store`: The store's folder.
    - `variable`: The variable, such as air_temperature.
    - `run`: The time of the run, in UTC; the newest if left out.
    - `method`: A method or its name; auto if left out.
    - `out`: A .csv or .nc file for the result.
    """
    options = QuantileOptions.of(**keywords)
    method = _under_decision_tree(method)
    check_ending(out)
    with writing(store) as opened:
        history = read_history(opened, variable, **options.keywords(HistoryOptions))
        report_first_guess(history)
        time = select_run(history.runs, run)
        issued, state = Fitted(opened, history, method).issue(time)
        issued["method"] = "run", [method.name]
        if history.first_guess != variable:
            issued["first_guess"] = "run", [history.first_guess]
        _check_inputs(issued, history)
        group = layout.CORRECTED.group(variable)
        hours = longest_delay(opened, group, pd.DatetimeIndex([time]), history.delay)
        if not _is_as_stored(opened, group, issued):
            outdate_fields(opened, variable, time)
        opened.erase_run(group, time)
        model = None if is_withdrawn(issued) else method.place_model(state)
        stored = with_place_model(opened, _without_first_guess(issued), variable, model)
        opened.merge(group, stored.assign_attrs(delay_hours=hours))
        if variable == "road_temperature":
            update_alerts(opened, time)
        if options.quantiles:
            issued = with_quantiles(
                add_distribution(opened, issued, variable), options.quantiles, variable=variable
            )
        if out is not None:
            write_corrections(issued, Path(out))
    return issued


def on_cluster(step: Callable[..., xr.Dataset], store: Path, method: Method, **keywords: Any) -> xr.Dataset:
    """`fit` or `correct_run` on a worker, unless the method shares its stations out among all of them."""
    stations = Store.open(store).read(layout.FORECASTS).sizes.get("station", 0)
    call = partial(step, store.absolute(), method=method, **keywords)
    return call() if is_spread_over_stations(method, stations) else on_worker(call)


def _under_decision_tree(method: str | Method | None) -> DecisionTree:
    """Whatever is issued is judged too, so that a grid can always be made from the approved stations."""
    return method if isinstance(method, DecisionTree) else DecisionTree(method=as_method(method))


def _is_as_stored(store: Store, group: str, issued: xr.Dataset) -> bool:
    if group not in store or issued.indexes["run"][0] not in (held := store.read(group)).indexes["run"]:
        return False
    old, new = xr.align(held["corrected"].sel(run=issued["run"]).load(), issued["corrected"], join="outer")
    return np.allclose(old.transpose(*new.dims), new, atol=1e-4, equal_nan=True)


def _without_first_guess(issued: xr.Dataset) -> xr.Dataset:
    """An attribute would speak for all stored runs, and each may have a first guess of its own."""
    issued = issued.copy()
    for values in issued.variables.values():
        values.attrs.pop("first_guess", None)
    return issued


def _check_inputs(issued: xr.Dataset, history: History) -> None:
    run: pd.Timestamp = issued.indexes["run"][0]
    if issued["raw"].isnull().all():
        raise InputError(f"The run {iso(run)} has no {history.variable}. Ingest it, or choose another run.")
    held = derive(history.forecasts.sel(run=run), history.variable)
    if (wrong := held.notnull() & without_impossible(held, history.variable).isnull()).any():
        leads = join_names(
            f"{lead / HOUR:g}"
            for lead in wrong.to_series().loc[lambda is_wrong: is_wrong].index.unique("lead")
        )
        log.warning(
            "The run %s has impossible %s at lead %s h, which is withheld.", iso(run), history.variable, leads
        )
    if is_withdrawn(issued):
        log.warning(
            "Correcting %s has done harm in each of the last runs, so the run %s is left uncorrected. "
            "If the model was upgraded, declare the date: `upgrades` in a recipe, `--upgrade` for ingest.",
            history.variable,
            iso(run),
        )
    moment = run + history.delay
    _check_unit_of_readings(history.known_at(moment))
    if history.readings(moment - DAY, moment).isnull().all():
        log.warning(
            "No %s was observed in the day before %s, so older errors are used.",
            history.variable,
            iso(moment),
        )


def _check_unit_of_readings(history: History) -> None:
    """Readings that came before their forecasts could not be held against them at ingest."""
    if cf_attributes(history.variable).get("units") == "degC" and history.first_guess == history.variable:
        pairs = history.pairs(history.runs[-_RUNS_CHECKED:])
        if unit := unit_by_witness(*(pairs[name].values.ravel() for name in ("observed", "raw"))):
            raise InputError(
                f"The stored observations of {history.variable} look like {unit} beside the forecasts. "
                "Ingest their "
                f"files again with --unit '{history.variable}={unit}', "
                "or take them out with `roadgrid remove`."
            )
