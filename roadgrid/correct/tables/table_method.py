"""What `lookup` and `hierarchy` share: their settings, and keeping the tables that are in use.

When the tables are made anew depends on the calendar alone, so backtests and cycles agree.
"""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import cache, partial
from typing import Annotated

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BeforeValidator

from roadgrid.correct.method import Method, Progress
from roadgrid.correct.tables.cases import cases_of_month, on_whole_hours
from roadgrid.correct.tables.cube import YEAR, lookup_cube, verified_cases
from roadgrid.correct.tables.station_blocks import advance_in_blocks
from roadgrid.cubes.checksums import CHECKSUM, set_checksum
from roadgrid.cubes.history import History, Span
from roadgrid.cubes.stations import STATIONS_A_BLOCK
from roadgrid.cubes.times import DAY, as_time, iso
from roadgrid.options.base import option
from roadgrid.options.climate import MINIMUM_COUNT, SEASON_START, Period, Refit

#: The attribute of a state that says as of when its tables were made.
REFITTED = "refitted_at"
_CHUNK_VALUES = 2**16


def _as_datetime(value: object) -> datetime:
    return as_time(str(value)).to_pydatetime()


class TableMethod(Method):
    """A method that corrects by the climate of the error at each station, month, hour and lead."""

    period: Period = option(
        "multi-year", "", "Learn from all years, or only from the twelve months before the refit."
    )
    refit: Refit = option(
        "season",
        "",
        "Renew the tables at each season's start, or each midnight UTC. In the first year of a record "
        "they are renewed each day.",
    )
    season_start: int = option(
        SEASON_START, "1..12", "The month on whose first day a season starts.", ge=1, le=12
    )
    since: Annotated[datetime, BeforeValidator(_as_datetime)] | None = option(
        None, "TIME", "The first run to learn from, in UTC."
    )
    minimum_count: int = option(
        MINIMUM_COUNT,
        "N",
        "A table, or an interval of the hierarchy, with fewer cases corrects nothing.",
        ge=1,
    )

    def advance(self, history: History, span: Span, state: xr.Dataset | None) -> Progress:
        issued, state = advance_in_blocks(self._advance_block, history, span, state)
        return Progress(issued, _with_checksums(state))

    @abstractmethod
    def _advance_block(self, history: History, span: Span, state: xr.Dataset | None) -> Progress:
        """`advance`, for some of the network's stations."""

    def first_run(self, history: History) -> pd.Timestamp:
        """No earlier run counts in any table."""
        return max(history.runs[0], pd.Timestamp(self.since or history.runs[0]))

    def refits_at(self, moments: Iterable[pd.Timestamp], history: History) -> list[pd.Timestamp]:
        """As of when the tables in use at each moment were made."""
        first = self.first_run(history)
        refit_on = cache(
            partial(last_refit, refit=self.refit, first_run=first, season_start=self.season_start)
        )
        return [refit_on(day) for day in pd.DatetimeIndex(list(moments)).floor("D")]

    def tables_in_use(
        self, history: History, runs: pd.DatetimeIndex, state: xr.Dataset | None, *, with_predictors: bool
    ) -> Iterator[tuple[pd.DatetimeIndex, xr.Dataset]]:
        """Batches of the runs, each with the months of the cube that it needs. The last cube is the state."""
        if runs.empty:
            return
        hourly = on_whole_hours(history)
        refits = pd.Series(self.refits_at(runs + history.delay, history), runs, dtype="M8[ns]")
        for _, of_month in refits.groupby((runs + history.delay).to_period("M")):
            # Each month's cases are read once for all the refits that these runs see.
            read = cache(partial(self._cases, hourly, of_month.min(), of_month.max(), with_predictors))
            for refit, batch in of_month.groupby(of_month):
                months = _valid_months(batch.index, hourly)
                if state is None or not _serves(state, refit, months, hourly):
                    parts = [
                        lookup_cube(verified_cases(read(m), self.period, refit), months=[m]) for m in months
                    ]
                    state = parts[0] if len(parts) == 1 else xr.concat(parts, "month")
                    state = _in_hourly_chunks(state).assign_attrs({REFITTED: iso(refit)})
                yield batch.index, state

    def _cases(
        self,
        history: History,
        first_refit: pd.Timestamp,
        until: pd.Timestamp,
        with_predictors: bool,
        month: int,
    ) -> xr.Dataset:
        since = self.first_run(history)
        if self.period == "previous-year":
            since = max(since, first_refit - YEAR - history.longest_lead - DAY)
        return cases_of_month(
            history, month, since=since, until=until, with_predictors=with_predictors
        ).compute()


def is_spread_over_stations(method: Method, stations: int) -> bool:
    """Whether a method, or the one inside it, makes Dask tasks of its own for a network of this size."""
    while isinstance(inner := getattr(method, "method", None), Method):
        method = inner
    return isinstance(method, TableMethod) and stations > STATIONS_A_BLOCK


def _with_checksums(state: xr.Dataset) -> xr.Dataset:
    """The state with its tables marked, so that the store writes them only after a refit."""
    for table in state.data_vars.variables.values():
        if CHECKSUM not in table.attrs:
            set_checksum(table)
    return state


def _valid_months(runs: pd.DatetimeIndex, history: History) -> list[int]:
    valid = runs.values[:, None] + history.forecasts["lead"].values
    return np.unique(pd.DatetimeIndex(valid.ravel()).month).tolist()


def _serves(cube: xr.Dataset, refit: pd.Timestamp, months: list[int], history: History) -> bool:
    return (
        cube.attrs.get(REFITTED) == iso(refit)
        and set(months) <= set(cube.indexes["month"])
        and all(cube.indexes[dim].equals(history.forecasts.indexes[dim]) for dim in ("station", "lead"))
    )


def _in_hourly_chunks(cube: xr.Dataset) -> xr.Dataset:
    """Ask the store for chunks of few hours, so that a run reads only those around its valid times."""
    for table in cube.data_vars.variables.values():
        hours = _CHUNK_VALUES * table.sizes["month"] * table.sizes["hour"] // table.size
        lengths = dict(table.sizes) | {"month": 1, "hour": min(max(hours, 1), table.sizes["hour"])}
        table.encoding["chunks"] = tuple(lengths.values())
    return cube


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
