"""The learners' own kernels give what LightGBM and NumPy give."""

import lightgbm
import numpy as np
import pytest

from roadgrid.correct.learning.forest import fit_forest, forest_values
from roadgrid.correct.learning.regression import _add_each_product


@pytest.mark.parametrize(("cases", "leaves"), [(1300, 31), (1300, 2), (60, 31), (10, 31)])
def test_a_forest_predicts_as_lightgbm_does(monkeypatch, cases, leaves):
    """Sixty cases do not fill a tree, and ten do not split it at all."""
    boosters, train = [], lightgbm.train

    def train_and_keep(*arguments, **keywords):
        boosters.append(train(*arguments, **keywords))
        return boosters[0]

    monkeypatch.setattr(lightgbm, "train", train_and_keep)
    rng = np.random.default_rng(0)
    x = rng.normal(size=(cases, 5)).astype(np.float32)
    target = np.sin(3 * x[:, 0]) + x[:, 1] * x[:, 4]

    forest = fit_forest(x, target, np.ones(cases), trees=20, num_leaves=leaves, min_data_in_leaf=8)

    unseen = rng.normal(size=(1300, 5)).astype(np.float32)
    np.testing.assert_allclose(forest_values(forest, unseen.T), boosters[0].predict(unseen), atol=1e-5)


def test_each_station_gets_the_products_of_its_own_rows():
    rng = np.random.default_rng(0)
    rows, station = rng.normal(size=(40, 7)), rng.integers(3, size=40)
    products = np.ones((4, 7, 7))

    _add_each_product(products, station, rows)

    for number, found in enumerate(products):
        own = rows[station == number]
        np.testing.assert_allclose(found, 1 + own.T @ own, atol=1e-12)
