"""The posterior of the latent Gaussian model of precipitation, from chains by chain, draw and parameter.

The rank-normalised, split R-hat and the effective sample size follow Vehtari, Gelman, Simpson, Carpenter and
Buerkner (2021).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from roadgrid.road.ice.regression import LOGIT_PER_PROBIT, Normal, fit_logistic, is_complete
from roadgrid.road.ice.sampler import LONGEST_RANGE, Occurrences, run_chain
from roadgrid.spatial.geometry import distances

# The cost of a step grows with the cube of this; a larger network is cut into blocks of neighbours.
SITES_IN_A_BLOCK = 16
_MOST_DOUBLINGS = 2
_HIGHEST_R_HAT = 1.1
_LOWEST_SAMPLE_SIZE = 40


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
    known = is_complete(terms, wet)
    reporting = np.flatnonzero(known.any(axis=0))
    if len(reporting) > most_stations:
        reporting = np.sort(rng.choice(reporting, most_stations, replace=False))
    occurrences = _occurrences(terms, np.where(known, 2 * wet - 1, 0), position, _blocks(reporting, position))
    # The fit that ignores dependence tells where to start and how far to step.
    rough = fit_logistic(
        terms[:, reporting], wet[:, reporting], Normal(*(LOGIT_PER_PROBIT * part for part in prior))
    )
    stride = np.linalg.cholesky(rough.covariance) / LOGIT_PER_PROBIT

    def run(starts: NDArray, length: int) -> NDArray:
        return np.array(
            [run_chain(occurrences, *prior, at, stride, iterations // 3, length, rng) for at in starts]
        )

    beta = rough.coefficients / LOGIT_PER_PROBIT + 2 * rng.standard_normal((chains, len(stride))) @ stride.T
    draws = run(np.column_stack([beta, LONGEST_RANGE * 10 ** rng.uniform(-2, 0, chains)]), iterations)
    for _ in range(_MOST_DOUBLINGS):
        if not has_mixed_poorly(r_hat(draws), effective_sample_size(draws)).any():
            break
        draws = np.concatenate([draws, run(draws[:, -1], draws.shape[1])], axis=1)
    pooled = draws.reshape(-1, draws.shape[-1])
    return Posterior(pooled[:, :-1], pooled[:, -1], r_hat(draws).max(), effective_sample_size(draws).min())


def _blocks(stations: NDArray, position: NDArray) -> list[NDArray]:
    """Groups of neighbours of about equal size, by cutting across the longest side."""
    count = -(-len(stations) // SITES_IN_A_BLOCK)
    if count <= 1:
        return [stations]
    longest = np.ptp(position[stations], axis=0).argmax()
    ordered = stations[position[stations, longest].argsort(kind="stable")]
    cut = len(stations) * (count // 2) // count
    return _blocks(ordered[:cut], position) + _blocks(ordered[cut:], position)


def _occurrences(terms: NDArray, sign: NDArray, position: NDArray, blocks: list[NDArray]) -> Occurrences:
    """Blocks padded to one size with sites that are unknown and infinitely far away."""
    days = sign.any(axis=1)
    shape = (len(blocks), max(int(days.sum()), 1), max(*map(len, blocks), 1))
    occurrences = Occurrences(
        np.zeros(shape),
        np.zeros((*shape, terms.shape[-1])),
        np.full((len(blocks), shape[2], shape[2]), np.inf),
    )
    for block, stations in enumerate(blocks):
        size = len(stations)
        occurrences.sign[block, : days.sum(), :size] = sign[days][:, stations]
        occurrences.terms[block, : days.sum(), :size] = terms[days][:, stations]
        occurrences.distance[block, :size, :size] = distances(position[stations], position[stations])
    occurrences.terms[occurrences.sign == 0] = 0
    return occurrences


def has_mixed_poorly(r_hats: NDArray, sample_sizes: NDArray) -> NDArray[np.bool_]:
    return (r_hats > _HIGHEST_R_HAT) | (sample_sizes < _LOWEST_SAMPLE_SIZE)


def r_hat(chains: NDArray) -> NDArray[np.float64]:
    """The spread of all draws over the spread within half a chain; 1 when the chains agree."""
    within, overall = _variances(_normal_halves(chains))
    return np.sqrt(overall / within)


def effective_sample_size(chains: NDArray) -> NDArray[np.float64]:
    """How many independent draws would tell as much as the chains do."""
    halves = _normal_halves(chains)
    count, length = halves.shape[:2]
    within, overall = _variances(halves)
    spectrum = np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * length, axis=1)
    covariance = np.fft.irfft(abs(spectrum) ** 2, axis=1)[:, :length].mean(axis=0) / (length - 1)
    correlation = 1 - (within - covariance) / overall
    # Sums over pairs of lags are positive and fall; from where they no longer do, there is only noise.
    pairs = np.minimum.accumulate(correlation[:-1:2] + correlation[1::2]).clip(min=0)
    return count * length / np.maximum(2 * pairs.sum(axis=0) - 1, 1)


def _normal_halves(chains: NDArray) -> NDArray[np.float64]:
    half = chains.shape[1] // 2
    halves = np.concatenate([chains[:, :half], chains[:, -half:]])
    columns = halves.reshape(-1, halves.shape[-1]).T
    # A rejected step repeats a value; repeats share their mean rank.
    ranks = [
        (np.searchsorted(ordered, column) + np.searchsorted(ordered, column, side="right")) / 2
        for ordered, column in zip(np.sort(columns), columns, strict=True)
    ]
    return ndtri(np.transpose(ranks) / columns.shape[1]).reshape(halves.shape)


def _variances(halves: NDArray) -> tuple[NDArray, NDArray]:
    within = np.maximum(halves.var(axis=1, ddof=1).mean(axis=0), 1e-12)
    return within, within * (1 - 1 / halves.shape[1]) + halves.mean(axis=1).var(axis=0, ddof=1)
