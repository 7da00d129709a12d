"""The type of precipitation, from the words and code tables that models and sensors use."""

import re
from collections.abc import Iterable

import numpy as np
import xarray as xr

from roadgrid.cubes.variables import PRECIPITATION_TYPES

#: A producer's codes, each with its position in `PRECIPITATION_TYPES`. Any other code is an unknown type.
Codes = tuple[tuple[int, int], ...]


def _codes(**by_type: Iterable[int]) -> Codes:
    return tuple((code, PRECIPITATION_TYPES.index(name)) for name, codes in by_type.items() for code in codes)


#: WMO's GRIB code table 4.201.
MODEL_CODES = _codes(
    none=[0], rain=[1, 2, 11], freezing_rain=[3, 12], sleet=[4, 6, 7], snow=[5], ice_pellets=[8, 9, 10]
)
#: WMO's code table 4680 (wawa), of present-weather sensors.
SENSOR_CODES = _codes(
    none=[*range(40), 91, 94],
    rain=[43, 44, 50, 51, 52, 53, 57, 58, 60, 61, 62, 63, 81, 82, 83, 84],
    freezing_rain=[47, 48, 54, 55, 56, 64, 65, 66],
    sleet=[67, 68],
    snow=[45, 46, 70, 71, 72, 73, 77, 78, 85, 86, 87],
    ice_pellets=[74, 75, 76, 89, 93, 96],
)
#: WMO's code table 4677 (ww), of observers. From 100 on it holds the sensors' table, as in BUFR.
OBSERVER_CODES = _codes(
    none=range(50),
    rain=[*range(50, 56), *range(58, 66), 80, 81, 82, 91, 92],
    freezing_rain=[56, 57, 66, 67],
    sleet=[68, 69, 83, 84],
    snow=[*range(70, 79), 85, 86],
    ice_pellets=[79, 87, 88, 89, 90, 96, 99],
) + tuple((code + 100, kind) for code, kind in SENSOR_CODES)

#: The code tables by their usual short names.
CODE_TABLES = {"ww": OBSERVER_CODES, "wawa": SENSOR_CODES, "ptype": MODEL_CODES}

_METAR = {
    "fz": "freezing", "ra": "rain", "dz": "drizzle", "sn": "snow", "sg": "snow", "pl": "pellets",
    "gs": "graupel", "gr": "hail", "bl": "blowing", "dr": "drifting", "br": "mist", "fg": "fog",
    "hz": "haze", "zr": "freezingrain", "sh": "", "ts": "",
}  # fmt: skip
_NOT_FALLING = r"(freezing)?(fog|mist)|haze|(blowing|drifting)snow"
#: The first that fits counts.
_WORDS = {
    "none": r"^(no|none|dry|clear|cloudy|no(precip.*|rain|snow|significantweather))$",
    "freezing_rain": r"freezing.*(rain|drizzle)|(rain|drizzle).*freezing",
    "ice_pellets": r"pellets|graupel|hail",
    "sleet": r"sleet|wetsnow|mix|(rain|drizzle).*snow|snow.*(rain|drizzle)",
    "snow": r"snow",
    "rain": r"rain|drizzle",
}


def type_of_word(word: str) -> float:
    """The position in `PRECIPITATION_TYPES` of some words or of METAR's groups, or NaN.

    >>> [PRECIPITATION_TYPES[int(type_of_word(word))] for word in ("Freezing drizzle", "-SN BR", "No rain")]
    ['freezing_rain', 'snow', 'none']
    """
    letters = "".join(map(_spelled_out, re.findall("[a-z]+", word.lower())))
    letters = re.sub("no[nt]freezing|grains", "", letters)  # snow grains hold no rain
    if letters:
        letters = re.sub(_NOT_FALLING, "", letters) or "none"
    found = (name for name, pattern in _WORDS.items() if re.search(pattern, letters))
    return next(map(PRECIPITATION_TYPES.index, found), np.nan)


def _spelled_out(group: str) -> str:
    pairs = re.findall("..?", group)
    return "".join(map(_METAR.__getitem__, pairs)) if set(pairs) <= set(_METAR) else group


def codes_of_flags(attributes: dict) -> Codes | None:
    """The codes that CF's `flag_values` and `flag_meanings` explain."""
    values, words = np.atleast_1d(attributes.get("flag_values", [])), str(attributes.get("flag_meanings", ""))
    if not len(values) or len(values) != len(words.split()):
        return None
    kinds = map(type_of_word, words.split())
    return tuple((int(code), int(kind)) for code, kind in zip(values, kinds, strict=True) if kind == kind)


def recode(values: np.ndarray, codes: Codes) -> np.ndarray:
    """A producer's codes as positions in `PRECIPITATION_TYPES`. Packing may have left them a little off."""
    types, whole = np.full(values.shape, np.nan, np.float32), np.rint(values)
    for code, kind in codes:
        types[whole == code] = kind
    return types


def type_where_flagged(name: str, *flags: xr.DataArray) -> xr.DataArray:
    """One type where all of NCEP's categorical fields `flags` say yes, or for "none" where all say no."""
    said = [flag < 0.5 if name == "none" else flag >= 0.5 for flag in flags]
    holds = xr.concat(said, "flag").all("flag")
    return xr.full_like(holds, PRECIPITATION_TYPES.index(name), np.float32).where(holds)
