"""The options of `ingest`."""

from typing import Any, Literal

from pydantic import ConfigDict, ValidationInfo, field_validator

from roadgrid.cubes.errors import InputError, suggestion
from roadgrid.options.base import Options, Pairs, Several, option
from roadgrid.options.model_files import SamplingOptions

_STATISTICS = {"sum": "sum", "mean": "mean", "min": "minimum", "max": "maximum"}


class ReadingOptions(Options):
    """How to read station files. Each field is a flag of `roadgrid ingest` and a key of a recipe."""

    # A public class is built at once, so that its signature lists the fields.
    model_config = ConfigDict(defer_build=False)

    columns: Pairs = option(
        {},
        "HEADING=NAME",
        "Say which variable a column holds, like tH2=air_temperature. Two precipitation columns with one "
        "name are added.",
        flag="--column",
    )
    units: Pairs = option(
        {},
        "COLUMN=UNIT",
        "Give a column's unit, like air_temperature=K, lead=min or 'time=days since 1899-12-30'.",
        flag="--unit",
    )
    periods: Pairs = option(
        {},
        "V=KIND:LENGTH",
        "Say that V is a sum, mean, min or max over the period up to the valid time, like V=min:12h.",
        flag="--period",
    )
    ignore: Several[str] = option((), "COLUMN", "Leave a column out.")
    only: Pairs = option({}, "COLUMN=VALUE", "Take only the rows with this value: sensor=1.")
    wide: str | None = option(None, "V", "The variable of a table that has a column for each station.")
    states: Pairs = option(
        {}, "WORD=STATE", "What a word or code for a road state means: glatt=ice.", flag="--state"
    )
    header: Several[str] = option((), "NAME,NAME,...", "The columns of a file without a header.")
    missing: Several[str] = option((), "MARKER", "A marker of a missing value, beside the usual ones.")
    station: str | None = option(None, "ID", "The station of a file that names none.")
    run: str | None = option(None, "TIME", "The time of the run, in UTC, for a file that states none.")
    lead: str | None = option(
        None, "DURATION", "The lead of a file that states none, in hours or like 90min."
    )
    timezone: str | None = option(None, "ZONE", "The zone of times that state none: Europe/Oslo or +01:00.")
    repeated_hour: Literal["first", "second"] | None = option(
        None,
        "",
        "Which of the two is meant when clocks repeat an hour and the order of rows does not tell. "
        "Otherwise those rows are skipped.",
    )
    date_order: Literal["day-first", "month-first"] | None = option(
        None, "", "Whether 01/02/2020 has the day or the month first."
    )
    midnight: Literal["start", "end"] | None = option(
        None, "", "Whether hour 0 is the start or the end of its date."
    )
    decimal: Literal["point", "comma"] | None = option(None, "", "The decimal mark in numbers like 1,234.")
    encoding: str | None = option(None, "NAME", "The code page of a text file: cp1257.")
    sheet: str | None = option(None, "NAME", "The sheet of a workbook, table of a database, or list in JSON.")
    step: str = option(
        "1min",
        "DURATION",
        "Round the times of observations up to this step, like 10min. The latest in a step is kept, if it"
        " is at most 15 minutes old.",
    )
    strict: bool = option(False, "", "Refuse a file in which anything cannot be read.")

    @field_validator("header")
    @classmethod
    def _split_at_commas(cls, header: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name.strip() for name in header[0].split(",")) if len(header) == 1 else header

    @field_validator("states")
    @classmethod
    def _check_states(cls, states: dict[str, str]) -> dict[str, str]:
        if states:
            from roadgrid.cubes.variables import ROAD_STATES

            if unknown := sorted(set(states.values()) - set(ROAD_STATES)):
                raise InputError(
                    f"There is no road state {unknown[0]!r}. {suggestion(unknown[0], ROAD_STATES)}"
                )
        return states

    @field_validator("periods")
    @classmethod
    def _check_periods(cls, periods: dict[str, str]) -> dict[str, str]:
        for period in periods.values():
            period_attributes(period)
        return periods

    @field_validator("run", "lead", "timezone")
    @classmethod
    def _check_readable(cls, text: str | None, field: ValidationInfo) -> str | None:
        from roadgrid.cubes.times import as_duration, as_time, as_zone

        if text is not None:
            {"run": as_time, "lead": as_duration, "timezone": as_zone}[str(field.field_name)](text)
        return text

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, encoding: str | None) -> str | None:
        try:
            "".encode(encoding or "utf-8")
        except LookupError:
            raise InputError(f"{encoding!r} is not an encoding. Write it like cp1257 or utf-16.") from None
        return encoding

    @field_validator("step")
    @classmethod
    def _check_divides_the_day(cls, text: str) -> str:
        from roadgrid.cubes.times import DAY, MINUTE, as_duration

        step = as_duration(text)
        if step < MINUTE or step % MINUTE or DAY % step:
            raise InputError(f"{text!r} is not whole minutes that divide a day. Write it like 10min or 1h.")
        return text


class IngestOptions(SamplingOptions, ReadingOptions):
    """How to read station files, and model files at the stations."""


class SuspectOptions(Options):
    """Which sensors are listed."""

    share: float = option(
        0.01, "S", "List a sensor with at least this share flagged: 0.05 is 5 %.", ge=0, le=1
    )


def period_attributes(period: str) -> dict[str, Any]:
    """The CF attributes of a statistic over a period.

    >>> period_attributes("min:12h")
    {'cell_methods': 'time: minimum', 'period_hours': 12.0}
    """
    from roadgrid.cubes.times import HOUR, as_duration

    word, _, length = period.lower().partition(":")
    statistic = _STATISTICS.get(word, word)
    if statistic not in _STATISTICS.values() or not length or not as_duration(length):
        raise InputError(f"{period!r} is not a period. Write it like sum:3h, mean:1h, min:12h or max:12h.")
    return {"cell_methods": f"time: {statistic}", "period_hours": as_duration(length) / HOUR}
