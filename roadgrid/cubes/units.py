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
    "degC": "c degc degreec degreesc celsius degreecelsius degreescelsius oc degcelsius centigrade "
    "degreescentigrade cel",
    "degF": "f degf degreef degreesf fahrenheit degreesfahrenheit degreefahrenheit degfahrenheit of",
    "K": "k degk kelvin kelvins degreek degreesk degreekelvin degreeskelvin",
    "%": "% percent pct",
    "okta": "okta oktas octa octas eighths",
    "m s-1": "m/s ms ms1 mps m/sec meters/second metres/second",
    "km h-1": "km/h kmh kmh1 kph km/hr km/t",
    "knot": "kt kts kn knot knots",
    "mile hour-1": "mph miles/hour",
    "degree": "deg degree degrees degreetrue degn dege degreesnorth degreeseast degreenorth degreeeast",
    "degree_west": "degw degreewest degreeswest degreesw",
    "degree_south": "degs degreesouth degreessouth degreess",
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
#: A file that says "degC * 10" holds ten times the degrees, as one that says "degC / 10" does.
_SCALED = {
    r"(?:0?[.,]1|1/10(?:ths?)?|1e-0?1|tenths?)(?: of)?(?: an?)?[ *]*(\D.*)": 0.1,
    r"(.+?) ?[*x/\u00d7] ?10": 0.1,
    r"(?:0?[.,]01|1/100(?:ths?)?|1e-0?2|hundredths?)(?: of)?(?: an?)?[ *]*(\D.*)": 0.01,
    r"(.+?) ?[*x/\u00d7] ?100": 0.01,
}
#: Scales and offsets that rest on the density of water, and everyday ones, as loading pint is slow.
_EVERYDAY = {
    ("K", "degC"): (1.0, -ZERO_CELSIUS),
    ("degC", "K"): (1.0, ZERO_CELSIUS),
    ("degF", "degC"): (1 / 1.8, -32 / 1.8),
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
    plain = unicodedata.normalize("NFKC", text).lower().replace("°", "deg").replace("\\circ", "deg").strip()
    if unit := _unscaled(plain):
        return unit
    for pattern, scale in _SCALED.items():
        if (found := re.fullmatch(pattern, plain)) and (unit := _unscaled(found[1])) and unit != "1":
            return f"{scale} {unit}"
    return None


def _unscaled(plain: str) -> str | None:
    return _USUAL.get(re.sub(r"[^a-z0-9/%.]|\.(?!\d)", "", plain.replace("..", "-")))


def unit_in(text: str) -> str | None:
    """The unit that a sentence states: in brackets, or after "in" or a colon.

    >>> unit_in("Temperature (in 0.1 degrees Celsius) at 1.5 m"), unit_in("All values in °F.")
    ('0.1 degC', 'degF')
    """
    bracketed = re.findall(r"[(\[](?:in )?([^()\[\]]+)[)\]]", text)
    following = [words.split() for words in re.findall(r"(?=(?:\bin |[:=] ?)([^,;()]+))", text)]
    phrases = [" ".join(words[:count]) for words in following for count in range(min(len(words), 5), 0, -1)]
    units = (
        usual_unit(phrase) for phrase in (*bracketed, *phrases) if phrase.lower() not in ("in", "of", "1")
    )
    return next(filter(None, units), None)


@cache
def _scale_and_offset(source: str, target: str) -> tuple[float, float]:
    if (source, target) in _EVERYDAY:
        return _EVERYDAY[source, target]
    if scaled := re.fullmatch(r"(\d*\.?\d+) (\D.*)", source):
        unit = usual_unit(scaled[2]) or scaled[2]
        scale, offset = (1.0, 0.0) if unit == target else _scale_and_offset(unit, target)
        return scale * float(scaled[1]), offset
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
