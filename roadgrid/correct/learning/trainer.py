"""Online training: at each issue, learn from what has verified, then correct the new run.

The trainer takes the runs in order. Each becomes a table of cases, one for each lead and station, whose
predictors use only what was known at the issue. A chain of learners adds its estimates as further columns,
each learner seeing those before it. A sample of the cases then waits, exactly as it was issued, until its
readings arrive, and the learners are updated with it. Every residual that a learner sees is therefore out of
sample, which is what lets trees be stacked on the regression, and weights and widths be fitted to both.
Random draws are seeded by the run's time and all state is kept between runs, so the numbers do not depend on
where time is cut into spans.

Runs that follow each other closely teach nearly the same. The running biases take in every pair at once, but
the learners are updated only every few hours, and of a large network's runs only some are sampled.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import ThreadpoolController

from roadgrid.correct.learning.biases import Biases
from roadgrid.correct.learning.cases import (
    Array,
    CaseTable,
    count,
    join_tables,
    pad,
    seeded_uniform,
    select_rows,
)
from roadgrid.correct.learning.learner import FIRST_RESIDUAL, Clock, Learner
from roadgrid.correct.learning.neighbours import Neighbours
from roadgrid.correct.learning.predictors import run_predictors
from roadgrid.correct.learning.reading import RunBlock, RunInputs
from roadgrid.correct.learning.scales import Scales
from roadgrid.correct.method import Progress
from roadgrid.correct.states import StoredState, check_nothing_lost, nest_states, part_of, zeros
from roadgrid.cubes.history import History, Span
from roadgrid.cubes.pairing import TOLERANCE
from roadgrid.cubes.times import DAY, HOUR

_PAIRS_A_BLOCK = 1_000_000
# Neighbouring leads err alike, so a large run teaches little more than a random part of it.
_SAMPLES_A_RUN = 4000
# Leads count as independent cases when they are this far apart, and runs when they are a day apart.
_INDEPENDENT_HOURS = 6.0
#: How often the learners are updated, at most.
UPDATE_EVERY = _INDEPENDENT_HOURS * HOUR
# A pause in the record, such as a summer without runs, ages what was learned by no more than this.
_LONGEST_PAUSE_DAYS = 5.0
# An error counts as at most this many times the network's usual one: beyond that, a sensor is at fault.
_GROSS = 8.0
_USUAL_DAYS = 30.0
# The least that the usual residual can be, in the variable's unit.
_LEAST_RESIDUAL = 1e-6

_Learner = TypeVar("_Learner", bound=Learner)


@dataclass
class TrainingState(StoredState):
    stations: list[str] = field(default_factory=list)
    #: Cases that were issued and have not verified.
    waiting: CaseTable = field(default_factory=dict)
    #: In nanoseconds since 1970.
    last_issue: int = 0
    last_pair: int = 0
    last_forecast: Array = field(default_factory=zeros(0, dtype=np.int64))
    #: Days of record, and the age at which the learners were last updated.
    age: float = 0.0
    updated_at: float = 0.0
    #: The mean size lately of the raw forecast's error, and of the baseline's residual.
    usual_error: float = 0.0
    usual_residual: float = FIRST_RESIDUAL


class OnlineTrainer:
    """Some learners and all that they share, carried on from a state.

    Without `own_predictors`, the cases hold no predictors but those that are offered. Without
    `sample_runs`, every run teaches the learners, however large and frequent the runs are.
    """

    def __init__(
        self,
        history: History,
        learners: Sequence[type[Learner]],
        state: xr.Dataset | None,
        *,
        clip_errors: bool = True,
        own_predictors: bool = True,
        update_every: pd.Timedelta = UPDATE_EVERY,
        sample_runs: bool = True,
    ) -> None:
        self._update_every, self._sample_runs = update_every.value, sample_runs
        self._clip_errors, self._own_predictors = clip_errors, own_predictors
        self._history = history
        self._training = TrainingState.load(part_of(state, "training"))
        self._biases = Biases.load(part_of(state, "biases"))
        self._scales = Scales.load(part_of(state, "scales"))
        self._learners = [kind.load(part_of(state, kind.name)) for kind in learners]
        check_nothing_lost(state, self._parts())
        self._ids = history.forecasts.indexes["station"].astype(str)
        self._index_stations()
        self._neighbourhood: dict[bytes, Neighbours] = {}
        self._sampled: list[CaseTable] = []

    def state(self) -> xr.Dataset:
        self._join_waiting()
        return nest_states({name: part.dump() for name, part in self._parts().items()})

    def learner(self, kind: type[_Learner]) -> _Learner:
        return next(learner for learner in self._learners if isinstance(learner, kind))

    def _parts(self) -> dict[str, StoredState]:
        shared = {"training": self._training, "biases": self._biases, "scales": self._scales}
        return shared | {learner.name: learner for learner in self._learners}

    def through(
        self, runs: pd.DatetimeIndex, offered: Mapping[str, Array]
    ) -> Iterator[tuple[tuple, CaseTable]]:
        """Each run's cases, with their positions by run, lead and station.

        `offered` holds more columns for the learners, as cubes with those positions.
        """
        threads = ThreadpoolController()
        sizes = self._history.forecasts.sizes
        step = max(1, _PAIRS_A_BLOCK // (sizes["lead"] * sizes["station"] * sizes.get("member", 1)))
        for first in range(0, len(runs), step):
            some = runs[first : first + step]
            last_update = pd.Timestamp(self._training.last_issue - self._update_every)
            after = last_update if self._training.stations else some[0]
            block = RunBlock(self._history, some, after=after)
            for number in range(len(some)):
                if run := block.run(number):
                    lead, station = np.nonzero(~np.isnan(run.raw))
                    cells = first + number, run.cells[0][lead], run.cells[1][station]
                    # The matrices are small, and one thread always sums them in the same order.
                    with threads.limit(limits=1, user_api="blas"):
                        cases = self._step(block, run, {name: cube[cells] for name, cube in offered.items()})
                    yield cells, cases

    def _step(self, block: RunBlock, run: RunInputs, offered: CaseTable) -> CaseTable:
        training = self._training
        interval = min((run.issued - training.last_issue) / DAY.value, 1) if training.stations else 1.0
        if len(new := run.cells[1][self._numbers[run.cells[1]] < 0]):
            training.stations += self._ids[new].tolist()
            self._index_stations()
        self._note_pairs(block.verified(training.last_issue, run.issued), run.issued)
        if self._is_update_due(run.issued):
            self._update_learners(block, run.issued)
        training.last_issue = run.issued
        chance = self._chance_to_teach(run, interval)
        teaches = chance == 1 or bool(seeded_uniform(1, run.time + 1)[0] < chance)
        cases = self._cases(run, interval) | offered
        known = cases["known"] = self._errors(block, cases, run.issued)
        clock = self._clock(run.issued, teaches=teaches)
        for learner in self._learners:
            estimates = learner.predict(cases, clock)
            cases |= {name: np.asarray(column, np.float32) for name, column in estimates.items()}
        if teaches:
            self._sampled.append(_sample(cases, np.flatnonzero(np.isnan(known)), chance, seed=run.time))
        return cases

    def _is_update_due(self, now: int) -> bool:
        period = self._update_every
        return not period or now // period != self._training.last_issue // period

    def _chance_to_teach(self, run: RunInputs, interval: float) -> float:
        """About one full sample of cases is drawn between two updates."""
        wait = min(np.isfinite(run.raw).sum() / _SAMPLES_A_RUN, 1) * self._update_every / DAY.value
        return interval / wait if self._sample_runs and wait > interval else 1.0

    def _join_waiting(self) -> CaseTable:
        self._training.waiting, self._sampled = join_tables(self._training.waiting, *self._sampled), []
        return self._training.waiting

    def _index_stations(self) -> None:
        met = pd.Index(self._training.stations, dtype=str)
        self._numbers, self._places = met.get_indexer(self._ids), self._ids.get_indexer(met)
        self._biases.make_room(len(met))

    def _clock(self, now: int, *, teaches: bool = True) -> Clock:
        training = self._training
        days = training.age - training.updated_at
        return Clock(now, days, training.age, training.usual_residual, self._scales, teaches)

    def _note_pairs(self, pairs: CaseTable, now: int) -> None:
        training = self._training
        pairs["station"] = self._numbers[pairs["place"]]
        if not count(pairs := select_rows(pairs, pairs["station"] >= 0)):
            return
        days = min((now - training.last_pair) / DAY.value, _LONGEST_PAUSE_DAYS) if training.age else 1.0
        training.last_pair, training.age = now, training.age + days
        errors = self._clip_gross(pairs["error"])
        training.usual_error = _running_size(training.usual_error, errors, days, training.age)
        self._biases.learn(pairs | {"error": errors}, days)

    def _update_learners(self, block: RunBlock, now: int) -> None:
        training = self._training
        if not count(waiting := self._join_waiting()):
            return
        error = self._errors(block, waiting, now)
        if count(samples := select_rows(waiting | {"error": error}, ~np.isnan(error))):
            # At the issue itself a road model follows the sensor, which says nothing of a forecast's error.
            if len(residuals := (samples["error"] - samples["baseline"])[samples["horizon"] > 0]):
                days = training.age - training.updated_at
                usual = _running_size(training.usual_residual, residuals, days, training.age)
                training.usual_residual = max(usual, _LEAST_RESIDUAL)
            for learner in self._learners:
                learner.learn(samples, self._clock(now))
            training.updated_at = training.age
        overdue = waiting["run"] + waiting["lead"] + pd.Timedelta(TOLERANCE).value <= now
        training.waiting = select_rows(waiting, np.isnan(error) & ~overdue)

    def _errors(self, block: RunBlock, cases: CaseTable, now: int) -> Array:
        places = self._places[cases["station"]]
        return self._clip_gross(block.errors(cases["run"], cases["lead"], places, known_at=now))

    def _clip_gross(self, errors: Array) -> Array:
        limit = _GROSS * self._training.usual_error or np.inf
        return errors.clip(-limit, limit) if self._clip_errors else errors

    def _cases(self, run: RunInputs, interval: float) -> CaseTable:
        present = ~np.isnan(run.raw)
        stations = self._numbers[run.cells[1]]
        lead, station = np.nonzero(present)
        spacing = np.gradient(run.leads / HOUR.value) if len(run.leads) > 1 else np.array([np.inf])
        cases = {
            "observed": self._biases.observed(stations)[station],
            "run": np.full(len(lead), run.time),
            "lead": run.leads[lead],
            "station": stations[station],
            "horizon": run.horizon[lead],
            "raw": run.raw[present],
            "daylight": run.sun[present] > 0,
            "weight": self._days_since_forecast(run, stations)[station]
            * np.minimum(spacing / _INDEPENDENT_HOURS, 1)[lead],
            "baseline": np.zeros(len(lead), np.float32),
        }
        return cases | self._predictors(run, stations, interval) if self._own_predictors else cases

    def _predictors(self, run: RunInputs, stations: Array, interval: float) -> CaseTable:
        present = ~np.isnan(run.raw)
        errors = self._clip_gross(run.recent_errors)
        run = replace(
            run, recent_errors=errors, recent_readings=run.recent_readings + (run.recent_errors - errors)
        )
        neighbours = self._neighbours(run, stations)
        found, usual = self._biases.predictors(run, stations, neighbours)
        found |= run_predictors(run, errors - usual, neighbours)
        baseline = (found["slow bias"] + found["medium bias"]) / 2 + found["latest error, fading in 6 h"]
        columns: CaseTable = {}
        for learner in self._learners:
            predictors, more = learner.prepare(run, stations)
            found, columns = found | predictors, columns | more
        if "network" in found:
            found["network above the baseline"] = found.pop("network") + found["own residual"] - baseline
        return columns | {
            "x": self._scales.table(found, present, interval),
            "newness": found["newness"][present],
            "baseline": baseline[present].astype(np.float32),
        }

    def _days_since_forecast(self, run: RunInputs, stations: Array) -> Array:
        """Up to one, since a station's runs count as independent when they are a day apart."""
        last = self._training.last_forecast = pad(self._training.last_forecast, [len(self._places)])
        days = np.where(last[stations] == 0, 1, (run.issued - last[stations]) / DAY.value)
        last[stations] = run.issued
        return np.minimum(days, 1)

    def _neighbours(self, run: RunInputs, stations: Array) -> Neighbours:
        donors = self._biases.observed(stations)
        if (key := stations.tobytes() + donors.tobytes()) not in self._neighbourhood:
            self._neighbourhood = {key: Neighbours(run.sites, donors)}
        return self._neighbourhood[key]


