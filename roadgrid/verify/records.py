"""A verification as flat tables, and as plain values for JSON."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.times import HOUR


def score_rows(scores: xr.Dataset | xr.DataTree) -> pd.DataFrame:
    """One row for each combination of labels, with leads in hours. Nothing is compared with itself."""
    cube = scores.to_dataset() if isinstance(scores, xr.DataTree) else scores
    if "difference" in cube:
        cube = cube.isel(system=slice(1, None))
    widest = max(cube.data_vars.values(), key=lambda values: values.ndim)
    table = cube.to_dataframe(dim_order=widest.dims)
    table = table.drop(columns=table.index.names, errors="ignore").reset_index()
    labels = [name for name in table if name in cube.coords]
    if "group" in cube.dims:
        labels.sort(key=lambda name: name == "system")
    table = table[[*labels, *cube.data_vars]]
    if "lead" not in table:
        return table
    hours = table["lead"] / HOUR
    return table.assign(lead=hours.astype(int) if (hours % 1 == 0).all() else hours)


def as_plain(verification: xr.DataTree) -> dict[str, Any]:
    """The attributes, and each table but the scattergram's as a list of rows; an undefined score is None."""
    plain = dict(verification.attrs.items())
    for name, node in verification.children.items():
        if name != "scatter":
            table = score_rows(node).replace([np.inf, -np.inf], np.nan)
            plain[name] = table.astype(object).where(table.notna(), None).to_dict("records")
    return {str(name): value for name, value in plain.items()}
