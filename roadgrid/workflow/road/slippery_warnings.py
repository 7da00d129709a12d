"""The warnings of a slippery road that a store holds for one run, as a table for the duty forecaster."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.times import HOUR
from roadgrid.road.alerts import CAUSES
from roadgrid.store import layout
from roadgrid.store.store import Store


def slippery_warnings(store: Store, run: pd.Timestamp) -> pd.DataFrame | None:
    """A row for each route and station, the likeliest first; None if the run has no forecast.

    The `kind` says what the `label` names. `probability` is the highest of the leads after the issue. A
    warning has the time of its first lead as `start`, and the `cause` of its likeliest.
    """
    rows: list[dict[str, Any]] = []
    for cube in _stored(store, run):
        coming = cube.sel(lead=slice(cube.attrs["delay_hours"] * HOUR, None)).load()
        rows += _of_route(coming) if "point" in cube.dims else _of_stations(coming)
    if not rows:
        return None
    table = pd.DataFrame(rows)
    return table.sort_values(["kind", "probability"], ascending=[True, False], kind="stable")


def slippery_probabilities(store: Store, run: pd.Timestamp) -> xr.Dataset:
    """By lead, whichever the run has: the probability at the `stations`, and anywhere on the `routes`."""
    found, routes = xr.Dataset(), {}
    for cube in _stored(store, run):
        if "point" not in cube.dims:
            found = cube["ice_probability"].reset_coords(drop=True).to_dataset(name="stations").load()
            found.attrs["cost_loss"] = cube.attrs["cost_loss"]
        elif cube["route_probability"].notnull().any():
            routes[cube.attrs["route"]] = cube["route_probability"].to_series()
    return (
        found.assign(routes=pd.DataFrame(routes).rename_axis(index="lead", columns="route"))
        if routes
        else found
    )


def _stored(store: Store, run: pd.Timestamp) -> Iterator[xr.Dataset]:
    routes = [group for group in store.groups if group in layout.ROUTES_OF[layout.SLIPPERY]]
    for group in (*routes, layout.SLIPPERY):
        if group in store and run in (cube := store.read(group)).indexes["run"]:
            yield cube.sel(run=run)


def _of_stations(cube: xr.Dataset) -> Iterator[dict[str, Any]]:
    known = cube.dropna("station", how="all", subset=["ice_probability"])
    by_station = [
        known[name].transpose("station", "lead").values for name in ("ice_probability", "treat", "cause")
    ]
    for label, *by_lead in zip(known["station"].values, *by_station, strict=True):
        yield {"kind": "station", "label": label} | _summary(cube, *by_lead)


def _of_route(cube: xr.Dataset) -> Iterator[dict[str, Any]]:
    if cube["route_probability"].notnull().any():
        cause = cube["cause"].isel(point=cube["ice_probability"].fillna(0).argmax("point"))
        by_lead = cube["route_probability"].values, cube["route_treat"].values, cause.values
        yield {"kind": "route", "label": cube.attrs["route"]} | _summary(cube, *by_lead)


def _summary(cube: xr.Dataset, probability: np.ndarray, treat: np.ndarray, cause: np.ndarray) -> dict:
    likeliest, warned = np.nanargmax(probability), cube.indexes["lead"][treat == 1]
    name = CAUSES[int(np.nan_to_num(cause[likeliest]))]
    return {
        "probability": float(probability[likeliest]),
        "start": pd.Timestamp(cube["run"].item()) + warned.min(),
        "cause": "" if name == "none" else name.replace("_", " "),
    }
