"""A stretch of the history as plain arrays, handed out one run at a time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.correct.learning.cases import Array, CaseTable
from roadgrid.cubes.derived import available_variables, derive
from roadgrid.cubes.history import History, Span, recent_pairs
from roadgrid.cubes.sun import sine_of_elevation
from roadgrid.cubes.times import HOUR
from roadgrid.cubes.variables import CATEGORIES, cf_attributes

_RECENT = 48 * HOUR
# More members than this are taken to be interchangeable, so that only their mean and spread matter.
_DISTINCT_MEMBERS = 10
_NEVER = np.iinfo(np.int64).max


@dataclass(frozen=True)
class RunInputs:
    """What was known of one run at its issue, by lead and station, without those that have no forecast."""

    time: int
    issued: int
    leads: Array
    #: Where its leads and stations stand in the history.
    cells: tuple[Array, Array]
    raw: Array
    columns: dict[str, Array]
    members: dict[str, Array]
    sites: dict[str, Array]
    #: The sine of the sun's elevation.
    sun: Array
    #: What the run before said of the same times.
    previous: Array
    #: Errors and readings by age in hours, youngest first, and station.
    ages: Array
    recent_errors: Array
    recent_readings: Array

    @property
    def horizon(self) -> Array:
        """Hours from the issue to each valid time."""
        return np.maximum(self.time + self.leads - self.issued, 0) / HOUR.value


class RunBlock:
    """Some runs, and every pair verified since the moment `after`. Times are in nanoseconds."""

    def __init__(self, history: History, runs: pd.DatetimeIndex, *, after: pd.Timestamp) -> None:
        active = history.active_in(Span(after, runs[-1] + history.delay))
        active = active[active <= runs[-1]]
        pairs = history.pairs(active).compute()
        self.delay = history.delay.value
        self.runs, self.leads = _nanoseconds(active), _nanoseconds(pairs.indexes["lead"])
        self.first = len(active) - len(runs)
        self.raw, self.error = _finite_values(pairs["raw"]), _finite_values(pairs["error"])
        # A pair cannot be known before its own run is issued.
        known = np.maximum(_nanoseconds(pairs["verified"]), self.runs[:, None, None] + self.delay)
        self.known = np.where(np.isnan(self.error), _NEVER, known)
        self._order = np.argsort(self.known, axis=None, kind="stable")
        self._moments = self.known.ravel()[self._order]
        self._columns, self._members = _columns(history, runs)
        sites = history.stations.reindex(station=pairs["station"]).compute()
        self._sites = {
            str(name): _finite_values(sites[name]) for name in _numeric_names(sites.reset_coords())
        }
        self._sun = _sun(self.runs[self.first :, None] + self.leads, self._sites)
        recent, rows = recent_pairs(history, runs, _RECENT)
        self._ages, self._recent_rows = rows["age"].values / HOUR.to_numpy(), rows.values
        self._recent_errors = _finite_values(recent["error"])
        self._recent_readings = _finite_values(recent["observed"])

    def run(self, number: int) -> RunInputs | None:
        """The run at this place among those asked for; None if it holds no forecast."""
        position = self.first + number
        present = ~np.isnan(self.raw[position])
        leads, stations = np.flatnonzero(present.any(axis=1)), np.flatnonzero(present.any(axis=0))
        if not len(leads):
            return None
        cells = np.ix_(leads, stations)
        recent = self._recent_rows[number]
        errors = self._recent_errors[recent][:, stations]
        ages = ~np.isnan(errors).all(axis=1) | (self._ages == 0)
        return RunInputs(
            time=int(self.runs[position]),
            issued=int(self.runs[position] + self.delay),
            leads=self.leads[leads],
            cells=(leads, stations),
            raw=self.raw[position][cells],
            columns={name: values[number][cells] for name, values in self._columns.items()},
            members={label: values[number][cells] for label, values in self._members.items()},
            sites={name: values[stations] for name, values in self._sites.items()},
            sun=self._sun[number][cells],
            previous=self._previous(position)[cells],
            ages=self._ages[ages],
            recent_errors=errors[ages],
            recent_readings=self._recent_readings[recent[ages]][:, stations],
        )

    def verified(self, after: int, until: int) -> CaseTable:
        """The pairs that became known after one moment and by another; `place` is the station's position."""
        first, end = np.searchsorted(self._moments, [after, until], side="right")
        where = run, lead, place = np.unravel_index(self._order[first:end], self.known.shape)
        return {
            "valid": self.runs[run] + self.leads[lead],
            "horizon": np.maximum(self.leads[lead] - self.delay, 0) / HOUR.value,
            "place": place,
            "raw": self.raw[where],
            "error": self.error[where],
        }

    def errors(self, runs: Array, leads: Array, places: Array, *, known_at: int) -> Array:
        """The errors of some cases, where they were known at the moment."""
        run, lead = _positions(self.runs, runs), _positions(self.leads, leads)
        known = (np.minimum(np.minimum(run, lead), places) >= 0) & (self.known[run, lead, places] <= known_at)
        return np.where(known, self.error[run, lead, places], np.nan)

    def _previous(self, position: int) -> Array:
        for earlier in reversed(range(position)):
            if not np.isnan(self.raw[earlier]).all():
                lead = _positions(self.leads, self.leads + self.runs[position] - self.runs[earlier])
                return np.where(lead[:, None] >= 0, self.raw[earlier][lead], np.nan)
        return np.full_like(self.raw[position], np.nan)


