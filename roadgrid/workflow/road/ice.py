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
    ice_settings,
    issued_temperature,
    read_inputs,
    replayed_temperature,
)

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
    """Forecast ice for a `run` (by default the newest) at the stations, and keep it in the `store`.

    `route` is a road as GeoJSON or CSV. The run is issued `delay` (hours, or text like "4h") after its start.
    `out` names .csv, .nc or .geojson files, and `plots` a folder, whose titles get the `note`.
    """
    chosen = ice_settings(settings)
    files = _files(out)
    opened, history, points = read_inputs(store, route, chosen, delay)
    runs = pd.DatetimeIndex([select_run(history.runs, run)], name="run")
    temperature = issued_temperature(opened, history, runs[0], chosen) if chosen.model == "auto" else None
    on_grid = (
        None
        if points is None or chosen.persistence
        else gridded_temperature(opened, history, runs[0], points)
    )
    forecast = ice_probabilities(
        history, runs, chosen, points=points, temperature=temperature, on_grid=on_grid
    )
    opened.check_steady()
    _deliver(forecast, history, chosen, files, plots, note)
    _store_forecast(store, forecast)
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
    """Forecast each run from `start` to `end` as at its issue, beside what was observed; see `ice_scores`.

    The `store` is not changed, unless `keep` is set: then the results replace what was issued for these runs.
    `route`, `delay`, `out` and `plots` are as in `forecast_ice`.
    """
    chosen = ice_settings(settings)
    files = _files(out)
    opened, history, points = read_inputs(store, route, chosen, delay)
    runs = select_runs(history.runs, start, end)
    temperature = replayed_temperature(opened, history, runs, chosen) if chosen.model == "auto" else None
    forecast = ice_probabilities(history, runs, chosen, points=points, temperature=temperature, verify=True)
    opened.check_steady()
    if forecast.route is not None and forecast.stations["distance"].isnull().all():
        log.warning(
            "No station is within %g km of the route, so the route cannot be scored.", chosen.corridor
        )
    _deliver(forecast, history, chosen, files, plots)
    if keep:
        _store_forecast(store, forecast)
    return forecast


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
    if poor := int(has_mixed_poorly(fits["r_hat"].values, fits["effective_sample_size"].values).sum()):
        log.warning(
            "The chains mixed poorly in %d of %d ice fits (R-hat up to %.2f, effective sample size down to "
            "%.0f). Set more iterations.",
            poor,
            count,
            fits["r_hat"].max(),
            fits["effective_sample_size"].min(),
        )


def _store_forecast(store: PathLike, forecast: IceForecast) -> None:
    """Put the forecast in the groups `ice` and `ice_routes/<name>`, without what only a backtest knows."""
    fits = forecast.parameters[["r_hat", "effective_sample_size", "training_days"]].astype("float32")
    stations = forecast.stations.reset_coords(drop=True).assign(fits.data_vars)
    cubes = {layout.ICE: stations}
    with writing(store) as opened:
        if forecast.route is not None:
            group = layout.ICE_ROUTES.group(forecast.route.attrs["route"])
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
