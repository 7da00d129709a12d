"""The predictive distribution that `q10`, `q50` and `q90` stand for: a logistic curve on either side of
the median, each side with its own width. Any probability or quantile follows from those three numbers."""

from collections.abc import Iterable

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.variables import cf_attributes, clip_to_limits

QUANTILES = ("q10", "q50", "q90")
#: The logistic distribution's 90 % point.
NINE_IN_TEN = float(logit(0.9))
_NARROWEST = 1e-6


def probability_below(issued: xr.Dataset, threshold: float | xr.DataArray) -> xr.DataArray:
    """The probability, from 0 to 1, that the observation is at or below a threshold.

    - `issued`: A corrected run, as `correct_run` returns it.
    - `threshold`: A value in the variable's unit.

    >>> issued = xr.Dataset({"q10": 0.0, "q50": 1.0, "q90": 3.0})
    >>> round(float(probability_below(issued, 0)), 3)
    0.1
    """
    median, below, above = _median_and_widths(issued)
    distance = threshold - median
    width = xr.where(distance < 0, below, above).clip(min=_NARROWEST)
    return xr.apply_ufunc(expit, distance / width, dask="allowed", keep_attrs=False).rename("probability")


def quantile(issued: xr.Dataset, level: float | xr.DataArray) -> xr.DataArray:
    """The value, in the variable's unit, that the observation stays under with a given probability.

    - `issued`: A corrected run, as `correct_run` returns it.
    - `level`: The probability, between 0 and 1.

    >>> issued = xr.Dataset({"q10": 0.0, "q50": 1.0, "q90": 3.0})
    >>> round(float(quantile(issued, 0.99)), 2)
    5.18
    """
    if isinstance(level, int | float) and not 0 < level < 1:
        raise InputError(f"There is no quantile {level:g}. Give a level between 0 and 1, such as 0.05.")
    median, below, above = _median_and_widths(issued)
    score = logit(level)
    return (median + score * xr.where(score < 0, below, above)).drop_attrs(deep=False).rename("quantile")


def with_quantiles(issued: xr.Dataset, levels: Iterable[float], *, variable: str) -> xr.Dataset:
    """What was issued, with more quantiles named by their percentage: 0.05 gives `q5`, 0.975 `q97.5`."""
    more = {}
    for level in levels:
        values = clip_to_limits(quantile(issued, level).astype(np.float32), variable=variable)
        about = issued["q50"].attrs | {"long_name": f"{100 * level:g} % quantile"}
        more[f"q{100 * level:g}"] = values.assign_attrs(about)
    return issued.assign({name: values for name, values in more.items() if name not in issued})


def distribution_around(
    median: xr.DataArray, below: xr.DataArray, above: xr.DataArray, *, variable: str
) -> xr.Dataset:
    """`q10`, `q50`, `q90` and for a temperature `frost_probability`, from the distances to the outer two."""
    about = cf_attributes(variable) | median.attrs
    unit = {"units": about["units"]} if "units" in about else {}
    issued = xr.Dataset()
    for percent, values in {10: median - below, 50: median, 90: median + above}.items():
        values = clip_to_limits(values.astype(np.float32), variable=variable).drop_attrs(deep=False)
        issued[f"q{percent}"] = values.assign_attrs(unit, long_name=f"{percent} % quantile")
    if unit.get("units") == "degC":
        frost = probability_below(issued, 0).astype(np.float32)
        issued["frost_probability"] = frost.assign_attrs(long_name="probability of frost", units="1")
    return issued


def _median_and_widths(issued: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    if not set(QUANTILES) <= set(issued.data_vars):
        raise InputError("These corrections have no q10, q50 and q90. Correct with the method auto.")
    median = issued["q50"]
    return median, (median - issued["q10"]) / NINE_IN_TEN, (issued["q90"] - median) / NINE_IN_TEN
