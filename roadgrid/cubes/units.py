"""Conversion between units as CF, GRIB tables and people spell them."""

from functools import cache
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.physics import ZERO_CELSIUS

_Values = TypeVar("_Values", xr.DataArray, np.ndarray, pd.Series, float)

# Loading pint takes longer than correcting a grid, so the everyday pair does without it.
_EVERYDAY = {("K", "degC"): (1.0, -ZERO_CELSIUS), ("degC", "K"): (1.0, ZERO_CELSIUS)}


@cache
def _scale_and_offset(source: str, target: str) -> tuple[float, float]:
    if (source, target) in _EVERYDAY:
        return _EVERYDAY[source, target]
    from cf_xarray.units import units

    try:
        zero, one = units.Quantity(np.array([0.0, 1.0]), source).to(target).magnitude
    except Exception as error:  # pint's parser lets through whatever its tokenizer raises
        raise InputError(f"{source!r} cannot be converted to {target}. Give the right unit.") from error
    return float(one - zero), float(zero)


def convert(values: _Values, *, source: str, target: str) -> _Values:
    """Values in another unit.

    >>> round(convert(50.0, source="degF", target="degC"), 6)
    10.0
    """
    if source == target:
        return values
    scale, offset = _scale_and_offset(source, target)
    return values * scale + offset
