"""Keeping a store's quality flags true to its readings, and listing the stations that they point at."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cluster.tasks import run_tasks
from roadgrid.cubes.errors import InputError, suggestion
from roadgrid.cubes.flags import flag_name, is_flagged
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.times import TimeLike, time_slice
from roadgrid.options.base import takes
from roadgrid.options.ingest import SuspectOptions
from roadgrid.quality.checks import LOOK_BACK, flag_counts, quality_flags
from roadgrid.quality.districts import District, districts_to_check
from roadgrid.quality.thresholds import CHECKED
from roadgrid.quality.witnesses import LONGEST_LEAD, LONGEST_STEP
from roadgrid.store import layout
from roadgrid.store.store import Store
from roadgrid.store.transaction import Transaction

#: A network of more stations is checked in districts of at most so many.
_DISTRICT_SIZE = 4000

_CELLS_IN_A_BLOCK = 1_000_000


def renew_flags(
    store: Transaction,
    *,
    times: Iterable[pd.Timestamp] = (),
    runs: Iterable[pd.Timestamp] = (),
    everywhere: bool = False,
) -> dict[str, int]:
    """Check again every reading that the changed `times` and `runs` have a say in.

    Gives the number of readings flagged, by variable, at the changed times.
    """
    if layout.OBSERVATIONS not in store:
        return {}
    observations, stations = store.read(layout.OBSERVATIONS), store.read(layout.STATIONS).load()
    forecasts = store.read(layout.FORECASTS) if layout.FORECASTS in store else None
    checked = [name for name in CHECKED if name in observations]
    axis, changed = pd.DatetimeIndex(observations.indexes["time"]), pd.DatetimeIndex(sorted(times))
    stale = _following(axis, changed, LOOK_BACK)
    stale |= _following(axis, pd.DatetimeIndex(sorted(runs)), LONGEST_LEAD + LONGEST_STEP + LOOK_BACK)
    # A store of an earlier release has road states that were never checked.
    everywhere |= "road_state" in checked and flag_name("road_state") not in observations
    flagged = dict.fromkeys(checked, 0)
    for first, last in _blocks(axis, (stale | everywhere) & bool(checked), stations.sizes["station"]):
        known = observations[checked].sel(time=slice(None, last))
        flags = _flags_by_districts(known, stations, forecasts, first)
        store.merge(layout.OBSERVATIONS, flags, overwrite=True)
        for name, bits in zip(checked, flags.data_vars.values(), strict=True):
            new = bits.values[flags.indexes["time"].isin(changed)]
            flagged[name] += int(np.count_nonzero(is_flagged(new)))
    return flagged


def _flags_by_districts(
    observations: xr.Dataset, stations: xr.Dataset, forecasts: xr.Dataset | None, start: pd.Timestamp
) -> xr.Dataset:
    """`quality_flags`, for a wide network as one task a district."""
    observed = observations.indexes["station"]
    if len(observed) <= _DISTRICT_SIZE:
        return quality_flags(observations, stations=stations, forecasts=forecasts, start=start)
    districts = districts_to_check(stations, observed, size=_DISTRICT_SIZE)
    parts = run_tasks(
        District.flags, [(each, observations, stations, forecasts, start) for each in districts]
    )
    return xr.concat(parts, "station").sel(station=observed)


def _following(axis: pd.DatetimeIndex, moments: pd.DatetimeIndex, reach: pd.Timedelta) -> np.ndarray:
    """Which times are at one of the moments, or within reach after it."""
    stale = np.zeros(len(axis), bool)
    if len(moments):
        first = axis.searchsorted(moments[0])
        stale[first:] = axis[first:] - moments[moments.searchsorted(axis[first:], side="right") - 1] <= reach
    return stale


def _blocks(
    axis: pd.DatetimeIndex, stale: np.ndarray, stations: int
) -> Iterator[tuple[pd.Timestamp, pd.Timestamp]]:
    """Stretches that cover the stale times; each is long enough to be worth reading the days before it."""
    positions = np.flatnonzero(stale)
    while len(positions):
        first = positions[0]
        end = max(first + _CELLS_IN_A_BLOCK // stations, axis.searchsorted(axis[first] + LOOK_BACK))
        block, positions = np.split(positions, [positions.searchsorted(end)])
        yield axis[first], axis[block[-1]]


@takes(SuspectOptions)
def suspects(
    store: PathLike,
    *,
    variable: str | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    **keywords: Any,
) -> pd.DataFrame:
    """A table of the sensors whose observations fail quality control, worst first, with each check's count.

    - `store`: The store's folder.
    - `variable`: List only this variable.
    - `start`: The time of the first observation that counts, in UTC.
    - `end`: The time of the last observation that counts, in UTC.
    """
    share = SuspectOptions.of(**keywords).share
    observations = Store.open(store).read(layout.OBSERVATIONS)
    if variable is not None:
        checked = [name for name in CHECKED if flag_name(name) in observations]
        if variable not in checked:
            raise InputError(
                f"It has no checked observations of {variable!r}. {suggestion(variable, checked)}", path=store
            )
        observations = observations[[variable, flag_name(variable)]]
    observations = observations.sel(time=time_slice(start, end))
    if not observations.sizes["time"]:
        raise InputError(
            "It has no observations in that period. See `roadgrid info` for its times.", path=store
        )
    counts = flag_counts(observations).query("readings > 0")
    counts.insert(2, "share", counts["flagged"] / counts["readings"])
    return counts[counts["share"] >= share].sort_values("share", ascending=False, kind="stable").reset_index()
