"""The look-up cube in the store, and as one text table for each station."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd
import xarray as xr

from roadgrid.correct.tables.cases import on_whole_hours
from roadgrid.correct.tables.cube import MONTHS, lookup_tables
from roadgrid.correct.tables.table_method import last_refit
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.history import History
from roadgrid.cubes.pairing import TOLERANCE, valid_times
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.runs import newest
from roadgrid.cubes.times import DAY, TimeLike, as_time, iso
from roadgrid.cubes.variables import check_correctable
from roadgrid.formats.lookup_text import write_station_tables
from roadgrid.options.base import takes
from roadgrid.options.climate import LookupOptions
from roadgrid.store import layout
from roadgrid.store.histories import read_history, shortest_delay
from roadgrid.store.store import Store
from roadgrid.store.transaction import Transaction, writing

_BYTES_PER_READ = 2**28


@takes(LookupOptions)
def build_lookup(
    store: PathLike,
    *,
    variable: str,
    until: TimeLike | None = None,
    since: TimeLike | None = None,
    **keywords: Any,
) -> xr.Dataset:
    """Bring ``lookup/<variable>`` to what was verified by `until` (by default the newest reading).

    Runs before `since` are dropped. With `refit`, `until` goes back to the last midnight or season start.
    Only the months that have changed are made anew, so a call with nothing to do returns at once.
    """
    options = LookupOptions.of(**keywords)
    check_correctable(variable)
    group = layout.LOOKUP.group(variable)
    with writing(store) as opened:
        history = on_whole_hours(read_history(opened, variable, delay=shortest_delay(opened, variable)))
        first_run = _first_run(history, since)
        end = _end(history, until, first_run, options)
        attributes = {"trained_until": iso(end), "since": iso(first_run), "outdated": 0}
        months = _changed_months(opened, group, history, attributes, scheduled=options.refit is not None)
        if months is None:
            opened.remove(group)
            months = _months_with_runs(history, first_run, end)
            blank = lookup_tables(history, until=first_run - DAY, months=months[:1])
            opened.reserve(group, blank.chunk().reindex(month=list(MONTHS), fill_value={"count": 0}))
        for month in months:
            cube = lookup_tables(history, until=end, since=first_run, months=[month])
            opened.merge(group, cube.assign_attrs(attributes), overwrite=True)
    return Store.open(store).read(group)


def export_lookup(store: PathLike, *, variable: str, out: PathLike) -> list[Path]:
    """Write ``<variable>_<station>.csv`` into the folder `out` for each station of the stored cube."""
    opened = Store.open(store)
    cube, paths = read_lookup(opened, variable), []
    counts = cube["count"].sel(period="multi-year")
    cube = cube.isel(month=[bool(counts.sel(month=month).any()) for month in MONTHS])
    step = max(_BYTES_PER_READ * cube.sizes["station"] // max(cube.nbytes, 1), 1)
    for first in range(0, cube.sizes["station"], step):
        block = cube.isel(station=slice(first, first + step)).load()
        for station in block.indexes["station"]:
            paths.append(Path(out) / f"{variable}_{quote(station, safe='')}.csv")
            write_station_tables(block.sel(station=station), paths[-1])
    return paths


def read_lookup(store: Store, variable: str) -> xr.Dataset:
    """The stored cube, read lazily."""
    if layout.LOOKUP.group(variable) not in store:
        raise InputError(
            f"{store.path} holds no look-up tables of {variable}. "
            f"Make them with lookup --variable {variable}."
        )
    return store.read(layout.LOOKUP.group(variable))


def lookup_summary(cube: xr.Dataset) -> pd.DataFrame:
    """For each month with cases: their number, the intervals' shares and the mean error, over all years."""
    rows = []
    for month in cube.indexes["month"]:
        tables = cube[["count", "mean_error"]].sel(period="multi-year", month=month).load()
        counts = tables["count"].sum(["station", "hour", "lead"]).to_series()
        if total := counts.sum():
            bias = float(tables["mean_error"].weighted(tables["count"].sum("interval")).mean())
            rows.append({"month": month, "cases": total, **(counts / total), "mean_error": bias})
    return pd.DataFrame(rows, columns=["month", "cases", "negative", "zero", "positive", "mean_error"])


def _first_run(history: History, since: TimeLike | None) -> pd.Timestamp:
    runs = history.runs if since is None else history.runs[history.runs >= as_time(since)]
    if runs.empty:
        raise InputError(
            f"There is no run since {since}. Choose an earlier time: the last run is {iso(history.runs[-1])}."
        )
    return runs[0]


def _end(
    history: History, until: TimeLike | None, first_run: pd.Timestamp, options: LookupOptions
) -> pd.Timestamp:
    end = newest(history.observations.indexes["time"]) if until is None else as_time(until).floor("min")
    if end < first_run:
        raise InputError(
            f"There is nothing to learn by {iso(end)}: the first run is {iso(first_run)}. "
            "Choose a later time, or ingest later observations."
        )
    if options.refit is None:
        return end
    return last_refit(end, options.refit, first_run=first_run, season_start=options.season_start)


def _changed_months(
    store: Transaction, group: str, history: History, wanted: dict, *, scheduled: bool
) -> Sequence[int] | None:
    """The months that gain or lose cases since the stored cube; None if it must be made from nothing."""
    held = store.attributes(group)
    if group not in store or held["since"] != wanted["since"]:
        return None
    start, end = as_time(held["trained_until"]), as_time(wanted["trained_until"])
    # Under a schedule, data that came late waits for the next refit.
    if start == end and (scheduled or not held["outdated"]):
        return []
    cube = store.read(group)
    alike = all(cube.indexes[dim].equals(history.forecasts.indexes[dim]) for dim in ("station", "lead"))
    if start > end or held["outdated"] or not alike:
        return None
    return sorted(set(pd.period_range(start - TOLERANCE - history.delay, end, freq="M").month))


def _months_with_runs(history: History, first_run: pd.Timestamp, end: pd.Timestamp) -> list[int]:
    runs = history.forecasts.sel(run=slice(first_run, max(first_run, end)))
    return sorted(set(pd.DatetimeIndex(valid_times(runs).values.ravel()).month))
