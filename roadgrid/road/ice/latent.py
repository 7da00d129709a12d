"""The posterior of the latent Gaussian model of precipitation, from several chains."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from roadgrid.road.ice.convergence import effective_sample_size, poorly_mixed, r_hat
from roadgrid.road.ice.regression import LOGIT_PER_PROBIT, Normal, complete, logistic
from roadgrid.road.ice.sampler import LONGEST_RANGE, Evidence, run_chain
from roadgrid.spatial.geometry import distances

# The cost of a step grows with the cube of this; a larger network is cut into blocks of neighbours.
BLOCK = 16
_MOST_DOUBLINGS = 2


class Posterior(NamedTuple):
    """Draws of beta and of the range in km, with the worst R-hat and sample size among them."""

    beta: NDArray[np.float64]
    range: NDArray[np.float64]
    r_hat: float
    sample_size: float


def sample_posterior(
    terms: NDArray,
    wet: NDArray,
    position: NDArray,
    prior: Normal,
    *,
    chains: int,
    iterations: int,
    most_stations: int,
    rng: np.random.Generator,
) -> Posterior:
    """Fit to `wet` (1, 0 or NaN by day and station). Each chain first warms up for a third as long.

    Chains that have mixed poorly are carried on, to twice and then four times the `iterations`.
    """
    known = complete(terms, wet)
    reporting = np.flatnonzero(known.any(axis=0))
    if len(reporting) > most_stations:
        reporting = np.sort(rng.choice(reporting, most_stations, replace=False))
    evidence = _evidence(terms, np.where(known, 2 * wet - 1, 0), position, _blocks(reporting, position))
    # The fit that ignores dependence tells where to start and how far to step.
    rough = logistic(
        terms[:, reporting], wet[:, reporting], Normal(*(LOGIT_PER_PROBIT * part for part in prior))
    )
    stride = np.linalg.cholesky(rough.covariance) / LOGIT_PER_PROBIT

    def run(starts: NDArray, length: int) -> NDArray:
        return np.array(
            [run_chain(evidence, *prior, at, stride, iterations // 3, length, rng) for at in starts]
        )

    beta = rough.coefficients / LOGIT_PER_PROBIT + 2 * rng.standard_normal((chains, len(stride))) @ stride.T
    draws = run(np.column_stack([beta, LONGEST_RANGE * 10 ** rng.uniform(-2, 0, chains)]), iterations)
    for _ in range(_MOST_DOUBLINGS):
        if not poorly_mixed(r_hat(draws), effective_sample_size(draws)).any():
            break
        draws = np.concatenate([draws, run(draws[:, -1], draws.shape[1])], axis=1)
    pooled = draws.reshape(-1, draws.shape[-1])
    return Posterior(pooled[:, :-1], pooled[:, -1], r_hat(draws).max(), effective_sample_size(draws).min())


def _blocks(stations: NDArray, position: NDArray) -> list[NDArray]:
    """Groups of neighbours of about equal size, by cutting across the longest side."""
    count = -(-len(stations) // BLOCK)
    if count <= 1:
        return [stations]
    longest = np.ptp(position[stations], axis=0).argmax()
    ordered = stations[position[stations, longest].argsort(kind="stable")]
    cut = len(stations) * (count // 2) // count
    return _blocks(ordered[:cut], position) + _blocks(ordered[cut:], position)


def _evidence(terms: NDArray, sign: NDArray, position: NDArray, blocks: list[NDArray]) -> Evidence:
    """Blocks padded to one size with sites that are unknown and infinitely far away."""
    days = sign.any(axis=1)
    shape = (len(blocks), max(int(days.sum()), 1), max(*map(len, blocks), 1))
    evidence = Evidence(
        np.zeros(shape),
        np.zeros((*shape, terms.shape[-1])),
        np.full((len(blocks), shape[2], shape[2]), np.inf),
    )
    for block, stations in enumerate(blocks):
        size = len(stations)
        evidence.sign[block, : days.sum(), :size] = sign[days][:, stations]
        evidence.terms[block, : days.sum(), :size] = terms[days][:, stations]
        evidence.distance[block, :size, :size] = distances(position[stations], position[stations])
    evidence.terms[evidence.sign == 0] = 0
    return evidence
