"""Markov chains for the latent Gaussian model of precipitation (Berrocal et al., equations 8 to 15).

It is wet where Z = X beta + xi > 0, and xi has unit variance and correlation exp(-distance / range).
Arrays are by block, day and site; days, and blocks of sites, are independent of each other.

Only the sign of Z is observed, so Z is drawn along with beta and the range. A sweep has the paper's steps:
each Z from its truncated normal distribution given the other sites, beta from its normal posterior given Z,
and a Metropolis step for the range. Alone they mix slowly, because Z says far more about the parameters than
wet and dry do: with Z fixed, the parameters can hardly move. Further steps therefore move Z with them. One
shifts all of a day's Z together. One stretches Z and beta as it shortens the range. Two propose a new range
and a new beta while each Z keeps its quantile in its own distribution, given the sites before it and its sign
(the variables of the Geweke-Hajivassiliou-Keane simulator). Every step leaves the paper's posterior as it is.
The sizes of the last two proposals adapt during the warm-up only.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding
from numba import extending, njit, types
from numpy.typing import NDArray

from roadgrid.cubes import kernels

LONGEST_RANGE = 1000.0
# The paper has no nugget; without one, two sites metres apart that disagree would force the range to zero.
NUGGET = 0.01

_TINY = 1e-300
_ACCEPTANCE = 0.35
# The cheap steps are repeated this often for each round of the dear ones.
_SWEEPS = 3

# SciPy's normal quantile, linked by name: Numba cannot cache code that holds an address.
binding.add_symbol(
    "roadgrid_ndtri", extending.get_cython_function_address("scipy.special.cython_special", "ndtri")
)
_ndtri: Any = types.ExternalFunction("roadgrid_ndtri", types.float64(types.float64, types.intc))
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp"},
    "no_cfunc_wrapper": True,
}
# Only `run_chain` may be called from Python: the wrappers of the steps only add to the time to compile.
_STEP_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
_step_kernel = njit(**_STEP_OPTIONS)


class Occurrences(NamedTuple):
    """`sign` is 1 where wet, -1 where dry and 0 where unknown; `terms` is X; `distance` is in km."""

    sign: NDArray[np.float64]
    terms: NDArray[np.float64]
    distance: NDArray[np.float64]


@kernels.njit(nogil=True, **_OPTIONS)
def run_chain(
    occurrences: Occurrences,
    prior_mean: NDArray,
    prior_sd: NDArray,
    start: NDArray,
    stride: NDArray,
    warmup: int,
    length: int,
    rng: np.random.Generator,
) -> NDArray[np.float64]:
    """`length` draws of beta and, last, the range. Proposals for beta are `stride` times white noise."""
    sign, terms, distance = occurrences
    count = len(prior_mean)
    beta, scale = start[:count].copy(), start[count]
    factor, mean = _factors(distance, scale), _linear_predictor(terms, beta)
    latent, quantile = sign.copy(), sign.copy()
    range_step, beta_step, draws = 1.0, 1.0, np.empty((length, count + 1))
    for turn in range(warmup + length):
        for _ in range(_SWEEPS):
            precision = _inverses(factor)
            _draw_latent(latent, sign, mean, precision, rng)
            _shift_days(latent, sign, mean, precision, rng)
            beta = _draw_beta(latent, terms, precision, prior_mean, prior_sd, rng)
            mean = _linear_predictor(terms, beta)
            scale, factor = _step_range(
                latent, mean, beta, prior_mean, prior_sd, distance, scale, factor, rng
            )
        fit = _to_quantiles(latent, sign, mean, factor, quantile)

        new_scale, moved_scale = scale * math.exp(range_step * rng.standard_normal()), False
        if new_scale < LONGEST_RANGE:
            new_factor = _factors(distance, new_scale)
            new_latent, new_fit = _from_quantiles(quantile, sign, mean, new_factor)
            # The prior is flat in the range and the walk is in its logarithm, hence the ratio.
            moved_scale = math.log(rng.random()) < new_fit - fit + math.log(new_scale / scale)
            if moved_scale:
                scale, factor, latent, fit = new_scale, new_factor, new_latent, new_fit

        new_beta = _draw_normal(beta, stride, beta_step, rng)
        new_mean = _linear_predictor(terms, new_beta)
        new_latent, new_fit = _from_quantiles(quantile, sign, new_mean, factor)
        gain = _log_prior(new_beta, 1.0, prior_mean, prior_sd) - _log_prior(beta, 1.0, prior_mean, prior_sd)
        moved_beta = math.log(rng.random()) < new_fit - fit + gain
        if moved_beta:
            beta, mean, latent = new_beta, new_mean, new_latent

        if turn < warmup:
            range_step *= math.exp((moved_scale - _ACCEPTANCE) / math.sqrt(turn + 1))
            beta_step *= math.exp((moved_beta - _ACCEPTANCE) / math.sqrt(turn + 1))
        else:
            for term in range(len(beta)):
                draws[turn - warmup, term] = beta[term]
            draws[turn - warmup, -1] = scale
    return draws


@_step_kernel
def _above(bound: float) -> float:
    """The chance that a standard normal variable exceeds the bound."""
    return max(0.5 * math.erfc(bound / math.sqrt(2)), _TINY)


@_step_kernel
def _exceeded_with(chance: float) -> float:
    """The inverse of `_above`."""
    return -_ndtri(min(max(chance, _TINY), 1 - 1e-16), 0)


@_step_kernel
def _normal_above(bound: float, rng: np.random.Generator) -> float:
    """A standard normal draw, given that it exceeds the bound."""
    if bound > 0.3:
        return max(_exceeded_with(rng.random() * _above(bound)), bound)
    value = -math.inf
    while value <= bound:
        value = rng.standard_normal()
    return value


@_step_kernel
def _log_prior(beta: NDArray, stretch: float, mean: NDArray, sd: NDArray) -> float:
    total = 0.0
    for term in range(len(beta)):
        total -= ((stretch * beta[term] - mean[term]) / sd[term]) ** 2 / 2
    return total


@_step_kernel
def _linear_predictor(terms: NDArray, beta: NDArray) -> NDArray:
    product = np.zeros(terms.shape[:3])
    for block, day, i in np.ndindex(product.shape):
        for term in range(len(beta)):
            product[block, day, i] += terms[block, day, i, term] * beta[term]
    return product


@_step_kernel
def _draw_normal(centre: NDArray, root: NDArray, size: float, rng: np.random.Generator) -> NDArray:
    """A normal draw whose covariance has the factor `size * root`."""
    value = centre.copy()
    for column in range(len(centre)):
        noise = size * rng.standard_normal()
        for row in range(len(centre)):
            value[row] += root[row, column] * noise
    return value


@_step_kernel
def _factors(distance: NDArray, scale: float) -> NDArray:
    """The Cholesky factor of each block's correlation."""
    correlation = distance.copy()
    for block, i in np.ndindex(distance.shape[:2]):
        for j in range(i):
            correlation[block, i, j] = (1 - NUGGET) * math.exp(-distance[block, i, j] / scale)
        correlation[block, i, i] = 1.0
    return _cholesky(correlation)


