"""A slippery road by the physics alone: its probability, and its likely cause."""

import numpy as np

from roadgrid.correct.learning.cases import Array
from roadgrid.road.alerts import CAUSES
from roadgrid.road.slippery.predictors import OWN, Predictors
from roadgrid.road.surface.column import DAMP_MM, SLIPPERY_MM

#: The chance of water on a road for which nothing foretells any, and that a salted road freezes all the same.
_UNFORESEEN_WATER, _SALT_FAILS = 0.05, 0.25
#: In mm: precipitation that wets a road.
_WETTING = 0.1
#: The hours in which the present state loses 63 % of its say.
_PERSISTENCE = 3.0


def physical_probability(known: Predictors) -> Array:
    """The probability of frost, times that of water on the road. Snow and ice outlast the frost a little."""
    water, ice, salt = (here(known, f"modelled {name}") for name in ("water", "ice", "salt"))
    signs = [
        (water + ice) / DAMP_MM / 2,
        known["precipitation lately"] / _WETTING,
        known["dew point above the road"] + 1,
        np.where(np.isnan(water), 1 - here(known, "dry lately"), np.nan),
    ]
    wet = np.nan_to_num(np.fmax.reduce(signs)).clip(_UNFORESEEN_WATER, 1)
    freezing = known["frost"] * wet * (1 - (1 - _SALT_FAILS) * np.nan_to_num(salt))
    lying = np.nan_to_num(ice / SLIPPERY_MM).clip(0, 1) * np.exp(-known["temperature"].clip(0))
    # The heat of freezing holds a glazed road at 0 degC, where frost is only an even chance.
    frozen = np.maximum(known["frost"], (1 - _UNFORESEEN_WATER) * lying)
    glazing = np.nan_to_num(known["freezing rain lately"] / _WETTING).clip(0, 1) * frozen
    return np.maximum.reduce([freezing, lying / 2, glazing])


def first_probability(known: Predictors) -> Array:
    """Where learning starts: the present state gives way to the physics of a road treated half the time."""
    now = here(known, "slippery")
    share = np.where(np.isnan(now), 0, np.exp(-known["horizon"] / _PERSISTENCE))
    thawed = np.exp(-(known["temperature"] - 1).clip(0))
    return share * np.nan_to_num(now) * thawed + (1 - share) * physical_probability(known) / 2


def likely_cause(known: Predictors) -> Array:
    """If the road turns out slippery, the position of the cause in `CAUSES`."""
    snow_lies = (here(known, "snow lately") > 0.2) | (known[OWN + "slush"] == 1)
    rain = known["precipitation lately"] - known["snowfall lately"]
    rules = {
        "freezing_rain": (known["freezing rain lately"] >= SLIPPERY_MM)
        | (known["precipitation"] > 0) & (known["snow share"] <= 0.25) & (known["temperature"] <= 0),
        "snow": snow_lies
        | (known["snowfall lately"] >= SLIPPERY_MM)
        | (known["snowfall in frost"] >= _WETTING),
        "hoar_frost": (known[OWN + "frost"] == 1) & ~(known["precipitation since the issue"] >= _WETTING),
        "refreezing": (here(known, "modelled water") >= DAMP_MM)
        | (here(known, "dry lately") < 0.5)
        | (rain >= SLIPPERY_MM)
        | (known["precipitation since the issue"] >= _WETTING)
        | (known["dew point above the road"] < -2),
    }
    codes = [np.float32(CAUSES.index(name)) for name in rules]
    return np.select(list(rules.values()), codes, np.float32(CAUSES.index("hoar_frost")))


def here(known: Predictors, name: str) -> Array:
    """The place's own value, or else its neighbours'."""
    return np.where(np.isnan(known[OWN + name]), known[f"{name} nearby"], known[OWN + name])
