"""A stored run's distribution, at its stations and at any other place."""

import json
import logging
import shlex
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.correct.changes import since_upgrade
from roadgrid.correct.decision import selected_corrections
from roadgrid.correct.error_record import distribution_from_record, record_rows
from roadgrid.correct.methods import METHODS, as_method
from roadgrid.correct.places import PlaceForecast
from roadgrid.correct.replay import corrected_blocks
from roadgrid.correct.states import part_of
from roadgrid.cubes.derived import available_variables
from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.history import History, first_guesses
from roadgrid.cubes.times import DAY, HOUR, as_time, iso
from roadgrid.options.spelling import spell
from roadgrid.spatial.terrain import Terrain
from roadgrid.store import layout
from roadgrid.store.histories import read_history
from roadgrid.store.store import Store

if TYPE_CHECKING:
    from roadgrid.correct.learning.place_model import PlaceModel
    from roadgrid.store.transaction import Transaction

log = logging.getLogger(__name__)

#: In `corrected`, each run's `PlaceModel` as text. Its trees serve many runs, and have a group of their own.
PLACE_MODEL = "place_model"
_CORRECTIONS = ("correction", "proposed_correction")


def with_place_model(
    store: "Transaction", issued: xr.Dataset, variable: str, model: "PlaceModel | None"
) -> xr.Dataset:
    """One issued run as it is stored; the network's model is put into the store if it is new."""
    if model is None:
        return issued
    if (group := layout.NETWORKS.group(variable, model.checksum)) not in store:
        store.replace(group, model.network.dump())
    about = {"long_name": "how the corrections are carried to places without observations"}
    return issued.assign({PLACE_MODEL: ("run", np.array([model.to_text()], object), about)})


def read_place_forecast(
    store: Store,
    variable: str,
    run: pd.Timestamp,
    *,
    selections: Sequence[str] | None = None,
    rejected: str = "omit",
    available: Collection[str] | None = None,
    ground: Terrain | None = None,
    widths: bool = True,
    **scales: float | None,
) -> PlaceForecast:
    """What `correct` issued for a run, ready to be carried to any place.

    `selections` become a dimension. `available` names the fields that the places have, and `ground` is
    their terrain. `widths=False` saves time where no quantile is wanted.
    """
    stored = read_issued(store, variable, run)
    issued = stored.isel(run=0, drop=True)
    given = {name: value for name, value in scales.items() if value is not None}
    own_guess = guess = first_guess_of(stored, variable)
    if available is not None and guess not in available:
        guess = _other_first_guess(store, variable, own_guess, available)
    about: dict[str, Any] = {"variable": variable, "first_guess": guess, "run": run}
    stations = store.read(layout.STATIONS).load()
    model = _read_place_model(store, issued, variable, available) if guess == own_guess else None
    if ground is not None and (model is None or given):
        stations = ground.comparable(stations)
    if guess != own_guess:
        shift = _change_of_guess(store, stored, variable, guess, pd.DatetimeIndex([run])).sel(
            run=run, drop=True
        )
        issued = issued.assign({name: issued[name] + shift for name in _CORRECTIONS if name in issued})
    if model is None:
        forecast = PlaceForecast.plain(selected_corrections(issued), stations, given, **about)
    else:
        forecast = PlaceForecast.learned(
            issued, stations, given, model=model, delay=_delay(store, variable), **about
        )
    if not widths:
        forecast = replace(forecast, widths=None, log_widths=None)
    elif model is None:
        record = _read_record(store, stored, _read_history(store, stored, variable))
        if guess != own_guess:
            record = record + _change_of_guess(store, stored, variable, guess, record.indexes["run"])
        history = _read_history(store, stored, variable, guess)
        pairs = history.pairs(pd.DatetimeIndex(record.indexes["run"])).compute()
        forecast = forecast.with_widths_from(record, pairs, history.delay)
    if selections is None:
        return replace(forecast, corrections=selected_corrections(issued))
    selected = [selected_corrections(issued, selection=name, rejected=rejected) for name in selections]
    return forecast.with_selections(dict(zip(selections, selected, strict=True)))


