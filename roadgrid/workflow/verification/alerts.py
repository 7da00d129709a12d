"""A store's warnings of a slippery road, scored against the states that its sensors reported."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import pandas as pd
import xarray as xr

from roadgrid.cubes.history import History
from roadgrid.cubes.times import DAY, HOUR, TimeLike, time_slice
from roadgrid.cubes.variables import is_slippery
from roadgrid.store import layout
from roadgrid.store.store import Store
from roadgrid.verify.alerts import alert_sums, alert_tables, on_mild_days
from roadgrid.verify.blocks import Cases, Rules, run_blocks
from roadgrid.verify.cases import add_sums
from roadgrid.workflow.verification.sources import state_forecasts

_SLIPPERY = "slippery"


def stored_warnings(store: Store, start: TimeLike | None, end: TimeLike | None) -> xr.Dataset | None:
    """Each kind of warning that was issued for some of these runs, on the runs and leads that all have."""
    if layout.OBSERVATIONS not in store or "road_state" not in store.read(layout.OBSERVATIONS):
        return None
    cubes = []
    if (states := state_forecasts(store)) is not None:
        cubes.append(states.to_dataset())
    if layout.ROAD in store:
        road = store.read(layout.ROAD)
        cubes.append(_ahead(road[[name for name in ("ice_alert", "ice_warning") if name in road]]))
    if groups := [group for group in (layout.SLIPPERY, layout.SLIPPERY_NOWCAST) if group in store]:
        cubes.append(_ahead(store.read(groups[0])[["ice_probability", "treat"]]).rename(treat=_SLIPPERY))
    cubes = [cube.sel(run=time_slice(start, end)).reset_coords(drop=True) for cube in cubes]
    if not (cubes := [cube for cube in cubes if cube.sizes["run"]]):
        return None
    shared = xr.merge(cubes, join="inner", combine_attrs="drop")
    return shared if all(shared.sizes.values()) else None


def verify_alerts(store: Store, warnings: xr.Dataset, rules: Rules) -> dict[str, xr.Dataset]:
    """The tables of `stored_warnings`; none if no case was observed."""
    weather = store.read(layout.FORECASTS) if layout.FORECASTS in store else xr.Dataset()
    forecasts = warnings.assign(road_state=next(iter(warnings.values())))
    if "cloud_cover" in weather:
        forecasts["cloud_cover"] = weather["cloud_cover"].reindex_like(warnings)
    stations = store.read(layout.STATIONS).load()
    history = History(forecasts, store.read(layout.OBSERVATIONS), stations, "road_state")
    tables = alert_tables(reduce(add_sums, _sums(history, warnings, replace(rules, threshold=None))))
    return tables if tables["alerts"]["count"].any() else {}


def _ahead(cube: xr.Dataset) -> xr.Dataset:
    """A lead that had passed at the issue was observed, not forecast."""
    return cube.sel(lead=cube["lead"] > cube.attrs.get("delay_hours", 0) * HOUR)


def _sums(history: History, warnings: xr.Dataset, rules: Rules) -> Iterator[xr.Dataset]:
    cases, runs = Cases(history, warnings, rules), pd.DatetimeIndex(warnings.indexes["run"])
    for span in run_blocks(warnings, runs, history.observations):
        part = warnings.sel(run=span).load().transpose("run", "lead", "station")
        warned = part.drop_vars("ice_probability", errors="ignore").clip(max=1)
        if "road_state" in part:
            warned["road_state"] = part["road_state"].copy(data=is_slippery(part["road_state"].values))
        probability = warned.assign({_SLIPPERY: part["ice_probability"]} if _SLIPPERY in part else {})
        block = cases.block({str(name): values for name, values in warned.items()})
        observed = block.observed.copy(data=is_slippery(block.observed.values))
        if "air_temperature" in history.observations:
            last = pd.Timestamp(span.stop) + history.longest_lead + 2 * DAY
            air = history.readings(pd.Timestamp(span.start) - 2 * DAY, last, "air_temperature").load()
            observed = observed.where(~on_mild_days(air, observed, rules.night))
        yield alert_sums(probability, warned, observed, block.clearness)
