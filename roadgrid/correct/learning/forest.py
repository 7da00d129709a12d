"""Boosted trees as one array: fitted by LightGBM, and evaluated by a kernel that is quick on a whole grid.

A forest is by tree, row and column. All cases start in leaf 0. Row k moves those in the leaf `_FROM` whose
predictor is above the threshold to leaf k, and holds that leaf's value. No step depends on a branch, so the
processor takes many cases at once.
"""

from typing import Any

import numpy as np
import xarray as xr

from roadgrid.correct.learning.cases import Array
from roadgrid.correct.states import variable
from roadgrid.cubes import kernels

#: These make a fit repeat exactly, on any number of cores.
REPEATABLE = {"num_threads": 1, "deterministic": True, "force_col_wise": True, "seed": 0, "verbosity": -1}
_FROM, _PREDICTOR, _THRESHOLD, _VALUE = range(4)
_BLOCK = 512


def no_forest() -> xr.Variable:
    return variable("forest", np.zeros((0, 0, 4), np.float32))


def fit_forest(x: Array, target: Array, weight: Array, *, trees: int, **settings: Any) -> Array:
    """Trees for the target, given predictors without gaps by case. `settings` are LightGBM's."""
    import lightgbm

    forest = np.zeros((trees, settings["num_leaves"], 4), np.float32)
    forest[..., _FROM] = -1
    if len(target) and np.ptp(x, axis=0).any():
        cases = lightgbm.Dataset(np.ascontiguousarray(x), target.copy(), weight=weight.copy())
        settings |= REPEATABLE | {"boost_from_average": False, "feature_pre_filter": False}
        fitted = lightgbm.train(settings, cases, trees, keep_training_booster=True)
        # LightGBM writes its model file ten times faster than its JSON.
        for rows, text in zip(forest, fitted.model_to_string().split("\nTree=")[1:], strict=False):
            _copy_tree(text, rows)
    return forest


def forest_values(forest: Array, x: Array) -> Array:
    """The sum of the trees for each case; `x` is by predictor and case."""
    return _sum_trees(np.ascontiguousarray(forest, np.float32), np.ascontiguousarray(x, np.float32))


def used_predictors(forest: Array) -> set[int]:
    return set(forest[..., _PREDICTOR][forest[..., _FROM] >= 0].astype(int).tolist())


def _copy_tree(text: str, rows: Array) -> None:
    """From a tree in a model file, where split k makes leaf k + 1, and a child below zero is a leaf."""
    lines = dict(line.split("=") for line in text.partition("\n\n")[0].splitlines()[1:])
    values, left, predictors, thresholds = (
        [float(word) for word in lines[key].split()]
        for key in ("leaf_value", "left_child", "split_feature", "threshold")
    )
    # The cases that go left keep their leaf, so a split's own leaf is the leftmost under it.
    sources = [0] * len(left)
    for split in reversed(range(len(left))):
        child = int(left[split])
        sources[split] = ~child if child < 0 else sources[child]
    rows[: len(values), _VALUE] = values
    rows[1 : len(values), :_VALUE] = np.transpose([sources, predictors, thresholds])


@kernels.njit(nogil=True)
def _sum_trees(forest: Array, x: Array) -> Array:
    total = np.zeros(x.shape[1], np.float32)
    leaves = np.empty(_BLOCK, np.int32)
    for first in range(0, x.shape[1], _BLOCK):
        size = min(_BLOCK, x.shape[1] - first)
        sums = total[first : first + size]
        for tree in forest:
            leaves[:] = 0
            for row in range(1, len(tree)):
                source, threshold = np.int32(tree[row, _FROM]), tree[row, _THRESHOLD]
                if source < 0:
                    break
                values = x[int(tree[row, _PREDICTOR]), first : first + size]
                for case in range(size):
                    moves = (leaves[case] == source) & (values[case] > threshold)
                    # A plain assignment would become a masked store, which is five times slower on AMD.
                    leaves[case] += np.int32(row - source) if moves else np.int32(0)
            for case in range(size):
                sums[case] += tree[np.uint32(leaves[case]), _VALUE]
    return total
