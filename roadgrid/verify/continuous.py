"""Scores of a forecast's errors: bias, MAE, RMSE and their kin."""

import numpy as np
import xarray as xr

from roadgrid.verify.cases import By, Systems, common_cases, ratio, totals

#: DMI's limit of uncertainty: a change for the worse that is no larger is counted apart.
LIMIT = 0.25
# In float32, 2.2 - 1.2 is a little more than 1.
_ROUNDING = 1e-4


def continuous_scores(forecasts: Systems, observed: xr.DataArray, *, by: By = ()) -> xr.Dataset:
    """Scores of each system on the cases that all have, with their `count`; error = forecast - observed.

    Gives `bias`, `mae`, `rmse`; the shares `within_1` and `within_2` units; the share `improved`, with a
    smaller error than the first system's, and `within_limit`, no better but at most 0.25 worse;
    `nash_sutcliffe`, Pearson's `correlation` and its square `r2`;
    and the `slope` and `intercept` of the least-squares line of forecast on observed.

    - `forecasts`: A forecast in the unit of the observations, or a Dataset of several with the reference
      first.
    - `observed`: The observations, in the variable's unit.
    - `by`: The dimensions or coordinates to split the scores by, such as lead.

    >>> forecasts = xr.Dataset({"raw": ("time", [2.0, 4.0, 9.0]), "new": ("time", [1.0, 2.5, np.nan])})
    >>> scores = continuous_scores(forecasts, xr.DataArray([1.0, 2.0, 3.0], dims="time"))
    >>> scores["mae"].values.tolist(), scores["count"].values.tolist()
    ([1.5, 0.25], [2, 2])
    """
    return scores_of_errors(totals(error_terms(*common_cases(forecasts, observed)), by))


def error_terms(forecast: xr.DataArray, observed: xr.DataArray) -> xr.Dataset:
    """What each of the common cases adds to the sums behind the scores."""
    present = observed.notnull()
    truth = observed.fillna(0).astype(np.float64)
    error = forecast.fillna(0) - truth
    size = abs(error)
    reference = size.isel(system=0, drop=True) if "system" in size.dims else size
    return xr.Dataset(
        {
            "error": error,
            "absolute_error": size,
            "squared_error": error * error,
            "within_1": (size <= 1 + _ROUNDING) & present,
            "within_2": (size <= 2 + _ROUNDING) & present,
            "improved": size < reference - _ROUNDING,
            "within_limit": (size >= reference - _ROUNDING)
            & (size <= reference + LIMIT + _ROUNDING)
            & present,
            "error_by_observed": error * truth,
            "observed": truth,
            "squared_observed": truth * truth,
            "count": present,
        }
    )


def scores_of_errors(sums: xr.Dataset) -> xr.Dataset:
    """The scores, from `error_terms` summed over any cases."""
    mean = ratio(sums, sums["count"])
    scores = xr.Dataset(
        {
            "count": sums["count"].broadcast_like(sums["error"]),
            "bias": mean["error"],
            "mae": mean["absolute_error"],
            "rmse": mean["squared_error"] ** 0.5,
            "within_1": mean["within_1"],
            "within_2": mean["within_2"],
            "improved": mean["improved"].where(_is_challenger(sums)),
            "within_limit": mean["within_limit"].where(_is_challenger(sums)),
            **_agreement(mean),
        }
    )
    return scores.transpose(*sums["error"].dims)


def _is_challenger(sums: xr.Dataset) -> xr.DataArray | bool:
    return "system" in sums.dims and xr.DataArray(np.arange(sums.sizes["system"]) > 0, dims="system")


def _agreement(mean: xr.Dataset) -> dict[str, xr.DataArray]:
    """The scores that rest on variances; one that is only rounding noise counts as none."""
    noise = 1e-12 * (mean["squared_observed"] + mean["squared_error"])
    observed = mean["squared_observed"] - mean["observed"] ** 2
    shared = mean["error_by_observed"] - mean["error"] * mean["observed"]
    forecast = observed + 2 * shared + mean["squared_error"] - mean["error"] ** 2
    observed, forecast = observed.where(observed > noise), forecast.where(forecast > noise)
    correlation = ((observed + shared) / (observed * forecast) ** 0.5).clip(-1, 1)
    return {
        "nash_sutcliffe": 1 - mean["squared_error"] / observed,
        "correlation": correlation,
        "r2": correlation**2,
        "slope": 1 + shared / observed,
        "intercept": mean["error"] - shared / observed * mean["observed"],
    }
