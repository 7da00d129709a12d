from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from roadgrid.cubes.times import DAY, HOUR
from roadgrid.options.road import IceSettings
from roadgrid.road.ice.along import JointDraws, LeadCorrelation, route_probabilities
from roadgrid.road.ice.forecast import ice_probabilities
from roadgrid.road.ice.models import Dependence, Guidance, LeadFit, frost_field, wet_field
from roadgrid.road.ice.regression import Regression
from roadgrid.road.ice.scoring import ice_scores
from roadgrid.road.ice.sites import Sites
from roadgrid.spatial.routes import route_points
from tests.road.ice.simulated import ALPHA, BETA, icy_history, pass_stations

MODELS = ["marginal", "spatial", "auto"]
SITES = Sites.of(pass_stations())
GUIDANCE = Guidance(np.linspace(-2, 3, 10), np.linspace(1, 0, 10), np.full((3, 10), np.nan))
MARGINAL = LeadFit(Regression(ALPHA, np.eye(5), 3), Regression(BETA, np.diag([0.1, 0.1, 1e-7])))
SPATIAL = MARGINAL._replace(latent=True, dependence=Dependence(0.3, 150, 200))


def forecast(history, *, last=1, verify=False, temperature=None, **settings):
    """The last runs, along a route through the stations."""
    points = route_points(history.stations, spacing=20)
    chosen = IceSettings(**{"draws": 2000} | settings)
    return ice_probabilities(
        history, history.runs[-last:], chosen, points=points, verify=verify, temperature=temperature
    )


def odds(fit, *, leads=1, memory=0.0):
    each = [[part] * leads for part in (fit, LeadCorrelation(memory, memory), GUIDANCE)]
    night = np.ones((1, leads), bool)
    return route_probabilities(*each, SITES, nights=night, draws=40_000, rng=np.random.default_rng(0))


@pytest.mark.parametrize("fit", [MARGINAL, SPATIAL, SPATIAL._replace(latent=False)], ids=MODELS)
def test_joint_draws_agree_with_the_analytic_probability_at_each_site(fit):
    frost, wet = (chance(fit, GUIDANCE, SITES, joint=True) for chance in (frost_field, wet_field))
    weather = JointDraws(40_000, 10, np.random.default_rng(0))

    for _lead in range(2):
        share = weather.next_ice(frost, wet, LeadCorrelation(0.8, 0.5)).mean(axis=0)
        np.testing.assert_allclose(share, frost.probability * wet.probability, atol=0.008)


def test_ice_anywhere_agrees_with_the_closed_forms():
    independent = odds(MARGINAL)
    certain_rain = SPATIAL._replace(precipitation=Regression(np.array([9, 0, 0]), 1e-12 * np.eye(3)))
    frost = frost_field(certain_rain, GUIDANCE, SITES, joint=True)
    no_frost = stats.multivariate_normal(cov=frost.correlation, seed=0, abseps=1e-3).cdf(-frost.threshold)

    assert independent.anywhere == pytest.approx(1 - np.prod(1 - independent.at_places), abs=0.008)
    assert odds(certain_rain).anywhere == pytest.approx(1 - no_frost, abs=0.008)


def test_a_night_lies_between_its_worst_lead_and_independent_leads():
    fresh, lingering, frozen = (odds(SPATIAL, leads=3, memory=memory) for memory in (0, 0.8, 1))

    assert fresh.night_anywhere == pytest.approx(1 - np.prod(1 - fresh.anywhere), abs=0.008)
    assert frozen.night_anywhere == pytest.approx(frozen.anywhere[0])
    assert frozen.night_anywhere + 0.03 < lingering.night_anywhere < fresh.night_anywhere - 0.03


def test_spatial_is_reliable_for_the_route_where_marginal_is_too_high():
    history = icy_history(days=260)
    quick = {"last": 200, "verify": True, "draws": 500, "chains": 2, "iterations": 25, "window": 20}
    marginal, spatial = (forecast(history, model=model, **quick) for model in MODELS[:2])
    seen = float(spatial.route["route_observed"].mean())

    assert float(spatial.route["route_checked"].mean()) == pytest.approx(seen, abs=0.06)
    assert marginal.route["route_checked"].mean() > seen + 0.15
    brier = {result.route.model: ice_scores(result)["brier"] for result in (marginal, spatial)}
    assert brier["spatial"]["route", "spatial"] < brier["marginal"]["route", "marginal"]
    assert brier["marginal"]["stations", "marginal"] < brier["marginal"]["stations", "raw"]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("amount", [0, 2], ids=["all dry", "all wet"])
