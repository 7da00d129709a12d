"""The probability of ice from a store: for one run, and as a backtest."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.history import History
from roadgrid.cubes.paths import PathLike, Paths, as_paths
from roadgrid.cubes.times import DurationLike, TimeLike, iso
from roadgrid.formats.geojson import is_geojson, write_ice_geojson
from roadgrid.formats.results import RESULT_ENDINGS, check_ending, write_result
from roadgrid.options.base import takes
from roadgrid.options.road import IceSettings
from roadgrid.road.ice.forecast import ice_probabilities
from roadgrid.road.ice.latent import has_mixed_poorly
from roadgrid.road.ice.results import IceForecast
from roadgrid.store import layout
from roadgrid.store.histories import select_run, select_runs
from roadgrid.store.transaction import Transaction, writing
from roadgrid.workflow.road.ice_inputs import (
    gridded_temperature,
    group_of,
    ice_settings,
    issued_temperature,
    read_inputs,
    read_points,
    replayed_temperature,
)
from roadgrid.workflow.road.slippery import backtest_slippery, forecast_slippery

log = logging.getLogger(__name__)

_FEWEST_DAYS = 5


@takes(IceSettings)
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
    """Forecast ice or a slippery road for one run, and keep it in the store. Returns an `IceForecast`.

    - `store`: The store's folder.
    - `run`: The time of the run, in UTC; the newest if left out.
    - `route`: A GeoJSON or CSV file with a road.
    - `delay`: The time from a run's start to its issue, in hours or like "4h".
    - `out`: One or more .csv, .nc or .geojson files for the result.
    - `plots`: A folder for the map and the plots.
    - `note`: Words to add to each picture's title.
    """
    chosen = ice_settings(settings)
    files = _files(out)
    make = forecast_slippery if chosen.event == "slippery" else _forecast_frost_with_precipitation
    forecast, history = make(store, run, read_points(route, chosen), chosen, delay)
    _deliver(forecast, history, chosen, files, plots, note)
    _store_forecast(store, forecast, chosen)
    return forecast


@takes(IceSettings)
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
    """Forecast ice for past runs as at their issue, beside what was observed. `ice_scores` scores the result.

    Returns an `IceForecast`.

    - `store`: The store's folder.
    - `start`: The time of the first run, in UTC; the record's first if left out.
    - `end`: The time of the last run, in UTC; the record's last if left out.
    - `route`: A GeoJSON or CSV file with a road.
    - `delay`: The time from a run's start to its issue, in hours or like "4h".
    - `keep`: Store the results in place of what was issued for these runs. Otherwise the store is not
      changed.
    - `out`: One or more .csv, .nc or .geojson files for the result.
    - `plots`: A folder for the plots.
    """
    chosen = ice_settings(settings)
    files = _files(out)
    make = backtest_slippery if chosen.event == "slippery" else _backtest_frost_with_precipitation
    forecast, history = make(store, start, end, read_points(route, chosen), chosen, delay)
    if forecast.route is not None and forecast.stations["distance"].isnull().all():
        log.warning(
            "No station is within %g km of the route, so the route cannot be scored.", chosen.corridor
        )
    _deliver(forecast, history, chosen, files, plots)
    if keep:
        _store_forecast(store, forecast, chosen)
    return forecast


def _forecast_frost_with_precipitation(
    store: PathLike,
    run: TimeLike | None,
    points: xr.Dataset | None,
    settings: IceSettings,
    delay: DurationLike,
) -> tuple[IceForecast, History]:
    opened, history = read_inputs(store, points, settings, delay)
    runs = pd.DatetimeIndex([select_run(history.runs, run)], name="run")
    temperature = issued_temperature(opened, history, runs[0], settings) if settings.model == "auto" else None
    on_grid = None
    if points is not None and not settings.persistence:
        on_grid = gridded_temperature(opened, history, runs[0], points)
    forecast = ice_probabilities(
        history, runs, settings, points=points, temperature=temperature, on_grid=on_grid
    )
    opened.check_steady()
    _check_fits(forecast, history)
    return forecast, history


def _backtest_frost_with_precipitation(
    store: PathLike,
    start: TimeLike | None,
    end: TimeLike | None,
    points: xr.Dataset | None,
    settings: IceSettings,
    delay: DurationLike,
) -> tuple[IceForecast, History]:
    opened, history = read_inputs(store, points, settings, delay)
    runs = select_runs(history.runs, start, end)
    temperature = replayed_temperature(opened, history, runs, settings) if settings.model == "auto" else None
    forecast = ice_probabilities(history, runs, settings, points=points, temperature=temperature, verify=True)
    opened.check_steady()
    _check_fits(forecast, history)
    return forecast, history


def _files(out: Paths | None) -> list[Path]:
    files = as_paths(out)
    for file in files:
        check_ending(file, [*RESULT_ENDINGS, ".geojson", ".json"])
    return files


def _deliver(
    forecast: IceForecast,
    history: History,
    settings: IceSettings,
    files: list[Path],
    plots: PathLike | None,
    note: str = "",
) -> None:
    for file in files:
        if is_geojson(file):
            write_ice_geojson(forecast.stations, forecast.route, file)
        else:
            whole = file.suffix.lower() == ".nc"
            columns = [name for name in ("ice_probability", "cause") if name in forecast.stations]
            write_result(forecast.stations if whole else forecast.stations[columns], file)
    if plots is not None:
        from roadgrid.workflow.road.ice_plots import write_plots

        write_plots(forecast, history, settings, Path(plots), note)


def _check_fits(forecast: IceForecast, history: History) -> None:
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
    if poor := int(has_mixed_poorly(fits["r_hat"].values, fits["effective_sample_size"].values).sum()):
        log.warning(
            "The chains mixed poorly in %d of %d ice fits (R-hat up to %.2f, effective sample size down to "
            "%.0f). Set more iterations.",
            poor,
            count,
            fits["r_hat"].max(),
            fits["effective_sample_size"].min(),
        )


def _store_forecast(store: PathLike, forecast: IceForecast, settings: IceSettings) -> None:
    """Put the forecast in its event's groups, without what only a backtest knows."""
    stations = forecast.stations.reset_coords(drop=True)
    if settings.event == "ice":
        fits = forecast.parameters[["r_hat", "effective_sample_size", "training_days"]]
        stations = stations.assign(fits.astype("float32").data_vars)
    own = group_of(settings)
    cubes = {own: stations}
    with writing(store) as opened:
        if forecast.route is not None:
            group = layout.ROUTES_OF[own].group(forecast.route.attrs["route"])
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
