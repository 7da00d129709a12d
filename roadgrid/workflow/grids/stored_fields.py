"""Fields in the store: room for them, which each task then fills with its own chunks, and what is there."""

from __future__ import annotations

import logging
from collections.abc import Hashable, Mapping
from dataclasses import asdict
from itertools import chain, count
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.correct.products import product_named
from roadgrid.cubes.times import iso
from roadgrid.cubes.variables import with_grid_mapping
from roadgrid.spatial.geometry import same_grid
from roadgrid.store import layout
from roadgrid.store.store import Store
from roadgrid.store.transaction import Transaction

if TYPE_CHECKING:  # they would load the libraries of GRIB and NetCDF
    from roadgrid.workflow.grids.model_run import ModelRun
    from roadgrid.workflow.grids.tasks import Chunks, Plan

log = logging.getLogger(__name__)

#: Is 1 for the fields of a run whose stations were corrected again, with another result.
OUTDATED = "outdated"


def has_field(store: Store, group: str) -> xr.DataArray:
    """Whether a group holds a field, by `selection`, `run` and `lead`."""
    # The scales are written and erased with the fields, and are far quicker to read.
    return store.read(group)["length_scale"].notnull().load()


def stored_runs(store: Store, variable: str) -> dict[pd.Timestamp, str]:
    """The runs that have a variable's fields, oldest first, each with its group."""
    runs: dict[pd.Timestamp, str] = {}
    for group in store.field_groups(variable):
        held = has_field(store, group).any(["selection", "lead"])
        runs |= dict.fromkeys(held.indexes["run"][held.values], group)
    return dict(sorted(runs.items()))


def is_outdated(fields: xr.Dataset) -> bool:
    """Whether some stored fields are from other corrections than the stations now have."""
    return OUTDATED in fields and bool((fields[OUTDATED] == 1).any())


def outdate_fields(store: Transaction, variable: str, run: pd.Timestamp) -> None:
    """Mark a run's fields, if it has any. They stay, since the model's own field follows from them."""
    if group := stored_runs(store, variable).get(run):
        store.merge(group, has_field(store, group).sel(run=[run]).astype(float).to_dataset(name=OUTDATED))
        # No warning, since a cycle goes on to make the grid again. Whatever would show it warns.
        log.info(
            "The stored grid of the run %s is from earlier corrections, and outdated until it is made again.",
            iso(run),
        )


def _group_on_grid(store: Store, variable: str, grid: xr.Dataset) -> str:
    """The group of the fields on this grid. A grid that is new to the store gets one of its own."""
    groups = store.field_groups(variable)
    unused = (name for number in count(1) if (name := layout.fields_on_grid(variable, number)) not in groups)
    return next((group for group in groups if same_grid(grid, store.read(group))), None) or next(unused)


def reserve_fields(
    store: Transaction, group: str, grid: xr.Dataset, layouts: xr.Dataset
) -> dict[Hashable, pd.Index]:
    """Make room for a field in place of each value of `layouts`; gives all labels of the group."""
    cells = grid.coords.to_dataset()
    blank = cells.assign_coords(layouts.coords).assign_attrs(layouts.attrs)
    for name, each in layouts.data_vars.items():
        zeros = np.broadcast_to(np.float32(0), (*each.shape, grid.sizes["y"], grid.sizes["x"]))
        blank[name] = ((*each.dims, "y", "x"), zeros, each.attrs)
    if group not in store:
        store.merge(group, cells)
    return store.reserve(group, with_grid_mapping(blank))


def reserve_run(store: Transaction, plan: Plan, model: ModelRun, names: list[str]) -> list[Chunks]:
    """Make room for a run's products; gives the chunks of each lead."""
    groups = store.field_groups(plan.subject.variable)
    group = _group_on_grid(store, plan.subject.variable, model.found.grid)
    held = store.read(group) if group in store else xr.Dataset()
    if groups and not held:
        log.warning(
            "The run %s is on a new grid. Its fields go to %s, and the earlier ones stay where they are. "
            "If the model was upgraded, declare the date: `upgrades` in a recipe, `--upgrade` for ingest.",
            iso(model.time),
            group,
        )
    for other in set(groups) - {group}:
        store.erase_run(other, model.time)
    labels = {
        "selection": np.array(plan.selections, object),
        "run": [model.time],
        "lead": list(model.by_lead),
    }
    layouts = _constants(labels, dict.fromkeys(names, 0))
    for name in names:
        layouts[name].attrs = product_named(name).attributes(plan.subject)
    # An attribute would speak for all runs, and each may have a threshold of its own.
    threshold = {"threshold": plan.subject.threshold} if "frost_probability" in names else {}
    if threshold:
        layouts["frost_probability"].attrs = {"long_name": "probability of frost", "units": "1"}
    axes = reserve_fields(store, group, model.found.grid, layouts)
    fresh = {OUTDATED: 0.0} if OUTDATED in held else {}
    store.merge(group, _constants(labels, asdict(plan.structure) | threshold | fresh))
    run = axes["run"].get_loc(model.time)
    chunks: list[list[tuple[int, ...]]] = [
        [(axes["selection"].get_loc(name), run, axes["lead"].get_loc(lead)) for name in plan.selections]
        for lead in model.by_lead
    ]
    # A field from an earlier issue of this run must not stand beside the new correction.
    for stale in (str(name) for name in held if "x" in held[name].dims and name not in names):
        for chunk in chain(*chunks):
            store.array(group, stale)[chunk] = np.nan
    arrays = {name: store.array(group, name) for name in names}
    return [{name: (array, of_lead) for name, array in arrays.items()} for of_lead in chunks]


def withdraw_leads(store: Transaction, plan: Plan, model: ModelRun, leads: list[pd.Timedelta]) -> None:
    """Say that leads for which room was made have no field after all."""
    if leads:
        labels = {"selection": np.array(plan.selections, object), "run": [model.time], "lead": leads}
        group = _group_on_grid(store, plan.subject.variable, model.found.grid)
        store.merge(group, _constants(labels, dict.fromkeys(asdict(plan.structure), np.nan)), overwrite=True)


def _constants(labels: dict[str, Any], values: Mapping[str, float]) -> xr.Dataset:
    shape = [len(each) for each in labels.values()]
    return xr.Dataset({name: (list(labels), np.full(shape, value)) for name, value in values.items()}, labels)
