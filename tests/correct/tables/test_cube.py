from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from roadgrid.correct.tables.cases import predictors
from roadgrid.correct.tables.cube import lookup_cube, lookup_tables
from roadgrid.correct.tables.slices import table_slice
from tests.builders import simulated_history
from tests.correct import dmi_loops
from tests.correct.dmi_loops import BINS, DIRECTION


def cases_of(values, *, start="2024-01-01", leads=(1,)):
    """Daily runs; each quantity is by run, lead and station, or by run alone."""
    values = {name: np.float32(part).reshape(len(part), len(leads), -1) for name, part in values.items()}
    runs, _, stations = values["error"].shape
    labels = {
        "run": pd.date_range(start, periods=runs, unit="ns"),
        "lead": pd.to_timedelta(list(leads), "h").as_unit("ns"),
        "station": list("abcdef")[:stations],
    }
    return xr.Dataset({name: (list(labels), part) for name, part in values.items()}, labels)


def one_cell(**values):
    return lookup_cube(cases_of(values)).sel(month=1, hour=1).squeeze()


def random_cases(seed):
    rng, shape = np.random.default_rng(seed), (30, 2, 3)
    values = {name: rng.normal(0, 4 * width, shape).round(2) for name, width in BINS.items()}
    values[DIRECTION] = values[DIRECTION].round() % 360
    gappy = {name: np.where(rng.random(shape) < 0.15, np.nan, part) for name, part in values.items()}
    return cases_of(gappy, start="2023-12-15T21", leads=(1, 27))


@settings(max_examples=8)
@given(seed=st.integers(0, 10_000))
def test_the_cube_equals_a_plain_loop(backed, no_compute, seed):
    cases = random_cases(seed)
    with no_compute():
        cube = lookup_cube(backed(cases))
    cube = cube.compute()

    cells = defaultdict(list)
    for (station, lead), rows in dmi_loops.series(cases).items():
        for run, row in rows.items():
            if not np.isnan(row["error"]):
                cells[station, (run + lead).month, (run + lead).hour, lead].append(row)
    assert cube["count"].sum() == sum(map(len, cells.values()))
    for labels, rows in cells.items():
        cell = cube.sel(dict(zip(("station", "month", "hour", "lead"), labels, strict=True)))
        assert cell["mean_error"] == pytest.approx(np.mean([row["error"] for row in rows]), abs=1e-5)
        for at, interval in enumerate(cell["interval"].values):
            inside = [row for row in rows if dmi_loops.interval(row["error"]) == interval]
            assert cell["count"].values[at] == len(inside)
            assert cell["share"].values[at] == pytest.approx(len(inside) / len(rows))
            for name in BINS:
                expected = dmi_loops.statistics([row[name] for row in inside], name)
                gap = (cell[name].values[at] - expected + 180) % 360 - 180
                np.testing.assert_allclose(gap, np.multiply(expected, 0), atol=2e-3, err_msg=name)


def test_a_tenth_is_in_the_zero_interval_even_in_float32():
    errors = np.float32([1.1, 0.9, 25.1, 1.11, 0.89]) - np.float32([1, 1, 25, 1, 1])
    assert one_cell(error=errors)["count"].values.tolist() == [1, 3, 1]


def test_of_equally_full_bins_the_mode_is_that_nearest_the_median():
    cell = one_cell(error=[0.2, 0.2, 0.9, 1.0, 1.0, 2.0, 2.0]).sel(interval="positive")
    assert cell["error"].sel(statistic="mode") == pytest.approx(1.0)


def test_directions_around_north_stay_around_north():
    cell = one_cell(error=[1] * 5, **{DIRECTION: [340, 358, 360, 2, 20]}).sel(interval="positive")
    np.testing.assert_allclose((cell[DIRECTION] + 180) % 360, 180, atol=1e-3)


@pytest.mark.parametrize(
    ("variable", "differences"),
    [
        ("surface_temperature", {"air_difference", "dew_point_difference"}),
        ("air_temperature", {"dew_point_difference"}),
        ("dew_point_temperature", {"air_difference"}),
        ("wind_speed", set()),
    ],
)
def test_differences_that_mean_nothing_drop_out(variable, differences):
    history = simulated_history(days=2)
    history = replace(
        history, variable=variable, observations=history.observations.rename(air_temperature=variable)
    )
    assert set(predictors(history, history.runs)) == {"cloud_cover", "wind_speed", DIRECTION} | differences


def test_the_periods_hold_all_years_and_the_last_and_since_drops_old_runs():
    history = simulated_history(days=380, stations=1, runs_a_day=1, leads=(6,))

    def counts(**options):
        cube = lookup_tables(history, until="2025-01-10T12:00", months=[1], **options)
        return cube["count"].sum(set(cube["count"].dims) - {"period"}).to_series().to_dict()

    assert counts() == {"multi-year": 31 + 10, "previous-year": 21 + 10}
    assert counts(since="2024-01-29") == {"multi-year": 3 + 10, "previous-year": 3 + 10}


def test_half_hours_lie_between_the_tables_even_across_midnight_and_the_year(backed):
    values = {"error": np.tile([[1], [3]], (10, 1, 1)), DIRECTION: np.tile([[350], [20]], (10, 1, 1))}
    cube = lookup_cube(backed(cases_of(values, start="2023-12-27T22", leads=(1, 2))))
    leads = pd.to_timedelta([30, 60, 90, 120], "min")

    tables = table_slice(cube, pd.DatetimeIndex(["2023-12-31T22"]), leads, minimum_count=3)
    tables = tables.sel(interval="positive", statistic="mean").squeeze()

    np.testing.assert_allclose(tables["mean_error"], [1, 1, 2, 3])
    np.testing.assert_allclose(tables[DIRECTION], [350, 350, 5, 20], atol=1e-3)


def test_small_tables_and_unseen_months_are_missing():
    cube = lookup_cube(cases_of({"error": [1] * 6}))

    def mean_error(run, fewest):
        tables = table_slice(cube, pd.DatetimeIndex([run]), cube.indexes["lead"], minimum_count=fewest)
        return tables["mean_error"].item()

    np.testing.assert_equal(
        [mean_error("2025-01-05", 6), mean_error("2025-01-05", 7), mean_error("2025-02-05", 1)],
        [1, np.nan, np.nan],
    )
