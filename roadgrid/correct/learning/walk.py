"""The walk through time: at each issue, learn from what has verified, then correct the new run.

Learners are taught with the predictors and estimates as they were issued, so their record is out of sample.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import ThreadpoolController

from roadgrid.correct.learning.biases import Biases
from roadgrid.correct.learning.cases import Array, Cases, chance, count, joined, taken
from roadgrid.correct.learning.learner import Learner, Moment
from roadgrid.correct.learning.memory import Memory
from roadgrid.correct.learning.neighbours import Neighbours
from roadgrid.correct.learning.predictors import run_predictors
from roadgrid.correct.learning.reading import Block, Run
from roadgrid.correct.learning.scales import Scales
from roadgrid.correct.states import nest_states, part_of
from roadgrid.cubes.history import History
from roadgrid.cubes.pairing import TOLERANCE
from roadgrid.cubes.times import DAY, HOUR

_PAIRS_A_BLOCK = 400_000
# Neighbouring leads err alike, so a large run teaches little more than a random part of it.
_LESSONS_A_RUN = 4000
# Leads count as independent cases when they are this far apart, and runs when they are a day apart.
_INDEPENDENT_HOURS = 6.0
# A pause in the record, such as a summer without runs, ages what was learned by no more than this.
_LONGEST_PAUSE_DAYS = 5.0
# An error counts as at most this many times the network's usual one: beyond that, a sensor is at fault.
_GROSS = 8.0
_USUAL_DAYS = 30.0
# The usual miss until there is one on record, and the least that it can be, in the variable's unit.
_FIRST_MISS, _LEAST_MISS = 1.5, 1e-6


@dataclass
class Ledger(Memory):
    stations: list[str] = field(default_factory=list)
    #: Cases that were issued and have not verified.
    waiting: Cases = field(default_factory=dict)
    #: In nanoseconds since 1970.
    last_issue: int = 0
    last_pair: int = 0
    #: Days of record, and the age at which the learners were last taught.
    age: float = 0.0
    taught_at: float = 0.0
    #: The mean size lately of the raw forecast's error, and of the first guess's miss.
    usual_error: float = 0.0
    usual_miss: float = _FIRST_MISS


class Walk:
    """Some learners and all that they share, carried on from a state."""

    def __init__(self, history: History, learners: Sequence[type[Learner]], state: xr.Dataset | None) -> None:
        self._history = history
        self._ledger = Ledger.recalled(part_of(state, "ledger"))
        self._biases = Biases.recalled(part_of(state, "biases"))
        self._scales = Scales.recalled(part_of(state, "scales"))
        self._learners = [kind.recalled(part_of(state, kind.name)) for kind in learners]
        self._ids = history.forecasts.indexes["station"].astype(str)
        self._index_stations()
        self._neighbourhood: dict[bytes, Neighbours] = {}

    def state(self) -> xr.Dataset:
        parts: dict[str, Memory] = {"ledger": self._ledger, "biases": self._biases, "scales": self._scales}
        parts |= {learner.name: learner for learner in self._learners}
        return nest_states({name: part.stored() for name, part in parts.items()})

    def through(self, runs: pd.DatetimeIndex, offered: Mapping[str, Array]) -> Iterator[tuple[tuple, Cases]]:
        """Each run's cases, with their positions by run, lead and station.

        `offered` holds more columns for the learners, as cubes with those positions.
        """
        threads, sizes = ThreadpoolController(), self._history.forecasts.sizes
        step = max(1, _PAIRS_A_BLOCK // (sizes["lead"] * sizes["station"] * sizes.get("member", 1)))
        for first in range(0, len(runs), step):
            some = runs[first : first + step]
            after = pd.Timestamp(self._ledger.last_issue) if self._ledger.stations else some[0]
            block = Block(self._history, some, after=after)
            for number in range(len(some)):
                if run := block.run(number):
                    lead, station = np.nonzero(~np.isnan(run.raw))
                    cells = first + number, run.cells[0][lead], run.cells[1][station]
                    # The matrices are small, and one thread always sums them in the same order.
                    with threads.limit(limits=1, user_api="blas"):
                        cases = self._step(block, run, {name: cube[cells] for name, cube in offered.items()})
                    yield cells, cases

    def _step(self, block: Block, run: Run, offered: Cases) -> Cases:
        ledger = self._ledger
        interval = min((run.issued - ledger.last_issue) / DAY.value, 1) if ledger.stations else 1.0
        if len(new := run.cells[1][self._numbers[run.cells[1]] < 0]):
            ledger.stations += self._ids[new].tolist()
            self._index_stations()
        self._note_pairs(block.verified(ledger.last_issue, run.issued), run.issued)
        self._teach(block, run.issued)
        ledger.last_issue = run.issued
        cases = self._cases(run, interval) | offered
        for learner in self._learners:
            told = learner.predict(cases, self._moment(run.issued))
            cases |= {name: column.astype(np.float32) for name, column in told.items()}
        known = self._errors(block, cases, run.issued)
        unknown = np.flatnonzero(np.isnan(known))
        lessons = taken(cases, unknown[chance(len(unknown), run.time) * len(unknown) < _LESSONS_A_RUN])
        lessons["weight"] = np.minimum(lessons["weight"] * max(len(unknown) / _LESSONS_A_RUN, 1), 1)
        ledger.waiting = joined(ledger.waiting, lessons)
        return cases | {"known": known}

    def _index_stations(self) -> None:
        met = pd.Index(self._ledger.stations, dtype=str)
        self._numbers, self._places = met.get_indexer(self._ids), self._ids.get_indexer(met)
        self._biases.make_room(len(met))

    def _moment(self, now: int) -> Moment:
        ledger = self._ledger
        return Moment(now, ledger.age - ledger.taught_at, ledger.age, ledger.usual_miss, self._scales)

    def _note_pairs(self, pairs: Cases, now: int) -> None:
        ledger = self._ledger
        pairs["station"] = self._numbers[pairs["place"]]
        if not count(pairs := taken(pairs, pairs["station"] >= 0)):
            return
        days = min((now - ledger.last_pair) / DAY.value, _LONGEST_PAUSE_DAYS) if ledger.age else 1.0
        ledger.last_pair, ledger.age = now, ledger.age + days
        errors = self._plausible(pairs["error"])
        ledger.usual_error = _followed(ledger.usual_error, errors, days, ledger.age)
        self._biases.learn(pairs | {"error": errors}, days)

    def _teach(self, block: Block, now: int) -> None:
        ledger, waiting = self._ledger, self._ledger.waiting
        if not count(waiting):
            return
        error = self._errors(block, waiting, now)
        if count(lesson := taken(waiting | {"error": error}, ~np.isnan(error))):
            misses = lesson["error"] - lesson["guess"]
            usual = _followed(ledger.usual_miss, misses, ledger.age - ledger.taught_at, ledger.age)
            ledger.usual_miss = max(usual, _LEAST_MISS)
            for learner in self._learners:
                learner.learn(lesson, self._moment(now))
            ledger.taught_at = ledger.age
        overdue = waiting["run"] + waiting["lead"] + pd.Timedelta(TOLERANCE).value <= now
        ledger.waiting = taken(waiting, np.isnan(error) & ~overdue)

    def _errors(self, block: Block, cases: Cases, now: int) -> Array:
        places = self._places[cases["station"]]
        return self._plausible(block.errors(cases["run"], cases["lead"], places, known_at=now))

    def _plausible(self, errors: Array) -> Array:
        limit = _GROSS * self._ledger.usual_error or np.inf
        return errors.clip(-limit, limit)

    def _cases(self, run: Run, interval: float) -> Cases:
        present, stations = ~np.isnan(run.raw), self._numbers[run.cells[1]]
        lead, station = np.nonzero(present)
        errors = self._plausible(run.recent_errors)
        run = replace(
            run, recent_errors=errors, recent_readings=run.recent_readings + (run.recent_errors - errors)
        )
        neighbours = self._neighbours(run, stations)
        found, usual = self._biases.predictors(run, stations, neighbours)
        found |= run_predictors(run, errors - usual, neighbours)
        guess = (found["slow bias"] + found["medium bias"]) / 2 + found["latest error, fading in 6 h"]
        spacing = np.gradient(run.leads / HOUR.value) if len(run.leads) > 1 else np.array([np.inf])
        return {
            "run": np.full(len(lead), run.time),
            "lead": run.leads[lead],
            "station": stations[station],
            "horizon": run.horizon[lead],
            "daylight": run.sun[present] > 0,
            "weight": interval * np.minimum(spacing / _INDEPENDENT_HOURS, 1)[lead],
            "x": self._scales.table(found, present, interval),
            "newness": found["newness"][present],
            "guess": guess[present].astype(np.float32),
        }

    def _neighbours(self, run: Run, stations: Array) -> Neighbours:
        donors = self._biases.observed(stations)
        if (key := stations.tobytes() + donors.tobytes()) not in self._neighbourhood:
            self._neighbourhood = {key: Neighbours(run.sites, donors)}
        return self._neighbourhood[key]


def _followed(mean: float, values: Array, days: float, age: float) -> float:
    """A running mean of sizes, which is the plain mean while the record is young."""
    return mean + (float(abs(values).mean()) - mean) * min(days / min(age, _USUAL_DAYS), 1)
