"""A store's warnings of a slippery road, scored against the states that its sensors reported."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import reduce

import pandas as pd
import xarray as xr

from roadgrid.cubes.history import History
from roadgrid.cubes.times import DAY, TimeLike, iso, time_slice
from roadgrid.cubes.variables import is_slippery
from roadgrid.options.spelling import spell
from roadgrid.store import layout
from roadgrid.store.store import Store
from roadgrid.verify.alerts import alert_sums, alert_tables, on_mild_days
from roadgrid.verify.blocks import Cases, Rules, run_blocks
from roadgrid.verify.cases import add_sums
from roadgrid.workflow.verification.sources import after_the_issue, state_forecasts

log = logging.getLogger(__name__)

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
        cubes.append(after_the_issue(road[[name for name in ("ice_alert", "ice_warning") if name in road]]))
    cubes = [cube.sel(run=time_slice(start, end)) for cube in cubes]
    shared = _shared([cube for cube in cubes if cube.sizes["run"]])
    for group in (group for group in (layout.SLIPPERY, layout.SLIPPERY_NOWCAST) if group in store):
        issued = after_the_issue(store.read(group)[["ice_probability", "treat"]]).rename(treat=_SLIPPERY)
        if not (issued := issued.sel(run=time_slice(start, end))).sizes["run"]:
            continue
        both = None if shared is not None and _SLIPPERY in shared else _shared([shared, issued])
        # A few forecasts must not cut the record of the road's alerts down to themselves.
        if both is not None and (shared is None or 2 * both.sizes["run"] >= shared.sizes["run"]):
            shared = both
        else:
            log.warning(
                "The group %s is not scored, since the other warnings are of other runs or leads. "
                "Give %s for its runs alone, or score it with roadgrid ice.",
                group,
                spell("start", iso(issued.indexes["run"][0])),
            )
    return shared


def _shared(cubes: Iterable[xr.Dataset | None]) -> xr.Dataset | None:
    held = [cube.reset_coords(drop=True) for cube in cubes if cube is not None]
    shared = xr.merge(held, join="inner", combine_attrs="drop")
    return shared if held and all(shared.sizes.values()) else None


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
