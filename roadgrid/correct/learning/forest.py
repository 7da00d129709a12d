"""Boosted trees as one array: fitted by LightGBM, and evaluated by a kernel that is quick on a whole grid.

A forest is by tree, row and column. All cases start in leaf 0. Row k moves those in the leaf `_FROM` whose
predictor is above the threshold to leaf k, and holds that leaf's value. No step depends on a branch, so the
processor takes many cases at once.
"""

from typing import Any

import numpy as np

from roadgrid.correct.learning.cases import Array
from roadgrid.cubes import kernels

#: These make a fit repeat exactly, on any number of cores.
REPEATABLE = {"num_threads": 1, "deterministic": True, "force_col_wise": True, "seed": 0, "verbosity": -1}
_FROM, _PREDICTOR, _THRESHOLD, _VALUE = range(4)
_BLOCK = 512


def fit_forest(x: Array, target: Array, weight: Array, *, trees: int, **settings: Any) -> Array:
    """Trees for the target, given predictors without gaps by case. `settings` are LightGBM's."""
    import lightgbm

    forest = np.zeros((trees, settings["num_leaves"], 4), np.float32)
    forest[..., _FROM] = -1
    if len(target) and np.ptp(x, axis=0).any():
        cases = lightgbm.Dataset(np.ascontiguousarray(x), target.copy(), weight=weight.copy())
        settings |= REPEATABLE | {"boost_from_average": False, "feature_pre_filter": False}
        fitted = lightgbm.train(settings, cases, trees, keep_training_booster=True).dump_model()
        for rows, tree in zip(forest, fitted["tree_info"], strict=False):
            _copy_tree(tree["tree_structure"], rows)
    return forest


def forest_values(forest: Array, x: Array) -> Array:
    """The sum of the trees for each case; `x` is by predictor and case."""
    return _sum_trees(np.ascontiguousarray(forest, np.float32), np.ascontiguousarray(x, np.float32))


def used_predictors(forest: Array) -> set[int]:
    return set(forest[..., _PREDICTOR][forest[..., _FROM] >= 0].astype(int).tolist())


def _copy_tree(node: dict[str, Any], rows: Array) -> int:
    """Gives the leaf that the node's cases were in before it split them."""
    if "split_index" not in node:
        leaf = node.get("leaf_index", 0)
        rows[leaf, _VALUE] = node["leaf_value"]
        return leaf
    left, right = (_copy_tree(node[side], rows) for side in ("left_child", "right_child"))
    rows[right, :_VALUE] = left, node["split_feature"], node["threshold"]
    return left


@kernels.njit(nogil=True)
def _sum_trees(forest: Array, x: Array) -> Array:
    total = np.zeros(x.shape[1], np.float32)
    leaves = np.empty(_BLOCK, np.int32)
    for first in range(0, x.shape[1], _BLOCK):
        size = min(_BLOCK, x.shape[1] - first)
        for tree in forest:
            leaves[:] = 0
            for row in range(1, len(tree)):
                source, threshold = np.int32(tree[row, _FROM]), tree[row, _THRESHOLD]
                if source < 0:
                    break
                values = x[int(tree[row, _PREDICTOR]), first : first + size]
                for case in range(size):
                    moves = (leaves[case] == source) & (values[case] > threshold)
                    leaves[case] = np.int32(row) if moves else leaves[case]
            for case in range(size):
                total[first + case] += tree[leaves[case], _VALUE]
    return total
