"""Fields in the store: room for them, which each task then fills with its own chunks, and what is there."""

from collections.abc import Hashable, Mapping
from dataclasses import asdict
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.correct.products import product_named
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.variables import with_grid_mapping
from roadgrid.spatial.geometry import same_grid
from roadgrid.store import layout
from roadgrid.store.store import Store
from roadgrid.store.transaction import Transaction
from roadgrid.workflow.grids.model_run import ModelRun
from roadgrid.workflow.grids.tasks import Chunks, Plan


def has_field(store: Store, variable: str) -> xr.DataArray:
    """Whether the store holds a variable's fields, by `selection`, `run` and `lead`."""
    # The scales are written and erased with the fields, and are far quicker to read.
    return store.read(layout.FIELDS.group(variable))["length_scale"].notnull().load()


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
    group = layout.FIELDS.group(plan.subject.variable)
    held = store.read(group) if group in store else xr.Dataset()
    if held and not same_grid(model.found.grid, held):
        raise InputError(
            f"It is on a different grid from the fields in {store.path}. Use a store for each model.",
            path=model.fields[0].record.source.path,
        )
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
    store.merge(group, _constants(labels, asdict(plan.structure) | threshold))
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


def _constants(labels: dict[str, Any], values: Mapping[str, float]) -> xr.Dataset:
    shape = [len(each) for each in labels.values()]
    return xr.Dataset({name: (list(labels), np.full(shape, value)) for name, value in values.items()}, labels)
