"""The probability of ice from a store: for one run, and as a backtest."""

import logging
import os
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.correct.decision import DecisionTree
from roadgrid.correct.distribution import QUANTILES
from roadgrid.correct.methods import as_method
from roadgrid.correct.replay import corrected_blocks
from roadgrid.cubes.derived import available_variables
from roadgrid.cubes.errors import InputError, error_context
from roadgrid.cubes.history import History
from roadgrid.cubes.paths import PathLike, Paths, as_paths
from roadgrid.cubes.times import HOUR, DurationLike, TimeLike, as_duration, iso
from roadgrid.formats.geojson import is_geojson, write_ice_geojson
from roadgrid.formats.results import write_result
from roadgrid.formats.routes import read_route
from roadgrid.options.base import validate
from roadgrid.road.ice.cases import precipitation_name
from roadgrid.road.ice.convergence import poorly_mixed
from roadgrid.road.ice.forecast import ice_probabilities
from roadgrid.road.ice.persistence import day_before
from roadgrid.road.ice.results import IceForecast
from roadgrid.road.ice.settings import IcePriors, IceSettings
from roadgrid.road.ice.training import chosen_leads
from roadgrid.spatial.routes import check_within_reach, route_points
from roadgrid.store import layout
from roadgrid.store.histories import read_history, select_run, select_runs
from roadgrid.store.store import Store
from roadgrid.store.transaction import Transaction, writing
from roadgrid.workflow.correction.fitted import Fitted

log = logging.getLogger(__name__)


_FEWEST_DAYS = 5


def forecast_ice(
    store: PathLike,
    *,
    run: TimeLike | None = None,
    route: PathLike | None = None,
    delay: DurationLike = 0,
    out: Paths | None = None,
    plots: PathLike | None = None,
    note: str = "",
    **settings: Any,
) -> IceForecast:
    """Forecast ice for a run (by default the newest) at the stations and along a route, and store it.

    `settings` are the fields of `IceSettings`, such as `model`, `variable` and `cost_loss`. `out` names
    .csv, .nc or .geojson files, and `plots` a folder, whose titles get the `note`.
    """
    chosen, files = ice_settings(settings), _files(out)
    opened, history, points = _inputs(store, route, chosen, delay)
    runs = pd.DatetimeIndex([select_run(history.runs, run)], name="run")
    temperature = _issued_temperature(opened, history, runs[0], chosen) if chosen.model == "auto" else None
    forecast = ice_probabilities(history, runs, chosen, points=points, temperature=temperature)
    opened.check_steady()
    _deliver(forecast, history, chosen, files, plots, note)
    _keep(store, forecast)
    return forecast


def backtest_ice(
    store: PathLike,
    *,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    route: PathLike | None = None,
    delay: DurationLike = 0,
    keep: bool = False,
    out: Paths | None = None,
    plots: PathLike | None = None,
    **settings: Any,
) -> IceForecast:
    """Forecast each run from `start` to `end` as at its issue, beside what was observed; see `ice_scores`.

    The store is not changed, unless `keep` is set: then the results replace what was issued for these runs.
    """
    chosen, files = ice_settings(settings), _files(out)
    opened, history, points = _inputs(store, route, chosen, delay)
    runs = select_runs(history.runs, start, end)
    temperature = _replayed_temperature(opened, history, runs, chosen) if chosen.model == "auto" else None
    forecast = ice_probabilities(history, runs, chosen, points=points, temperature=temperature, verify=True)
    opened.check_steady()
    if forecast.route is not None and forecast.stations["distance"].isnull().all():
        log.warning(
            "No station is within %g km of the route, so the route cannot be scored.", chosen.corridor
        )
    _deliver(forecast, history, chosen, files, plots)
    if keep:
        _keep(store, forecast)
    return forecast


def ice_settings(given: Mapping[str, Any]) -> IceSettings:
    """Settings from plain values; None leaves the default, and `priors` may be the path of a TOML file."""
    values = {key: value for key, value in given.items() if value is not None}
    if isinstance(path := values.get("priors"), str | os.PathLike):
        try:
            priors = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
        except (tomllib.TOMLDecodeError, UnicodeError) as error:
            raise InputError(f"{path} is not TOML in UTF-8: {error}. Write it as in docs/ice.md.") from None
        values["priors"] = validate(IcePriors, priors, place=str(path))
    return validate(IceSettings, values, place="The ice forecast")


