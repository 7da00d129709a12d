"""The salt that lowers the freezing point, and its cost (Del Vecchio et al. 2020, section 1)."""

from math import inf, nan
from typing import Any, NamedTuple

from roadgrid.cubes.errors import InputError, suggestion
from roadgrid.options.base import takes
from roadgrid.options.road import SaltOptions
from roadgrid.options.spelling import spell

CRYOSCOPIC_CONSTANT = 1.853  # K kg mol-1, of water


class Salt(NamedTuple):
    molar_mass: float  # g, without crystal water
    ions: int
    eutectic: float  # degC: no brine of this salt stays liquid below it
    price: float = nan  # for a kilogram


SALTS = {
    "NaCl": Salt(58.44, 2, -21.1, price=0.07),
    "CaCl2": Salt(110.98, 3, -49.8),
    "MgCl2": Salt(95.21, 3, -33.6),
}


class Dose(NamedTuple):
    """The salt for a road, and what it costs.

    - `grams_per_litre`: The salt in a litre of water, in g.
    - `grams_per_square_metre`: The salt on a square metre, in g.
    - `kilograms`: The salt on the whole road, in kg.
    - `cost_per_square_metre`: The cost of a square metre, in the price's currency.
    - `cost`: The cost of the whole road, in the same currency.
    """

    grams_per_litre: float
    grams_per_square_metre: float
    kilograms: float
    cost_per_square_metre: float
    cost: float


@takes(SaltOptions)
def salt_dose(depression: float, **keywords: Any) -> Dose:
    """The `Dose` of salt that keeps the water on a road liquid, by Blagden's law.

    - `depression`: How far to lower the freezing point, in degC.

    >>> round(salt_dose(2, water=10).grams_per_square_metre, 1)
    315.4
    """
    road = SaltOptions.of(**keywords)
    name = next((known for known in SALTS if known.lower() == road.salt.lower()), None)
    if name is None:
        raise InputError(f"There is no salt {road.salt!r}. {suggestion(road.salt, SALTS)}")
    if not 0 <= depression < inf:
        raise InputError(
            f"{spell('depression')} cannot be {depression:g}. Give a number that is zero or more."
        )
    _check_eutectic(name, depression)
    kind = SALTS[name]
    per_litre = depression / (CRYOSCOPIC_CONSTANT * kind.ions) * kind.molar_mass
    grams = per_litre * road.water
    area = road.width * road.length * 1000
    cost = grams / 1000 * (kind.price if road.price is None else road.price)
    return Dose(per_litre, grams, grams * area / 1000, cost, cost * area)


def _check_eutectic(name: str, depression: float) -> None:
    if -depression < SALTS[name].eutectic:
        others = [other for other, kind in SALTS.items() if -depression >= kind.eutectic]
        remedy = (
            f"Use {' or '.join(others)}." if others else "No salt here reaches that far: plough and grit."
        )
        raise InputError(
            f"No amount of {name} keeps water liquid at {-depression:g} degC: "
            f"its eutectic point is {SALTS[name].eutectic:g} degC. {remedy}"
        )
