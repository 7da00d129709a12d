"""Scores of a whole predictive distribution: the CRPS, and how often an interval holds the truth."""

import re
from itertools import pairwise

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import expit, logit, xlogy

from roadgrid.cubes.errors import InputError
from roadgrid.verify.cases import By, Systems, as_systems, common_cases, ratio, totals

_TINY = 1e-30


def crps(forecast: xr.DataArray | xr.Dataset, observed: xr.DataArray) -> xr.DataArray:
    """The continuous ranked probability score of each case; NaN where either side is missing.

    Quantiles are joined by pieces of logistic curves, tails included, as `auto` means them. The usual mean of
    pinball losses would make the score of three quantiles too good by about a tenth.

    - `forecast`: In the unit of the observations: an ensemble (a `member` dimension), quantiles (a `quantile`
      dimension, or a Dataset with `q10`, `q50`, `q90` or other percentiles), or a single value, whose CRPS is
      its absolute error.
    - `observed`: The observations, in the variable's unit.

    >>> logistic = xr.Dataset({"q10": -np.log(9), "q50": 0.0, "q90": np.log(9)})
    >>> round(float(crps(logistic, xr.DataArray(0.0))), 4)  # 2 ln 2 - 1
    0.3863
    """
    if isinstance(forecast, xr.Dataset):
        forecast = _quantiles(forecast)
    if "member" in forecast.dims:
        from scores.probability import crps_for_ensemble

        return xr.DataArray(crps_for_ensemble(forecast, observed, "member", preserve_dims="all"), name="crps")
    if "quantile" not in forecast.dims:
        return abs(forecast - observed).drop_attrs(deep=False).rename("crps")
    levels = np.sort(forecast["quantile"].values)
    if len(levels) < 2 or levels[0] <= 0 or levels[-1] >= 1:
        raise InputError("The CRPS needs two or more quantiles, at levels between 0 and 1.")
    return xr.apply_ufunc(
        _crps_of_quantiles,
        forecast.chunk(quantile=-1) if forecast.chunks else forecast,
        observed,
        input_core_dims=[["quantile"], []],
        kwargs={"levels": levels},
        join="inner",
        dask="parallelized",
        output_dtypes=[float],
        keep_attrs=False,
    ).rename("crps")


def coverage(lower: Systems, upper: Systems, observed: xr.DataArray, *, by: By = ()) -> xr.Dataset:
    """The share of observations inside an interval, ends included (`coverage`), the shares `below` and
    `above` it, its mean `width`, and the `count`.

    - `lower`: The lower end of the interval, in the unit of the observations.
    - `upper`: The upper end, in the same unit.
    - `observed`: The observations, in the variable's unit.
    - `by`: The dimensions or coordinates to split the scores by, such as lead.
    """
    return coverage_of_sums(totals(interval_terms(lower, upper, observed), by))


def interval_terms(lower: Systems, upper: Systems, observed: xr.DataArray) -> xr.Dataset:
    """What each of the common cases adds to the sums behind `coverage`."""
    low, high, observed = xr.align(as_systems(lower), as_systems(upper), observed, join="inner")
    width, observed = common_cases(high - low, observed)
    return xr.Dataset(
        {
            "count": observed.notnull(),
            "coverage": (observed >= low) & (observed <= high),
            "below": observed < low,
            "above": observed > high,
            "width": width.fillna(0),
        }
    )


def coverage_of_sums(sums: xr.Dataset) -> xr.Dataset:
    """The shares and the mean width, from `interval_terms` summed over any cases."""
    return ratio(sums, sums["count"]).assign(count=sums["count"].broadcast_like(sums["width"]))


def _quantiles(cube: xr.Dataset) -> xr.DataArray:
    names = [str(name) for name in cube.data_vars if re.fullmatch(r"q\d\d?(\.\d+)?", str(name))]
    if not names:
        raise InputError("The forecast holds no quantiles. Name them like q10, q50 and q90.")
    return (
        cube[names].to_dataarray("quantile").assign_coords(quantile=[float(name[1:]) / 100 for name in names])
    )


def _crps_of_quantiles(quantiles: NDArray, observed: NDArray, *, levels: NDArray) -> NDArray[np.float64]:
    """Twice the pinball loss, integrated exactly over a quantile function that is straight between its
    knots when plotted against the logit of the level."""
    errors = np.sort(quantiles, axis=-1) - np.asarray(observed, float)[..., None]
    knots = logit(levels)
    total = np.zeros(errors.shape[:-1])
    for piece, (start, end) in enumerate(pairwise([0.0, *levels[1:-1], 1.0])):
        slope = (errors[..., piece + 1] - errors[..., piece]) / (knots[piece + 1] - knots[piece])
        offset = errors[..., piece] - slope * knots[piece]
        too_high_from = np.clip(expit(-offset / np.maximum(slope, _TINY)), start, end)
        total += offset * (end - too_high_from) + slope * (_area(end) - _area(too_high_from))
        total -= offset * (end**2 - start**2) / 2 + slope * (_moment(end) - _moment(start))
    return 2 * total


def _area(level: NDArray | float) -> NDArray:
    """The integral of logit(level)."""
    return level * np.log(level + _TINY) + (1 - level) * np.log(1 - level + _TINY)


def _moment(level: float) -> NDArray:
    """The integral of level * logit(level)."""
    return (xlogy(level**2, level) + xlogy(1 - level**2, 1 - level) + level) / 2
