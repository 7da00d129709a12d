"""Weather drawn from the spatial model of Berrocal et al., on a straight road over a pass."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist

from roadgrid.cubes.history import History
from roadgrid.cubes.times import HOUR
from roadgrid.cubes.variables import with_cf_attributes
from roadgrid.road.ice.latent import sample_posterior
from roadgrid.road.ice.regression import Normal
from roadgrid.road.ice.sampler import LONGEST_RANGE, NUGGET
from roadgrid.road.ice.sites import Sites
from roadgrid.road.ice.training import precipitation_terms, temperature_terms

ALPHA = np.array([0.5, 0.8, 0, 1.0, -0.004])
BETA = np.array([-0.6, 1.2, 0.001])
VARIANCE, TEMPERATURE_NUGGET, TEMPERATURE_RANGE, PRECIPITATION_RANGE = 3.0, 0.3, 150.0, 200.0
PRIOR = Normal(BETA, np.array([0.4, 0.4, 0.0005]))


def pass_stations(count=10):
    """Stations from west to east along 140 km."""
    along = np.linspace(0, 1, count)
    places = {
        "latitude": np.full(count, 47.4),
        "longitude": -122 + 1.86 * along,
        "elevation": 200 + 700 * np.sin(np.pi * along) ** 2,
    }
    names = np.array([f"{number:03d}" for number in range(count)], object)
    return with_cf_attributes(
        xr.Dataset({k: ("station", v) for k, v in places.items()}, coords={"station": names})
    )


def field(rng, days, sites, *, scale, nugget):
    """Independent days of a unit normal field with an exponential correlation."""
    correlation = (1 - nugget) * np.exp(-cdist(sites.position, sites.position) / scale)
    np.fill_diagonal(correlation, 1)
    return rng.standard_normal((days, len(correlation))) @ np.linalg.cholesky(correlation).T


def wet_days(rng, days, sites, *, beta=BETA, scale=PRECIPITATION_RANGE):
    """The cube root of the forecast amount, and whether it was wet."""
    wetness = (0.2 + 0.6 * field(rng, days, sites, scale=300, nugget=0.05)).clip(min=0)
    latent = precipitation_terms(wetness, sites) @ beta + field(rng, days, sites, scale=scale, nugget=NUGGET)
    return wetness, (latent > 0).astype(float)


def icy_history(*, days=45, stations=None, leads=(12,), seed=0):
    """A run at 12 UTC each day, with leads an hour or more apart and errors independent between them."""
    rng, stations = np.random.default_rng(seed), pass_stations() if stations is None else stations
    sites, cases = Sites.of(stations), days * len(leads)
    forecast = 3 * field(rng, cases, sites, scale=500, nugget=0.02)
    error = field(rng, cases, sites, scale=TEMPERATURE_RANGE, nugget=TEMPERATURE_NUGGET / VARIANCE)
    temperature = temperature_terms(forecast, sites) @ ALPHA + np.sqrt(VARIANCE) * error
    wetness, wet = wet_days(rng, cases, sites)
    runs = pd.date_range("2023-11-01T12:00", periods=days, freq="D", unit="ns")
    ahead = pd.TimedeltaIndex([lead * HOUR for lead in leads]).as_unit("ns")

    def cube(temperature, amount, **labels):
        shape, dims = [*map(len, labels.values()), -1], (*labels, "station")
        values = {"air_temperature": temperature, "precipitation": amount}
        variables = {name: (dims, part.reshape(shape).astype("float32")) for name, part in values.items()}
        return with_cf_attributes(xr.Dataset(variables, labels | {"station": stations["station"]}))

    times = (runs.values[:, None] + ahead.values).ravel()
    forecasts, observations = (
        cube(forecast, wetness**3, run=runs, lead=ahead),
        cube(temperature, wet, time=times),
    )
    return History(forecasts, observations.sortby("time"), stations, "air_temperature")


def posterior(wetness, wet, sites, rng, *, prior=PRIOR, chains=4, iterations=150, most_stations=32):
    terms = precipitation_terms(wetness, sites)
    sizes = {"chains": chains, "iterations": iterations, "most_stations": most_stations}
    return sample_posterior(terms, wet, sites.position, prior, rng=rng, **sizes)


def ranks_of_the_truth(trials, *, stations, days, seed=0, **sizes):
    """By trial, the share of draws below the true beta and range, themselves drawn from the prior.

    A correct sampler makes these uniform, so that every interval covers at its stated rate.
    """
    rng, sites = np.random.default_rng(seed), Sites.of(pass_stations(stations))
    ranks = []
    for _ in range(trials):
        beta, scale = rng.normal(*PRIOR), rng.uniform(0, LONGEST_RANGE)
        drawn = posterior(*wet_days(rng, days, sites, beta=beta, scale=scale), sites, rng, **sizes)
        ranks.append([*(drawn.beta < beta).mean(axis=0), (drawn.range < scale).mean()])
    return np.array(ranks)
