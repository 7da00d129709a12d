"""The learner behind `boosted`: LightGBM on a bounded sample of past cases, refitted on a schedule."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from roadgrid.correct.learning.cases import Array, CaseTable, count, seeded_uniform, stack_rows
from roadgrid.correct.learning.forest import fit_forest, forest_values, no_forest
from roadgrid.correct.learning.learner import Clock, Learner
from roadgrid.correct.states import variable, zeros
from roadgrid.cubes.checksums import set_checksum

_FRESH_CASES = 5000
_MEMORY_DAYS = 730.0
_MOST_TREES = 250
_SETTINGS: dict[str, Any] = {
    "objective": "huber",
    "learning_rate": 0.08,
    "num_leaves": 63,
    "feature_fraction": 0.25,
    "extra_trees": True,
    "min_sum_hessian_in_leaf": 10,
    "min_data_in_leaf": 5,
    "lambda_l2": 10,
    "max_bin": 63,
    "bin_construct_sample_cnt": 10_000,
}
#: The columns of a sample; the predictors come last.
RANK, AGE, TARGET, WEIGHT, PREDICTORS = range(5)


@dataclass
class SampledLearner(Learner):
    """A learner that keeps a bounded sample of past cases, and is refitted to it on a schedule."""

    #: A refit is due when the record has grown by this share, but neither sooner nor later than these days.
    growth: ClassVar[float] = 0.3
    shortest_wait: ClassVar[float] = 7.0
    longest_wait: ClassVar[float] = 90.0
    #: The most cases that the sample takes in, and that it holds.
    cases_a_day: ClassVar[int] = 1000
    sample_cases: ClassVar[int] = 80_000

    #: Past cases; those of the last days stand apart, so that most issues neither read nor write the rest.
    sample: xr.Variable = field(default_factory=lambda: variable("sample", np.zeros((0, 0), np.float32)))
    fresh: Array = field(default_factory=zeros(0, 0, dtype=np.float32))
    #: The age of the record at the last fit.
    fitted_at: float = 0.0

    def collect(self, cases: CaseTable, target: Array, x: Array, clock: Clock, fill: float = 0) -> bool:
        """Add some of the cases to the sample, and tell whether it is time to fit."""
        self.fresh = stack_rows([self.fresh, _draw_sample(cases, target, x, clock, self.cases_a_day)], fill)
        wait = np.clip(self.fitted_at * self.growth, self.shortest_wait, self.longest_wait)
        due = bool(clock.age >= self.fitted_at + wait)
        if due or len(self.fresh) > _FRESH_CASES:
            sample = stack_rows([self.sample.values, self.fresh], fill)
            kept = np.sort(np.argsort(-sample[:, RANK], kind="stable")[: self.sample_cases])
            self.sample = set_checksum(variable("sample", sample[kept]))
            self.fresh = np.zeros((0, 0), np.float32)
        if due:
            self.fitted_at = clock.age
        return due


@dataclass
class Trees(SampledLearner):
    """The regression's estimate, plus trees that are fitted to what it missed out of sample."""

    name: ClassVar[str] = "boosted"

    trees: xr.Variable = field(default_factory=no_forest)

    def learn(self, cases: CaseTable, clock: Clock) -> None:
        if self.collect(cases, cases["error"] - cases["ridge"], _predictors(cases), clock):
            self.trees = set_checksum(variable("forest", _fit_trees(self.sample.values, clock.age)))

    def predict(self, cases: CaseTable, clock: Clock) -> CaseTable:
        return {self.name: cases["ridge"] + forest_values(self.trees.values, _predictors(cases).T)}


def _predictors(cases: CaseTable) -> Array:
    return np.vstack([cases["ridge"] - cases["baseline"], cases["x"].T]).T


def _draw_sample(cases: CaseTable, target: Array, x: Array, clock: Clock, cases_a_day: int) -> Array:
    draw, rank_draw = seeded_uniform(2 * count(cases), clock.now).reshape(2, -1)
    share = min(cases_a_day * clock.days / count(cases), 1)
    # Keeping the highest ranks keeps a sample in which a case grows rarer as it ages (Gumbel's trick).
    rank = clock.age / _MEMORY_DAYS - np.log(-np.log(rank_draw))
    age, weight = np.full(len(rank), clock.age), np.minimum(cases["weight"] / share, 1)
    columns = [rank, age, target, weight, x]
    return np.column_stack([column[draw < share] for column in columns]).astype(np.float32)


def _fit_trees(sample: Array, age: float) -> Array:
    target = sample[:, TARGET].copy()
    # The regression's earliest residuals were those of a beginner, and it has mended them itself.
    weight = sample[:, WEIGHT] * np.minimum(2 * sample[:, AGE] / min(age, 365), 1)
    if weight.sum() < 2 * _SETTINGS["min_sum_hessian_in_leaf"] or not target.any():
        return no_forest().values
    trees = min(round(10 * (age / 7) ** 0.75), _MOST_TREES)
    settings = _SETTINGS | {"alpha": float(abs(target).mean())}
    return fit_forest(sample[:, PREDICTORS:], target, weight, trees=trees, **settings)


@lru_cache(maxsize=4)
def booster(text: str) -> Any:
    import lightgbm

    return lightgbm.Booster(model_str=text)
