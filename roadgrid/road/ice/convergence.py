"""Whether Markov chains can be trusted: the rank-normalised, split R-hat and effective sample size.

Both follow Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021). Chains are by chain, draw and parameter.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

_HIGHEST_R_HAT = 1.1
_LOWEST_SAMPLE_SIZE = 40


def poorly_mixed(r_hats: NDArray, sample_sizes: NDArray) -> NDArray[np.bool_]:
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
