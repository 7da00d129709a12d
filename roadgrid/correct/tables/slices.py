"""The part of a look-up cube that some runs need, with the leads between whole hours filled in."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.correct.intervals import INTERVALS
from roadgrid.correct.tables.cases import DIRECTION
from roadgrid.correct.tables.cube import with_enough_cases
from roadgrid.cubes.physics import wrap_angle
from roadgrid.options.climate import MINIMUM_COUNT


def table_slice(
    cube: xr.Dataset, runs: pd.DatetimeIndex, leads: pd.Index, *, minimum_count: int = MINIMUM_COUNT
) -> xr.Dataset:
    """The tables by run and lead, missing where there are too few cases.

    Of a lazy cube, only the months and hours at which the runs are valid are read.
    """
    held = cube.indexes["lead"]
    before, after, _ = _neighbours(held, leads)
    lead = np.union1d(before, after)
    valid = pd.DatetimeIndex((runs.values[:, None] + held.values[lead]).ravel())
    month = cube.indexes["month"].get_indexer(valid.month).reshape(len(runs), len(lead))
    hour = cube.indexes["hour"].get_indexer(valid.hour).reshape(month.shape)
    present = xr.Variable(("run", "lead"), (month >= 0) & (hour >= 0))
    cells = {
        name: _select_cells(part.variable, month.clip(0), hour.clip(0), lead)
        for name, part in cube.data_vars.items()
    }
    cells["count"] = cells["count"] * present
    kept = {dim: cube[dim].variable for dim in cube.indexes if dim not in ("month", "hour", "lead")}
    tables = xr.Dataset(cells, coords=kept | {"run": runs.values, "lead": held[lead]})
    # The store sorts labels; the kernels go by position.
    tables = tables.sel(interval=list(INTERVALS)) if tuple(cube.indexes["interval"]) != INTERVALS else tables
    tables = with_enough_cases(tables, minimum_count)
    # One odd day must not speak for its interval.
    enough = tables["count"] >= minimum_count
    tables = tables.assign(
        {name: part.where(enough) for name, part in tables.items() if "statistic" in part.dims}
    )
    return at_leads(tables.drop_vars("count"), leads)


def at_leads(tables: xr.Dataset, leads: pd.Index) -> xr.Dataset:
    """Tables by run and lead at other leads: linear between the two around each, or the one that there is.

    Each neighbour is the table of its own valid time, so midnight and the turn of a month need no care.
    """
    if tables.indexes["lead"].equals(leads):
        return tables
    before, after, weight = _neighbours(tables.indexes["lead"], leads)
    first, second = (tables.isel(lead=side).assign_coords(lead=leads) for side in (before, after))
    step = second - first
    if DIRECTION in step:
        step[DIRECTION] = wrap_angle(step[DIRECTION])
    between = (first + step * xr.Variable("lead", weight)).fillna(first).fillna(second)
    return between.assign({DIRECTION: between[DIRECTION] % 360} if DIRECTION in step else {})


def _neighbours(held: pd.Index, wanted: pd.Index) -> tuple[NDArray, NDArray, NDArray[np.float32]]:
    """The positions of the held leads on each side of the wanted ones, and the weight of the later."""
    position = np.interp(wanted.total_seconds(), held.total_seconds(), np.arange(len(held)))
    return np.floor(position).astype(int), np.ceil(position).astype(int), (position % 1).astype(np.float32)


def _select_cells(table: xr.Variable, month: NDArray, hour: NDArray, lead: NDArray) -> xr.Variable:
    """One cell for each run and lead. Zarr reads whole rows far faster than points, so rows come first."""
    (months, month_at), (hours, hour_at) = (np.unique(axis, return_inverse=True) for axis in (month, hour))
    rows = table.isel(month=months, hour=hours)
    rows = rows if rows.chunks else rows.load()
    places = {"month": month_at, "hour": hour_at, "lead": np.broadcast_to(lead, month.shape)}
    picked = rows.isel({dim: xr.Variable(("run", "step"), at) for dim, at in places.items()})
    return xr.Variable([{"step": "lead"}.get(str(dim), dim) for dim in picked.dims], picked.data, table.attrs)
