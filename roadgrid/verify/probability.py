"""Scores of the probability of an event: the Brier score, its parts, and the reliability table."""

import numpy as np
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.verify.cases import By, Systems, common_cases, ratio, totals


def brier_scores(
    probabilities: Systems, observed: xr.DataArray, *, by: By = (), bins: int = 10
) -> xr.Dataset:
    """The `brier` score with its `count`, and Murphy's (1973) `uncertainty`, `reliability` and `resolution`.

    brier = uncertainty + reliability - resolution + `within_bins`, the last being what is lost by putting
    unequal probabilities in one bin. `skill` is 1 - brier / uncertainty.

    - `probabilities`: Probabilities from 0 to 1, or a Dataset with a variable for each system.
    - `observed`: The observed event: 1 or True for yes, 0 or False for no, NaN for missing.
    - `by`: The dimensions or coordinates to split the scores by, such as lead.
    - `bins`: The number of bins of probability.

    >>> scores = brier_scores(xr.DataArray([0.25, 0.25, 1.0, 1.0]), xr.DataArray([0, 1, 1, 1]))
    >>> [float(scores[name]) for name in ("brier", "uncertainty", "reliability", "resolution")]
    [0.15625, 0.1875, 0.03125, 0.0625]
    """
    return brier_of_bins(binned_sums(probabilities, observed, by=by, bins=bins))


def reliability_table(
    probabilities: Systems, observed: xr.DataArray, *, by: By = (), bins: int = 10
) -> xr.Dataset:
    """The `count`, mean `probability` and observed `frequency` in each `bin`, labelled by its middle.

    - `probabilities`: Probabilities from 0 to 1, or a Dataset with a variable for each system.
    - `observed`: The observed event: 1 or True for yes, 0 or False for no, NaN for missing.
    - `by`: The dimensions or coordinates to split the scores by, such as lead.
    - `bins`: The number of bins of probability.
    """
    return reliability_of_bins(binned_sums(probabilities, observed, by=by, bins=bins))


def binned_sums(probabilities: Systems, observed: xr.DataArray, *, by: By = (), bins: int = 10) -> xr.Dataset:
    """The sums behind both. A bin includes its upper edge, so those above an edge hold all p > edge."""
    from scores.probability import brier_score

    probability, event = (side.compute() for side in common_cases(probabilities, observed))
    if ((probability < 0) | (probability > 1)).any() or ((event != 0) & (event != 1) & event.notnull()).any():
        raise InputError("Probabilities must lie from 0 to 1, and what was observed must be 0, 1 or NaN.")
    count, probability, event = (
        event.notnull(),
        probability.fillna(0).astype(float),
        event.fillna(0).astype(float),
    )
    squared_error = brier_score(probability, event, preserve_dims="all", check_args=False)
    terms = xr.Dataset(
        {"count": count, "probability": probability, "events": event, "squared_error": squared_error}
    )
    # The allowance keeps float32's 0.1, which is a little more than a tenth, in the first of ten bins.
    number = xr.ufuncs.ceil(probability * bins - 1e-5).clip(1, bins).astype(int) - 1
    sums = totals(terms.assign_coords(bin=number), [*([by] if isinstance(by, str) else by), "bin"])
    return sums.reindex(bin=np.arange(bins), fill_value=0).assign_coords(bin=(np.arange(bins) + 0.5) / bins)


def reliability_of_bins(sums: xr.Dataset) -> xr.Dataset:
    """The reliability table, from `binned_sums`."""
    mean = ratio(sums, sums["count"])
    return xr.Dataset(
        {"count": sums["count"], "probability": mean["probability"], "frequency": mean["events"]}
    )


def brier_of_bins(sums: xr.Dataset) -> xr.Dataset:
    """The Brier score and its parts, from `binned_sums`."""
    table, whole = reliability_of_bins(sums), sums.sum("bin")
    climate, brier = ratio(whole["events"], whole["count"]), ratio(whole["squared_error"], whole["count"])

    def mean_square(distance: xr.DataArray) -> xr.DataArray:
        return ratio((table["count"] * distance**2).sum("bin"), whole["count"])

    uncertainty = climate * (1 - climate)
    reliability = mean_square(table["probability"] - table["frequency"])
    resolution = mean_square(table["frequency"] - climate)
    return xr.Dataset(
        {
            "count": whole["count"],
            "brier": brier,
            "uncertainty": uncertainty,
            "reliability": reliability,
            "resolution": resolution,
            "within_bins": brier - (uncertainty + reliability - resolution),
            "skill": 1 - ratio(brier, uncertainty),
        }
    )


def decision_tables(sums: xr.Dataset) -> xr.Dataset:
    """2 x 2 tables for treating when the probability exceeds the `cost_loss_ratio`, at each bin's edge."""
    bins = sums.sizes["bin"]
    sides = xr.Dataset({"yes": sums["events"].astype(int), "no": sums["count"] - sums["events"].astype(int)})
    below = sides.drop_vars("bin").cumsum("bin").isel(bin=slice(None, -1))
    above = sides.sum("bin") - below
    table = {
        "hits": above["yes"],
        "false_alarms": above["no"],
        "misses": below["yes"],
        "correct_rejections": below["no"],
    }
    edges = np.arange(1, bins) / bins
    return xr.Dataset(table).rename(bin="cost_loss_ratio").assign_coords(cost_loss_ratio=edges)
