"""One run's forecast at the points of routes, from the best source of the model's fields."""

import logging

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.correct.distribution import QUANTILES
from roadgrid.correct.places import PlaceForecast
from roadgrid.cubes.derived import available_variables
from roadgrid.cubes.history import History
from roadgrid.spatial.geometry import distances, positions
from roadgrid.spatial.routes import check_within_reach
from roadgrid.spatial.sampling import Stencil
from roadgrid.spatial.terrain import apply_lapse_rate
from roadgrid.store.store import Store
from roadgrid.workflow.grids.stored_fields import OUTDATED, is_outdated, stored_runs

log = logging.getLogger(__name__)

_NEIGHBOURS, _LAPSE_RATE = 4, 6.5


def forecast_on_route(
    points: xr.Dataset, forecast: PlaceForecast, history: History, store: Store | None
) -> xr.Dataset:
    """The forecast by lead and point: on the store's grid where that has the run, else between stations."""
    fields = fields_between_stations(points, forecast, history)
    gridded = None if store is None else stored_grid_at(points, store, forecast.variable, forecast.run)
    if gridded is None:
        check_within_reach(points, forecast.stations)
        return forecast.at(points, fields)
    log.info("The routes and places take the model's grid, as it is in the store.")
    if (beyond := gridded["corrected"].isnull().all("lead").values).any():
        check_within_reach(points.isel(point=beyond), forecast.stations)
    gridded = gridded.reindex(lead=fields["lead"])
    raw = gridded["corrected"] - gridded["correction"]
    found = forecast.at(
        points, fields.assign({forecast.first_guess: raw.fillna(fields[forecast.first_guess])})
    )
    if forecast.model is None or gridded.attrs[OUTDATED]:
        return found
    # The cells knew all their own fields. A cell at sea has no correction, but a bridge needs one.
    on_land = abs(gridded["correction"]) > 0
    moved = found[["corrected", *QUANTILES]] + (gridded["corrected"] - found["corrected"])
    moved.update({name: gridded[name].fillna(moved[name]) for name in ("q10", "q90") if name in gridded})
    return moved.where(on_land, found[list(moved)])


def stored_run(store: Store, variable: str, run: pd.Timestamp) -> xr.Dataset | None:
    """A run's fields by lead, unread: from all stations, or else from the approved ones."""
    if (group := stored_runs(store, variable).get(run)) is None:
        return None
    fields = store.read(group).sel(run=run, drop=True)
    made = fields["length_scale"].notnull().load()
    selections = sorted(fields.indexes["selection"][made.any("lead").values])
    return fields.sel(selection=selections[0], drop=True).isel(lead=made.sel(selection=selections[0]).values)


def stored_grid_at(points: xr.Dataset, store: Store, variable: str, run: pd.Timestamp) -> xr.Dataset | None:
    """A run's stored fields at the points, if the corrected field is among them."""
    fields = stored_run(store, variable, run)
    if fields is None or "corrected" not in fields:
        return None
    stencil = Stencil.around(fields, points["latitude"].values, points["longitude"].values)
    names = [name for name in ("correction", "corrected", "q10", "q90") if name in fields]
    found = xr.Dataset(
        {name: (("lead", "point"), [stencil.sample(each.values) for each in fields[name]]) for name in names},
        {"lead": fields["lead"].values},
        {OUTDATED: is_outdated(fields)},
    )
    return found if found["corrected"].notnull().any() else None


def fields_between_stations(points: xr.Dataset, forecast: PlaceForecast, history: History) -> xr.Dataset:
    """The nearest stations' forecasts, weighted by inverse distance and brought to each point's height."""
    names = [name for name in forecast.fields if name in available_variables(history.forecasts)]
    run = pd.DatetimeIndex([forecast.run])
    at_stations = (
        xr.Dataset({name: history.forecast(run, name) for name in names}).isel(run=0, drop=True).load()
    )
    at_stations = at_stations.dropna("station", how="all", subset=[forecast.first_guess])
    stations = history.stations.sel(station=at_stations["station"])
    km = np.nan_to_num(distances(positions(points), positions(stations)), nan=1e9)
    nearest = xr.DataArray(np.argsort(km, axis=1, kind="stable")[:, :_NEIGHBOURS], dims=("point", "near"))
    weight = nearest.copy(data=1 / np.maximum(np.take_along_axis(km, nearest.values, 1), 1e-3) ** 2)
    around = at_stations.isel(station=nearest).drop_vars("station").transpose("lead", "point", "near")
    if "elevation" in stations:
        descent = stations["elevation"].values[nearest] - points["elevation"].values[:, None]
        around = apply_lapse_rate(around, descent, lapse_rate=_LAPSE_RATE)
    fields = around.weighted(weight).mean("near")
    if "wind_from_direction" in fields:  # directions have no mean
        fields["wind_from_direction"] = around["wind_from_direction"].isel(near=0)
    return fields
