import numpy as np
import pytest
from scipy import optimize, special, stats

from roadgrid.road.ice.along import latent_correlation
from roadgrid.road.ice.cases import ice_cases
from roadgrid.road.ice.priors import (
    VAGUE,
    estimate_priors,
    fit_inverse_gamma,
    residual_variogram,
    temperature_regression,
    window_errors,
)
from roadgrid.road.ice.regression import (
    InverseGamma,
    Normal,
    empirical_variogram,
    fit_exponential,
    fit_linear,
    fit_logistic,
    station_offsets,
)
from roadgrid.road.ice.sites import Sites
from roadgrid.road.ice.training import Days, temperature_terms
from tests.road.ice import simulated


@pytest.fixture(scope="module")
def record():
    history = simulated.icy_history(days=1000)
    cases = ice_cases(history, history.runs, period=None, wet_from=0.254)
    return Days.by_lead(cases)[0], Sites.of(history.stations)


def test_the_conjugate_regression_agrees_with_the_marginal_likelihood_form():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(12, 3)), rng.normal(size=12)
    prior, noise = Normal(np.array([1, 0, -1.0]), np.array([0.5, 1, 2])), InverseGamma(4, 6)
    omega, surprise = np.diag(prior.sd**2 / noise.typical), y - x @ prior.mean
    weighted = np.linalg.solve(np.eye(12) + x @ omega @ x.T, surprise)

    line = fit_linear(np.vstack([x, [np.nan, 1, 1]]), np.append(y, 99), prior, noise)

    np.testing.assert_allclose(line.coefficients, prior.mean + omega @ x.T @ weighted)
    assert line.variance == pytest.approx(stats.invgamma(4 + 6, scale=6 + surprise @ weighted / 2).mean())


def test_the_marginal_regression_is_least_squares_on_twenty_days(record):
    days, sites = record[0].take(slice(20)), record[1]
    terms = temperature_terms(days.forecast, sites).reshape(-1, 5)
    expected = np.linalg.lstsq(terms, days.temperature.ravel())[0]

    np.testing.assert_allclose(
        terms @ temperature_regression(days, sites).coefficients, terms @ expected, atol=0.01
    )


def test_the_logistic_regression_finds_the_mode():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(200), rng.normal(size=200)])
    wet = (rng.random(200) < special.expit(x @ [-1, 2])).astype(float)
    expected = optimize.minimize(lambda b: -stats.bernoulli.logpmf(wet, special.expit(x @ b)).sum(), [0, 0]).x

    line = fit_logistic(x, wet, Normal(np.zeros(2), np.full(2, 1e4)))

    np.testing.assert_allclose(line.coefficients, expected, atol=1e-3)


def test_a_station_offset_is_the_posterior_mode():
    wet = np.column_stack([np.arange(20) < 15, np.zeros(20), np.full(20, np.nan)])

    def mode(outcome):
        return optimize.minimize_scalar(
            lambda u: 2 * u**2 - stats.bernoulli.logpmf(outcome, special.expit(u - 1)).sum(), bounds=(-5, 5)
        ).x

    expected = [mode(wet[:, 0]), mode(wet[:, 1]), np.nan]
    np.testing.assert_allclose(station_offsets(np.full(wet.shape, -1.0), wet), expected, atol=1e-3)


def test_the_variogram_is_half_the_mean_squared_difference_of_each_pair():
    residuals = np.array([[0, 1, 4], [2, np.nan, 0], [1, 4, 1]])

    found = empirical_variogram(residuals, np.array([[0, 0, 0], [1, 0, 0], [3, 0, 0]]))

    np.testing.assert_allclose(found[:3], [[1, 2, 3], [10 / 4, 18 / 4, 20 / 6], [2, 2, 3]])


def test_the_exponential_fit_recovers_nugget_and_range(record):
    nugget, scale = fit_exponential(residual_variogram(*record))

    assert nugget == pytest.approx(simulated.TEMPERATURE_NUGGET, abs=0.08)
    assert scale == pytest.approx(simulated.TEMPERATURE_RANGE, rel=0.2)


def test_pooling_the_pairs_of_a_large_network_keeps_the_fit():
    sites = Sites.of(simulated.pass_stations(80))
    residuals = simulated.field(np.random.default_rng(0), 500, sites, scale=40, nugget=0.25)

    found = empirical_variogram(residuals, sites.position)

    assert len(found.distance) <= 400
    assert found.pairs.sum() == 500 * 80 * 79 / 2
    np.testing.assert_allclose(fit_exponential(found), [0.25, 40], rtol=0.2)


def test_priors_centre_on_the_earlier_period_and_are_vague_without_one(record):
    priors = estimate_priors(*record, window=20)

    assert (abs(priors.temperature_mean - simulated.ALPHA) < 0.3 * np.array(priors.temperature_sd)).all()
    assert (abs(priors.precipitation_mean - simulated.BETA) < 0.4 * np.array(priors.precipitation_sd)).all()
    assert priors.variance_scale / priors.variance_shape == pytest.approx(simulated.VARIANCE, rel=0.2)
    assert estimate_priors(record[0].take(slice(22)), record[1], window=20) == VAGUE


def test_the_inverse_gamma_is_recovered_from_its_quantiles():
    variances = stats.invgamma(8, scale=20).ppf((np.arange(50) + 0.5) / 50)

    np.testing.assert_allclose(fit_inverse_gamma(variances), [8, 20], rtol=1e-3)


def test_the_window_search_equals_a_plain_loop_and_shortens_when_the_bias_wanders(record):
    days, sites = record[0].take(slice(200)), record[1]
    wait = np.timedelta64(13, "h")
    lines = [temperature_regression(days.take(slice(day - 10, day)), sites) for day in range(60, 200)]
    expected = temperature_terms(days.forecast[60:], sites) @ np.array([[c] for c, *_ in lines]).mT
    wandering = days._replace(temperature=days.temperature + 5 * np.sin(np.arange(200) / 12)[:, None])

    steady, moving = (window_errors(each, sites, wait=wait) for each in (days, wandering))

    assert list(steady) == list(range(5, 61, 5))
    assert steady[10] == pytest.approx(
        np.sqrt(((expected[..., 0] - days.temperature[60:]) ** 2).mean()), 1e-4
    )
    assert min(moving, key=moving.get) <= 10 < min(steady, key=steady.get)


def test_the_correlation_between_leads_is_recovered_from_wet_and_dry():
    rng = np.random.default_rng(0)
    first, second = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 20_000).T
    low, high = rng.normal(size=(2, 20_000)) * 0.3

    assert latent_correlation(low, high, (first < low) & (second < high)) == pytest.approx(0.7, abs=0.05)
