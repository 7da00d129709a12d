"""Fitting the parameters of many sites at once to their road temperatures."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

#: Errors beyond this many degrees count in proportion to their size, so a faulty sensor cannot steer the fit.
_OUTLIER = 3.0
#: Errors linger, so it takes about this many half hours to learn one new thing, in K2.
_ERROR_SCALE = 48.0
_DAMPINGS = np.array([0.0, 1.0, 10.0, 100.0, 1000.0, 10000.0])
_DIFFERENCE_STEP, _ROUNDS = 0.05, 10


class Parameter(NamedTuple):
    """A property of a site. Calibration moves it by about `spread` on little evidence, and never if 0."""

    long_name: str
    units: str
    default: float
    lowest: float
    highest: float
    spread: float = 0.0
    #: Where the search begins, if a small change of the default would have no effect.
    start: float = -np.inf


def fit_parameters(
    predict: Callable[[NDArray], NDArray], observed: NDArray, prior: NDArray, parameters: list[Parameter]
) -> NDArray[np.float64]:
    """The values, by site and parameter, that minimise Huber's loss plus their distance from the prior.

    `predict` takes values by site, trial and parameter, and gives temperatures by site, trial and time.
    This is Levenberg and Marquardt's method with all trials of a round in one call, which the compiled
    kernel steps side by side. Each site's result is independent of the others.
    """
    lowest, highest, spread, start = np.array(
        [(p.lowest, p.highest, p.spread, p.start) for p in parameters]
    ).T
    identity, values = np.eye(len(parameters)), np.maximum(prior, start)

    def errors_of(trials: NDArray) -> NDArray:
        return np.nan_to_num(predict(trials) - observed[:, None], copy=False)

    for _ in range(_ROUNDS):
        nudges = _DIFFERENCE_STEP * np.where(values + _DIFFERENCE_STEP * spread > highest, -1, 1)
        nudged = values[:, None] + identity * (nudges * spread)[:, None]
        errors = errors_of(np.concatenate([values[:, None], nudged], axis=1))
        slopes = (errors[:, 1:] - errors[:, :1]) / nudges[..., None]
        weighted = slopes * (_OUTLIER / np.maximum(abs(errors[:, :1]), _OUTLIER) / _ERROR_SCALE)
        gradient = (weighted * errors[:, :1]).sum(axis=-1) + (values - prior) / spread
        free = ~((values <= lowest) & (gradient > 0) | (values >= highest) & (gradient < 0))
        curvature = weighted @ slopes.swapaxes(1, 2) * free[:, None] * free[..., None]
        damped = curvature[:, None] + (1 + _DAMPINGS[:, None, None]) * identity
        steps = np.linalg.solve(damped, (gradient * free)[:, None, :, None])[..., 0]
        trials = np.concatenate(
            [values[:, None], (values[:, None] - steps * spread).clip(lowest, highest)], 1
        )
        cost = _huber(errors_of(trials)) / _ERROR_SCALE + (((trials - prior[:, None]) / spread) ** 2).sum(
            axis=-1
        )
        values = trials[np.arange(len(trials)), cost.argmin(axis=1)]
    return values


def _huber(errors: NDArray) -> NDArray:
    size = np.minimum(abs(errors), _OUTLIER)
    return (size * (2 * abs(errors) - size)).sum(axis=-1, dtype=float)
