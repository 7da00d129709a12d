"""Scores of errors, against independent references, and the bootstrap of their differences."""

import numpy as np
import pandas as pd
import pytest
import scores
import xarray as xr
from scipy.signal import lfilter
from scipy.stats import linregress

from roadgrid import InputError
from roadgrid.verify import continuous_scores, paired_bootstrap


@pytest.fixture(scope="module")
def cases():
    """Two systems and the readings, each with its own gaps, across the end of a month."""
    rng = np.random.default_rng(0)
    labels = {
        "run": pd.date_range("2024-01-25", periods=20, freq="12h"),
        "lead": pd.to_timedelta([3, 15, 27], "h"),
        "station": ["b", "a", "d", "c"],
    }
    truth = xr.DataArray(rng.normal(0, 4, (20, 3, 4)), labels)
    sides = {"observed": (0, 0), "raw": (1, 1.5), "new": (0, 1)}
    return xr.Dataset(
        {
            name: (truth + rng.normal(*error, truth.shape)).where(rng.random(truth.shape) > 0.1)
            for name, error in sides.items()
        }
    )


def test_scores_agree_with_scores_and_scipy_on_the_common_cases(cases):
    common = cases.to_dataframe().dropna()
    new, observed = xr.DataArray(common["new"].values), xr.DataArray(common["observed"].values)
    line = linregress(observed, new)

    found = continuous_scores(cases[["raw", "new"]], cases["observed"]).sel(system="new")

    assert {name: float(value) for name, value in found.items()} == pytest.approx(
        {
            "count": len(common),
            "bias": float(scores.continuous.mean_error(new, observed)),
            "mae": float(scores.continuous.mae(new, observed)),
            "rmse": float(scores.continuous.rmse(new, observed)),
            "within_1": float((abs(new - observed) <= 1).mean()),
            "within_2": float((abs(new - observed) <= 2).mean()),
            "improved": common.eval("abs(new - observed) < abs(raw - observed)").mean(),
            "within_limit": common.eval("abs(new - observed) - abs(raw - observed)").between(0, 0.25).mean(),
            "nash_sutcliffe": float(scores.continuous.nse(new, observed)),
            "correlation": line.rvalue,
            "r2": line.rvalue**2,
            "slope": line.slope,
            "intercept": line.intercept,
        }
    )


@pytest.mark.parametrize("by", [["station"], ["hour"], ["lead", "hour"], ["month", "station", "lead"]])
def test_any_mix_of_groups_agrees_with_pandas(cases, by, backed, no_compute):
    rows = cases.to_dataframe().dropna().reset_index()
    valid = (rows["run"] + rows["lead"]).dt
    rows = rows.assign(hour=valid.hour, month=valid.month, size=abs(rows["new"] - rows["observed"]))
    expected = rows.groupby(by)["size"].agg(count="count", mae="mean")
    cases = backed(cases)

    with no_compute():
        found = continuous_scores(cases[["raw", "new"]], cases["observed"], by=by)

    table = found.sel(system="new").to_dataframe(by).query("count > 0").sort_index()
    np.testing.assert_allclose(table[["count", "mae"]], expected)


def test_undefined_scores_are_nan_and_not_zero():
    observed = xr.DataArray([[np.nan] * 3, [0.1] * 3], dims=["station", "time"])

    found = continuous_scores(xr.ones_like(observed).cumsum("time"), observed, by="station")

    assert found["count"].values.tolist() == [0, 3]
    assert found.drop_vars("count").isel(station=0).to_dataarray().isnull().all()
    assert found[["nash_sutcliffe", "correlation", "r2", "improved"]].to_dataarray().isnull().all()


def test_an_error_of_one_degree_is_within_one_in_float32_too():
    forecast, observed = (xr.DataArray(np.float32([value])) for value in (2.2, 1.2))
    assert continuous_scores(forecast, observed)["within_1"] == 1


def test_an_unknown_group_is_refused_with_a_suggestion(cases):
    with pytest.raises(InputError, match="mean 'station'"):
        continuous_scores(cases["raw"], cases["observed"], by="stations")


def losses(seed, *, gain, days=90):
    """Two systems whose difference is shared by all stations and lingers from day to day."""
    rng = np.random.default_rng(seed)
    shared = lfilter([1], [1, -0.5], rng.normal(size=days + 20))[20:, None]
    time = {"time": pd.date_range("2024-01-01", periods=days)}
    raw = xr.DataArray(10 + rng.normal(0, 5, (days, 30)), time, ["time", "station"])
    return xr.Dataset({"raw": raw, "new": raw - gain + shared + rng.normal(0, 0.3, raw.shape)})


def test_the_interval_seldom_claims_a_gain_where_there_is_none():
    found = [paired_bootstrap(losses(seed, gain=0), draws=400).sel(system="new") for seed in range(100)]
    # Drawing single days would claim one about 26 times, and drawing single cases about 80 times.
    assert 1 <= sum(bool(each["low"] > 0 or each["high"] < 0) for each in found) <= 11


def test_pairing_finds_a_gain_far_smaller_than_the_scatter_and_finds_it_again():
    found = paired_bootstrap(losses(0, gain=1))

    assert found["low"][1] < -1 < found["high"][1] < 0
    assert (found["count"], found["days"]) == (2700, 90)
    xr.testing.assert_identical(found, paired_bootstrap(losses(0, gain=1)))


def test_six_days_give_a_difference_but_no_interval():
    found = paired_bootstrap(losses(0, gain=5, days=6)).sel(system="new")

    assert found["difference"] < 0
    assert found["low"].isnull()
    assert found["high"].isnull()


def test_one_system_cannot_be_compared():
    with pytest.raises(InputError, match="nothing to compare"):
        paired_bootstrap(losses(0, gain=0)["raw"])
