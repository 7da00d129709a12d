import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from roadgrid.correct import diagnostics, lookup_cube
from roadgrid.correct.diagnostics.track_record import without_hindsight
from roadgrid.cubes.errors import InputError


def by_run(values, *, leads=(6,), start="2024-01-01"):
    """Daily runs; the values are by run and station, and alike at every lead."""
    values = np.float32(values).reshape(len(values), -1)
    labels = {
        "run": pd.date_range(start, periods=len(values), unit="ns"),
        "station": list("abcd")[: values.shape[1]],
    }
    lead = pd.to_timedelta(list(leads), "h").as_unit("ns")
    return xr.DataArray(values, labels).expand_dims(lead=lead, axis=1).copy()


def record(old, new):
    return xr.Dataset({"raw": by_run(old) + 5, "corrected": by_run(new) + 5, "observed": 5})


def test_error_correlations_are_by_hour_and_interval():
    error, wind = np.random.default_rng(0).normal(size=(2, 80)).round(2)
    cases = xr.Dataset({"error": by_run(error, leads=(6, 12)), "wind_speed": by_run(wind, leads=(6, 12))})
    cases["wind_speed"][:, 1] *= -1

    found = diagnostics.error_correlations(cases).sel(interval="positive", predictor="wind_speed")

    expected = stats.pearsonr(error[error > 0.1], wind[error > 0.1]).statistic
    np.testing.assert_allclose(found["correlation"].sel(hour=[6, 12]), [expected, -expected], atol=1e-6)
    np.testing.assert_allclose(found["share"], np.mean(error > 0.1))


def test_a_sign_dominates_above_three_quarters():
    errors = np.transpose([[-1, -1, -1, -1], [1, 1, 1, -1], [1, 1, 1, np.nan], [np.nan] * 4])
    found = diagnostics.dominating_bias(by_run(errors))
    assert found["dominating"].values.tolist() == [1, 2, 3, 0]
    np.testing.assert_equal(found["positive"].values, [0, 0.75, 1, np.nan])


def test_stations_are_graded_in_the_month_of_the_valid_time():
    errors = by_run([[0.4, -1.2, 0.7], [2, -2, np.nan]], start="2024-01-30", leads=(30,))
    found = diagnostics.station_grades(errors)
    assert found["month"].dt.month.values.tolist() == [1, 2]
    assert [found[name].values.tolist() for name in ("stations", "good", "problem", "problem_months")] == [
        [3, 2],
        [1, 0],
        [1, 2],
        [1, 2, 0],
    ]


def test_the_change_of_the_tables_is_new_minus_old():
    old = lookup_cube(by_run([[1, 1], [-1, 1]]).to_dataset(name="error"))
    new = lookup_cube(by_run([[2, 4], [2, 4]]).to_dataset(name="error"))
    change = diagnostics.table_change(old, new).sel(interval="positive", statistic="median")
    assert change["share"].values.tolist() == [0.5, 0]
    assert change["error_summary"].to_series().to_dict() == {"mean": 2, "highest": 3, "lowest": 1}


def test_the_increment_search_equals_stepping():
    errors, tables = np.random.default_rng(0).normal(size=(2, 200)).round(2)
    expected = np.zeros(len(errors))
    for at, (left, table) in enumerate(zip(abs(errors), abs(tables), strict=True)):
        while left > 0.2501 and expected[at] <= 40:
            expected[at] += 1
            left -= 0.05 * expected[at] * 0.1 * table

    found = diagnostics.increment_search(by_run(errors), by_run(tables), most=40)

    np.testing.assert_equal(found["iterations"].values.ravel(), np.where(expected > 40, np.nan, expected))
    assert found["cumulative"].sel(iteration=20) == pytest.approx(np.mean(expected <= 20))


def test_table_cycles_weigh_stations_by_their_cases():
    cases = {"error": by_run([[1, 4], [1, np.nan]]), "wind_from_direction": by_run([[350, 350], [20, 0]])}
    cycles = diagnostics.table_cycles(lookup_cube(xr.Dataset(cases)))
    cell = cycles.sel(month=1, hour=6, interval="positive", statistic="mean")
    assert (cell["count"], cell["error"], cell["mean_error"]) == (3, 2, 2)
    assert (cell["wind_from_direction"] + 180) % 360 == pytest.approx(180, abs=0.2)


