"""Which stations and routes must be treated in each night, and by when."""

import logging
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.correct.correlation import ErrorCorrelation, error_correlations
from roadgrid.correct.method import Method
from roadgrid.correct.nights import NightLeads, along_route, at_places, nights_of
from roadgrid.cubes.errors import InputError, error_context
from roadgrid.cubes.paths import PathLike, Paths
from roadgrid.cubes.runs import select_run, select_runs
from roadgrid.cubes.times import TimeLike
from roadgrid.cubes.variables import cf_attributes
from roadgrid.formats.night_tables import check_night_ending, write_nights
from roadgrid.formats.routes import read_route
from roadgrid.options.base import takes
from roadgrid.options.spelling import spell
from roadgrid.options.verification import NightOptions
from roadgrid.spatial.routes import points_of_routes
from roadgrid.store.store import Store
from roadgrid.workflow.nights.sources import Source

log = logging.getLogger(__name__)

COLUMNS = ["run", "night", "minimum", "q10", "q90", "frost_probability", "freezing_from", "freezing_until"]
STRETCH = ["coldest_from_km", "coldest_to_km", "latitude", "longitude"]
# A route's coldest stretch runs on from its coldest point for as long as the minimum is within these K.
_STRETCH_RANGE = 0.5
_MOST_POINTS = 20_000


@takes(NightOptions)
def forecast_nights(
    store: PathLike,
    *,
    variable: str,
    run: TimeLike | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    routes: PathLike | None = None,
    grids: Paths | None = None,
    method: str | Method | None = None,
    delay: Any = None,
    first_guess: str | None = None,
    out: PathLike | None = None,
    **keywords: Any,
) -> pd.DataFrame:
    """A table by station and night: the minimum in degC, the probability of frost, and whether to treat.

    One run is taken as `correct_run` stored it. A period is a backtest, and so is a run with another method,
    delay or first guess.

    - `store`: The store's folder.
    - `variable`: The temperature to decide on, such as road_temperature.
    - `run`: The time of the run, in UTC; the newest if left out.
    - `start`: The time of the first run, in UTC; the record's first if left out.
    - `end`: The time of the last run, in UTC; the record's last if left out.
    - `routes`: A GeoJSON or CSV file of named routes. The rows are then by route, for frost anywhere on it.
    - `grids`: The run's model files, which give the routes their weather.
    - `method`: The method of a backtest, or its name; auto if left out.
    - `delay`: The time from a run's start to its issue, in hours or like "4h"; as issued, or 0, if left out.
    - `first_guess`: The forecast variable that a backtest corrects.
    - `out`: A .csv file for the table, or for routes a .geojson file.
    """
    options = NightOptions.of(**keywords)
    _check(variable, run=run, backtest=start is not None or end is not None, routes=routes, grids=grids)
    check_night_ending(out, routes=routes is not None)
    source = Source(Store.open(store), variable, method=method, delay=delay, first_guess=first_guess)
    if start is None and end is None:
        runs = pd.DatetimeIndex([select_run(source.history.runs, run)])
        source = source.as_stored(runs[0])
    else:
        runs = select_runs(source.history.runs, start, end)
    points = None if routes is None else read_points(routes, options.spacing)
    if routes is None and options.spacing != NightOptions.of().spacing:
        log.warning("%s has no effect without %s.", spell("spacing"), spell("routes"))
    forecasts = source.at_stations(runs) if points is None else source.at_points(runs, points, grids, routes)
    table = night_table(source, runs, forecasts, points, options)
    source.store.check_steady()
    if table.empty:
        raise InputError(
            f"No lead falls in a night of {options.night} {options.timezone}. "
            f"Ingest more leads, or choose other hours with {spell('night')}."
        )
    if out is not None:
        write_nights(table, Path(out), None if routes is None else read_route(Path(routes)))
    return table


def read_points(routes: PathLike, spacing: float) -> xr.Dataset:
    vertices = read_route(Path(routes))
    with error_context(Path(routes)):
        return points_of_routes(vertices, spacing=spacing, most=_MOST_POINTS)


def night_table(
    source: Source,
    runs: pd.DatetimeIndex,
    forecasts: Iterable[xr.Dataset],
    points: xr.Dataset | None,
    options: NightOptions,
) -> pd.DataFrame:
    """The rows for each run's forecast, which is at the stations or at the `points` of routes."""
    parts = [
        rows.assign(run=run, night=leads.date)
        for run, forecast, correlation in zip(
            runs, forecasts, error_correlations(source.history, runs), strict=True
        )
        for leads in nights_of(forecast, run, options.parse_night(), options.threshold)
        for rows in _rows(leads, forecast, points, correlation, options.threshold)
    ]
    return _decide(pd.concat(parts, ignore_index=True), options) if parts else pd.DataFrame()


def _check(variable: str, *, run: object, backtest: bool, routes: object, grids: object) -> None:
    if cf_attributes(variable).get("units", "degC") != "degC":
        raise InputError(f"{variable} is not a temperature, so it has no frost. Choose one that is.")
    if backtest and run is not None:
        raise InputError(f"Give either {spell('run')}, or {spell('start')} and {spell('end')}.")
    if grids and (backtest or routes is None):
        raise InputError(
            f"{spell('grids')} serves the routes of one run. Give {spell('routes')} and no period."
        )


def _rows(
    leads: NightLeads,
    forecast: xr.Dataset,
    points: xr.Dataset | None,
    correlation: ErrorCorrelation,
    threshold: float,
) -> Iterator[pd.DataFrame]:
    each = at_places(leads, correlation, threshold)
    if points is None:
        yield each.assign(station=forecast["station"].values).dropna(subset="minimum")
        return
    names = points["route"].values
    for name in dict.fromkeys(names):
        own = np.flatnonzero(names == name)
        there = leads._replace(
            values=leads.values[..., own], hourly=leads.hourly[:, own], partial=leads.partial[own]
        )
        if (minimum := each["minimum"].to_numpy()[own]).size > np.isnan(minimum).sum():
            row = along_route(there, each.iloc[own], points.isel(point=own), correlation, threshold)
            yield row.assign(route=name, **_coldest_stretch(minimum, points.isel(point=own)))


def _coldest_stretch(minimum: np.ndarray, points: xr.Dataset) -> dict[str, float]:
    coldest, part = int(np.nanargmin(minimum)), points["part"].values
    outside = np.flatnonzero(~(minimum <= minimum[coldest] + _STRETCH_RANGE) | (part != part[coldest]))
    ends = [
        outside[outside < coldest].max(initial=-1) + 1,
        outside[outside > coldest].min(initial=len(part)) - 1,
    ]
    place = [points[name].values[coldest] for name in ("latitude", "longitude")]
    return dict(zip(STRETCH, [*points["distance"].values[ends].round(2), *np.round(place, 5)], strict=True))


def _decide(table: pd.DataFrame, options: NightOptions) -> pd.DataFrame:
    table["treat"] = table["frost_probability"] > options.cost_loss
    # The times of an unlikely frost would read as a warning.
    unlikely = ~table["treat"] & (table["frost_probability"] < 0.5)
    table.loc[unlikely, ["freezing_from", "freezing_until"]] = pd.NaT
    place = "route" if "route" in table else "station"
    return table[[place, *COLUMNS, "treat", "partial", *(STRETCH if place == "route" else [])]]
