"""The Brier score, reliability, the CRPS and coverage."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import trapezoid

from roadgrid import InputError
from roadgrid.correct.distribution import probability_below
from roadgrid.verify import brier_scores, contingency_table, coverage, crps, reliability_table
from roadgrid.verify.probability import binned_sums, decision_tables


@pytest.fixture(scope="module")
def forecasts():
    """Probabilities that are too bold, and what happened."""
    rng = np.random.default_rng(0)
    chance = rng.integers(0, 11, 4000) / 10
    return xr.DataArray(chance), xr.DataArray(1.0 * (rng.random(4000) < 0.25 + chance / 2))


def test_the_parts_of_the_brier_score_add_up_when_each_bin_holds_one_value(forecasts):
    chance, event = forecasts

    found = brier_scores(chance, event, bins=20)

    assert float(found["brier"]) == pytest.approx(float(((chance - event) ** 2).mean()))
    assert float(found["uncertainty"]) == pytest.approx(float(event.var()))
    assert float(found["reliability"]) == pytest.approx(0.025, abs=0.005)
    assert float(found["within_bins"]) == pytest.approx(0, abs=1e-12)


def test_the_reliability_table_counts_only_pairs_and_leaves_empty_bins_undefined():
    chance = xr.DataArray(np.float32([0, 0.1, 0.95, 1, np.nan, 0.5]))

    table = reliability_table(chance, xr.DataArray([0, 1, 1, 1, 1, np.nan]))

    assert table["count"].values.tolist() == [2, *[0] * 8, 2]
    np.testing.assert_array_equal(table["frequency"], [0.5, *[np.nan] * 8, 1])


def test_decisions_from_bins_treat_only_above_the_ratio(forecasts):
    chance, event = forecasts

    found = decision_tables(binned_sums(chance, event)).sel(cost_loss_ratio=0.3, drop=True)

    xr.testing.assert_equal(found, contingency_table(chance > 0.3, event))


def test_percentages_are_not_taken_for_probabilities():
    with pytest.raises(InputError, match="from 0 to 1"):
        brier_scores(xr.DataArray([30.0]), xr.DataArray([1]))


@pytest.mark.parametrize("observed", [-6, 0.2, 1, 2.5, 15])
def test_the_crps_of_quantiles_is_the_integral_over_the_distribution_that_auto_means(observed):
    issued = xr.Dataset({"q10": 0.0, "q50": 1.0, "q90": 4.0})
    x = xr.DataArray(np.linspace(-40, 60, 200_001))
    expected = trapezoid((probability_below(issued, x) - (x >= observed)) ** 2, x)

    assert float(crps(issued, xr.DataArray(observed))) == pytest.approx(expected, abs=1e-3)


def test_the_crps_of_a_certain_forecast_is_its_absolute_error(backed):
    observed, certain = (
        xr.DataArray([3, -1, 1, np.nan], dims="station"),
        xr.DataArray([1.0] * 4, dims="station"),
    )
    forms = certain, certain.expand_dims(member=3), xr.Dataset(dict.fromkeys(["q10", "q50", "q90"], certain))

    for forecast in forms:
        np.testing.assert_allclose(crps(backed(forecast), backed(observed)), [2, 2, 0, np.nan], atol=1e-9)


def test_the_crps_of_an_ensemble_rewards_its_spread():
    assert crps(xr.DataArray([0.0, 2.0], dims="member"), xr.DataArray(1.0)) == 0.5


def test_an_interval_includes_its_ends_and_no_missing_case():
    observed, lower = xr.DataArray([-1, 0, 2, 3, np.nan, 9]), xr.DataArray([0, 0, 0, 0, 0, np.nan])

    found = coverage(lower, xr.full_like(lower, 2), observed)

    expected = {"count": 4, "coverage": 0.5, "below": 0.25, "above": 0.25, "width": 2}
    assert {name: float(value) for name, value in found.items()} == expected
