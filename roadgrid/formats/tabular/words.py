"""Cells that are words or codes: road states, precipitation types, positions and packed temperatures."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from roadgrid.cubes.precipitation import CODE_TABLES, Codes, recode, type_of_word
from roadgrid.cubes.variables import PRECIPITATION_TYPES, ROAD_STATES
from roadgrid.formats.tabular.names import squeeze

#: As `squeeze` leaves them: the words of NTCIP 1204, DATEX II, the Met Office and the makers of road sensors.
_STATE_WORDS = {
    "dry": "torr tør tørr trocken kuiva",
    "damp": "moist dampmoist trace tracemoisture dew absorption absorptionatdewpoint "
    "fuktig fugtig feucht kostea",
    "wet": "surfacewater wetroad wetrain wetandrain våt våd nass märkä",
    "treated": "chemicallywet chemicalwet wetandchemical moistandchemical wetandsalty moistandsalty saltwet "
    "wettreated wetandtreated",
    "frost": "frosty hoarfrost rime rim rimfrost reif kuura",
    "ice": "icy icewarning icewatch blackice icypatches glaze wetandicyroad is eis jää",
    "snow": "snowy snowwarning snowwatch snowontheroad freshsnow packedsnow deepsnow sne snø snö schnee lumi",
    "slush": "slushy slushonroad slushstrings sohjo",
    "unknown": "error other noreport undefined invalid faulty",
}
_STATES = {word: state for state, words in _STATE_WORDS.items() for word in (state, *words.split())}
_DEGREES = re.compile(
    r"(?i)(?P<before>[nsew-])? ?(?P<degrees>\d{1,3}(?:[.,]\d+)?) ?"
    r"(?:[°ºod: ] ?(?:(?P<minutes>[0-5]?\d(?:[.,]\d+)?) ?['\u2032: ]? ?"
    r"(?:(?P<seconds>[0-5]?\d(?:[.,]\d+)?) ?(?:\"|''|\u2032\u2032|\u2033)?)?)?)? ?(?P<after>[nsew])?"
)
_LETTERS = {"latitude": "ns", "longitude": "ew"}
#: NOAA's Integrated Surface Database: signed tenths of a degree, and a quality code.
_TENTHS_AND_QUALITY = r"([-+]\d{4}),([\dA-Z])"
_ERRONEOUS = ("3", "7")


def state_codes(words: pd.Series, numbers: np.ndarray, own: Mapping[str, str]) -> np.ndarray:
    """Each word's position in `ROAD_STATES`. A user's `own` words come first; own numbers replace ours."""
    meanings = _STATES | {squeeze(word): state for word, state in own.items()}
    states = words.map(lambda word: meanings.get(squeeze(word.removesuffix(".0"))))
    codes = states.map({state: code for code, state in enumerate(ROAD_STATES)}).to_numpy(float)
    if any(word.isdigit() for word in own):
        return codes
    return np.where(np.isin(numbers, range(len(ROAD_STATES))), numbers, codes)


def code_table(heading: str, unit: str | None) -> Codes | None:
    """The table of a column's codes of precipitation, if its unit or a word of its heading names one."""
    words = re.findall("[a-z]+", f"{unit or ''} {heading}".lower())
    return next((CODE_TABLES[word] for word in words if word in CODE_TABLES), None)


def precipitation_types(words: pd.Series, numbers: np.ndarray, codes: Codes | None) -> np.ndarray:
    """Each cell's position in `PRECIPITATION_TYPES`. Without a table only 0 is plain: 3 is freezing rain in
    one, growing clouds in another, and no precipitation in a third."""
    types = recode(numbers, codes or ((0, PRECIPITATION_TYPES.index("none")),))
    return np.where(np.isnan(numbers), words.map(type_of_word).to_numpy(float), types)


def decimal_degrees(word: str, name: str) -> float:
    """A latitude or longitude with a compass letter, or with minutes and seconds.

    >>> decimal_degrees("93.2W", "longitude"), decimal_degrees("N 44° 54' 00''", "latitude")
    (-93.2, 44.9)
    """
    if not (found := _DEGREES.fullmatch(word.strip())):
        return np.nan
    signs = [sign.lower() for sign in (found["before"], found["after"]) if sign]
    if len(signs) > 1 or not set(signs) <= {"-", *_LETTERS[name]}:
        return np.nan
    degrees, minutes, seconds = (
        float((found[part] or "0").replace(",", ".")) for part in ("degrees", "minutes", "seconds")
    )
    return round(degrees + minutes / 60 + seconds / 3600, 8) * (-1 if set(signs) & set("-sw") else 1)


def without_quality_codes(words: pd.Series) -> pd.Series:
    """Temperatures like -0012,1 as plain numbers, if the whole column is so.

    >>> without_quality_codes(pd.Series(["-0012,1", "+9999,9", "+0150,3"])).tolist()
    ['-1.2', '', '']
    """
    if not (words.str.fullmatch(_TENTHS_AND_QUALITY) | (words == "")).all():
        return words
    tenths, quality = (column for _, column in words.str.extract(_TENTHS_AND_QUALITY).items())
    unusable = tenths.isna() | (tenths == "+9999") | quality.isin(_ERRONEOUS)
    return (tenths.astype(float) / 10).astype("str").mask(unusable, "")
