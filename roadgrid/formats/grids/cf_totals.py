"""Sums in NetCDF whose times have no bounds. Only the values tell what period each covers."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from roadgrid.formats.grids.parameters import FLUXES
from roadgrid.formats.grids.quantities import is_bare_total
from roadgrid.formats.grids.records import Record

#: Packing lets a total fall by less than this share of the largest.
_NOISE = 0.01
#: A forecast's totals are seldom anything else, so only so many steps are looked at.
_STEPS_OF_A_FORECAST = 3
_DAY = pd.Timedelta(days=1)


def with_periods(records: list[Record]) -> list[Record]:
    """One file's records. Where a supposed total since the run's start falls, each sum is of its own step, as
    in ERA5; where it falls only after midnight, it is of the day so far, as in ERA5-Land."""
    series: dict[tuple, list[Record]] = {}
    for record in sorted(filter(is_bare_total, records), key=lambda record: record.lead):
        series.setdefault((record.name, record.run, record.member), []).append(record)
    restarts = {key: _restarts(each) for key, each in series.items() if key[1:] == next(iter(series))[1:]}
    if not (moments := [moment for each in restarts.values() for moment in each]):
        return records
    leads = sorted({record.lead for each in series.values() for record in each})
    step = min(later - earlier for earlier, later in pairwise(leads))
    is_daily = all(moment == moment.floor("D") for moment in moments) and len(leads) > 2

    def start(record: Record) -> pd.Timedelta:
        valid = _valid_time(record)
        return record.lead - (valid - (valid.ceil("D") - _DAY) if is_daily else step)

    return [
        replace(each, statistic="sum", start=start(each)) if is_bare_total(each) else each for each in records
    ]


def _restarts(series: list[Record]) -> list[pd.Timestamp]:
    """The times after which the values are no longer what a total would be."""
    series = series if series[0].run is None else series[: _STEPS_OF_A_FORECAST + 1]
    moments = []
    for (earlier, before), (later, after) in pairwise((each, each.source.values()) for each in series):
        falls = (after < before - _NOISE * np.nan_to_num(before).max()).any()
        # The sky never stops shining in the long waves.
        stands_still = later.name == FLUXES[1] and before.any() and (after <= before).any()
        if falls or stands_still:
            moments.append(_valid_time(earlier))
    return moments


def _valid_time(record: Record) -> pd.Timestamp:
    return (record.run or pd.Timestamp(0)) + record.lead
