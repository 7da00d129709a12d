"""What an ice forecast is made from: its settings, the record, the route and the corrected temperature."""

import logging
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from roadgrid.correct.decision import DecisionTree
from roadgrid.correct.distribution import QUANTILES
from roadgrid.correct.methods import as_method
from roadgrid.correct.replay import corrected_blocks
from roadgrid.cubes.derived import available_variables
from roadgrid.cubes.errors import InputError, error_context, join_names
from roadgrid.cubes.history import History
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.times import HOUR, DurationLike, as_duration
from roadgrid.formats.routes import read_route
from roadgrid.options.base import validate
from roadgrid.options.road import IcePriors, IceSettings
from roadgrid.options.spelling import spell
from roadgrid.options.toml import read_toml, validate_toml
from roadgrid.road.ice.cases import day_before, precipitation_name
from roadgrid.road.ice.training import select_leads
from roadgrid.spatial.routes import check_within_reach, route_points
from roadgrid.store import layout
from roadgrid.store.histories import read_history
from roadgrid.store.store import Store
from roadgrid.store.transaction import writing
from roadgrid.workflow.correction.fitted import Fitted
from roadgrid.workflow.correction.places import read_place_forecast
from roadgrid.workflow.nights.routes import forecast_on_route, stored_grid_at

log = logging.getLogger(__name__)


def ice_settings(given: Mapping[str, Any]) -> IceSettings:
    """Settings from plain values; None leaves the default, and `priors` may be the path of a TOML file."""
    values = {key: value for key, value in given.items() if value is not None}
    if isinstance(path := values.get("priors"), str | os.PathLike):
        values["priors"] = validate_toml(IcePriors, read_toml(Path(path)), Path(path))
    return validate(IceSettings, values, place="The ice forecast")


def group_of(settings: IceSettings) -> str:
    """The group that keeps such forecasts at the stations."""
    if settings.event == "ice":
        return layout.ICE
    return layout.SLIPPERY_NOWCAST if settings.persistence else layout.SLIPPERY


def ice_history(store: Store, settings: IceSettings, *, delay: DurationLike = 0) -> History:
    """The record that the settings ask for; it must have precipitation on both sides."""
    if settings.persistence:
        history = day_before(
            store.read(layout.OBSERVATIONS), store.read(layout.STATIONS).load(), settings.variable
        )
        return replace(history, delay=as_duration(delay))
    if layout.FORECASTS not in store and layout.OBSERVATIONS in store:
        raise InputError(
            f"It holds no forecasts. Add some, or use the observations alone: {spell('persistence', True)}.",
            path=store.path,
        )
    history = read_history(store, settings.variable, delay=delay)
    if settings.variable not in available_variables(weather := store.read(layout.FORECASTS)):
        # The road model's forecast has leads of its own, and precipitation only the weather's.
        road = history.forecasts[settings.variable].reindex(lead=weather["lead"])
        weather = weather.sel(run=road["run"], station=road["station"])
        history = replace(history, forecasts=weather.assign({settings.variable: road}))
    with error_context(store.path):
        for kind in ("forecasts", "observations"):
            precipitation_name(getattr(history, kind), kind)
    return history


def read_points(route: PathLike | None, settings: IceSettings) -> xr.Dataset | None:
    if route is None:
        return None
    points = route_points(vertices := read_route(Path(route)), spacing=settings.spacing)
    if len(names := dict.fromkeys(vertices["route"].values)) > 1:
        log.warning(
            "The routes %s get one verdict on ice. Give each a file. `nights` keeps them apart.",
            join_names(names),
        )
    return points


def read_inputs(
    store: PathLike, points: xr.Dataset | None, settings: IceSettings, delay: DurationLike
) -> tuple[Store, History]:
    """Checked before `auto` is fitted, which may take minutes."""
    opened = Store.open(store)
    history = ice_history(opened, settings, delay=delay)
    select_leads(history.forecasts.indexes["lead"], settings)
    if points is not None:
        check_within_reach(points, history.stations)
    return opened, history


def gridded_temperature(
    store: Store, history: History, run: pd.Timestamp, points: xr.Dataset
) -> xr.Dataset | None:
    """The run's temperature at a route's points, if the store has its corrected grid by now."""
    variable = history.variable
    if store.attributes(layout.CORRECTED.group(variable)).get("delay_hours", 0) > history.delay / HOUR:
        return None
    if (gridded := stored_grid_at(points, store, variable, run)) is None:
        return None
    forecast = read_place_forecast(store, variable, run)
    record = read_history(store, variable, delay=history.delay, first_guess=forecast.first_guess)
    raw = gridded["corrected"] - gridded["correction"]
    return forecast_on_route(points, forecast, record, store)[list(QUANTILES)].assign(raw=raw)


def issued_temperature(
    store: Store, history: History, run: pd.Timestamp, settings: IceSettings
) -> xr.Dataset:
    """The distribution that `correct` had issued for the run by now; failing that, the one it would issue."""
    if settings.persistence:
        return replayed_temperature(store, history, pd.DatetimeIndex([run]), settings)
    group = layout.CORRECTED.group(history.variable)
    if group in store and store.attributes(group).get("delay_hours", 0) <= history.delay / HOUR:
        issued = store.read(group)
        if "q50" in issued and run in issued.indexes["run"] and issued["q50"].sel(run=run).notnull().any():
            return issued[list(QUANTILES)].sel(run=[run]).load()
    with writing(store.path) as opened:
        # Just as in `correct`, or each would discard the state that the other stored.
        history = read_history(opened, history.variable, delay=history.delay)
        return Fitted(opened, history, DecisionTree(method=as_method("auto"))).issue(run).issued


def replayed_temperature(
    store: Store, history: History, runs: pd.DatetimeIndex, settings: IceSettings
) -> xr.Dataset:
    if not settings.persistence:
        history = read_history(store, history.variable, delay=history.delay)
    blocks = corrected_blocks(history, as_method("auto"), runs)
    return xr.concat([block[list(QUANTILES)] for block in blocks], "run")
