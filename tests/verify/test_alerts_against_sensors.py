"""The scores of Tables 12 and 13 of Del Vecchio and others (2020)."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from roadgrid.cubes.nights import Night
from roadgrid.verify.alerts import alert_sums, alert_tables, on_mild_days


def by_lead(values):
    leads = pd.timedelta_range("6h", periods=len(values), freq="12h", unit="ns")
    coords = {"run": [np.datetime64("2024-01-15", "ns")], "lead": leads, "station": ["a"]}
    return xr.DataArray(np.reshape(values, (1, -1, 1)).astype(float), coords)


def test_clear_and_cloudy_days_are_scored_apart():
    warned = by_lead([1, 1, 1, 0, 0, 1, 1]).to_dataset(name="alert")
    observed, clearness = by_lead([1, 0, 1, 1, 0, 1, np.nan]), by_lead([0.9, 0.9, 0.1, 0.1, 0.1, 0.5, 0.9])

    table = alert_tables(alert_sums(0.8 * warned, warned, observed, clearness))["alerts"].sel(system="alert")

    assert table["subset"].values.tolist() == ["all", "clear", "cloudy"]
    assert table["count"].values.tolist() == [6, 2, 3]
    assert table["false_alarm_ratio"].values == pytest.approx([1 / 4, 1 / 2, 0])
    assert table["miss_ratio"].values == pytest.approx([1 / 4, 0, 1 / 2])
    assert table["brier"][0] == pytest.approx((3 * 0.04 + 0.64 + 1) / 6)


def test_only_a_day_that_is_known_to_stay_at_4_degrees_is_mild():
    cases = by_lead(np.zeros(6))
    times = cases.indexes["run"][0] + cases.indexes["lead"][:4]
    air = xr.DataArray([[3.9], [9], [4], [9]], {"time": times.values, "station": ["a"]})

    assert on_mild_days(air, cases, Night(18, 6)).values.ravel().tolist() == [0, 0, 1, 1, 0, 0]
