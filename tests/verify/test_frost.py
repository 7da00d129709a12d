"""The 2 x 2 table, nights, and what a forecast is worth."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from roadgrid import InputError
from roadgrid.verify import (
    contingency_scores,
    contingency_table,
    expenses,
    frost,
    night_minima,
    relative_value,
    value_index,
)


def table_of(*counts):
    """From temperatures, with a missing value on either side that must count nowhere."""
    forecast = np.append(np.repeat([0, -1, 0.0005, 3], counts), [np.nan, -1])
    observed = np.append(np.repeat([-1, 0.0005, 0, 3], counts), [-1, np.nan])
    return contingency_table(frost(xr.DataArray(forecast)), frost(xr.DataArray(observed)))


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ((68, 42, 35, 130), (0.4160, 0.4690, -1.0756, 46.0)),
        ((101, 111, 2, 61), (0.3352, 0.4720, 0.2500, 23.2)),
        ((102, 123, 1, 49), (0.2752, 0.4513, 0.2326, 23.5)),
        ((103, 172, 0, 0), (0, 0.3745, 0, 27.5)),
    ],
)
def test_table_3_of_berrocal_and_others_is_reproduced(counts, expected):
    table, prices = table_of(*counts), {"cost": 0.1, "loss": 1}
    scores = contingency_scores(table)

    found = (
        scores["peirce"],
        scores["csi"],
        value_index(table, **prices),
        expenses(table, **prices)["total_loss"],
    )

    assert tuple(table.to_dataarray().values) == counts
    assert tuple(map(float, found)) == pytest.approx(expected, abs=5e-5)


def test_each_rate_and_ratio_has_its_own_denominator():
    found = contingency_scores(table_of(6, 3, 2, 9))
    expected = {
        "count": 20,
        "detection_rate": 6 / 8,
        "false_alarm_rate": 3 / 12,
        "false_alarm_ratio": 3 / 9,
        "miss_ratio": 2 / 8,
        "accuracy": 15 / 20,
        "frequency_bias": 9 / 8,
    }
    assert {name: float(found[name]) for name in expected} == pytest.approx(expected)


def test_a_perfect_forecast_has_value_one_at_any_prices():
    table = table_of(30, 0, 0, 70)

    assert value_index(table, cost=1, loss=8) == 1
    np.testing.assert_allclose(relative_value(table), 1)


def test_relative_value_follows_from_the_expenses_and_peaks_at_the_peirce_score():
    table = table_of(20, 12, 5, 63)
    value, spent = relative_value(table), expenses(table, cost=0.4, loss=1)

    assert [float(spent[name]) for name in ("always", "never", "perfect")] == [40, 25, 10]
    assert float(value.sel(cost_loss_ratio=0.4)) == pytest.approx(float((25 - spent["total_loss"]) / 15))
    assert value.idxmax() == 0.25
    assert float(value.max()) == pytest.approx(float(contingency_scores(table)["peirce"]))


def test_scores_of_frost_are_undefined_in_summer_and_without_cases():
    summer, nothing = table_of(0, 2, 0, 8), table_of(0, 0, 0, 0)

    undefined = contingency_scores(summer)[["detection_rate", "miss_ratio", "frequency_bias", "peirce"]]
    assert undefined.to_dataarray().isnull().all()
    assert relative_value(summer).isnull().all()
    assert contingency_scores(nothing)[["accuracy", "csi"]].to_dataarray().isnull().all()
    assert value_index(nothing, cost=1, loss=8).isnull()
    assert expenses(nothing, cost=1, loss=8)["total_loss"].isnull()


@pytest.mark.parametrize(("cost", "loss"), [(0, 1), (2, 1), (1, np.inf), (np.nan, 1)])
def test_prices_that_leave_nothing_to_decide_are_refused(cost, loss):
    with pytest.raises(InputError, match="nothing to decide"):
        expenses(table_of(1, 1, 1, 1), cost=cost, loss=loss)


def hours_since(start, count):
    return xr.DataArray(np.arange(float(count)), {"time": pd.date_range(start, periods=count, freq="h")})


def test_a_night_follows_the_local_clock_across_its_change():
    rising = hours_since("2024-03-29", 80)

    first = night_minima(rising, rising, timezone="Europe/Copenhagen")["observed"].dropna("night")
    last = -night_minima(-rising, -rising, timezone="Europe/Copenhagen")["observed"].dropna("night")

    assert first["night"].dt.day.values.tolist() == [29, 30, 31]
    assert (first % 24).values.tolist() == [17, 17, 16]
    assert (last % 24).values.tolist() == [5, 4, 4]


def test_a_night_with_too_few_readings_is_missing_for_both_sides():
    forecast = hours_since("2024-01-01T12", 48)
    observed = forecast.where((forecast < 8) | (forecast > 12)).where(forecast != 30)

    found = night_minima(forecast, observed)

    np.testing.assert_array_equal(found["forecast"], [np.nan, 31])
    np.testing.assert_array_equal(found["observed"], [np.nan, 31])


@pytest.mark.parametrize(("delay", "run_hour"), [(0, 18), ("4h", 12), ("7h", 6)])
def test_the_newest_run_issued_by_nightfall_decides(delay, run_hour):
    runs, leads = pd.date_range("2024-01-01", periods=5, freq="6h"), pd.to_timedelta(range(37), "h")
    forecast = xr.DataArray(np.repeat(runs.hour.values[:, None], 37, 1) * 1.0, {"run": runs, "lead": leads})

    found = night_minima(forecast, forecast, delay=delay)

    assert found["forecast"].sel(night="2024-01-01") == run_hour
