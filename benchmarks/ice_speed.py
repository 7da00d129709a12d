"""What an ice forecast costs: one day beside the paper's steps in plain NumPy, and whole commands."""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import DATA, ROOT, cost_of_call, cost_of_process, publish
from scipy.special import ndtr, ndtri

from roadgrid import ingest
from roadgrid.options.road import IceSettings
from roadgrid.road.ice.along import LeadCorrelation, route_probabilities
from roadgrid.road.ice.cases import ice_cases
from roadgrid.road.ice.latent import effective_sample_size
from roadgrid.road.ice.models import Guidance, fit_lead, frost_field, wet_field
from roadgrid.road.ice.priors import VAGUE, precipitation_prior
from roadgrid.road.ice.sampler import LONGEST_RANGE, NUGGET
from roadgrid.road.ice.sites import Sites
from roadgrid.road.ice.training import Days, precipitation_terms
from roadgrid.spatial.geometry import distances
from roadgrid.spatial.routes import route_points

sys.path.append(str(ROOT))
from tests.builders import stored
from tests.road.ice.simulated import icy_history

SPACING, DRAWS = 1.37, 10_000


def plain_chain(days, sites, rng, *, length=3000):
    """Gibbs steps for Z and beta and a Metropolis step for the range, vectorised over the days."""
    x, side, prior = precipitation_terms(days.wetness, sites), 2 * days.wet - 1, precipitation_prior(VAGUE)
    distance = distances(sites.position, sites.position)
    latent, beta, scale, draws = side.astype(float), prior.mean, 100.0, []

    def precision_and_density(scale):
        inverse = np.linalg.inv((1 - NUGGET) * np.exp(-distance / scale) + NUGGET * np.eye(len(distance)))
        rest = latent - x @ beta
        return inverse, (len(rest) * np.linalg.slogdet(inverse)[1] - (rest @ inverse * rest).sum()) / 2

    inverse = precision_and_density(scale)[0]
    for _ in range(length):
        mean = x @ beta
        for i, row in enumerate(inverse):
            centre, sd = latent[:, i] - (latent - mean) @ row / row[i], row[i] ** -0.5
            tail = rng.random(len(centre)) * ndtr(side[:, i] * centre / sd)
            latent[:, i] = centre - side[:, i] * sd * ndtri(tail.clip(1e-300))
        weighted = (inverse @ x).reshape(-1, 3).T
        covariance = np.linalg.inv(weighted @ x.reshape(-1, 3) + np.diag(prior.sd**-2))
        beta = covariance @ (weighted @ latent.ravel() + prior.mean / prior.sd**2)
        beta = beta + np.linalg.cholesky(covariance) @ rng.standard_normal(3)
        proposed = scale * np.exp(0.3 * rng.standard_normal())
        (other, new), (_, old) = map(precision_and_density, (proposed, scale))
        if proposed < LONGEST_RANGE and np.log(rng.random()) < new - old + np.log(proposed / scale):
            scale, inverse = proposed, other
        draws.append([*beta, scale])
    return draws[length // 4 :]


def one_day():
    history, rng, settings = icy_history(days=20), np.random.default_rng(0), IceSettings(model="spatial")
    days = Days.by_lead(ice_cases(history, history.runs, period=None, wet_from=settings.wet_from))[0]
    sites = Sites.of(history.stations)
    road = Sites.of(route_points(history.stations, spacing=SPACING), network=history.stations)
    given = Guidance(days.forecast[-1], days.wetness[-1], np.full((3, 10), np.nan)).at(road, sites)
    fits, chains = [fit_lead(days, sites, VAGUE, settings, rng)], []
    fit = cost_of_call(
        lambda: fits.append(fit_lead(days, sites, VAGUE, settings, rng)), repeats=9
    ).cpu_seconds
    plain = cost_of_call(lambda: chains.extend(plain_chain(days, sites, rng) for _ in range(4))).cpu_seconds
    size = np.median([each.sample_size for each in fits])
    plain *= size / effective_sample_size(np.array(chains)).min()

    def plain_draws():
        chances = [chance(fits[0], given, road, joint=True) for chance in (frost_field, wet_field)]
        frost, wet = (rng.multivariate_normal(-c.threshold, c.correlation, DRAWS) < 0 for c in chances)
        return (frost & wet).any(axis=1).mean()

    def draws():
        night = np.ones((1, 1), bool)
        return route_probabilities(
            fits[:1], [LeadCorrelation()], [given], road, nights=night, draws=DRAWS, rng=rng
        )

    tasks = {
        f"fit to 10 stations and 20 days, for {size:.0f} effective draws": (fit, plain),
        f"{DRAWS:,} joint draws at {len(road.position)} points": [
            cost_of_call(call, repeats=9).cpu_seconds for call in (draws, plain_draws)
        ],
    }
    return [
        {"one day": task, "CPU s": f"{own:.3f}", "plain NumPy": f"{peer:.3f}", "ratio": f"{peer / own:.1f}"}
        for task, (own, peer) in tasks.items()
    ]


def commands(folder):
    history, route, nordic = icy_history(days=330), folder / "pass.csv", folder / "nordic.zarr"
    store = stored(history, folder / "pass.zarr")
    history.stations.to_dataframe().to_csv(route)
    ingest(nordic, **{file.name.partition(".")[0]: file for file in (DATA / "meps-nordic").glob("*.csv*")})
    (priors := folder / "priors.toml").write_text("nugget = 1.0\nrange = 100.0\n")
    (e45 := folder / "e45.csv").write_text("latitude,longitude\n54.8,9.35\n56.15,10.1\n57.45,10.5\n")
    along = [store, "--model", "spatial", "--route", route, "--set", f"spacing={SPACING}"]
    supplied = [
        nordic,
        "--model",
        "spatial",
        "--route",
        e45,
        "--set",
        f"priors={priors}",
        "--set",
        "period=6h",
    ]
    jobs = {
        "one day as above, the first time after installing": along,
        "the same again": along,
        "two winters (300 days) as above": [*along, "--from", history.runs[30].isoformat()],
        "`meps-nordic`: 886 stations, all leads, a 300 km route": supplied,
    }
    os.environ["NUMBA_CACHE_DIR"] = str(folder / "compiled")
    costs = {job: cost_of_process("-m", "roadgrid", "ice", *words) for job, words in jobs.items()}
    return [
        {
            "`roadgrid ice --model spatial`": job,
            "CPU s": f"{cost.cpu_seconds:.0f}",
            "peak GB": f"{cost.peak_gb:.2f}",
        }
        for job, cost in costs.items()
    ]


if __name__ == "__main__":
    publish(one_day(), name="ice-one-day")
    with tempfile.TemporaryDirectory() as scratch:
        publish(commands(Path(scratch)), name="ice-commands")
