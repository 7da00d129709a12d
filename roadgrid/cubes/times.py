"""Times and durations as users write them. Inside roadgrid a time is UTC, without a zone."""

import re
from datetime import date, timedelta, timezone, tzinfo
from time import time_ns
from typing import Any, TypeAlias
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from roadgrid.cubes.errors import InputError, suggestion

TimeLike: TypeAlias = str | date | np.datetime64
DurationLike: TypeAlias = str | float | timedelta | np.timedelta64

MINUTE = pd.Timedelta(minutes=1).as_unit("ns")
HOUR = 60 * MINUTE
DAY = 24 * HOUR

_COMPACT_FORMATS = {10: "%Y%m%d%H", 12: "%Y%m%d%H%M"}


#: How far ahead of the clock a reading or a run may be dated: clocks differ, and a mean is often dated
#: at the end of its hour.
CLOCK_TOLERANCE = 2 * HOUR


def now() -> pd.Timestamp:
    """This computer's clock."""
    return pd.Timestamp(time_ns())


def in_the_future(times: Any) -> Any:
    """Which readings or runs cannot have been made yet."""
    return times > now() + CLOCK_TOLERANCE


def as_time(value: TimeLike) -> pd.Timestamp:
    """An ISO or ``YYYYMMDDHH[MM]`` time in UTC.

    >>> as_time("2024-01-15T07:00+01:00") == as_time("2024011506")
    True
    """
    try:
        if isinstance(value, str):
            spelling = _COMPACT_FORMATS.get(len(value), "ISO8601") if value.isdigit() else "ISO8601"
            time = pd.to_datetime(value, format=spelling)
        else:
            time = pd.Timestamp(value)
        if pd.isna(time):
            raise ValueError(value)
        return (time.tz_convert(None) if time.tzinfo else time).as_unit("ns")
    except ValueError:
        raise InputError(f"{value!r} is not a time. Write it like 2024-01-15T06:00, in UTC.") from None


def time_slice(start: TimeLike | None, end: TimeLike | None) -> slice:
    """The selection from one time to another, both included; None leaves that end open."""
    return slice(*(None if time is None else as_time(time) for time in (start, end)))


def as_duration(value: DurationLike) -> pd.Timedelta:
    """A length of time; a bare number is in hours, and ``06:30`` is hours and minutes.

    >>> as_duration("90min") == as_duration(1.5)
    True
    """
    try:
        if isinstance(value, str) and re.fullmatch(r"\d+:[0-5]\d", value):
            value += ":00"
        if isinstance(value, str):
            value = float(value) if re.fullmatch(r"[\d.]+", value) else re.sub(r"(?<=\d)d\b", "D", value)
        duration = value * HOUR if isinstance(value, int | float) else pd.Timedelta(value)
        if pd.isna(duration) or duration < pd.Timedelta(0):
            raise ValueError(value)
        return duration.as_unit("ns")
    except (ValueError, OverflowError):
        raise InputError(f"{value!r} is not a length of time. Write it like 4h, 30min or 7d.") from None


def as_zone(name: str) -> tzinfo:
    """A time zone from its IANA name or its offset from UTC."""
    try:
        if offset := re.fullmatch(r"(?i)(?:utc|gmt|z)|(?:utc|gmt)? ?([+-])(\d\d?)(?::?(\d\d))?", name):
            sign, hours, minutes = offset.groups(default="0")
            return timezone(timedelta(hours=int(sign + hours), minutes=int(sign + minutes)))
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        nearest = suggestion(name, available_timezones())
        remedy = nearest if nearest.endswith("?") else "Write it like Europe/Oslo or +01:00."
        raise InputError(f"{name!r} is not a time zone. {remedy}") from None


def iso(time: TimeLike) -> str:
    """The spelling of a time in messages, attributes and tables.

    >>> iso(np.datetime64("2024-01-15T06"))
    '2024-01-15T06:00Z'
    """
    return f"{pd.Timestamp(time):%Y-%m-%dT%H:%M}Z"


def run_stamp(run: TimeLike) -> str:
    """The spelling of a run in the names of files and folders.

    >>> run_stamp("2024-01-15T06:00")
    '202401150600'
    """
    return f"{pd.Timestamp(run):%Y%m%d%H%M}"
