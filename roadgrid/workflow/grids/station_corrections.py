"""The corrections that are to be interpolated: from a store, or from a table beside a table of stations."""

import logging
import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.times import HOUR, iso
from roadgrid.options.spelling import spell
from roadgrid.spatial.terrain import Terrain
from roadgrid.store import layout

if TYPE_CHECKING:
    from roadgrid.store.store import Store

log = logging.getLogger(__name__)


class StationCorrections(NamedTuple):
    """One run's corrections. The structure is always fitted on `everywhere`, whatever is selected."""

    selected: xr.DataArray  # by selection, lead and station
    everywhere: xr.DataArray  # by lead and station
    stations: xr.Dataset
    source: Path

    def at_leads(self, leads: list[pd.Timedelta]) -> xr.DataArray:
        """The corrections by lead, selection and station, for the leads of the files."""
        known = self.selected.indexes["lead"]
        if len(known) and not known.isin(leads).any():
            raise InputError(
                f"It has corrections for lead {join_hours(known)} h, but the model files have lead "
                f"{join_hours(leads)} h. Give files and corrections for the same leads.",
                path=self.source,
            )
        values = self.selected.reindex(lead=leads).transpose("lead", "selection", "station")
        for name, empty in zip(
            values["selection"].values, values.isnull().all("station").values.T, strict=True
        ):
            if empty.any():
                log.warning(
                    "At lead %s h no station has a correction (selection %s), so the field is unchanged.",
                    join_hours(values.indexes["lead"][empty]),
                    name,
                )
        return values


def join_hours(leads: Iterable[pd.Timedelta], *, most: int = 8) -> str:
    return join_names((f"{lead / HOUR:g}" for lead in leads), most=most)


def with_terrain(stations: xr.Dataset, ground: Terrain) -> xr.Dataset:
    """The stations with their terrain. Their heights count only if the grid has heights to compare with."""
    places = ground.completed(stations)
    return places if ground.has_heights() else places.drop_vars("elevation")


def from_store(
    store: "Store", *, variable: str, run: pd.Timestamp, selections: Sequence[str], rejected: str
) -> StationCorrections:
    """What `correct` issued for a run."""
    from roadgrid.correct.decision import selected_corrections

    group = layout.CORRECTED.group(variable)
    issued = store.read(group) if group in store else None
    if issued is None or run not in issued.indexes["run"]:
        raise InputError(
            f"It holds no corrections of {variable} for the run {iso(run)}. Make them with: "
            f"roadgrid correct {shlex.quote(str(store.path))} --variable {variable} --run {iso(run)}",
            path=store.path,
        )
    issued = issued.sel(run=run, drop=True).load()
    selected = [selected_corrections(issued, selection=name, rejected=rejected) for name in selections]
    stations = store.read(layout.STATIONS).load().sel(station=issued["station"])
    return StationCorrections(
        _stack_selections(selected, selections), selected_corrections(issued), stations, store.path
    )


def from_tables(
    stations: Path, corrections: Path, *, run: pd.Timestamp, selections: Sequence[str]
) -> StationCorrections:
    """A user's own corrections."""
    from roadgrid.formats.tables import read_corrections, read_stations

    if list(selections) != ["all"]:
        raise InputError(
            f"A table holds no decisions to select {join_names(selections)} by. "
            f"Use {spell('store')}, or leave the rejected stations out of the table and select all.",
            path=corrections,
        )
    places = read_stations(stations)
    values = read_corrections(corrections)
    if "run" in values.dims:
        if run not in (runs := values.indexes["run"]):
            raise InputError(
                f"It has corrections for the run {join_names(map(iso, runs), most=3)}, but the model "
                f"files are of {iso(run)}. Give that run's corrections, or a table without a run column.",
                path=corrections,
            )
        values = values.sel(run=run, drop=True)
    if len(unknown := values.indexes["station"].difference(places.indexes["station"])):
        raise InputError(
            f"It has stations that {stations} lacks: {join_names(unknown)}. Add them there.", path=corrections
        )
    places = places.sel(station=values["station"])
    return StationCorrections(_stack_selections([values], selections), values, places, corrections)


def _stack_selections(selected: list[xr.DataArray], selections: Sequence[str]) -> xr.DataArray:
    stacked = xr.concat(selected, pd.Index(selections, name="selection", dtype=object))
    return stacked.transpose("selection", "lead", "station")
