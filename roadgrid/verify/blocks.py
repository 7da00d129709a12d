"""Forecasts beside their observations, a block of runs at a time, so that memory stays bounded."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.derived import derive, required_inputs
from roadgrid.cubes.ensembles import ensemble_mean
from roadgrid.cubes.flags import flag_name, is_flagged
from roadgrid.cubes.history import History
from roadgrid.cubes.nights import Night
from roadgrid.cubes.pairing import TOLERANCE, pair, readings_at, valid_times
from roadgrid.cubes.physics import wrap_angle
from roadgrid.cubes.times import DAY
from roadgrid.options.verification import VerificationOptions
from roadgrid.verify.nights import decided_nights
from roadgrid.verify.sky import clearness_of_cases

BLOCK_CASES = 1_000_000
#: Where to learn how clear a day was, best first.
_SKIES = (("observed", "shortwave_down"), ("observed", "cloud_cover"), ("forecast", "cloud_cover"))


@dataclass(frozen=True)
class Rules:
    """How one variable is scored."""

    options: VerificationOptions
    #: None for a variable that has no frost.
    threshold: float | None
    #: From a run's start to its issue; only longer leads lie ahead.
    delay: pd.Timedelta
    is_southern: bool = False

    def winters(self, days: xr.DataArray) -> xr.DataArray:
        """The year in which each day's winter began. In the north, July parts one winter from the next."""
        return (days.dt.year - ((days.dt.month < 7) & (not self.is_southern))).rename("winter")

    @property
    def night(self) -> Night:
        return self.options.parse_night()

    @property
    def by(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.options.by))


@dataclass(frozen=True)
class Block:
    """Some runs' cases, by run, lead and station."""

    #: By `system` too; the first is the one to beat.
    forecast: xr.DataArray
    observed: xr.DataArray
    #: From `decided_nights`; None if no run of the whole record covers a night.
    nights: xr.DataArray | None = None
    clearness: xr.DataArray | None = None
    #: `q10`, `q50`, `q90` and perhaps `frost_probability` and `night_probability`, by `system`.
    distribution: xr.Dataset | None = None


class Cases:
    """Pairs the forecasts for some `times` (runs and leads), and counts those that must be `left_out`."""

    def __init__(self, history: History, times: xr.Dataset, rules: Rules) -> None:
        self._history, self._times, self._night = history, times, rules.night
        self.nights = decided_nights(times, rules.night, delay=rules.delay)
        held = {"observed": history.observations, "forecast": history.forecasts}
        self.sky = next(((kind, name) for kind, name in _SKIES if name in held[kind]), None)
        self.left_out = Counter(unshared=0, unobserved=0, flagged=0)
        self._flags = [
            flags
            for name in required_inputs(history.variable)
            if (flags := flag_name(name)) in history.observations
        ]

    def block(self, forecasts: Mapping[str, xr.DataArray], distribution: xr.Dataset | None = None) -> Block:
        """The cases of some runs, from each system's forecast. The first is the raw one."""
        raw = next(iter(forecasts.values()))
        forecast = _contiguous(xr.Dataset(forecasts).reset_coords(drop=True).to_dataarray("system"))
        observed = _contiguous(pair(raw, self._history.readings(*_window(raw)).load())["observed"])
        self._count_left_out(forecast, observed)
        if self._history.variable == "wind_from_direction":  # 350 degrees is 20 short of 10
            forecast = wrap_angle(forecast - observed) + observed
        nights = self.nights.sel(run=raw["run"]) if self.nights.notnull().any() else None
        return Block(forecast, observed, nights, self._clearness(observed), distribution)

    def flagged_readings(self) -> int:
        """How many readings of the verified stretch of time failed a quality check."""
        if not self._flags:
            return 0
        flags = self._history.observations[self._flags].sel(time=slice(*_window(self._times)))
        step = max(10 * BLOCK_CASES // flags.sizes["station"], 1)
        parts = (
            flags.isel(time=slice(at, at + step)).to_dataarray() for at in range(0, flags.sizes["time"], step)
        )
        return sum(int(is_flagged(part).any("variable").sum()) for part in parts)

    def _count_left_out(self, forecast: xr.DataArray, observed: xr.DataArray) -> None:
        present = forecast.notnull()
        shared = present.all("system")
        alone, flagged = shared & observed.isnull(), 0
        if self._flags and alone.any():
            readings = self._history.observations.sel(time=slice(*_window(observed)))
            unchecked = readings_at(derive(readings, self._history.variable).load(), valid_times(observed))
            flagged = int((alone & unchecked["observed"].notnull()).sum())
        unshared = int((present.any("system") & ~shared).sum())
        self.left_out.update(unshared=unshared, unobserved=int(alone.sum()) - flagged, flagged=flagged)

    def _clearness(self, cases: xr.DataArray) -> xr.DataArray | None:
        if self.sky is None:
            return None
        (kind, name), (first, last) = self.sky, _window(cases)
        if kind == "observed":
            sky = self._history.readings(first - 2 * DAY, last + 2 * DAY, name).load()
        else:
            runs = cases.indexes["run"]
            sky = ensemble_mean(self._history.forecasts[name].sel(run=slice(runs[0], runs[-1])).load())
            sky = sky.reindex(run=runs)
        found = clearness_of_cases(sky, cases, stations=self._history.stations, night=self._night)
        return _contiguous(found.reindex(station=cases["station"]))


def run_blocks(cube: xr.Dataset, runs: pd.DatetimeIndex, observations: xr.Dataset) -> Iterator[slice]:
    """Stretches of runs that hold a bounded number of both forecasts and readings."""
    forecasts = np.arange(len(runs)) * cube.sizes["lead"] * cube.sizes.get("member", 1)
    readings = observations.indexes["time"].searchsorted(runs) / 4
    weight = np.maximum(np.diff(forecasts, prepend=0), np.diff(readings, prepend=readings[0])).cumsum()
    _, starts = np.unique(weight * cube.sizes["station"] // BLOCK_CASES, return_index=True)
    for part in np.split(runs.values, starts[1:]):
        yield slice(part[0], part[-1])


def _contiguous(values: xr.DataArray) -> xr.DataArray:
    """Arrays in the same order in memory are combined several times faster."""
    values = values.transpose(..., "run", "lead", "station")
    return values.copy(data=np.ascontiguousarray(values))


def _window(cube: xr.Dataset | xr.DataArray) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The times of the readings that the cube's forecasts may pair with."""
    runs, leads = cube.indexes["run"], cube.indexes["lead"]
    return runs[0] + leads[0] - TOLERANCE, runs[-1] + leads[-1] + TOLERANCE