def test_screening_tells_shapes_cycles_and_correlations():
    rng, leads = np.random.default_rng(0), (6, 18)
    bell = by_run(rng.normal(size=(500, 4)), leads=leads)
    candidates = xr.Dataset(
        {
            "bell": bell,
            "u_shape": by_run(rng.beta(0.2, 0.2, (500, 4)), leads=leads),
            "daily": xr.Variable("lead", [-3, 3]) - bell.variable,
        }
    )

    kurtosis = diagnostics.predictor_distributions(candidates)["kurtosis"]
    cycles = diagnostics.predictor_cycles(candidates)
    overall = diagnostics.predictor_correlations(candidates)["overall"].sel(quantity="bell")

    assert abs(kurtosis.sel(quantity="bell")) < 0.3
    assert kurtosis.sel(quantity="u_shape") < -1
    np.testing.assert_allclose(cycles["explained"], [0, 0, 0.9], atol=0.01)
    np.testing.assert_allclose(overall, [1, 0, -1], atol=0.05)


def test_days_are_marked_good_within_the_limit_or_bad():
    found = diagnostics.daily_errors(record([1, 1, 1, 1, np.nan], [-0.9, 1, -1.25, 1.3, np.nan]))
    assert found["mark"].values.ravel().tolist() == [1, 2, 2, 3, 0]


def test_one_day_statistics_are_over_the_stations():
    found = diagnostics.one_day_statistics(record([[2, -1, 0, np.nan]], [[0.5, -1.2, 1, np.nan]])).squeeze()
    assert (found["count"], found["missing"]) == (3, 1)
    np.testing.assert_allclose([found[name] for name in ("improved", "within_limit", "worse")], 1 / 3)
    np.testing.assert_allclose(found["bias"], [1 / 3, 0.1], atol=1e-6)
    np.testing.assert_allclose([found["mae_gain"], found["lowest_correction"]], [0.1, -1.5], atol=1e-6)


def test_multi_day_statistics_take_7_to_30_days():
    old = np.ones((40, 2))
    old[:10], old[:34, 1] = 9, np.nan
    found = diagnostics.multi_day_statistics(record(old, old / 2)).squeeze()
    assert found["count"].values.tolist() == [30, 6]
    np.testing.assert_equal(found["mae_gain"].values, [0.5, np.nan])
    with pytest.raises(InputError, match="too few"):
        diagnostics.multi_day_statistics(record(old, old), days=6)


def test_error_links_are_by_valid_hour():
    error, other = (by_run(each, leads=(6, 36)) for each in np.random.default_rng(0).normal(size=(2, 40)))
    other[:, 1] = -error[:, 1]

    links = diagnostics.error_links(error, other.to_dataset(name="other"))["correlation"]

    at_six = stats.pearsonr(error[:, 0, 0], other[:, 0, 0]).statistic
    assert links.sel(hour=[6, 12], quantity="other").values == pytest.approx([at_six, -1], abs=1e-5)


def test_daily_curves_are_means_of_the_observed_cases():
    cases = record([2, 4, 9], [1, 1, 9]).assign(observed=by_run([5, 5, np.nan]))

    curves = diagnostics.daily_curves(cases).sel(hour=6, station="a")

    assert [curves[name].item() for name in ("observed", "raw", "corrected", "mae_gain")] == [5, 8, 6, 2]


def test_improvements_are_counted_over_the_stations_as_in_table_3_4_1():
    old, new = [[2, -2], [2, 2], [0.5, 0.5]], [[0.5, -0.5], [1.5, 1.5], [2, 2]]

    counts = diagnostics.improvement_counts(diagnostics.one_day_statistics(record(old, new))).squeeze()

    assert counts["count"] == 3
    assert counts["improved"].to_series().to_dict() == {"bias": 1, "mae": 2, "within_1": 1}


def test_an_hour_that_warm_days_lack_makes_no_dent_in_the_mean_day():
    observed = by_run([0, 0, 20, 20], leads=(1, 2, 3)) + xr.DataArray([1, 2, 3], dims="lead")
    observed[2:, 1] = np.nan
    cases = xr.Dataset({"observed": observed, "raw": observed, "corrected": observed})

    assert diagnostics.daily_curves(cases)["observed"].squeeze().values == pytest.approx(
        [11, 12, 13], abs=0.01
    )


def test_a_few_days_are_no_problem_month():
    grades = diagnostics.station_grades(by_run([2] * 33))

    assert (grades.sizes["month"], grades["problem_months"].item()) == (2, 1)


def test_a_lead_that_had_passed_at_the_issue_is_not_scored():
    cases = xr.Dataset({name: by_run([1], leads=(3, 4, 5)) for name in ("raw", "corrected", "observed")})

    scored = diagnostics.one_day_statistics(without_hindsight(cases, pd.Timedelta("4h")))

    assert scored["count"].values.ravel().tolist() == [0, 0, 1]
