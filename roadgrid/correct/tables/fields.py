"""Look-up tables spread from the stations over a grid."""

import numpy as np
import xarray as xr

from roadgrid.correct.tables.cases import DIRECTION
from roadgrid.cubes.ensembles import ensemble_mean
from roadgrid.cubes.variables import clip_to_limits
from roadgrid.spatial.interpolation import interpolate
from roadgrid.spatial.structure import Structure


def table_field(
    table: xr.DataArray, stations: xr.Dataset, grid: xr.Dataset, *, structure: Structure
) -> xr.DataArray:
    """One quantity of the cube with `y, x` in place of `station`; missing at sea and where no station has it.

    Away from the stations `mean_error` fades to zero, as a correction does. The other quantities have no
    reason to be zero, and fade to the mean of the network.
    """

    def spread(values: xr.DataArray) -> xr.DataArray:
        usual = 0 if table.name == "mean_error" else values.mean("station")
        return interpolate(values - usual, stations, grid, structure=structure) + usual

    if table.name == DIRECTION:
        angle = xr.ufuncs.radians(table)
        east, north = spread(xr.ufuncs.sin(angle)), spread(xr.ufuncs.cos(angle))
        field = xr.ufuncs.degrees(xr.ufuncs.arctan2(east, north)) % 360
    else:
        field = clip_to_limits(spread(table), variable=str(table.name))
    if table.name == "share":
        field = field.clip(0, 1)
    if "land_fraction" in grid.variables:
        field = field.where(~(grid["land_fraction"].variable <= 0))
    return field.astype(np.float32).drop_attrs(deep=False).assign_attrs(table.attrs).rename(table.name)


def over_leads(field: xr.DataArray) -> xr.DataArray:
    """The mean of the leads present; directions are averaged on the circle."""
    return ensemble_mean(field.rename(lead="member"))
