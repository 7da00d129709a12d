"""Keeping a store's alerts in step with the corrected road temperature."""

import pandas as pd
import xarray as xr

from roadgrid.road.alerts import ALERT_VARIABLES, with_temperature
from roadgrid.store import layout
from roadgrid.store.store import Store
from roadgrid.store.transaction import Transaction


def corrected_road(store: Store, run: pd.Timestamp) -> xr.Dataset:
    """One run of the road forecast, with its corrected temperature and the alerts that follow from that."""
    return with_correction(store, in_column_order(store.read(layout.ROAD)).sel(run=[run]).load())


def with_correction(store: Store, road: xr.Dataset) -> xr.Dataset:
    """A correction counts only if it was made from this very issue of the road forecast."""
    group = layout.CORRECTED.group("road_temperature")
    if group not in store:
        return road
    raw = road["road_temperature"]
    issued = store.read(group)[["raw", "corrected"]].reindex_like(raw).load()
    is_corrected = (issued["raw"] == raw) & issued["corrected"].notnull()
    return with_temperature(road, raw.where(~is_corrected, issued["corrected"]))


def road_table(store: Store, run: pd.Timestamp) -> xr.Dataset:
    """One run as the road model made it, with the corrected temperature and its alerts."""
    road = corrected_road(store, run)
    corrected = road["road_temperature"].assign_attrs(long_name="corrected road temperature")
    raw = store.read(layout.ROAD)["road_temperature"].sel(run=[run]).load()
    return road.assign(road_temperature=raw, corrected_road_temperature=corrected)


def update_alerts(store: Transaction, run: pd.Timestamp) -> None:
    """Rewrite a run's alerts in the group `road`. Its temperature stays raw: the methods learn from it."""
    if layout.ROAD not in store or run not in (runs := store.read(layout.ROAD).indexes["run"]):
        return
    road = corrected_road(store, run)
    for name in set(ALERT_VARIABLES) & set(road):
        # Not `merge`, which would outdate what was learned from the road; nothing learns from an alert.
        store.array(layout.ROAD, name)[runs.get_loc(run)] = road[name].values[0]


def in_column_order(road: xr.Dataset) -> xr.Dataset:
    """A store lists its variables in no fixed order. Scripts may count columns, so the newest are last."""
    newest = ("ice_warning", "precipitation_type")
    return road[sorted(map(str, road.data_vars), key=lambda name: (name in newest, name))]