def _sample(cases: CaseTable, rows: Array, chance: float, *, seed: int) -> CaseTable:
    """Some of the rows, which also weigh for the rows and the runs that are not drawn."""
    excess = max(len(rows) / _SAMPLES_A_RUN, 1)
    if excess > 1:
        rows = rows[seeded_uniform(len(rows), seed) * len(rows) < _SAMPLES_A_RUN]
    samples = select_rows(cases, rows)
    return samples | {"weight": np.minimum(samples["weight"] * (excess / chance), 1)}


def _running_size(mean: float, values: Array, days: float, age: float) -> float:
    """A running mean of sizes, which is the plain mean while the record is young."""
    return mean + (float(abs(values).mean()) - mean) * min(days / min(age, _USUAL_DAYS), 1)


def blank(history: History, span: Span) -> xr.DataArray:
    """Missing values for the runs issued in the span, by run, lead and station."""
    labels = {"run": history.issued_in(span).values}
    labels |= {dim: history.forecasts[dim].values for dim in ("lead", "station")}
    return xr.DataArray(np.full([len(axis) for axis in labels.values()], np.nan, np.float32), labels)


def correction(cases: CaseTable, learner: type[Learner]) -> Array:
    """Minus the error that the learner expects; a lead observed before the issue gets its very error."""
    return 0 - np.where(np.isnan(cases["known"]), cases[learner.name], cases["known"])


def advance_learners(
    learners: Sequence[type[Learner]], history: History, span: Span, state: xr.Dataset | None
) -> Progress:
    """The progress of a method that issues the estimate of the last of some learners."""
    trainer = OnlineTrainer(history, learners, state)
    issued = blank(history, span)
    for cells, cases in trainer.through(history.issued_in(span), {}):
        issued.values[cells] = correction(cases, learners[-1])
    return Progress(issued.to_dataset(name="correction"), trainer.state())
