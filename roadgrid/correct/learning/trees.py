"""The learner behind `boosted`: LightGBM on a bounded sample of past cases, refitted on a schedule."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from roadgrid.correct.learning.cases import Array, Cases, chance, count, stacked
from roadgrid.correct.learning.learner import Learner, Moment
from roadgrid.correct.learning.memory import variable, zeros

T = dict(
    rounds=150,
    lr=0.06,
    leaves=31,
    ff=0.3,
    leaf=10.0,
    extra=True,
    on="guess",
    growth=1.3,
    alpha=1.0,
    l2=10.0,
    bag=1.0,
    most=100_000,
    feat=0,
    longest=60,
)
_CASES_A_DAY, _FRESH_CASES = 1000, 10_000
_MEMORY_DAYS = 730.0
_FIRST_FIT_DAYS = 7.0
# The columns of a sample, before the predictors.
_RANK, _TARGET, _WEIGHT, _PREDICTORS = range(4)


@dataclass
class Trees(Learner):
    name: ClassVar[str] = "boosted"

    #: Past cases; those of the last days stand apart, so that most issues neither read nor write the rest.
    sample: xr.Variable = field(default_factory=lambda: variable("sample", np.zeros((0, 0), np.float32)))
    fresh: Array = zeros(0, 0, dtype=np.float32)
    #: LightGBM's own text, once there is a model.
    model: list[str] = field(default_factory=list)
    #: The age of the record at the last fit.
    fitted_at: float = 0.0

    def learn(self, cases: Cases, moment: Moment) -> None:
        draw, luck = chance(2 * count(cases), moment.now).reshape(2, -1)
        share = min(_CASES_A_DAY * moment.days / count(cases), 1)
        # Keeping the highest ranks keeps a sample in which a case grows rarer as it ages.
        rank = moment.age / _MEMORY_DAYS - np.log(-np.log(luck))
        columns = [rank, cases["error"] - cases[T["on"]], np.minimum(cases["weight"] / share, 1), _x(cases)]
        self.fresh = stacked([self.fresh, np.column_stack(columns)[draw < share].astype(np.float32)])
        wait = np.clip(self.fitted_at * (T["growth"] - 1), _FIRST_FIT_DAYS, T["longest"])
        due = moment.age >= self.fitted_at + wait
        if due or len(self.fresh) > _FRESH_CASES:
            sample = stacked([self.sample.values, self.fresh])
            sample = sample[np.sort(np.argsort(-sample[:, _RANK], kind="stable")[: T["most"]])]
            self.sample, self.fresh = variable("sample", sample), np.zeros((0, 0), np.float32)
        if due:
            self.model, self.fitted_at = _fitted(self.sample.values), moment.age

    def predict(self, cases: Cases, moment: Moment) -> Cases:
        if not self.model:
            return {self.name: cases[T["on"]]}
        booster = _booster(self.model[0])
        more = booster.predict(_x(cases)[:, : booster.num_feature()], num_threads=1)
        return {self.name: (cases[T["on"]] + more).astype(np.float32)}


def _x(cases):
    if T["feat"]:
        return np.column_stack([cases["ridge"] - cases["guess"], cases["x"]])
    return cases["x"]


def _fitted(sample: Array) -> list[str]:
    import lightgbm

    target, weight = sample[:, _TARGET].copy(), sample[:, _WEIGHT].copy()
    if len(sample) < 30 or not target.any():
        return []
    settings = {
        "objective": "huber",
        "alpha": T["alpha"] * float(abs(target).mean()),
        "boost_from_average": False,
        "learning_rate": T["lr"],
        "num_leaves": T["leaves"],
        "feature_fraction": T["ff"],
        "extra_trees": T["extra"],
        "min_sum_hessian_in_leaf": T["leaf"],
        "min_data_in_leaf": 5,
        "lambda_l2": T["l2"],
        "bagging_fraction": T["bag"],
        "bagging_freq": 1,
        "max_bin": 63,
        "bin_construct_sample_cnt": 10_000,
        "num_threads": 1,
        "deterministic": True,
        "force_col_wise": True,
        "seed": 0,
        "verbosity": -1,
    }
    cases = lightgbm.Dataset(np.ascontiguousarray(sample[:, _PREDICTORS:]), target, weight=weight)
    return [lightgbm.train(settings, cases, T["rounds"], keep_training_booster=True).model_to_string()]


@lru_cache(maxsize=2)
def _booster(text: str) -> Any:
    import lightgbm

    return lightgbm.Booster(model_str=text)
