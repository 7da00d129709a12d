"""Table 2.3.1 and the tuning of section 3.5 in DMI Scientific Report 13-02."""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from roadgrid.correct.intervals import SLACK

Tuning: TypeAlias = Literal["persistent", "always", "never"]

#: Tuning sets in after this many errors in a row larger than this.
PERSISTENT_DAYS, PERSISTENT_ERROR = 3, 1.0


class Weather(NamedTuple):
    """The forecast that the adjustments go by, and its averages over the history."""

    cloud: NDArray
    wind: NDArray
    height: NDArray
    depression: NDArray
    usual_wind: NDArray
    usual_height: NDArray


Adjustment: TypeAlias = Callable[[NDArray], NDArray]

#: In printed order; `_conditions` gives each one's "if".
ADJUSTMENTS: dict[str, Adjustment] = {
    "cloudy_calm_moist": lambda value: np.minimum(value, 0.25),
    "cloudy_calm_dry": lambda value: np.maximum(value, -0.25),
    "cloudy_windy_dry": lambda value: np.minimum(value, -0.25),
    "clear_calm_dry": lambda value: np.maximum(value, 0.5) / 4,
    "clear_windy_dry": lambda value: np.maximum(value, 0.5) / 4,
    "clear_calm_very_dry": lambda value: np.full_like(value, 0.1),
    "clear_calm_saturated": np.zeros_like,
    "strong_wind": lambda value: -value,
    "weak_wind": lambda value: 2 * value,
    "high_layer": lambda value: -0.2 * value,
    "overcast": lambda value: 0.75 * value,
    "cloudless": lambda value: 1.25 * value,
}


def apply_adjustments(value: NDArray, weather: Weather) -> tuple[NDArray, NDArray[np.uint16]]:
    """The value after each adjustment in turn, and one bit for each that fired.

    A comparison with a missing value is false, so a rule that lacks an input does not fire.
    """
    fired = np.zeros(value.shape, np.uint16)
    for bit, (adjust, holds) in enumerate(zip(ADJUSTMENTS.values(), _conditions(weather), strict=True)):
        value = np.where(holds, adjust(value), value)
        fired |= holds * np.uint16(1 << bit)
    return value, fired


def _conditions(now: Weather) -> list[NDArray[np.bool_]]:
    low = _at_most(now.height, now.usual_height)
    cloudy, clear = low & _at_most(75, now.cloud), low & _at_most(now.cloud, 25)
    calm, windy = _at_most(now.wind, now.usual_wind), _above(now.wind, now.usual_wind)
    return [
        cloudy & calm & _at_most(now.depression, 2),
        cloudy & calm & _above(now.depression, 2),
        cloudy & windy & _above(now.depression, 2),
        clear & calm & _at_most(2, now.depression),
        clear & windy & _at_most(2, now.depression),
        clear & calm & _at_most(5, now.depression),
        clear & calm & _above(1, now.depression),
        _at_most(1.75 * now.usual_wind, now.wind),
        _at_most(now.wind, 0.5 * now.usual_wind),
        _at_most(now.usual_height, now.height),
        _at_most(100, now.cloud),
        _at_most(now.cloud, 0),
    ]


def _at_most(left: NDArray | float, right: NDArray | float) -> NDArray[np.bool_]:
    return np.less_equal(left, right + SLACK)


def _above(left: NDArray | float, right: NDArray | float) -> NDArray[np.bool_]:
    return np.greater(left, right + SLACK)


def is_tuned(errors: NDArray, tuning: Tuning) -> NDArray[np.bool_]:
    """Whether the tuning applies, given the errors of the history along the last axis, newest first."""
    persistent = _above(abs(errors[..., :PERSISTENT_DAYS]), PERSISTENT_ERROR).all(axis=-1)
    return np.where(tuning == "persistent", persistent, tuning == "always")
