"""The corrections that are to be interpolated: from a store, or from a table beside a table of stations."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from roadgrid.correct.places import PlaceForecast
from roadgrid.cubes.derived import available_variables
from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.history import first_guesses
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.times import HOUR, iso
from roadgrid.options.spelling import spell
from roadgrid.spatial.terrain import Terrain
from roadgrid.store import layout

log = logging.getLogger(__name__)


def values_at(forecast: PlaceForecast, leads: list[pd.Timedelta], source: PathLike) -> xr.DataArray:
    """What is interpolated, by lead, selection and station, for the leads of the files."""
    known = forecast.corrections.indexes["lead"]
    if len(known) and not known.isin(leads).any():
        raise InputError(
            f"It has corrections for lead {join_hours(known)} h, but the model files have lead "
            f"{join_hours(leads)} h. Give files and corrections for the same leads.",
            path=source,
        )
    values = forecast.values.reindex(lead=leads).transpose("lead", "selection", "station")
    for name, empty in zip(values["selection"].values, values.isnull().all("station").values.T, strict=True):
        if empty.any():
            log.warning(
                "At lead %s h no station has a correction (selection %s), so %s.",
                join_hours(values.indexes["lead"][empty]),
                name,
                "only the network's model corrects the field" if forecast.model else "the field is unchanged",
            )
    return values


def join_hours(leads: Iterable[pd.Timedelta], *, most: int = 8) -> str:
    return join_names((f"{lead / HOUR:g}" for lead in leads), most=most)


def fields_to_read(store: PathLike, variable: str) -> tuple[list[str], list[str]]:
    """The first guesses and the predictors that a store's corrections may need of the model files."""
    from roadgrid.store.store import Store
    from roadgrid.workflow.correction.places import PLACE_MODEL

    opened, group = Store.open(store), layout.CORRECTED.group(variable)
    issued = opened.read(group) if group in opened else xr.Dataset()
    chosen = [name for name in issued["first_guess"].values[::-1] if name] if "first_guess" in issued else []
    forecasts = available_variables(opened.read(layout.FORECASTS)) if issued else []
    usual = first_guesses(variable) if chosen or variable not in forecasts else [variable]
    return list(dict.fromkeys([*chosen, *usual])), forecasts if PLACE_MODEL in issued else []


def from_tables(
    stations: Path,
    corrections: Path,
    *,
    variable: str,
    run: pd.Timestamp,
    selections: Sequence[str],
    ground: Terrain,
    **scales: float | None,
) -> PlaceForecast:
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
    places = ground.comparable(places.sel(station=values["station"]))
    forecast = PlaceForecast.plain(values, places, scales, variable=variable, first_guess=variable, run=run)
    return forecast.with_selections({"all": values})
