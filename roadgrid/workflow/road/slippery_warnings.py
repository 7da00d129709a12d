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

    The `kind` says what the `label` names. `probability` is the highest of the leads from the issue to `end`,
    and `night_probability` that of the nights. A warning has the time of its first lead as `start`, and the
    `cause` of its likeliest; or those of its night, if no lead alone is warned.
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
    """The run's forecast on routes and at stations, or else its nowcast."""
    for own in (layout.SLIPPERY, layout.SLIPPERY_NOWCAST):
        routes = [group for group in store.groups if group in layout.ROUTES_OF[own]]
        # A route's earlier points are set aside under its name and a number.
        routes = [group for group in routes if group.rpartition(".")[0] not in routes]
        if own in store and run in store.read(own).indexes["run"]:
            cubes = map(store.read, (*routes, own))
            yield from (cube.sel(run=run) for cube in cubes if run in cube.indexes["run"])
            return


def _of_stations(cube: xr.Dataset) -> Iterator[dict[str, Any]]:
    known = cube.dropna("station", how="all", subset=["ice_probability"]).transpose("station", ...)
    names = ("ice_probability", "cause", "night_point_probability", "night_cause")
    for label, *values in zip(known["station"].values, *(known[name].values for name in names), strict=True):
        yield {"kind": "station", "label": label} | _summary(cube, *values)


def _of_route(cube: xr.Dataset) -> Iterator[dict[str, Any]]:
    if cube["route_probability"].notnull().any():
        cause, night_cause = (
            cube[name].isel(point=cube[probability].fillna(0).argmax("point")).values
            for name, probability in (
                ("cause", "ice_probability"),
                ("night_cause", "night_point_probability"),
            )
        )
        values = cube["route_probability"].values, cause, cube["night_probability"].values, night_cause
        yield {"kind": "route", "label": cube.attrs["route"]} | _summary(cube, *values)


def _summary(
    cube: xr.Dataset, hourly: np.ndarray, cause: np.ndarray, nightly: np.ndarray, night_cause: np.ndarray
) -> dict[str, Any]:
    run, leads, limit = pd.Timestamp(cube["run"].item()), cube.indexes["lead"], cube.attrs["cost_loss"]
    likeliest, night = np.nanargmax(hourly), np.nan_to_num(nightly, nan=-1).argmax() if len(nightly) else None
    at_night = np.nan if night is None else float(nightly[night])
    start, code = run + leads[hourly > limit].min(), cause[likeliest]
    if pd.isna(start) and at_night > limit:
        start, code = max(pd.Timestamp(cube["night_start"].values[night]), run + leads[0]), night_cause[night]
    name = CAUSES[int(np.nan_to_num(code))]
    return {
        "probability": float(hourly[likeliest]),
        "night_probability": at_night,
        "start": start,
        "end": run + leads[-1],
        "cause": "" if name == "none" else name.replace("_", " "),
    }
