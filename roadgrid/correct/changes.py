"""Declared changes, after which old errors no longer hold: a model's upgrade, and a station's move or sensor.

No method knows of them. At an upgrade, it starts again as at the beginning of a record. A station that has
changed appears to it as one that closes and another that opens.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.history import History
from roadgrid.cubes.stations import OPENED, RELEARN_FROM, RETIRED, times_in
from roadgrid.cubes.times import iso

#: An attribute of the forecasts: the times from which runs come from a new version of the model.
UPGRADES = "upgrades"


def first_upgraded_runs(history: History) -> pd.DatetimeIndex:
    """The first run of each later version of the model."""
    upgrades = pd.DatetimeIndex(times_in(history.forecasts.attrs.get(UPGRADES))).as_unit("ns")
    positions = np.unique(history.runs.searchsorted(upgrades))
    return history.runs[positions[(positions > 0) & (positions < len(history.runs))]]


def since_upgrade(history: History, moment: pd.Timestamp) -> History:
    """The history without the runs of model versions that had been replaced by `moment`."""
    firsts = first_upgraded_runs(history)
    if (firsts := firsts[firsts + history.delay <= moment]).empty:
        return history
    return replace(history, forecasts=history.forecasts.sel(run=slice(firsts[-1], None)))


@dataclass(frozen=True)
class StationPeriods:
    """A history in which each earlier period of a changed station is a station of its own."""

    history: History
    #: By the id of an earlier period, the station and the period's end. The latest has the station's id.
    earlier: dict[str, tuple[str, pd.Timestamp]]

    @classmethod
    def of(cls, history: History) -> Self:
        earlier: dict[str, tuple[str, pd.Timestamp]] = {}
        if RELEARN_FROM in history.stations:
            for station, text in history.stations[RELEARN_FROM].to_series().items():
                times = [time for time in times_in(text) if history.runs[0] < time <= history.runs[-1]]
                earlier |= {f"{station} before {iso(time)}": (str(station), time) for time in times}
        return cls(_with_periods(history, earlier) if earlier else history, earlier)

    def ended_by(self, moment: pd.Timestamp) -> list[str]:
        return [period for period, (_, end) in self.earlier.items() if end <= moment]

    def relabel(self, state: xr.Dataset, until: pd.Timestamp) -> xr.Dataset:
        """A state that was learned up to `until`, with each station that changed later as its period."""
        names = {station: period for period, (station, end) in reversed(self.earlier.items()) if end > until}
        for key, ids in list(state.variables.items()):
            if str(key).endswith(("station", "stations")) and ids.dtype.kind in "OUT":
                renamed = np.array([names.get(name, name) for name in ids.values.tolist()], object)
                state = state.assign({key: (ids.dims, renamed)})
        return state

    def join(self, issued: xr.Dataset) -> xr.Dataset:
        """What was issued for the periods, by station."""
        if not self.earlier:
            return issued
        real = issued.indexes["station"].drop(list(self.earlier))
        source = pd.DataFrame({station: station for station in real}, issued.indexes["run"])
        for period, (station, end) in reversed(self.earlier.items()):
            source.loc[source.index < end, station] = period
        positions = issued.indexes["station"].get_indexer(source.to_numpy().ravel()).reshape(source.shape)
        joined = issued.sel(station=real)
        for name, values in issued.items():
            if {"run", "station"} <= set(values.dims):
                picked = values.variable.isel(
                    run=xr.Variable("run", np.arange(len(source))),
                    station=xr.Variable(("run", "station"), positions),
                )
                joined[name] = picked.transpose(*values.dims)
        return joined


def _with_periods(history: History, earlier: dict[str, tuple[str, pd.Timestamp]]) -> History:
    def repeat_stations(cube: xr.Dataset) -> xr.Dataset:
        held = cube.indexes["station"]
        sources = {station: station for station in held}
        sources |= {period: station for period, (station, _) in earlier.items() if station in held}
        ids = sorted(sources)
        repeated = cube.isel(station=held.get_indexer(pd.Index([sources[name] for name in ids])))
        return repeated.assign_coords(station=np.array(ids, object))

    stations = repeat_stations(history.stations)
    ids = stations.indexes["station"]
    opened = pd.Series("", ids, object)
    retired = stations[RETIRED].to_series().astype(object) if RETIRED in stations else opened.copy()
    for period, (station, end) in earlier.items():
        opened[period], opened[station] = opened[station], iso(end)
        retired[period] = iso(min([end, *times_in(retired[station])]))
    dates = {OPENED: ("station", opened.to_numpy()), RETIRED: ("station", retired.to_numpy())}
    return replace(
        history,
        forecasts=repeat_stations(history.forecasts),
        observations=repeat_stations(history.observations),
        stations=stations.assign(dates),
    )
