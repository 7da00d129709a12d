"""Time zones as files state them: in a heading, a column, a line above the table, or after each time."""

import re
from contextlib import suppress

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.times import as_zone

#: Hours east of Greenwich. CST, AST and IST each stand for several zones, and are not here.
ABBREVIATIONS = {
    **{
        "wet": 0,
        "west": 1,
        "bst": 1,
        "cet": 1,
        "cest": 2,
        "mez": 1,
        "mesz": 2,
        "eet": 2,
        "eest": 3,
        "msk": 3,
    },
    **{"nst": -3.5, "ndt": -2.5, "adt": -3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6},
    **{"pst": -8, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10, "jst": 9, "kst": 9, "nzst": 12, "nzdt": 13},
}
AMBIGUOUS = ("cst", "ast", "ist", "lst", "ldt", "lt")
#: The headings, and the keys above a table, that hold a zone. An offset is more exact than a name.
KEYS = (
    "utcoffsetseconds",
    "utcoffset",
    "gmtoffset",
    "tzoffset",
    "timezoneoffset",
    "timezone",
    "tz",
    "tidszone",
)
_PHRASES = {
    "norsk normaltid": "+01:00",
    "svensk normaltid": "+01:00",
    "dansk normaltid": "+01:00",
    "mez": "+01:00",
}
_LOCAL = re.compile(r"(?i)lo[ck]al|standard time|normaltid|sommertid|ortszeit|daylight")
_OFFSET = re.compile(r"(?i)\b(?:utc|gmt) ?[-+] ?\d\d?(?::?\d\d)?")


def zone_in(text: str) -> str | None:
    """The zone that some words state. "local" is one that they hint at, and that the user must name.

    >>> [zone_in(text) for text in ("Time, GMT-05:00", "Tid (norsk normaltid)", "time_cet", "time (hh:mm)")]
    ['GMT-05:00', '+01:00', 'local', None]
    """
    text = text.replace("\N{MINUS SIGN}", "-")
    words = re.findall(r"[a-z]+", text.lower())
    if offset := _OFFSET.search(text):
        return offset[0].replace(" ", "")
    for name in re.findall(r"[A-Z][a-z]+/[A-Za-z_/]+|US/[A-Za-z]+", text):
        with suppress(InputError):
            as_zone(name)
            return name
    if phrase := next((phrase for phrase in _PHRASES if f" {phrase} " in f" {' '.join(words)} "), None):
        return _PHRASES[phrase]
    # Over a whole column, CET may or may not follow summer time.
    if _LOCAL.search(text) or {*ABBREVIATIONS, *AMBIGUOUS}.intersection(words):
        return "local"
    return "UTC" if {"utc", "gmt"}.intersection(words) else None


def zone_of_cell(text: str) -> str | None:
    """The zone in a cell that holds nothing else. A number is hours, minutes or seconds, by its size.

    >>> [zone_of_cell(text) for text in ("-5:00", "3600", "5.5", "-0500", "CEST", "Europe/Oslo")]
    ['-05:00', '+01:00', '+05:30', '-05:00', '+02:00', 'Europe/Oslo']
    """
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    if clock := re.fullmatch(r"([-+]?)(\d\d?):(\d\d)(?::00)?|([-+])(0\d|1[0-4])(00|30|45)", text):
        sign, hours, minutes = (part for part in clock.groups() if part is not None)
        return f"{sign or '+'}{int(hours):02d}:{minutes}"
    if re.fullmatch(r"[-+]?\d+(?:\.\d+)?", text):
        size = abs(number := float(text))
        return _as_offset(number / (1 if size <= 14 else 60 if size <= 840 else 3600))
    if text.lower() in ABBREVIATIONS:
        return _as_offset(ABBREVIATIONS[text.lower()])
    return "UTC" if text == "Z" else zone_in(text) or ("local" if text else None)


def _as_offset(hours: float) -> str:
    return "{}{:02d}:{:02d}".format("-" if hours < 0 else "+", *divmod(round(abs(hours) * 60), 60))