def test_a_window_of_one_kind_of_weather_expects_more_of_it_but_is_never_certain(model, amount):
    history = icy_history(days=25)
    for cube in (history.forecasts, history.observations):
        cube["precipitation"][:] = amount

    result = forecast(history, model=model)

    surprise = abs(result.stations["precipitation_probability"] - bool(amount))
    assert ((surprise > 0) & (surprise < 0.1)).all()
    assert np.isfinite(result.route["ice_probability"]).all()


def _metres_apart():
    stations = pass_stations(4)
    return stations.assign(longitude=("station", [-122, -122, -122.00003, -121.99996]))


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "stations",
    [
        pass_stations(1),
        pass_stations(4).assign(elevation=("station", [50.0] * 4)),
        pass_stations(4).drop_vars("elevation"),
        pass_stations(4).assign(elevation=("station", [50, np.nan, 400, 90])),
        _metres_apart(),
    ],
    ids=["one station", "one height", "no heights", "a height missing", "metres apart"],
)
def test_odd_networks_give_sensible_probabilities(model, stations):
    history = icy_history(days=26, stations=stations)
    history.forecasts["air_temperature"][-2:] = np.array([-15, 15])[:, None, None]
    history.forecasts["precipitation"][-2:] = 3
    history.observations["air_temperature"][-2:] = np.nan

    result = forecast(history, last=2, model=model, iterations=50)

    for cube in (result.stations, result.route):
        cold, warm = cube["ice_probability"].values
        assert ((cold > 0.3) & (cold < 1)).all()
        assert ((warm >= 0) & (warm < 0.01)).all()
    assert (result.route["route_probability"] >= result.route["ice_probability"]).all()


@pytest.mark.parametrize("model", MODELS)
def test_a_forecast_knows_nothing_of_later_readings_or_of_the_runs_beside_it(model):
    history = replace(icy_history(days=70, leads=(3, 36)), delay=4 * HOUR)
    run, points = history.runs[-3], route_points(history.stations, spacing=50)
    settings = IceSettings(model=model, window="search", iterations=20, draws=200)

    together = ice_probabilities(history, history.runs[-4:], settings, points=points)
    alone = ice_probabilities(history.known_at(run + 4 * HOUR), pd.Index([run]), settings, points=points)

    for whole, part in zip(together, alone, strict=True):
        xr.testing.assert_allclose(whole.sel(run=[run]), part)


def test_the_seed_decides_the_draws():
    history = icy_history(days=25)

    first, again, other = (forecast(history, iterations=20, seed=seed).route for seed in (0, 0, 1))

    xr.testing.assert_identical(first, again)
    assert not first["route_probability"].equals(other["route_probability"])


def test_the_default_takes_the_issued_temperature_and_the_regression_where_there_is_none():
    history = icy_history(days=25)
    median = xr.full_like(history.forecast(history.runs[-1:]), 2).drop_attrs()
    median[..., 0] = np.nan
    issued = xr.Dataset({"q10": median - 2, "q50": median, "q90": median + 1})

    with_it, without = (forecast(history, temperature=given, iterations=20) for given in (issued, None))

    frost = with_it.stations["frost_probability"].squeeze()
    np.testing.assert_allclose(frost[1:], 0.1, rtol=1e-5)
    assert frost[0] == without.stations["frost_probability"].squeeze()[0]


def test_the_default_learns_a_wet_station_and_says_the_same_without_a_route():
    history = icy_history(days=25)
    history.observations["precipitation"][:, 4] = 1

    alone = ice_probabilities(history, history.runs[-1:], IceSettings())
    default, marginal = (forecast(history, model=model).stations for model in ("auto", "marginal"))

    gain = (default["precipitation_probability"] - marginal["precipitation_probability"]).squeeze()
    assert gain.values.argmax() == 4
    assert gain[4] > 0.1
    np.testing.assert_array_equal(alone.stations["ice_probability"], default["ice_probability"])
    assert alone.parameters["r_hat"].isnull().all()


def test_a_station_without_a_forecast_gets_no_probability_and_no_decision():
    history = icy_history(days=25)
    history.forecasts["air_temperature"].loc[history.runs[-1] - DAY :, :, "003"] = np.nan

    result = forecast(history, model="marginal")

    for name in ("ice_probability", "treat"):
        assert result.stations[name].squeeze().isnull().values.nonzero()[0].tolist() == [3]
    assert result.route["ice_probability"].notnull().all()
