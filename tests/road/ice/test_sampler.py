import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from roadgrid.road.ice.latent import effective_sample_size, has_mixed_poorly, r_hat
from roadgrid.road.ice.regression import Normal
from roadgrid.road.ice.sampler import LONGEST_RANGE, NUGGET
from roadgrid.road.ice.sites import Sites
from roadgrid.spatial.geometry import distances
from tests.road.ice.simulated import BETA, PRIOR, pass_stations, posterior, ranks_of_the_truth, wet_days


@pytest.mark.parametrize(
    ("stations", "days"), [(10, 200), (40, 100)], ids=["one block", "a sample in blocks"]
)
def test_known_parameters_are_recovered_from_a_record_with_gaps(stations, days):
    rng, sites = np.random.default_rng(1), Sites.of(pass_stations(stations))
    wetness, wet = wet_days(rng, days, sites, scale=60)
    wet[rng.random(wet.shape) < 0.1] = np.nan
    vague = Normal(np.zeros(3), np.array([2, 2, 0.005]))

    drawn = posterior(wetness, wet, sites, rng, prior=vague, chains=2)

    assert (abs(drawn.beta.mean(axis=0) - BETA) < 3 * drawn.beta.std(axis=0)).all()
    assert (drawn.beta.std(axis=0) < 0.2 * abs(BETA)).all()
    assert np.median(drawn.range) == pytest.approx(60, rel=0.3)


def test_the_draws_follow_a_posterior_that_can_be_integrated():
    """Two stations at one height leave the constant, the forecast's coefficient and the range."""
    sites = Sites.of(pass_stations(2))
    counts = {0.0: [1, 2, 9], 1.5: [6, 1, 1]}
    wet = np.vstack([np.repeat([[1.0, 1], [1, 0], [0, 0]], days, axis=0) for days in counts.values()])
    wetness = np.repeat(list(counts), [sum(days) for days in counts.values()])[:, None] + 0 * wet
    constant, slope, scale = np.ix_(
        np.linspace(-2.5, 1, 25), np.linspace(-0.5, 3, 25), np.arange(2.5, LONGEST_RANGE, 5)
    )
    shared = (1 - NUGGET) * np.exp(-distances(sites.position, sites.position)[0, 1] / scale)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    density = stats.norm.pdf(constant, BETA[0], PRIOR.sd[0]) * stats.norm.pdf(slope, BETA[1], PRIOR.sd[1])
    for forecast, days in counts.items():
        common = np.multiply.outer(nodes, np.sqrt(shared))
        given = ndtr((constant + slope * forecast + common) / np.sqrt(1 - shared))
        for outcome, count in zip((given**2, given * (1 - given), (1 - given) ** 2), days, strict=True):
            density = density * np.tensordot(weights, outcome, 1) ** count
    density /= density.sum()

    drawn = posterior(wetness, wet, sites, np.random.default_rng(0), iterations=4000)

    for draws, exact in zip((*drawn.beta.T[:2], drawn.range), (constant, slope, scale), strict=True):
        mean = (density * exact).sum()
        sd = np.sqrt((density * (exact - mean) ** 2).sum())
        assert draws.mean() == pytest.approx(mean, abs=0.05 * sd)
        assert draws.std() == pytest.approx(sd, rel=0.03)


def test_intervals_cover_at_their_stated_rate():
    ranks = ranks_of_the_truth(150, stations=5, days=12)

    for level in (0.5, 0.9):
        covered = (abs(ranks - 0.5) < level / 2).mean(axis=0)
        np.testing.assert_allclose(covered, level, atol=3 * np.sqrt(level * (1 - level) / len(ranks)))
    assert all(stats.kstest(column, "uniform").pvalue > 0.005 for column in ranks.T)


def test_poor_chains_are_carried_on_and_good_ones_are_not():
    rng, sites = np.random.default_rng(0), Sites.of(pass_stations())
    days = wet_days(rng, 20, sites, scale=60)

    short, long = (posterior(*days, sites, rng, iterations=count) for count in (10, 400))

    assert len(short.range) in (4 * 20, 4 * 40)
    assert len(long.range) == 4 * 400
    assert not has_mixed_poorly(long.r_hat, long.sample_size)


def test_the_sample_size_of_an_autoregression_is_the_known_one():
    chains = np.random.default_rng(0).standard_normal((4, 5000, 2))
    for draw in range(1, 5000):
        chains[:, draw, 1] += 0.8 * chains[:, draw - 1, 1]

    np.testing.assert_allclose(effective_sample_size(chains), [20_000, 20_000 * 0.2 / 1.8], rtol=0.15)
    np.testing.assert_allclose(r_hat(chains), 1, atol=0.01)


@pytest.mark.parametrize("fault", [np.arange(4)[:, None], np.linspace(0, 3, 500)], ids=["apart", "drifting"])
def test_r_hat_shows_chains_that_disagree(fault):
    chains = np.random.default_rng(0).standard_normal((4, 500)) + fault

    assert r_hat(chains[..., None]) > 1.2
