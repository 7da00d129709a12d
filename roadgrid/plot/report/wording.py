"""How the report spells numbers and names."""

import math
from collections.abc import Mapping
from typing import Any

import xarray as xr

from roadgrid.cubes.variables import cf_attributes

DASH = "\N{EN DASH}"


def number(value: Any, decimals: int = 2, *, signed: bool = False) -> str:
    """A number with its thousands set apart; a dash if it is undefined.

    >>> number(-0.001), number(1234.5, 1, signed=True)
    ('0.00', '+1,234.5')
    """
    value = float(value)
    return f"{value:{'+' if signed else ''}z,.{decimals}f}" if math.isfinite(value) else DASH


def whole(value: Any) -> str:
    return number(value, 0)


def percent(share: Any, decimals: int = 0, *, signed: bool = False) -> str:
    text = number(100 * float(share), decimals, signed=signed)
    return text if text == DASH else f"{text}%"


def money(amount: Any, about: Mapping[Any, Any]) -> str:
    """An amount, to the precision of the user's own prices."""
    prices = (about["cost"], about["loss"])
    decimals = next(
        (places for places in range(4) if all(round(price, places) == price for price in prices)), 4
    )
    return f"{number(amount, decimals)} {about['currency']}".strip()


def unit(about: Mapping[Any, Any]) -> str:
    return about["units"].replace("degC", "°C")


def variable_name(about: Mapping[Any, Any]) -> str:
    return cf_attributes(about["variable"])["long_name"]


def main_system(verification: xr.DataTree) -> str:
    """The system that the verdict is about: the first after the raw forecast, if there is one."""
    return str(verification["scores"].indexes["system"][:2][-1])


def station_names(by_station: xr.Dataset) -> list[str]:
    """Each station's name with its id, or the id alone."""
    ids = by_station["station"].values
    names = by_station["name"].values if "name" in by_station.coords else ids
    return [
        f"{name} ({label})" if isinstance(name, str) and name not in ("", label) else str(label)
        for name, label in zip(names, ids, strict=True)
    ]
