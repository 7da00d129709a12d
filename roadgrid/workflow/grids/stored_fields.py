"""Room in the store group `fields/<variable>`, which each lead's task then fills with its own chunks."""

from dataclasses import asdict

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.variables import cf_attributes
from roadgrid.formats.grids.quantities import Field, Label, own_units
from roadgrid.spatial.geometry import same_grid
from roadgrid.spatial.interpolation import VARIANCE_ATTRIBUTES
from roadgrid.store import layout
from roadgrid.store.transaction import Transaction
from roadgrid.workflow.grids.tasks import Plan, correction_attributes

_DIMS = ("selection", "run", "lead", "y", "x")


def reserve_fields(
    store: Transaction,
    plan: Plan,
    grid: xr.Dataset,
    by_lead: dict[pd.Timedelta, dict[Label, Field]],
    *,
    corrected: bool,
) -> list[dict[str, tuple]]:
    """For each lead and variable, the array and the position in it of each selection's field."""
    group = layout.FIELDS.group(plan.variable)
    label, field = next(iter(next(iter(by_lead.values())).items()))
    held = store.read(group) if group in store else None
    if held is not None and not same_grid(grid, held):
        raise InputError(
            f"{field.record.source.path} is on a different grid from the fields in {store.path}. "
            "Use a store for each model."
        )
    described = {"correction": correction_attributes(plan.variable, own_units(field.record))}
    described |= {"analysis_variance": VARIANCE_ATTRIBUTES} if plan.variance else {}
    described |= {"corrected": cf_attributes(plan.variable)} if corrected else {}
    labels = {"selection": np.array(plan.selections, object), "run": [label.run], "lead": list(by_lead)}
    shape = (len(plan.selections), 1, len(by_lead), *plan.shape)
    mapped = {"grid_mapping": "crs"} if "crs" in grid.coords else {}
    cube = grid.coords.to_dataset().assign_coords(labels)
    cube = cube.assign(
        {
            name: (_DIMS, np.broadcast_to(np.float32(0), shape), said | mapped)
            for name, said in described.items()
        }
    )
    if held is None:
        store.merge(group, grid.coords.to_dataset())
    axes = store.reserve(group, cube)
    used = {name: (_DIMS[:3], np.full(shape[:3], value)) for name, value in asdict(plan.structure).items()}
    store.merge(group, xr.Dataset(used, labels))
    run = axes["run"].get_loc(label.run)
    chunks = [
        [(axes["selection"].get_loc(name), run, axes["lead"].get_loc(lead)) for name in plan.selections]
        for lead in by_lead
    ]
    # A field from an earlier issue of this run must not stand beside the new correction.
    for name in {"analysis_variance", "corrected"} & set(held or ()) - set(described):
        for chunk in (chunk for of_lead in chunks for chunk in of_lead):
            store.array(group, name)[chunk] = np.nan
    arrays = {name: store.array(group, name) for name in described}
    return [{name: (array, of_lead) for name, array in arrays.items()} for of_lead in chunks]
