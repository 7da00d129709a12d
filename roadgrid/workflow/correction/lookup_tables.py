"""The look-up cube in the store, and as one text table for each station."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd
import xarray as xr
import zarr

from roadgrid.cluster.tasks import run_tasks
from roadgrid.correct.tables.cases import PREDICTORS, on_whole_hours, predictors
from roadgrid.correct.tables.cube import MONTHS, lookup_tables
from roadgrid.correct.tables.station_blocks import history_of, station_blocks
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
from roadgrid.store import arrays, layout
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
    """Bring the look-up cube ``lookup/<variable>`` up to date, and return it.

    Only the months that have changed are made again, so a call with nothing to do returns at once.

    - `store`: The store's folder.
    - `variable`: The variable, such as air_temperature.
    - `until`: Use what was verified by this time, in UTC; by the newest observation if left out.
    - `since`: Drop the runs before this time, in UTC.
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
            _reserve_cube(opened, group, history)
        if months:
            _make_months(opened, group, history, months, end, first_run)
            opened.set_attributes(group, attributes)
    return Store.open(store).read(group)


def export_lookup(store: PathLike, *, variable: str, out: PathLike) -> list[Path]:
    """Write the stored look-up cube as ``<variable>_<station>.csv`` for each station. Returns the paths.

    A file has a row for each period, month, hour, lead and interval.

    - `store`: The store's folder.
    - `variable`: The variable, such as air_temperature.
    - `out`: The folder to write to.
    """
    opened = Store.open(store)
    cube, paths = read_lookup(opened, variable), []
    cube = cube.sel(month=lookup_summary(cube)["month"].to_numpy(int))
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
        tables = cube[["count", "mean_error"]].sel(period="multi-year", month=month)
        counts, error = pd.Series(0, cube.indexes["interval"]), 0.0
        for block in station_blocks(cube.sizes["station"]):
            part = tables.isel(station=block).load()
            counts += part["count"].sum(["station", "hour", "lead"]).to_series()
            error += float((part["mean_error"] * part["count"].sum("interval")).sum())
        if total := counts.sum():
            bias = error / total
            rows.append({"month": month, "cases": total, **(counts / total), "mean_error": bias})
    return pd.DataFrame(rows, columns=["month", "cases", "negative", "zero", "positive", "mean_error"])


def _reserve_cube(store: Transaction, group: str, history: History) -> None:
    """Make room for all months and stations, from the empty tables of one."""
    blank = lookup_tables(history_of(history, slice(1)), until=history.runs[0] - DAY, months=MONTHS[:1])
    labels = {"month": np.array(MONTHS), "station": history.forecasts["station"].values}
    cube = blank.drop_dims(labels).assign_coords(
        {dim: (dim, at, blank[dim].attrs) for dim, at in labels.items()}
    )
    for name, table in blank.data_vars.items():
        zeros = np.broadcast_to(table.dtype.type(0), [cube.sizes[dim] for dim in table.dims])
        cube[name] = (table.dims, zeros, table.attrs)
    store.reserve(group, cube)


def _make_months(
    store: Transaction,
    group: str,
    history: History,
    months: Sequence[int],
    until: pd.Timestamp,
    since: pd.Timestamp,
) -> None:
    """A task for each month and block of stations, which writes whole chunks of its own."""
    held = store.read(group)
    tables = {str(name): store.array(group, str(name)) for name in held.data_vars}
    # A cube from an earlier release has all stations in one chunk.
    length = max(array.chunks[arrays.dimensions(array).index("station")] for array in tables.values())
    parts = [(block, history_of(history, block)) for block in station_blocks(held.sizes["station"], length)]
    labels = {dim: held.indexes[dim] for dim in ("period", "interval", "statistic")}
    run_tasks(
        _write_tables,
        [(tables, labels, block, part, month, until, since) for month in months for block, part in parts],
    )


def _write_tables(
    tables: dict[str, zarr.Array],
    labels: dict[str, pd.Index],
    stations: slice,
    history: History,
    month: int,
    until: pd.Timestamp,
    since: pd.Timestamp,
) -> None:
    cube = lookup_tables(history, until=until, since=since, months=[month])
    place = {"station": stations, "month": slice(month - 1, month)}
    for name, array in tables.items():
        dims = arrays.dimensions(array)
        table = cube[name].sel({dim: labels[dim] for dim in dims if dim in labels}).transpose(*dims)
        array[tuple(place.get(dim, slice(None)) for dim in dims)] = table.values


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
    alike &= cube.indexes["month"].tolist() == list(MONTHS)
    alike &= cube.keys() & PREDICTORS.keys() == predictors(history, history.runs[:0]).keys()
    if start > end or held["outdated"] or not alike:
        return None
    return sorted(set(pd.period_range(start - TOLERANCE - history.delay, end, freq="M").month))


def _months_with_runs(history: History, first_run: pd.Timestamp, end: pd.Timestamp) -> list[int]:
    runs = history.forecasts.sel(run=slice(first_run, max(first_run, end)))
    return sorted(set(pd.DatetimeIndex(valid_times(runs).values.ravel()).month))
