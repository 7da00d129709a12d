"""The learner of a slippery road: trees on top of the physics, and each station's habit."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit, logit

from roadgrid.correct.learning.cases import Array, CaseTable, count, pad, seeded_uniform, select_rows
from roadgrid.correct.learning.forest import REPEATABLE
from roadgrid.correct.learning.learner import Clock
from roadgrid.correct.learning.trees import PREDICTORS, TARGET, WEIGHT, SampledLearner, booster
from roadgrid.correct.states import zeros
from roadgrid.road.slippery.physics import first_probability, here, physical_probability
from roadgrid.road.slippery.predictors import OWN, SENSED_NEARBY, Predictors

_SETTINGS: dict[str, Any] = {
    "objective": "binary",
    "learning_rate": 0.07,
    "num_leaves": 48,
    "feature_fraction": 0.2,
    "min_sum_hessian_in_leaf": 0.3,
    "lambda_l2": 1,
    "max_bin": 63,
    "bin_construct_sample_cnt": 20_000,
    **REPEATABLE,
}
_TREES = 150
#: Where learning starts, no probability is nearer to 0 or to 1 than these.
_LEAST, _MOST = 0.002, 0.9
#: The share of cases that are learned without the station's own sensors, to serve the places that have none;
#: and the share without any sensors, for the hours in which the readings fail to arrive.
_AS_PLACES, _AS_OUTAGES = 0.1, 0.03
_HABIT_DAYS = 90.0


@dataclass
class SlipperyTrees(SampledLearner):
    """Takes the column `predictors`, whose predictors are called as in `names`."""

    name: ClassVar[str] = "slippery"
    growth: ClassVar[float] = 0.07
    shortest_wait: ClassVar[float] = 2.0
    longest_wait: ClassVar[float] = 14.0
    cases_a_day: ClassVar[int] = 10_000
    sample_cases: ClassVar[int] = 120_000

    #: LightGBM's own text, once there is a model.
    model: list[str] = field(default_factory=list)
    #: Fading sums of the events observed and first expected; by the state at the issue, and station.
    habits: Array = field(default_factory=zeros(2, 2, 0))
    #: Set before each use, since a revision's predictors never change.
    names: list[str] = field(default_factory=list)

    def learn(self, cases: CaseTable, clock: Clock) -> None:
        cases = select_rows(cases, ~np.isnan(cases["first"]))
        observed = 0 - cases["error"]
        self._learn_habits(cases, observed, clock.days)
        keep, blind = seeded_uniform(2 * count(cases), clock.now + 1).reshape(2, -1)
        # Warm, dry hours are many and teach little.
        chance = (10 * np.maximum(cases[self.name], cases["first"])).clip(0.05, 1)
        kept = keep < chance
        if not kept.any():
            return
        known = self._known(cases["predictors"][kept], cases["habit"][kept], blind[kept] < _AS_PLACES)
        known |= {name: np.where(blind[kept] < _AS_OUTAGES, np.nan, known[name]) for name in SENSED_NEARBY}
        x = np.column_stack([1 / chance[kept], _start(known), *known.values()])
        if self.collect(select_rows(cases, kept), observed[kept], x, clock):
            self.model = _fit_trees(self.sample.values)

    def predict(self, cases: CaseTable, clock: Clock) -> CaseTable:
        self.habits = pad(self.habits, (2, 2, cases["station"].max() + 1))
        observed, expected = self.habits[..., cases["station"]]
        # A habit counts once the physics has expected about one independent event.
        habit = np.log((observed + 1) / (expected + 1)).T.astype(np.float32)
        return self.estimates(cases["predictors"], habit) | {"habit": habit}

    def estimates(self, table: Array, habit: Array | None = None) -> CaseTable:
        """The probability, the `first` one that it started from, and whether it rests on `physics` alone."""
        habit = np.full((len(table), 2), np.nan, np.float32) if habit is None else habit
        known = self._known(table, habit, np.zeros(len(table), bool))
        start = _start(known)
        if self.model:
            x = np.column_stack(list(known.values()))
            probability = expit(start + booster(self.model[0]).predict(x, raw_score=True, num_threads=1))
        else:
            as_given = dict(zip(self.names, table.T, strict=True))
            unseen = np.isnan(known[OWN + "slippery"]) & np.isnan(known["slippery nearby"])
            probability = np.where(unseen, physical_probability(as_given), expit(start))
        return {
            self.name: probability,
            "first": expit(start),
            "physics": np.full(len(table), not self.model),
            "was_slippery": here(known, "slippery") > 0.5,
        }

    def _known(self, table: Array, habit: Array, blind: Array) -> Predictors:
        """Without a present state, a station is a place like any other."""
        known = dict(zip(self.names, table.T, strict=True))
        known |= {OWN + "habit of turning slippery": habit[:, 0], OWN + "habit of staying so": habit[:, 1]}
        blind = blind | np.isnan(known[OWN + "slippery"])
        return {name: np.where(blind, np.nan, x) if name.startswith(OWN) else x for name, x in known.items()}

    def _learn_habits(self, cases: CaseTable, observed: Array, days: float) -> None:
        self.habits *= np.exp(-days / _HABIT_DAYS)
        was = cases["predictors"][:, self.names.index(OWN + "slippery")] == 1
        for sums, values in zip(self.habits, (observed, cases["first"]), strict=True):
            np.add.at(sums, (was.astype(int), cases["station"]), cases["weight"] * values)


def _start(known: Predictors) -> Array:
    return logit(first_probability(known).clip(_LEAST, _MOST))


def _fit_trees(sample: Array) -> list[str]:
    import lightgbm

    if not len(sample) or not sample[:, TARGET].any():
        return []
    weight, start = sample[:, WEIGHT] * sample[:, PREDICTORS], sample[:, PREDICTORS + 1].copy()
    x = np.ascontiguousarray(sample[:, PREDICTORS + 2 :])
    cases = lightgbm.Dataset(x, sample[:, TARGET].copy(), weight=weight, init_score=start)
    settings = _SETTINGS | {"feature_pre_filter": False}
    return [lightgbm.train(settings, cases, _TREES, keep_training_booster=True).model_to_string()]
