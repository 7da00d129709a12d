"""What a user can say about files that do not speak for themselves."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, field_validator

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.settings import checked
from roadgrid.cubes.times import DAY, HOUR, MINUTE, as_duration, as_time, as_zone

_STATISTICS = {"sum": "sum", "mean": "mean", "min": "minimum", "max": "maximum"}


class ReadingOptions(BaseModel):
    """How to read station files. Each field is a flag of `roadgrid ingest` and a key of a recipe."""

    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)

    #: The file's heading, and roadgrid's name for that column.
    columns: dict[str, str] = {}
    #: A column, by heading or by name, and the unit that the file has it in.
    units: dict[str, str] = {}
    #: A variable and its statistic over the period that ends at the valid time, like "minimum:12h".
    periods: dict[str, str] = {}
    #: Columns to leave out.
    ignore: tuple[str, ...] = ()
    #: The columns of a file that has no header.
    header: tuple[str, ...] = ()
    #: Markers of a missing value, beside the usual ones.
    missing: tuple[str, ...] = ()
    #: The station, run and lead of files that have no such column.
    station: str | None = None
    run: str | None = None
    lead: str | None = None
    #: The zone of times that state none, like "Europe/Copenhagen" or "+01:00".
    timezone: str | None = None
    #: Which pass a time in the hour that clocks repeat belongs to, where the order of rows does not tell.
    repeated_hour: Literal["first", "second"] | None = None
    date_order: Literal["day-first", "month-first"] | None = None
    #: Whether hour 0 is the start or the end of the date beside it.
    midnight: Literal["start", "end"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    sheet: str | None = None
    #: Observation times are rounded up to this.
    step: str = "1min"
    #: Refuse a file in which anything cannot be read.
    strict: bool = False

    @classmethod
    def of(cls, **options: Any) -> Self:
        """The options, or an `InputError` that names the wrong one."""
        return checked(cls, options, place="Reading")

    @field_validator("periods")
    @classmethod
    def _are_periods(cls, periods: dict[str, str]) -> dict[str, str]:
        for period in periods.values():
            period_attributes(period)
        return periods

    @field_validator("run", "lead", "timezone")
    @classmethod
    def _can_be_read(cls, text: str | None, field: Any) -> str | None:
        if text is not None:
            {"run": as_time, "lead": as_duration, "timezone": as_zone}[field.field_name](text)
        return text

    @field_validator("encoding")
    @classmethod
    def _is_an_encoding(cls, encoding: str | None) -> str | None:
        try:
            "".encode(encoding or "utf-8")
        except LookupError:
            raise InputError(f"{encoding!r} is not an encoding. Write it like cp1257 or utf-16.") from None
        return encoding

    @field_validator("step")
    @classmethod
    def _divides_the_day(cls, text: str) -> str:
        step = as_duration(text)
        if step < MINUTE or step % MINUTE or DAY % step:
            raise InputError(f"{text!r} is not whole minutes that divide a day. Write it like 10min or 1h.")
        return text


def period_attributes(period: str) -> dict[str, Any]:
    """The CF attributes of a statistic over a period.

    >>> period_attributes("min:12h")
    {'cell_methods': 'time: minimum', 'period_hours': 12.0}
    """
    word, _, length = period.lower().partition(":")
    statistic = _STATISTICS.get(word, word)
    if statistic not in _STATISTICS.values() or not length or not as_duration(length):
        raise InputError(f"{period!r} is not a period. Write it like sum:3h, mean:1h, min:12h or max:12h.")
    return {"cell_methods": f"time: {statistic}", "period_hours": as_duration(length) / HOUR}