@_step_kernel
def _cholesky(matrices: NDArray) -> NDArray:
    """Lower factors from lower triangles. At these sizes a call to LAPACK costs more than the work."""
    factor = np.zeros(matrices.shape)
    for block, i in np.ndindex(matrices.shape[:2]):
        for j in range(i + 1):
            rest = matrices[block, i, j]
            for k in range(j):
                rest -= factor[block, i, k] * factor[block, j, k]
            factor[block, i, j] = math.sqrt(rest) if i == j else rest / factor[block, j, j]
    return factor


@_step_kernel
def _inverses(factor: NDArray) -> NDArray:
    """The inverse of each matrix, from its Cholesky factor (Takahashi's recursion)."""
    inverse, sites = np.zeros(factor.shape), factor.shape[1]
    for block in range(len(factor)):
        for i in range(sites - 1, -1, -1):
            for j in range(sites - 1, i - 1, -1):
                rest = 1 / factor[block, i, i] if i == j else 0.0
                for k in range(i + 1, sites):
                    rest -= factor[block, k, i] * inverse[block, k, j]
                inverse[block, i, j] = inverse[block, j, i] = rest / factor[block, i, i]
    return inverse


@_step_kernel
def _draw_latent(
    latent: NDArray, sign: NDArray, mean: NDArray, precision: NDArray, rng: np.random.Generator
) -> None:
    """Gibbs step: each Z from its normal distribution given the other sites, cut off at zero."""
    for block, day, i in np.ndindex(sign.shape):
        pull = 0.0
        for j in range(sign.shape[2]):
            pull += precision[block, i, j] * (latent[block, day, j] - mean[block, day, j])
        centre = latent[block, day, i] - pull / precision[block, i, i]
        sd, side = 1 / math.sqrt(precision[block, i, i]), sign[block, day, i]
        noise = side * _normal_above(-side * centre / sd, rng) if side else rng.standard_normal()
        latent[block, day, i] = centre + sd * noise


