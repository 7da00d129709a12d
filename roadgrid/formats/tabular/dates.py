"""Dates, times and leads as text. Only the distinct spellings of a file are parsed, all at once."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.times import DAY, HOUR, MINUTE, as_duration, as_time
from roadgrid.cubes.units import usual_unit
from roadgrid.formats.tabular import limits, zones
from roadgrid.options.spelling import spell

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = f"({'|'.join(_MONTHS)})[a-z]*"
_REWRITES = {
    r"^(\d{8,14})\.0+$": r"\1",
    r"^(\d{4})(\d\d)(\d\d)(\d\d)": r"\1-\2-\3t\4",
    r"^(\d{4})(\d\d)(\d\d)": r"\1-\2-\3",
    rf"^(\d\d?)[-/. ]*{_MONTH}[-/., ]*(\d{{4}})": r"\3-\2-\1",
    rf"^{_MONTH}[-/. ]*(\d\d?)[-/, ]+(\d{{4}})": r"\3-\1-\2",
}
_TIME = (
    r"^(?P<first>\d{1,4})[-/.](?P<second>\d\d?|[a-z]{3})[-/.](?P<third>\d{1,4})\.?"
    r"(?:[t_, ]+(?P<hour>\d\d?)(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<seconds>\d\d(?:\.\d+)?))?)?)?"
    r" ?(?P<half>[ap]m)? ?(?P<utc>[a-z]{1,4})?"
    r"(?:(?P<sign>[-+])(?P<east>\d\d?)(?::?(?P<east_minutes>\d\d))?)?$"
)
_LENGTHS = {"h": HOUR, "min": MINUTE, "s": MINUTE / 60, "D": DAY}
_ZONES = dict.fromkeys(("z", "utc", "gmt"), 0) | zones.ABBREVIATIONS
#: Counts of time, by the numbers that they give from about 1980 to 2100.
_COUNTS = {
    "days since 1899-12-30": (29_000, 73_000),
    "seconds since 1970-01-01": (3e8, 4e9),
    "milliseconds since 1970-01-01": (3e11, 4e12),
}
_LAST_YEAR = 2200
LEAD_IN_MINUTES = {"lead": "min"}


def parse_times(texts: pd.Series, *, date_order: str | None) -> pd.DataFrame:
    """Each text's `clock` time, NaT if it is none, and its `offset` from UTC, NaT if it states none.

    >>> parse_times(pd.Series(["31.01.2024 24:00"]), date_order=None).clock[0]
    Timestamp('2024-02-01 00:00:00')
    """
    words = pc.utf8_lower(pc.utf8_normalize(pa.array(texts.fillna(""), pa.string()), "NFKC"))
    for pattern, replacement in _REWRITES.items():
        words = pc.replace_substring_regex(words, pattern, replacement)
    found = pc.extract_regex(words, _TIME)
    parts = pd.DataFrame({key.name: pc.struct_field(found, key.name).to_pandas() for key in found.type})
    parts = parts.astype("str").fillna("").set_axis(texts.index)
    east = _number(parts["east"], 0) * 60 + _number(parts["east_minutes"], 0)
    named = parts["utc"].map(_ZONES).astype(float)
    minutes = (east * np.where(parts["sign"] == "-", -1, 1)).where(parts["sign"] != "", 60 * named)
    offset, stated = pd.to_timedelta(minutes, unit="min"), minutes.notna()
    readable = (east <= 14 * 60) & (named.notna() | parts["utc"].isin(["", *zones.AMBIGUOUS]))
    clock = (_dates(parts, texts, date_order) + _time_of_day(parts)).where(readable)
    return pd.DataFrame({"clock": clock.astype("M8[ns]"), "offset": offset.where(stated).astype("m8[ns]")})


def has_local_mark(texts: pd.Series) -> bool:
    """Whether times end in a word for a zone that does not tell which."""
    return bool(texts.str.contains(rf"(?i)[\d ](?:{'|'.join(zones.AMBIGUOUS)})$").any())


def likely_count(texts: pd.Series) -> str:
    """The unit in which these numbers are times of our age."""
    middle = _decimal(texts).median()
    return next((unit for unit, (low, high) in _COUNTS.items() if low < middle < high), "UNIT since DATE")


def parse_time_counts(texts: pd.Series, unit: str) -> pd.DataFrame:
    """As `parse_times`, for numbers in a unit like "seconds since 1970-01-01"."""
    length, _, epoch = unit.partition(" since ")
    lengths = {name: each.total_seconds() for name, each in _LENGTHS.items()} | {"milliseconds": 1e-3}
    if (length := usual_unit(length) or length) not in lengths:
        raise InputError(f"{unit!r} is not a unit of time. Write it like 'seconds since 1970-01-01'.")
    seconds = _decimal(texts) * lengths[length]
    seconds = (seconds + as_time(epoch.strip()).timestamp()).round()
    clock = pd.to_datetime(seconds.where(abs(seconds) < 7e9), unit="s").astype("M8[ns]")
    offset = pd.Timedelta(0) if epoch.startswith("1970") else pd.NaT
    return pd.DataFrame({"clock": clock, "offset": pd.Series(offset, texts.index, "m8[ns]")})


def parse_leads(texts: pd.Series, unit: str | None) -> pd.Series:
    """Leads to the second, from numbers (hours, or in `unit`) or the like of 90min and 36:00."""
    if unit is not None and unit not in _LENGTHS:
        raise InputError(
            f"{unit!r} is not a unit of a lead. Give h, min or s, as in {spell('units', LEAD_IN_MINUTES)}."
        )
    seconds = _decimal(texts) * _LENGTHS[unit or "h"].total_seconds()
    worded = texts[seconds.isna()].iloc[: limits.AXES["lead"]]
    seconds = seconds.fillna(worded.map(_worded_lead).astype(float))
    # Hours written with a few decimals, like 0.333, mean the whole minute.
    minutes = (seconds / 60).round()
    seconds = seconds.round().mask(abs(seconds - 60 * minutes) < 15, 60 * minutes)
    return pd.to_timedelta(seconds.where(abs(seconds) < 1e9), unit="s").astype("m8[ns]")


def _worded_lead(text: str) -> float:
    if clock := re.fullmatch(r"\+?(\d{1,4}):([0-5]\d)(?::00)?", text):
        return 3600 * int(clock[1]) + 60 * int(clock[2])
    if not re.fullmatch(r"\+?\d[\d.]* ?(?:[hHsd]|min|hour|day)[a-z]*[\d: ]*|P[\dDTHMS]+", text):
        return np.nan
    try:
        return as_duration(text if text.startswith("P") else text.lstrip("+").lower()).total_seconds()
    except InputError:
        return np.nan


def _dates(parts: pd.DataFrame, texts: pd.Series, order: str | None) -> pd.Series:
    first, third = _number(parts["first"]), _number(parts["third"])
    named = parts["second"].map({name: number + 1 for number, name in enumerate(_MONTHS)}).astype(float)
    second = named.fillna(_number(parts["second"].where(parts["second"].str.isdigit(), "")))
    year_first = parts["first"].str.len() == 4
    short_year = ~year_first & (parts["third"].str.len() == 2)
    year = third.mask(short_year, third + np.where(third < 70, 2000, 1900)).mask(year_first, first)
    as_day_first = _date(year, second, first.mask(year_first, third))
    as_month_first = _date(year, first, second).where(~year_first & named.isna(), as_day_first)
    if order is None:
        if short_year.sum() > first.count() / 2:
            raise _unknown_order(texts[short_year].iloc[0], "has a year of two digits")
        order = _evident_order(as_day_first.mask(short_year), as_month_first.mask(short_year), texts)
        return (as_day_first if order == "day-first" else as_month_first).mask(short_year)
    return as_day_first if order == "day-first" else as_month_first


def _evident_order(as_day_first: pd.Series, as_month_first: pd.Series, texts: pd.Series) -> str:
    only_day = as_day_first.notna() & as_month_first.isna()
    only_month = as_month_first.notna() & as_day_first.isna()
    differ = as_day_first.notna() & as_month_first.notna() & (as_day_first != as_month_first)
    if only_day.any() and only_month.any():
        raise _unknown_order(
            texts[only_day].iloc[0], f"has the day first but {texts[only_month].iloc[0]!r} not"
        )
    # Nobody writes the month first between points.
    differ &= ~texts.str.match(r"\d\d?\.\d\d?\.")
    if differ.any() and not (only_day.any() or only_month.any()):
        raise _unknown_order(
            texts[differ].iloc[0], "may have the day or the month first, as may all the others"
        )
    return "month-first" if only_month.any() else "day-first"


def _unknown_order(example: str, cause: str) -> InputError:
    return InputError(
        f"The date {example!r} {cause}. Say which with {spell('date_order', 'day-first')} "
        f"or {spell('date_order', 'month-first')}."
    )


def _date(year: pd.Series, month: pd.Series, day: pd.Series) -> pd.Series:
    possible = year.between(limits.FIRST_YEAR, _LAST_YEAR) & month.between(1, 12) & day.between(1, 31)
    months = ((year - 1970) * 12 + month - 1).where(possible, 0).to_numpy(int).astype("M8[M]")
    dates = months.astype("M8[D]") + (day.where(possible, 1).to_numpy(int) - 1)
    return pd.Series(dates.astype("M8[ns]"), year.index).where(possible & (dates.astype("M8[M]") == months))


def _time_of_day(parts: pd.DataFrame) -> pd.Series:
    hour, minute, second = (_number(parts[name], 0) for name in ("hour", "minute", "seconds"))
    twelve_hours = parts["half"] != ""
    possible = (minute < 60) & (second < 61) & ~(twelve_hours & (hour > 12))
    seconds = (
        hour.mask(twelve_hours, hour % 12 + np.where(parts["half"] == "pm", 12, 0)) * 3600
        + minute * 60
        + second
    )
    # Spreadsheets keep times as fractions of a day, which leaves stray microseconds.
    return pd.to_timedelta((seconds * 100).round().where(possible & (seconds <= 86400)) * 10, unit="ms")


def _number(digits: pd.Series, default: float = np.nan) -> pd.Series:
    numbers = pc.cast(pa.array(digits.mask(digits == "")), pa.float64())
    return pd.Series(numbers.to_numpy(zero_copy_only=False), digits.index).fillna(default)


def _decimal(texts: pd.Series) -> pd.Series:
    return pd.to_numeric(texts.str.replace(",", ".", regex=False), errors="coerce").astype(float)