def _columns(history: History, runs: pd.DatetimeIndex) -> tuple[dict[str, Array], dict[str, Array]]:
    """Every other forecast, and the members; temperatures as differences from the variable's own."""
    first = history.runs.get_loc(runs[0])
    forecasts = history.forecasts.isel(run=slice(first, first + len(runs)))
    forecasts = forecasts[_numeric_names(forecasts)].compute()
    loaded = History(forecasts, history.observations, history.stations, history.variable)
    raw = loaded.forecast(runs)
    columns = {}
    for name in sorted(set(available_variables(forecasts)) - {history.variable, *CATEGORIES}):
        if {"run", "lead", "station"} <= set(derive(forecasts, name).dims):
            alike = cf_attributes(name).get("units") == cf_attributes(history.variable).get("units") == "degC"
            columns[name] = _finite_values(loaded.forecast(runs, name) - (raw if alike else 0))
    if (spread := loaded.spread(runs)) is None:
        return columns, {}
    members = (derive(forecasts, history.variable) - raw).transpose("member", "run", "lead", "station")
    members = members.where(members.count("member") <= _DISTINCT_MEMBERS).dropna("member", how="all")
    by_label = {str(member["member"].values): _finite_values(member) for member in members}
    return columns | {"ensemble spread": _finite_values(spread)}, by_label


def _sun(valid: Array, sites: dict[str, Array]) -> Array:
    """The sine of the sun's elevation at each time and station. Successive runs share most times."""
    times, which = np.unique(valid, return_inverse=True)
    latitude, longitude = (sites[name].astype(float) for name in ("latitude", "longitude"))
    sines = sine_of_elevation(times.view("M8[ns]")[:, None], latitude, longitude)
    return sines.astype(np.float32)[which.reshape(valid.shape)]


def _numeric_names(cube: xr.Dataset) -> list[str]:
    return sorted(str(name) for name, values in cube.data_vars.items() if values.dtype.kind in "fiub")


def _finite_values(values: xr.DataArray) -> Array:
    plain = np.ascontiguousarray(values.values, np.float32)
    return np.where(infinite, np.nan, plain) if (infinite := np.isinf(plain)).any() else plain


def _nanoseconds(times: pd.Index | xr.DataArray) -> Array:
    return times.values.astype(f"{times.dtype.kind}8[ns]").view(np.int64)


def _positions(labels: Array, wanted: Array) -> Array:
    """Where each wanted label stands among sorted ones, or -1."""
    found = np.searchsorted(labels, wanted).clip(max=len(labels) - 1)
    return np.where(labels[found] == wanted, found, -1)