@_step_kernel
def _shift_days(
    latent: NDArray, sign: NDArray, mean: NDArray, precision: NDArray, rng: np.random.Generator
) -> None:
    """Gibbs step: all of a day's Z up or down together, which close sites cannot do one at a time."""
    blocks, days, sites = sign.shape
    for block in range(blocks):
        weights, total = np.zeros(sites), 0.0
        for i, j in np.ndindex((sites, sites)):
            weights[i] += precision[block, i, j]
            total += precision[block, i, j]
        for day in range(days):
            centre, low, high = 0.0, -math.inf, math.inf
            for i in range(sites):
                centre += weights[i] * (mean[block, day, i] - latent[block, day, i]) / total
                if sign[block, day, i] > 0:
                    low = max(low, -latent[block, day, i])
                elif sign[block, day, i] < 0:
                    high = min(high, -latent[block, day, i])
            # A shift that would change a sign is refused, which leaves the cut-off distribution intact.
            shift = centre + rng.standard_normal() / math.sqrt(total)
            if low < shift < high:
                for i in range(sites):
                    latent[block, day, i] += shift


@_step_kernel
def _step_range(
    latent: NDArray,
    mean: NDArray,
    beta: NDArray,
    prior_mean: NDArray,
    prior_sd: NDArray,
    distance: NDArray,
    scale: float,
    factor: NDArray,
    rng: np.random.Generator,
) -> tuple[float, NDArray]:
    """Two Metropolis steps. The paper's moves the range given Z, which pins its logarithm to about
    sqrt(2 / cases). The second stretches Z and beta in place, so that neighbours differ as expected."""
    squares, log_root = _density_parts(latent, mean, factor)
    for power, size in (
        (0.0, 4 / math.sqrt(latent.size)),
        (0.5, 2 / math.sqrt(latent.size / latent.shape[2])),
    ):
        step = size * rng.standard_normal()
        new_scale, stretch = scale * math.exp(step), math.exp(-power * step)
        if new_scale >= LONGEST_RANGE:
            continue
        new_factor = _factors(distance, new_scale)
        new_squares, new_log_root = _density_parts(latent, mean, new_factor)
        new_squares *= stretch**2
        gain = (squares - new_squares) / 2 + log_root - new_log_root
        gain += _log_prior(beta, stretch, prior_mean, prior_sd) - _log_prior(beta, 1.0, prior_mean, prior_sd)
        # The Jacobian of the walk in the logarithm, and of the stretch.
        if math.log(rng.random()) < gain + step * (1 - power * (latent.size + len(beta))):
            scale, factor, squares, log_root = new_scale, new_factor, new_squares, new_log_root
            for i in range(latent.size):
                latent.flat[i] *= stretch
                mean.flat[i] *= stretch
            for term in range(len(beta)):
                beta[term] *= stretch
    return scale, factor