def _read_place_model(
    store: Store, issued: xr.Dataset, variable: str, available: Collection[str] | None
) -> "PlaceModel | None":
    if PLACE_MODEL not in issued or not issued[PLACE_MODEL].item():
        return None
    from roadgrid.correct.learning.place_model import PlaceModel

    model = PlaceModel.from_text(
        issued[PLACE_MODEL].item(), lambda name: store.read(layout.NETWORKS.group(variable, name)).load()
    )
    if available is not None and (
        lacking := [name for name in model.network.fields if name not in available]
    ):
        log.warning(
            "The network's model needs %s, which the model files lack. Only the stations' corrections are "
            "interpolated, which is less accurate between stations.",
            join_names(lacking),
        )
        return None
    return model


def _other_first_guess(store: Store, variable: str, lacking: str, available: Collection[str]) -> str:
    """The best first guess that both the places and the stations have."""
    at_stations = available_variables(store.read(layout.FORECASTS))
    for name in first_guesses(variable):
        if name in available and name in at_stations:
            log.warning("The model files hold no %s, so the field starts from their %s.", lacking, name)
            return name
    raise InputError(
        f"The model files hold no {lacking}, from which the stations were corrected. "
        f"Give files that do, or name the field with {spell('parameters', {lacking: 'CODE'})}."
    )


def _change_of_guess(
    store: Store, issued: xr.Dataset, variable: str, guess: str, runs: pd.Index
) -> xr.DataArray:
    """What a correction gains when it starts from another first guess, and must reach the same value."""
    old, new = (_read_history(store, issued, variable, name) for name in (None, guess))
    change = old.forecast(pd.DatetimeIndex(runs)) - new.forecast(pd.DatetimeIndex(runs))
    return change.compute().reindex(lead=issued["lead"], station=issued["station"])


def read_station_distribution(store: Store, variable: str, run: pd.Timestamp) -> xr.Dataset:
    """What `correct` issued for a run, with `q10`, `q50`, `q90` and `frost_probability` for any method."""
    return add_distribution(store, read_issued(store, variable, run), variable)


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


def read_issued(store: Store, variable: str, run: pd.Timestamp) -> xr.Dataset:
    group = layout.CORRECTED.group(variable)
    issued = store.read(group) if group in store else None
    if issued is None or run not in issued.indexes["run"]:
        raise InputError(
            f"It holds no corrections of {variable} for the run {iso(run)}. Make them with: "
            f"roadgrid correct {shlex.quote(str(store.path))} --variable {variable} --run {iso(run)}",
            path=store.path,
        )
    return issued.sel(run=[run]).load()


def first_guess_of(issued: xr.Dataset, variable: str) -> str:
    return (issued["first_guess"].item() if "first_guess" in issued else "") or variable


def _delay(store: Store, variable: str) -> pd.Timedelta:
    return store.attributes(layout.CORRECTED.group(variable)).get("delay_hours", 0) * HOUR


def _read_history(store: Store, issued: xr.Dataset, variable: str, guess: str | None = None) -> History:
    guess = guess or first_guess_of(issued, variable)
    history = read_history(store, variable, delay=_delay(store, variable), first_guess=guess)
    moment = issued.indexes["run"][0] + history.delay
    return since_upgrade(history, moment).known_at(moment)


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


def remove_unused_networks(store: "Transaction") -> None:
    """Take out the network models that no stored run names."""
    for variable in layout.NETWORKS.names(store.groups):
        group = layout.CORRECTED.group(variable)
        issued = store.read(group) if group in store else xr.Dataset()
        named = " ".join(issued[PLACE_MODEL].values) if PLACE_MODEL in issued else ""
        for network in store.groups:
            folder, _, checksum = network.rpartition("/")
            if folder == layout.NETWORKS.group(variable) and checksum not in named:
                store.remove(network)
