"""Units as CF, GRIB tables and people spell them, and conversion between them."""

import re
import unicodedata
from functools import cache
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.physics import ZERO_CELSIUS

_Values = TypeVar("_Values", xr.DataArray, np.ndarray, pd.Series, float)

#: Each unit as CF writes it, and its other spellings without case, spaces or punctuation.
SPELLINGS = {
    "degC": "c degc degreec degreesc celsius degreecelsius degreescelsius oc",
    "degF": "f degf degreef degreesf fahrenheit degreesfahrenheit",
    "K": "k degk kelvin",
    "%": "% percent pct",
    "okta": "okta oktas octa octas eighths",
    "m s-1": "m/s ms ms1 mps m/sec meters/second metres/second",
    "km h-1": "km/h kmh kmh1 kph km/hr km/t",
    "knot": "kt kts kn knot knots",
    "mile hour-1": "mph miles/hour",
    "degree": "deg degree degrees degreetrue degn dege degreesnorth degreeseast degreenorth degreeeast",
    "W m-2": "w/m2 wm2",
    "J m-2": "j/m2 jm2 ws/m2 wsm2",
    "m2 s-2": "m2/s2 m2s2",
    "mm": "mm",
    "kg m-2": "kgm2 kg/m2",
    "mm h-1": "mm/h mm/hr mmh mmh1 mm/hour",
    "mm s-1": "mm/s",
    "kg m-2 s-1": "kgm2s1 kg/m2/s",
    "inch": "in inch inches",
    "inch h-1": "in/h in/hr",
    "hPa": "hpa mb mbar millibar",
    "1": "1 01 fraction frac proportion numeric dimensionless kg/kg kgkg1",
    "m": "m metre metres meter meters masl gpm mofwaterequivalent",
    "foot": "ft feet",
    "h": "h hr hrs hour hours",
    "min": "min mins minute minutes",
    "s": "s sec seconds",
    "D": "d day days",
    "UTC": "utc gmt z",
    "local": "local localtime lt lst",
}
_USUAL = {spelling: unit for unit, spellings in SPELLINGS.items() for spelling in spellings.split()}
#: Scales and offsets that rest on the density of water, and everyday ones, as loading pint is slow.
_EVERYDAY = {
    ("K", "degC"): (1.0, -ZERO_CELSIUS),
    ("degC", "K"): (1.0, ZERO_CELSIUS),
    ("1", "%"): (100.0, 0.0),
    ("hPa", "Pa"): (100.0, 0.0),
    ("m", "mm"): (1000.0, 0.0),
    ("kg m-2", "mm"): (1.0, 0.0),
    ("kg m-2 s-1", "mm h-1"): (3600.0, 0.0),
}


def usual_unit(text: str) -> str | None:
    """The unit that a common spelling stands for.

    >>> usual_unit("W/m^2"), usual_unit("°F"), usual_unit("$^oC$"), usual_unit("(0 - 1)"), usual_unit("0.1")
    ('W m-2', 'degF', 'degC', '1', None)
    """
    plain = unicodedata.normalize("NFKC", text).lower().replace("°", "deg").replace("\\circ", "deg")
    return _USUAL.get(re.sub(r"[^a-z0-9/%.]|\.(?!\d)", "", plain.replace("..", "-")))


@cache
def _scale_and_offset(source: str, target: str) -> tuple[float, float]:
    if (source, target) in _EVERYDAY:
        return _EVERYDAY[source, target]
    from cf_xarray.units import units

    try:
        zero, one = units.Quantity(np.array([0.0, 1.0]), source).to(target).magnitude
    except Exception as error:  # pint's parser lets through whatever its tokenizer raises
        raise InputError(f"{source!r} cannot be converted to {target}. Give the right unit.") from error
    return float(one - zero), float(zero)


def convert(values: _Values, *, source: str, target: str) -> _Values:
    """Values in another unit.

    >>> round(convert(50.0, source="degF", target="degC"), 6)
    10.0
    """
    if source == target:
        return values
    scale, offset = _scale_and_offset(source, target)
    return values * scale + offset