@_step_kernel
def _density_parts(latent: NDArray, mean: NDArray, factor: NDArray) -> tuple[float, float]:
    """The sum of squares of the whitened Z, and half the log determinant of its covariance."""
    blocks, days, sites = latent.shape
    squares, log_root, noise = 0.0, 0.0, np.empty((sites, days))
    for block, i in np.ndindex((blocks, sites)):
        for day in range(days):
            noise[i, day] = latent[block, day, i] - mean[block, day, i]
        for j in range(i):
            for day in range(days):
                noise[i, day] -= factor[block, i, j] * noise[j, day]
        for day in range(days):
            noise[i, day] /= factor[block, i, i]
            squares += noise[i, day] ** 2
        log_root += days * math.log(factor[block, i, i])
    return squares, log_root


@_step_kernel
def _draw_beta(
    latent: NDArray,
    terms: NDArray,
    precision: NDArray,
    prior_mean: NDArray,
    prior_sd: NDArray,
    rng: np.random.Generator,
) -> NDArray:
    """Gibbs step: beta given Z is the normal posterior of a generalised least-squares fit."""
    count = len(prior_mean)
    information, score = np.zeros((1, count, count)), np.zeros(count)
    for a in range(count):
        information[0, a, a], score[a] = prior_sd[a] ** -2, prior_mean[a] * prior_sd[a] ** -2
    for block, day, i in np.ndindex(latent.shape):
        for a in range(count):
            weighted = 0.0
            for j in range(latent.shape[2]):
                weighted += precision[block, i, j] * terms[block, day, j, a]
            score[a] += weighted * latent[block, day, i]
            for b in range(count):
                information[0, a, b] += weighted * terms[block, day, i, b]
    covariance, centre = _inverses(_cholesky(information)), np.zeros(count)
    for a, b in np.ndindex((count, count)):
        centre[a] += covariance[0, a, b] * score[b]
    return _draw_normal(centre, _cholesky(covariance)[0], 1.0, rng)


@_step_kernel
def _to_quantiles(latent: NDArray, sign: NDArray, mean: NDArray, factor: NDArray, quantile: NDArray) -> float:
    """Fill in the quantile of each Z; gives the log chance of the signs, each given the sites before it.

    Where the sign is unknown nothing is cut off, and the standard normal value stands for its quantile.
    """
    fit, noise = 0.0, np.empty(sign.shape[2])
    for block, day, i in np.ndindex(sign.shape):
        centre, side = mean[block, day, i], sign[block, day, i]
        for j in range(i):
            centre += factor[block, i, j] * noise[j]
        quantile[block, day, i] = noise[i] = (latent[block, day, i] - centre) / factor[block, i, i]
        if side:
            chance = _above(-side * centre / factor[block, i, i])
            quantile[block, day, i] = _above(side * noise[i]) / chance
            fit += math.log(chance)
    return fit


@_step_kernel
def _from_quantiles(
    quantile: NDArray, sign: NDArray, mean: NDArray, factor: NDArray
) -> tuple[NDArray, float]:
    """The inverse of `_to_quantiles`, under other parameters: Z, and the log chance of the signs."""
    latent, fit, noise = sign.copy(), 0.0, np.empty(sign.shape[2])
    for block, day, i in np.ndindex(sign.shape):
        centre, side = mean[block, day, i], sign[block, day, i]
        for j in range(i):
            centre += factor[block, i, j] * noise[j]
        noise[i] = quantile[block, day, i]
        if side:
            chance = _above(-side * centre / factor[block, i, i])
            noise[i] = side * _exceeded_with(quantile[block, day, i] * chance)
            fit += math.log(chance)
        latent[block, day, i] = centre + factor[block, i, i] * noise[i]
    return latent, fit
