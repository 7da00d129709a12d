"""Evidence that temperatures which were taken as degC are in another unit."""

import numpy as np
from numpy.typing import NDArray

#: Each unit that is mistaken for degC, with its scale and offset to degC.
MISTAKEN = {"degF": (1 / 1.8, -32 / 1.8), "0.1 degC": (0.1, 0.0)}
#: No witness is this far off as a rule. degF is, above -25 degC.
_LEAST_DISAGREEMENT = 12.0
#: The other unit must bring the values this many times as near.
_IMPROVEMENT = 3.0
_FEWEST_VALUES = 2

#: By latitude, more than the air reaches for hours on end, in degC.
_WINTER_CEILING = ([20, 30, 35, 40, 45, 50, 60, 70], [43, 36, 31, 26, 24, 23, 22, 20])
_SUMMER_CEILING = ([0, 35, 45, 60, 70, 80], [50, 52, 46, 40, 36, 28])
#: What the sun adds on the ground, in winter and in summer.
_SOLAR_HEATING = (6, 30)
_WARMEST_DAY = 201


def unit_by_witness(values: NDArray, witness: NDArray) -> str | None:
    """The unit in which the values agree with a witness in degC, if as degC they clearly do not.

    >>> unit_by_witness(np.array([7.6, 12.7]), np.array([-13.1, -10.2]))
    'degF'
    """
    both = ~np.isnan(values + witness)
    values, witness = values[both], witness[both]
    # One value over and over is a broken sensor, which quality control flags.
    if (
        len(np.unique(values)) < _FEWEST_VALUES
        or (apart := np.median(abs(values - witness))) < _LEAST_DISAGREEMENT
    ):
        return None
    distances = {
        unit: np.median(abs(values * scale + offset - witness)) for unit, (scale, offset) in MISTAKEN.items()
    }
    if (values % 1).any():
        del distances["0.1 degC"]
    best = min(distances, key=distances.__getitem__)
    return best if distances[best] * _IMPROVEMENT < apart else None


def is_too_warm(values: NDArray, latitude: NDArray, day_of_year: NDArray, *, on_ground: bool) -> bool:
    """Whether most of the temperatures are warmer than their latitude and season allow.

    >>> is_too_warm(np.array([33.8, 32.9]), np.array([56.1, -33.9]), np.array([15, 15]), on_ground=False)
    False
    """
    summer = (1 + np.sign(latitude) * np.cos(2 * np.pi * (day_of_year - _WARMEST_DAY) / 365)) / 2
    winter_ceiling, summer_ceiling = (
        np.interp(abs(latitude), *each) for each in (_WINTER_CEILING, _SUMMER_CEILING)
    )
    ceiling = winter_ceiling + summer * (summer_ceiling - winter_ceiling)
    if on_ground:
        ceiling += np.interp(summer, (0, 1), _SOLAR_HEATING)
    # Beyond any weather in degF too, it is a sensor's fault.
    too_warm = (values > ceiling) & (values < ceiling * 1.8 + 32)
    return len(np.unique(values[too_warm])) >= _FEWEST_VALUES and bool(too_warm.mean() > 0.5)
