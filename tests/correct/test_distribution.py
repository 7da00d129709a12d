import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from roadgrid.correct.distribution import probability_below, quantile, with_quantiles
from roadgrid.cubes.errors import InputError

ISSUED = xr.Dataset({"q10": ("station", [0.0, -4.0]), "q50": ("station", [1.0, -1.0])}).assign(
    q90=("station", [3.0, 0.0])
)


@pytest.mark.parametrize("percent", [10, 50, 90])
def test_it_passes_through_the_issued_quantiles(percent):
    np.testing.assert_allclose(quantile(ISSUED, percent / 100), ISSUED[f"q{percent}"], atol=1e-12)


@given(st.floats(0.001, 0.999))
def test_probability_undoes_quantile(level):
    np.testing.assert_allclose(probability_below(ISSUED, quantile(ISSUED, level)), level)


def test_more_quantiles_are_named_by_percentage_and_kept_possible():
    more = with_quantiles(ISSUED.clip(min=0), [0.01, 0.5, 0.975], variable="wind_speed")

    assert set(more) == {"q1", "q10", "q50", "q90", "q97.5"}
    assert more["q1"].min() == 0


@pytest.mark.parametrize("level", [0, 1, 95, float("nan")])
def test_an_impossible_level_is_refused(level):
    with pytest.raises(InputError, match="between 0 and 1"):
        quantile(ISSUED, level)


def test_a_method_without_a_distribution_is_refused():
    with pytest.raises(InputError, match="method auto"):
        probability_below(xr.Dataset({"corrected": 1.0}), 0)
