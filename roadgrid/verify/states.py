"""The n x m table of road states (Coulson, Evans and Skea 2012, section 4.3)."""

import numpy as np
import xarray as xr

from roadgrid.cubes.variables import ROAD_STATES
from roadgrid.verify.cases import Systems, common_cases

TOTAL = "total"


def state_table(forecasts: Systems, observed: xr.DataArray) -> xr.DataArray:
    """Counts by `observed` and `forecast` state, each ending with its `total`, on the common cases.

    Each side is read by its own CF `flag_values` and `flag_meanings`, so a sensor may know states that the
    model does not. Without them, the codes are those of `road_state`. A code that names no state is missing.

    - `forecasts`: The forecast states as codes, or a Dataset with a variable for each system.
    - `observed`: The observed states as codes.

    >>> table = state_table(xr.DataArray([0, 0, 5]), xr.DataArray([0, 3, 3]))
    >>> table.sel(observed="treated", forecast=["dry", "ice", "total"]).values.tolist()
    [1, 1, 2]
    """
    first = next(iter(forecasts.values())) if isinstance(forecasts, xr.Dataset) else forecasts
    columns, rows = _states(first), _states(observed)
    forecast, observed = common_cases(
        forecasts.where(forecasts.isin(list(columns.values()))),
        observed.where(observed.isin(list(rows.values()))),
    )
    cells = xr.apply_ufunc(
        _cross_count,
        observed.compute(),
        forecast.compute(),
        input_core_dims=[observed.dims] * 2,
        output_core_dims=[["observed", "forecast"]],
        kwargs={"rows": list(rows.values()), "columns": list(columns.values())},
        vectorize=True,
        keep_attrs=False,
    )
    return cells.assign_coords(observed=[*rows, TOTAL], forecast=[*columns, TOTAL]).rename("count")


def _states(values: xr.DataArray) -> dict[str, int]:
    names = values.attrs.get("flag_meanings", " ".join(ROAD_STATES)).split()
    return dict(zip(names, values.attrs.get("flag_values", range(len(names))), strict=True))


def _cross_count(observed: np.ndarray, forecast: np.ndarray, *, rows: list, columns: list) -> np.ndarray:
    said = [forecast[observed == row] for row in rows]
    cells = np.array([[np.count_nonzero(each == column) for column in columns] for each in said])
    cells = np.column_stack([cells, cells.sum(axis=1)])
    return np.vstack([cells, cells.sum(axis=0)])
