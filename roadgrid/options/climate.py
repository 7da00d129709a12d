"""The options for the look-up tables and their fields."""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from roadgrid.options.base import Duration, Options, Several, option
from roadgrid.options.grids import StructureOptions

Period: TypeAlias = Literal["multi-year", "previous-year"]
Refit: TypeAlias = Literal["day", "season"]

#: DMI's road season runs from October to April.
SEASON_START = 10
#: A table of fewer cases than this is not used.
MINIMUM_COUNT = 7


class LookupOptions(Options):
    """When the stored look-up tables are made anew."""

    refit: Refit | None = option(
        None, "", "Learn only up to the last midnight, or up to the last start of a season."
    )
    season_start: int = option(SEASON_START, "1..12", "The month that starts a season.", ge=1, le=12)


class ClimateOptions(StructureOptions):
    """The parts of the look-up tables that are spread over a grid."""

    quantities: Several[str] = option(
        ("mean_error",),
        "NAME",
        "What to put on the grid: mean_error, error, share, interval or a predictor.",
        flag="--quantity",
        min_length=1,
    )
    periods: Several[Period] = option(("multi-year",), "", "The years of the tables.", flag="--period")
    intervals: Several[Literal["negative", "zero", "positive"]] = option(
        (), "", "Take only this interval of the error.", flag="--interval"
    )
    statistics: Several[Literal["mean", "median", "mode"]] = option(
        ("mean",), "", "The statistic of the error or of a predictor.", flag="--statistic"
    )
    months: Several[Annotated[int, Field(ge=1, le=12)]] = option(
        (), "1..12", "Take only this month.", flag="--month"
    )
    hours: Several[Annotated[int, Field(ge=0, le=23)]] = option(
        (), "0..23", "Take only this hour, in UTC.", flag="--hour"
    )
    leads: Several[Duration] = option(
        (), "DURATION", "Take only this lead, in hours or like 90min.", flag="--lead"
    )
    minimum_count: int = option(MINIMUM_COUNT, "N", "Leave out tables with fewer cases.", ge=1)