def ice_history(store: Store, settings: IceSettings, *, delay: DurationLike = 0) -> History:
    """The record that the settings ask for; it must have precipitation on both sides."""
    if settings.persistence:
        history = day_before(
            store.read(layout.OBSERVATIONS), store.read(layout.STATIONS).load(), settings.variable
        )
        return replace(history, delay=as_duration(delay))
    if layout.FORECASTS not in store and layout.OBSERVATIONS in store:
        raise InputError(
            f"{store.path} holds no forecasts. Ingest some, or use the day before's readings: --persistence."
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


def _inputs(
    store: PathLike, route: PathLike | None, settings: IceSettings, delay: DurationLike
) -> tuple[Store, History, xr.Dataset | None]:
    """Checked before `auto` is fitted, which may take minutes."""
    points = None if route is None else route_points(read_route(Path(route)), spacing=settings.spacing)
    opened = Store.open(store)
    history = ice_history(opened, settings, delay=delay)
    chosen_leads(history, settings)
    if points is not None:
        check_within_reach(points, history.stations)
    return opened, history, points


def _files(out: Paths | None) -> list[Path]:
    files = as_paths(out)
    for file in files:
        if not (is_geojson(file) or file.name.lower().endswith((".csv", ".csv.gz", ".nc"))):
            raise InputError(f"{file} has an ending that says no format. End it with .csv, .nc or .geojson.")
    return files


def _issued_temperature(
    store: Store, history: History, run: pd.Timestamp, settings: IceSettings
) -> xr.Dataset:
    """The distribution that `correct` had issued for the run by now; failing that, the one it would issue."""
    if settings.persistence:
        return _replayed_temperature(store, history, pd.DatetimeIndex([run]), settings)
    group = layout.CORRECTED.group(history.variable)
    if group in store and store.attributes(group).get("delay_hours", 0) <= history.delay / HOUR:
        issued = store.read(group)
        if "q50" in issued and run in issued.indexes["run"] and issued["q50"].sel(run=run).notnull().any():
            return issued[list(QUANTILES)].sel(run=[run]).load()
    with writing(store.path) as opened:
        # Just as in `correct`, or each would discard the state that the other stored.
        history = read_history(opened, history.variable, delay=history.delay)
        return Fitted(opened, history, DecisionTree(method=as_method("auto"))).issue(run)


def _replayed_temperature(
    store: Store, history: History, runs: pd.DatetimeIndex, settings: IceSettings
) -> xr.Dataset:
    if not settings.persistence:
        history = read_history(store, history.variable, delay=history.delay)
    blocks = corrected_blocks(history, as_method("auto"), runs)
    return xr.concat([block[list(QUANTILES)] for block in blocks], "run")


def _deliver(
    forecast: IceForecast,
    history: History,
    settings: IceSettings,
    files: list[Path],
    plots: PathLike | None,
    note: str = "",
) -> None:
    _check(forecast, history)
    for file in files:
        if is_geojson(file):
            write_ice_geojson(forecast.stations, forecast.route, file)
        else:
            whole = file.suffix.lower() == ".nc"
            write_result(forecast.stations if whole else forecast.stations[["ice_probability"]], file)
    if plots is not None:
        from roadgrid.workflow.road.ice_plots import write_plots

        write_plots(forecast, history, settings, Path(plots), note)


def _check(forecast: IceForecast, history: History) -> None:
    made = forecast.stations["ice_probability"].notnull().any("station")
    if not made.any():
        raise InputError(
            f"No lead of the run {iso(made['run'].values[-1])} has both {history.variable} and "
            "precipitation. Ingest them, or choose another run."
        )
    fits, count = forecast.parameters.where(made), int(made.sum())
    if young := int((fits["training_days"] < np.minimum(fits["window"], _FEWEST_DAYS)).sum()):
        log.warning(
            "%d of %d ice fits had under %d days to learn from, and rest on the priors.",
            young,
            count,
            _FEWEST_DAYS,
        )
    if poor := int(poorly_mixed(fits["r_hat"].values, fits["effective_sample_size"].values).sum()):
        log.warning(
            "The chains mixed poorly in %d of %d ice fits (R-hat up to %.2f, effective sample size down to "
            "%.0f). Set more iterations.",
            *(poor, count, fits["r_hat"].max(), fits["effective_sample_size"].min()),
        )


def _keep(store: PathLike, forecast: IceForecast) -> None:
    """Put the forecast in the groups `ice` and `ice_routes/<name>`, without what only a backtest knows."""
    fits = forecast.parameters[["r_hat", "effective_sample_size", "training_days"]].astype("float32")
    stations = forecast.stations.reset_coords(drop=True).assign(fits.data_vars)
    cubes = {"ice": stations}
    with writing(store) as opened:
        if forecast.route is not None:
            group = f"ice_routes/{forecast.route.attrs['route']}"
            _set_aside_if_moved(opened, group, forecast.route)
            cubes[group] = forecast.route
        for group, cube in cubes.items():
            hindsight = [name for name in cube if str(name).endswith(("observed", "raw", "naive", "checked"))]
            models = np.full(cube.sizes["run"], cube.attrs["model"], object)
            for run in cube.indexes["run"]:
                opened.erase_run(group, run)
            opened.merge(group, cube.drop_vars(hindsight).assign(model=("run", models)))


def _set_aside_if_moved(store: Transaction, group: str, route: xr.Dataset) -> None:
    """Earlier forecasts stay with the points that they were made for."""
    if group not in store:
        return
    held = store.read(group)
    if held.sizes["point"] == route.sizes["point"] and all(
        np.allclose(held[name], route[name], rtol=0, atol=1e-5) for name in ("latitude", "longitude")
    ):
        return
    number = 1 + sum(name.startswith(f"{group}.") for name in store.groups)
    log.warning("The route's points have changed; its earlier forecasts are now in %s.%d.", group, number)
    store.replace(f"{group}.{number}", held.load())
    store.remove(group)
