"""A store's forecasts beside its observations, a block of runs at a time, so that memory stays bounded."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.correct.distribution import QUANTILES, probability_below
from roadgrid.correct.method import Method
from roadgrid.correct.replay import corrected_blocks
from roadgrid.cubes.derived import derive, required_inputs
from roadgrid.cubes.ensembles import ensemble_mean
from roadgrid.cubes.flags import flag_name, is_flagged
from roadgrid.cubes.history import History
from roadgrid.cubes.pairing import TOLERANCE, pair, readings_at, valid_times
from roadgrid.cubes.physics import wrap_angle
from roadgrid.cubes.times import DAY
from roadgrid.store import layout
from roadgrid.store.store import Store
from roadgrid.verify.evidence import Block
from roadgrid.verify.nights import decided_nights
from roadgrid.verify.sky import clearness_of_cases
from roadgrid.verify.states import state_table
from roadgrid.verify.terms import Terms

BLOCK_CASES = 1_000_000
RAW, ISSUED = "raw", "corrected"

#: Where to learn how clear a day was, best first.
_SKIES = (("observed", "shortwave_down"), ("observed", "cloud_cover"), ("forecast", "cloud_cover"))


@dataclass(frozen=True)
class Source:
    """Forecasts to verify: for each block, `raw` and what each other system issued."""

    #: The runs and leads of all blocks.
    times: xr.Dataset
    blocks: Iterable[tuple[xr.DataArray, Mapping[str, xr.Dataset]]]


def backtested(history: History, methods: Mapping[str, Method], runs: pd.DatetimeIndex) -> Source:
    """What methods would have issued. They live through the record side by side."""
    parts = zip(*(corrected_blocks(history, method, runs) for method in methods.values()), strict=True)
    blocks = ((each[0]["raw"], dict(zip(methods, each, strict=True))) for each in parts)
    return Source(_times(history.forecasts, runs), blocks)


def issued(history: History, corrected: xr.Dataset, runs: pd.DatetimeIndex) -> Source:
    """What was issued, beside the raw forecast as it stood then."""
    parts = (corrected.sel(run=span) for span in _spans(corrected, runs, history.observations))
    return Source(_times(corrected, runs), ((part["raw"].load(), {ISSUED: part}) for part in parts))


def uncorrected(history: History, runs: pd.DatetimeIndex) -> Source:
    """The raw forecast alone."""
    spans = _spans(history.forecasts, runs, history.observations)
    parts = (history.forecast(runs[runs.slice_indexer(span.start, span.stop)]).load() for span in spans)
    return Source(_times(history.forecasts, runs), ((raw, {}) for raw in parts))


class Cases:
    """Blocks of cases to score. Going through them counts the forecasts that must be `left_out`."""

    def __init__(self, history: History, source: Source, terms: Terms) -> None:
        self._history, self._source = history, source
        self._night, self._threshold = terms.night, terms.threshold
        self.nights = decided_nights(source.times, terms.night, delay=terms.delay)
        held = {"observed": history.observations, "forecast": history.forecasts}
        self.sky = next(((kind, name) for kind, name in _SKIES if name in held[kind]), None)
        self.left_out = Counter(unshared=0, unobserved=0, flagged=0)
        self._flags = [
            flags
            for name in required_inputs(history.variable)
            if (flags := flag_name(name)) in history.observations
        ]

    def __iter__(self) -> Iterator[Block]:
        any_night = bool(self.nights.notnull().any())
        for raw, systems in self._source.blocks:
            values = {RAW: raw} | {name: cube["corrected"] for name, cube in systems.items()}
            forecast = _laid_out(xr.Dataset(values).reset_coords(drop=True).to_dataarray("system"))
            observed = _laid_out(pair(raw, self._history.readings(*_window(raw)).load())["observed"])
            self._count_left_out(forecast, observed)
            if self._history.variable == "wind_from_direction":  # 350 degrees is 20 short of 10
                forecast = wrap_angle(forecast - observed) + observed
            nights = self.nights.sel(run=raw["run"]) if any_night else None
            yield Block(forecast, observed, nights, self._clearness(observed), self._distribution(systems))

    def flagged_readings(self) -> int:
        """How many readings of the verified stretch of time failed a quality check."""
        if not self._flags:
            return 0
        flags = self._history.observations[self._flags].sel(time=slice(*_window(self._source.times)))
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
        return _laid_out(found.reindex(station=cases["station"]))

    def _distribution(self, systems: Mapping[str, xr.Dataset]) -> xr.Dataset | None:
        having = {name: cube for name, cube in systems.items() if set(QUANTILES) <= set(cube.data_vars)}
        if not having:
            return None
        parts = [self._spread(cube).reset_coords(drop=True) for cube in having.values()]
        return xr.concat(parts, pd.Index(list(having), name="system", dtype=object))

    def _spread(self, cube: xr.Dataset) -> xr.Dataset:
        """The quantiles and the probability of frost: as issued for 0 degC, else as the quantiles imply."""
        spread = cube[list(QUANTILES)].load()
        if self._threshold is None:
            return spread
        if self._threshold == 0 and "frost_probability" in cube:
            return spread.assign(frost_probability=cube["frost_probability"].load())
        return spread.assign(frost_probability=probability_below(spread, self._threshold))


def state_forecasts(store: Store) -> xr.DataArray | None:
    """The road states that were forecast, the road model's before any ingested, if some were observed too."""
    if "road_state" in store.read(layout.OBSERVATIONS):
        for group in ("road", "forecasts"):
            if group in store and "road_state" in (cube := store.read(group)):
                return cube["road_state"] if "member" not in cube["road_state"].dims else None
    return None


def states_of(store: Store, forecast: xr.DataArray, runs: pd.DatetimeIndex) -> xr.DataArray:
    """The table of observed against forecast road states."""
    history = History(
        forecast.to_dataset(), store.read(layout.OBSERVATIONS), store.read(layout.STATIONS), "road_state"
    )
    parts = (forecast.sel(run=span).load() for span in _spans(history.forecasts, runs, history.observations))
    pairs = (pair(part, history.readings(*_window(part)).load()) for part in parts)
    return reduce(add, (state_table(each["raw"], each["observed"]) for each in pairs))


def _laid_out(values: xr.DataArray) -> xr.DataArray:
    """Arrays in the same order in memory are combined several times faster."""
    values = values.transpose(..., "run", "lead", "station")
    return values.copy(data=np.ascontiguousarray(values))


def _times(cube: xr.Dataset, runs: pd.DatetimeIndex) -> xr.Dataset:
    return xr.Dataset(coords={"run": runs.values, "lead": cube["lead"].values})


def _window(cube: xr.Dataset | xr.DataArray) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The times of the readings that the cube's forecasts may pair with."""
    runs, leads = cube.indexes["run"], cube.indexes["lead"]
    return runs[0] + leads[0] - TOLERANCE, runs[-1] + leads[-1] + TOLERANCE


def _spans(cube: xr.Dataset, runs: pd.DatetimeIndex, observations: xr.Dataset) -> Iterator[slice]:
    """Stretches of runs that hold a bounded number of both forecasts and readings."""
    forecasts = np.arange(len(runs)) * cube.sizes["lead"] * cube.sizes.get("member", 1)
    readings = observations.indexes["time"].searchsorted(runs) / 4
    weight = np.maximum(np.diff(forecasts, prepend=0), np.diff(readings, prepend=readings[0])).cumsum()
    _, starts = np.unique(weight * cube.sizes["station"] // BLOCK_CASES, return_index=True)
    for part in np.split(runs.values, starts[1:]):
        yield slice(part[0], part[-1])
