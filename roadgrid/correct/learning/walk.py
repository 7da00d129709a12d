"""The walk through time: at each issue, learn from what has verified, then correct the new run."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from roadgrid.correct.learning.biases import Biases
from roadgrid.correct.learning.cases import Array, Cases, count, joined, taken
from roadgrid.correct.learning.memory import Memory
from roadgrid.correct.learning.neighbours import Neighbours
from roadgrid.correct.learning.predictors import run_predictors
from roadgrid.correct.learning.reading import Block, Run
from roadgrid.correct.method import Progress
from roadgrid.correct.states import nested, part_of
from roadgrid.cubes.history import History, Span
from roadgrid.cubes.pairing import TOLERANCE
from roadgrid.cubes.times import DAY, MINUTE

_PAIRS_A_BLOCK = 400_000
# Neighbouring leads err alike, so a large run teaches little more than a random part of it.
_LESSONS_A_RUN = 4000
# A pause in the record, such as a summer without runs, ages what was learned by no more than this.
_LONGEST_PAUSE_DAYS = 5.0
# An error counts as at most this many times the network's usual one: beyond that, a sensor is at fault.
_GROSS = 8.0


@dataclass(frozen=True)
class Clock:
    """The moment of an issue, and the days of record since the last lesson and since the first."""

    now: int
    days: float
    age: float
    predictors: list[str]


@dataclass
class Learner(Memory):
    """One step from predictors to what is issued. It sees the columns of the steps before it."""

    name: ClassVar[str]

    def learn(self, cases: Cases, clock: Clock) -> None:
        """Take in cases that have verified: the columns as they were issued, and `error`."""
        raise NotImplementedError

    def predict(self, cases: Cases, clock: Clock) -> Cases:
        """More columns for the cases of a new run."""
        raise NotImplementedError


@dataclass
class Ledger(Memory):
    stations: list[str] = field(default_factory=list)
    predictors: list[str] = field(default_factory=list)
    #: Cases that were issued and have not verified.
    waiting: Cases = field(default_factory=dict)
    #: In minutes since 1970, which every reader of JSON attributes holds exactly.
    last_issue: float = 0.0
    last_lesson: float = 0.0
    age: float = 0.0
    usual_error: float = 0.0


class Walk:
    def __init__(self, history: History, learners, state: xr.Dataset | None) -> None:
        self.history = history
        self.ledger = Ledger.recalled(part_of(state, "ledger"))
        self.biases = Biases.recalled(part_of(state, "biases"))
        self.learners = [kind.recalled(part_of(state, kind.name)) for kind in learners]
        self._ids = history.forecasts.indexes["station"].astype(str)
        self._index_stations()
        self._neighbourhood = (b"", None)

    def state(self) -> xr.Dataset:
        parts = {"ledger": self.ledger, "biases": self.biases} | {each.name: each for each in self.learners}
        return nested({name: part.stored() for name, part in parts.items()})

    def through(self, runs: pd.DatetimeIndex, offered: Mapping[str, Array]) -> Iterator[tuple[int, Cases]]:
        sizes = self.history.forecasts.sizes
        step = max(1, _PAIRS_A_BLOCK // (sizes["lead"] * sizes["station"]))
        for first in range(0, len(runs), step):
            some = runs[first : first + step]
            after = pd.Timestamp(self._last_issue) if self.ledger.stations else some[0]
            block = Block(self.history, some, after=after)
            for number in range(len(some)):
                if run := block.run(number):
                    clock = self._learn(block, run)
                    yield first + number, self._issue(block, run, clock, {name: values[first + number] for name, values in offered.items()})

    @property
    def _last_issue(self) -> int:
        return round(self.ledger.last_issue * 60) * 10**9

    def _index_stations(self) -> None:
        self._numbers = pd.Index(self.ledger.stations, dtype=str).get_indexer(self._ids)
        self._places = self._ids.get_indexer(pd.Index(self.ledger.stations, dtype=str))
        self.biases.make_room(len(self.ledger.stations))

    def _learn(self, block: Block, run: Run) -> Clock:
        ledger = self.ledger
        places = run.cells[1]
        if len(new := places[self._numbers[places] < 0]):
            ledger.stations += self._ids[new].tolist()
            self._index_stations()
        pairs = block.verified(self._last_issue, run.issued)
        pairs["station"] = self._numbers[pairs["place"]]
        pairs = taken(pairs, pairs["station"] >= 0)
        now = run.issued / MINUTE.value
        days = min((now - ledger.last_lesson) / 1440, _LONGEST_PAUSE_DAYS) if ledger.age else 1.0
        ledger.last_issue = now
        if count(pairs):
            ledger.last_lesson, ledger.age = now, ledger.age + days
            size = abs(self._plausible(pairs["error"])).mean()
            ledger.usual_error += float(size - ledger.usual_error) * min(1, days / min(ledger.age, 10))
            self.biases.learn(pairs | {"error": self._plausible(pairs["error"])}, days)
        clock = Clock(run.issued, days, ledger.age, ledger.predictors)
        if count(waiting := ledger.waiting):
            error = block.errors(waiting["run"], waiting["lead"], self._places[waiting["station"]], known_at=run.issued)
            known = ~np.isnan(error)
            if known.any():
                lesson = taken(waiting | {"error": self._plausible(error)}, known)
                for learner in self.learners:
                    learner.learn(lesson, clock)
            overdue = waiting["run"] + waiting["lead"] + pd.Timedelta(TOLERANCE).value <= run.issued
            ledger.waiting = taken(waiting, ~known & ~overdue)
        return clock

    def _plausible(self, errors: Array) -> Array:
        limit = _GROSS * self.ledger.usual_error or np.inf
        return errors.clip(-limit, limit)

    def _issue(self, block, run: Run, clock: Clock, offered) -> Cases:
        lead, station = present = np.nonzero(~np.isnan(run.raw))
        cells = run.cells[0][lead], run.cells[1][station]
        cases = {
            "run": np.full(len(lead), run.time),
            "lead": run.leads[lead],
            "station": self._numbers[cells[1]],
            "horizon": run.horizon[lead],
            "daylight": run.sun[present] > 0,
            "x": self._predictors(run, present),
        } | {name: values[cells] for name, values in offered.items()}
        for learner in self.learners:
            cases |= learner.predict(cases, clock)
        known = block.errors(cases["run"], cases["lead"], cells[1], known_at=run.issued)
        unknown = np.flatnonzero(np.isnan(known))
        chance = np.random.default_rng(abs(run.time)).random(len(unknown))
        lessons = unknown[chance * len(unknown) < _LESSONS_A_RUN]
        self.ledger.waiting = joined([self.ledger.waiting, taken(cases, lessons)])
        return cases | {"known": self._plausible(known), "lead_place": cells[0], "place": cells[1]}

    def _predictors(self, run: Run, present) -> Array:
        stations = self._numbers[run.cells[1]]
        donors = self.biases.observed(stations)
        if self._neighbourhood[0] != (key := stations.tobytes() + donors.tobytes()):
            self._neighbourhood = key, Neighbours(run.sites, donors)
        neighbours = self._neighbourhood[1]
        from dataclasses import replace
        errors = self._plausible(run.recent_errors)
        run = replace(run, recent_errors=errors, recent_readings=run.recent_readings + (run.recent_errors - errors))
        found = run_predictors(run, neighbours) | self.biases.predictors(run, stations, neighbours)
        names = self.ledger.predictors
        names += sorted(name for name in found.keys() - set(names) if not np.isnan(found[name]).all())
        cube = np.empty((len(names), *run.raw.shape), np.float32)
        for plane, name in zip(cube, names, strict=True):
            plane[:] = found.get(name, np.nan)
        return np.ascontiguousarray(cube[:, *present].T)
