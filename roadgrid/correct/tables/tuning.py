"""Weights of the hierarchy for each station: the further work that DMI Scientific Report 12-05 proposes."""

from collections.abc import Iterable, Sequence
from itertools import permutations, product

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.correct.tables.cases import PREDICTORS
from roadgrid.correct.tables.cube import lookup_cube
from roadgrid.correct.tables.levels import chosen, levels_held
from roadgrid.correct.tables.slices import table_slice
from roadgrid.cubes.pairing import valid_times

#: Each day is judged by tables made without its fold; the days take turns among the folds.
FOLDS = 3


def candidate_weights(weights: Sequence[float]) -> list[tuple[float, ...]]:
    """The given weights first, then in every other order, then with any of the levels left out."""
    subsets = product(*((weight, 0.0) for weight in weights))
    return list(dict.fromkeys([*permutations(weights), *subsets]))


def tuned_weights(
    months: Iterable[tuple[int, xr.Dataset]],
    stations: xr.DataArray,
    *,
    weights: Sequence[float],
    tolerance: float,
    minimum_count: int,
) -> xr.DataArray:
    """By station and level, the candidate with the least cross-validated MAE on each month's cases."""
    candidates = candidate_weights(weights)
    losses = np.zeros((len(candidates), len(stations)))
    for month, cases in months:
        for tables, judged in _folds(month, cases, minimum_count):
            held, error = levels_held(tables, judged, tolerance=tolerance), judged["error"].values
            for loss, candidate in zip(losses, candidates, strict=True):
                left = abs(error + chosen(tables, held, candidate)["correction"].values)
                loss += np.nansum(left, axis=(0, 1), dtype=np.float64)
    coords = {"station": stations.values, "level": np.array(list(PREDICTORS), object)}
    return xr.DataArray(np.array(candidates, np.float32)[losses.argmin(axis=0)], coords)


def _folds(month: int, cases: xr.Dataset, minimum_count: int) -> Iterable[tuple[xr.Dataset, xr.Dataset]]:
    """Each fold's cases, beside the tables that the other folds give for them."""
    cases = cases.assign(error=cases["error"].where(valid_times(cases).dt.month == month))
    fold = cases["run"].values.astype("M8[D]").astype(int) % FOLDS
    for number in np.unique(fold):
        judged = cases.isel(run=fold == number)
        cube = lookup_cube(cases.isel(run=fold != number), months=[month])
        runs = pd.DatetimeIndex(judged.indexes["run"])
        yield table_slice(cube, runs, judged.indexes["lead"], minimum_count=minimum_count), judged
