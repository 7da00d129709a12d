"""The corrections that are to be interpolated: from a store, or from a table beside a table of stations."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.times import iso
from roadgrid.store import layout

if TYPE_CHECKING:
    from roadgrid.store.store import Store


class StationCorrections(NamedTuple):
    """One run's corrections. The structure is always fitted on `everywhere`, whatever is selected."""

    selected: xr.DataArray  # by selection, lead and station
    everywhere: xr.DataArray  # by lead and station
    stations: xr.Dataset
    source: Path


def from_store(
    store: "Store", *, variable: str, run: pd.Timestamp, selections: Sequence[str], rejected: str
) -> StationCorrections:
    """What `correct` issued for a run."""
    from roadgrid.correct.decision import selected_corrections

    group = layout.CORRECTED.group(variable)
    issued = store.read(group) if group in store else None
    if issued is None or run not in issued.indexes["run"]:
        raise InputError(
            f"{store.path} holds no corrections of {variable} for the run {iso(run)}. Make them with: "
            f"roadgrid correct {shlex.quote(str(store.path))} --variable {variable} --run {iso(run)}"
        )
    issued = issued.sel(run=run, drop=True).load()
    selected = [selected_corrections(issued, selection=name, rejected=rejected) for name in selections]
    stations = store.read(layout.STATIONS).load().sel(station=issued["station"])
    return StationCorrections(
        _stacked(selected, selections), selected_corrections(issued), stations, store.path
    )


def from_tables(
    stations: Path, corrections: Path, *, run: pd.Timestamp, selections: Sequence[str]
) -> StationCorrections:
    """A user's own corrections."""
    from roadgrid.formats.tables import read_corrections, read_stations

    if list(selections) != ["all"]:
        raise InputError(
            f"{corrections} is a table, which holds no decisions to select {join_names(selections)} by. "
            "Use --store, or leave the rejected stations out of the table and select all."
        )
    places, values = read_stations(stations), read_corrections(corrections)
    if "run" in values.dims:
        if run not in (runs := values.indexes["run"]):
            raise InputError(
                f"{corrections} has corrections for the run {join_names(map(iso, runs), most=3)}, "
                "but the model "
                f"files are of {iso(run)}. Give that run's corrections, or a table without a run column."
            )
        values = values.sel(run=run, drop=True)
    if len(unknown := values.indexes["station"].difference(places.indexes["station"])):
        raise InputError(
            f"{corrections} has stations that {stations} lacks: {join_names(unknown)}. Add them there."
        )
    places = places.sel(station=values["station"])
    return StationCorrections(_stacked([values], selections), values, places, corrections)


def _stacked(selected: list[xr.DataArray], selections: Sequence[str]) -> xr.DataArray:
    stacked = xr.concat(selected, pd.Index(selections, name="selection", dtype=object))
    return stacked.transpose("selection", "lead", "station")
