"""When look-up tables are made anew. It hangs on the calendar alone, so backtests and cycles agree."""

from typing import Literal, TypeAlias

import pandas as pd

Refit: TypeAlias = Literal["day", "season"]

#: DMI's road season runs from October to April.
SEASON_START = 10
YEAR = pd.DateOffset(years=1)


def last_refit(
    moment: pd.Timestamp, refit: Refit, *, first_run: pd.Timestamp, season_start: int = SEASON_START
) -> pd.Timestamp:
    """The latest midnight, or start of a season, at or before a moment.

    A record's first year has no earlier season to go by, so its tables are made anew each day in any case.

    >>> moment = pd.Timestamp("2012-02-15T06")
    >>> [str(last_refit(moment, "season", first_run=pd.Timestamp(year, 10, 1))) for year in (2008, 2011)]
    ['2011-10-01 00:00:00', '2012-02-15 00:00:00']
    """
    midnight = moment.floor("D")
    if refit == "day":
        return midnight
    return max(season_began(moment, season_start), min(midnight, first_run.floor("D") + YEAR))


def season_began(moment: pd.Timestamp, season_start: int = SEASON_START) -> pd.Timestamp:
    """The start of the season that a moment lies in."""
    return pd.Timestamp(moment.year - (moment.month < season_start), season_start, 1).as_unit("ns")
