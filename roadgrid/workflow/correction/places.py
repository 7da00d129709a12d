"""A stored run's distribution, at its stations and at any other place."""

import json
import shlex
from collections.abc import Collection, Iterator
from typing import Any

import pandas as pd
import xarray as xr

from roadgrid.correct.decision import selected_corrections
from roadgrid.correct.error_record import WINDOW, distribution_from_record, record_rows
from roadgrid.correct.method import Method
from roadgrid.correct.methods import METHODS, as_method
from roadgrid.correct.places import PlaceForecast
from roadgrid.correct.replay import corrected_blocks
from roadgrid.correct.states import part_of
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.history import History
from roadgrid.cubes.times import DAY, as_time, iso
from roadgrid.store import layout
from roadgrid.store.histories import read_history
from roadgrid.store.store import Store


def read_place_forecast(
    store: Store,
    variable: str,
    run: pd.Timestamp,
    *,
    selection: str = "all",
    rejected: str = "omit",
    available: Collection[str] | None = None,
    stations: xr.Dataset | None = None,
    widths: bool = True,
    **scales: Any,
) -> PlaceForecast:
    """What `correct` issued for a run, ready to be carried to any place.

    `available` names the fields that the places have. `stations` replaces the store's table, for instance
    with one whose terrain is completed. `widths=False` saves time where no quantile is wanted.
    """
    issued = _read_issued(store, variable, run)
    stations = store.read(layout.STATIONS).load() if stations is None else stations
    one = issued.isel(run=0, drop=True)
    forecast = PlaceForecast.plain_from(
        selected_corrections(one), stations, variable, _first_guess(issued, variable), run, **scales
    ).select(selected_corrections(one, selection=selection, rejected=rejected))
    if not widths:
        return forecast
    history = _read_history(store, issued, variable)
    return forecast.with_widths_from(_read_record(store, issued, history), history)


def place_forecasts(
    history: History, method: Method, runs: pd.DatetimeIndex, **scales: Any
) -> Iterator[tuple[pd.Timestamp, PlaceForecast]]:
    """What `read_place_forecast` would give for each of some consecutive runs, without a store."""
    earlier = history.runs[history.runs.slice_indexer(runs[0] - WINDOW, runs[-1])]
    blocks = corrected_blocks(history, method, earlier)
    record = xr.concat([block["correction"].compute() for block in blocks], "run")
    for run in runs:
        about = history.stations, history.variable, history.first_guess, run
        forecast = PlaceForecast.plain_from(record.sel(run=run, drop=True), *about, **scales)
        yield run, forecast.with_widths_from(record.isel(run=record_rows(earlier, run)), history)


def read_station_distribution(store: Store, variable: str, run: pd.Timestamp) -> xr.Dataset:
    """What `correct` issued for a run, with `q10`, `q50`, `q90` and `frost_probability` for any method."""
    return add_distribution(store, _read_issued(store, variable, run), variable)


def add_distribution(store: Store, issued: xr.Dataset, variable: str) -> xr.Dataset:
    """One stored run, with quantiles from the method's record of errors wherever it gave none."""
    if "q50" in issued and issued["q50"].count() == issued["corrected"].count():
        return issued
    history = _read_history(store, issued, variable)
    made = distribution_from_record(issued, _read_record(store, issued, history), history)
    made = made.reindex_like(issued["corrected"])
    return issued.assign(
        {name: issued[name].fillna(each) if name in issued else each for name, each in made.items()}
    )


def _read_issued(store: Store, variable: str, run: pd.Timestamp) -> xr.Dataset:
    group = layout.CORRECTED.group(variable)
    issued = store.read(group) if group in store else None
    if issued is None or run not in issued.indexes["run"]:
        raise InputError(
            f"{store.path} holds no corrections of {variable} for the run {iso(run)}. Make them with: "
            f"roadgrid correct {shlex.quote(str(store.path))} --variable {variable} --run {iso(run)}"
        )
    return issued.sel(run=[run]).load()


def _first_guess(issued: xr.Dataset, variable: str) -> str:
    return (issued["first_guess"].item() if "first_guess" in issued else "") or variable


def _read_history(store: Store, issued: xr.Dataset, variable: str) -> History:
    delay = store.attributes(layout.CORRECTED.group(variable)).get("delay_hours", 0)
    history = read_history(store, variable, delay=delay, first_guess=_first_guess(issued, variable))
    return history.known_at(issued.indexes["run"][0] + history.delay)


def _read_record(store: Store, issued: xr.Dataset, history: History) -> xr.DataArray:
    """The method's corrections of the earlier runs that count: from its stored state, or else by replay."""
    run, name = issued.indexes["run"][0], issued["method"].item()
    runs = history.runs[record_rows(history.runs, run)]
    if runs.empty:
        return history.forecast(runs)
    group = layout.FITTED.group(history.variable, name)
    about = store.attributes(group)
    alike = about.get("first_guess", history.variable) == history.first_guess
    if about and alike and abs(as_time(about["trained_until"]) - run) < DAY:
        record = part_of(store.read(group), "record")
        if record is not None and runs.isin(record.indexes["run"]).all():
            return record["correction"].sel(run=runs).load()
    if name not in METHODS:
        return store.read(layout.CORRECTED.group(history.variable))["correction"].reindex(run=runs).load()
    method = as_method(name, json.loads(about.get("settings", "{}")).get("method"))
    blocks = corrected_blocks(history, method, runs)
    return xr.concat([block["correction"] for block in blocks], "run").sel(run=runs)
