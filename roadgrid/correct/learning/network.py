"""Learning the network's model, and how each station departs from it.

Trees that see a station's position also learn that station's own bias, so their residuals there say nothing
of a place without one. The stations are therefore dealt into folds, and one more forest is fitted without
each fold. Those forests give every station the error that it would have got as a stranger.
"""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from roadgrid.correct.learning.cases import Array, CaseTable, count, pad
from roadgrid.correct.learning.forest import fit_forest, forest_values
from roadgrid.correct.learning.learner import Clock
from roadgrid.correct.learning.network_model import (
    FIELD,
    SITE,
    NetworkModel,
    place_predictors,
    predictor_table,
)
from roadgrid.correct.learning.reading import RunInputs
from roadgrid.correct.learning.trees import AGE, PREDICTORS, TARGET, WEIGHT, SampledLearner
from roadgrid.correct.states import variable, zeros
from roadgrid.cubes.checksums import set_checksum
from roadgrid.cubes.variables import cf_attributes

FOLDS = 3
# Among fewer stations, a position only tells which station it is.
_STATIONS_FOR_POSITION = 20
# A station's mean residual starts from zero, as from this many cases, and fades over these days.
_PRIOR_CASES, _MEMORY_DAYS = 5.0, 365.0
# The forest grows with the record, because many trees fit the noise of a short one.
_MOST_TREES, _SIZE_TREES, _FULL_GROWN_DAYS = 300, 40, 90.0
# The folds' forests only measure, and cost two thirds of a fit. Once they are full grown, they are fitted
# again when the record is this many times as long, or this many days longer.
_STRANGERS_GROWTH, _STRANGERS_DAYS = 1.5, 120.0
_SETTINGS: dict[str, Any] = {
    "objective": "huber",
    "learning_rate": 0.2,
    "num_leaves": 24,
    "feature_fraction": 0.6,
    # Random thresholds make a smoother forest, which carries over better to other places.
    "extra_trees": True,
    "min_sum_hessian_in_leaf": 15,
    "min_data_in_leaf": 10,
    "lambda_l2": 10,
    "max_bin": 127,
    "bin_construct_sample_cnt": 10_000,
}
_SIZE_SETTINGS = _SETTINGS | {"objective": "l2", "num_leaves": 8, "min_sum_hessian_in_leaf": 100}


@dataclass
class Network(NetworkModel, SampledLearner):
    """Gives the model's error as `anywhere`, and with the station's own residual as `network`."""

    name: ClassVar[str] = "network"
    growth: ClassVar[float] = 0.15
    shortest_wait: ClassVar[float] = 4.0
    longest_wait: ClassVar[float] = 30.0

    #: By fold, the forest that has not seen its stations.
    strangers: xr.Variable = field(default_factory=lambda: variable("forests", np.zeros((FOLDS, 0, 0, 4))))
    #: The `offset` that those forests start from, and the age of the record when they were fitted.
    strangers_offset: float = 0.0
    strangers_at: float = 0.0
    #: Fading sums of the weight and the residual, by night or day and by station.
    residuals: Array = field(default_factory=zeros(2, 2, 0))

    def model(self) -> NetworkModel:
        return NetworkModel(**{name: getattr(self, name) for name in vars(NetworkModel())})

    def prepare(self, run: RunInputs, stations: Array) -> tuple[dict[str, Array], CaseTable]:
        present = ~np.isnan(run.raw)
        site = {name: run.sites[name] for name in SITE if name in run.sites}
        found = place_predictors(run.raw, run.columns, site, run=run.time, lead=run.leads[:, None])
        self.names += [name for name in sorted(found.keys() - self.names) if np.isfinite(found[name]).any()]
        table = predictor_table(found, self.names, present.shape)
        x = self.filled(table)
        anywhere = self.error(x).reshape(present.shape)
        own = self._own_residuals(stations, found["sun"] > 0)
        columns = {
            "place": table.compress(present.ravel(), axis=1).T,
            "anywhere": anywhere[present],
            "size": self.size(x)[present.ravel()],
            self.name: (anywhere + own)[present],
        }
        predictors = {"network": anywhere, "own residual": own}
        predictors |= {name: found[name] for name in ("sun 3 h before", "net long wave") if name in found}
        return predictors, {name: np.asarray(column, np.float32) for name, column in columns.items()}

    def predict(self, cases: CaseTable, clock: Clock) -> CaseTable:
        """`as_stranger`, by case and fold, serves only to learn from."""
        if not clock.teaches:
            return {"as_stranger": np.zeros((count(cases), 0))}
        x = np.ascontiguousarray(self.filled(cases["place"].T))
        return {"as_stranger": np.transpose([self._as_stranger(fold, x) for fold in range(FOLDS)])}

    def _as_stranger(self, fold: int, x: Array) -> Array:
        return self.strangers_offset + self.slopes @ x + forest_values(self.strangers.values[fold], x)

    def learn(self, cases: CaseTable, clock: Clock) -> None:
        self.residuals *= np.exp(-clock.days / _MEMORY_DAYS)
        residual = cases["error"] - cases["anywhere"]
        self._add_residuals(cases["station"], cases["daylight"], cases["weight"], residual)
        about = np.column_stack([cases["station"], cases["place"]])
        about[np.isinf(about)] = np.nan
        if self.collect(cases, cases["error"], about, clock, fill=np.nan):
            self._fit(self.sample.values, clock.age)

    def _fit(self, sample: Array, age: float) -> None:
        error, weight, station = sample[:, TARGET], sample[:, WEIGHT], sample[:, PREDICTORS].astype(int)
        if weight.sum() < 2 * _SETTINGS["min_sum_hessian_in_leaf"]:
            return
        x = sample[:, PREDICTORS + 1 :].T.copy()
        x[np.isnan(x).all(axis=1)] = 0
        if len(np.unique(station)) < _STATIONS_FOR_POSITION:
            x[np.isin(self.names[: len(x)], SITE)] = 0
        self.usual = np.nanmedian(x, axis=1)
        x = self.filled(x)
        self.slopes, before = _best_start(x, error, self.names), self.slopes
        self.offset = float(np.median(error - self.slopes @ x))
        target = error - self.start(x)
        trees = min(round(_MOST_TREES * age / _FULL_GROWN_DAYS) + 1, _MOST_TREES)
        settings: dict[str, Any] = _SETTINGS | {
            "trees": trees,
            "alpha": max(0.6 * float(abs(target).mean()), 1e-9),
        }
        forest = fit_forest(x.T, target, weight, **settings)
        folds = [station % FOLDS == fold for fold in range(FOLDS)]
        if self._strangers_are_due(age) or not np.array_equal(before, self.slopes):
            strangers = [
                fit_forest(x.T[~own], target[~own], weight[~own], **settings) if own.any() else forest
                for own in folds
            ]
            self.strangers = set_checksum(variable("forests", np.array(strangers)))
            self.strangers_offset, self.strangers_at = self.offset, age
        left = np.empty_like(target)
        for fold, own in enumerate(folds):
            left[own] = error[own] - self._as_stranger(fold, x[:, own])
        root = np.sqrt(abs(left))
        self.usual_root = max(float(np.average(root, weights=weight)), 1e-3)
        sizes = fit_forest(
            x.T, root - self.usual_root, weight, trees=min(trees, _SIZE_TREES), **_SIZE_SETTINGS
        )
        self.trees = set_checksum(variable("forest", forest))
        self.size_trees = set_checksum(variable("size_forest", sizes))
        self.residuals[:] = 0
        faded = weight * np.exp((sample[:, AGE] - age) / _MEMORY_DAYS)
        self._add_residuals(station, x[self.names.index("sun")] > 0, faded, error - self.error(x))

    def _strangers_are_due(self, age: float) -> bool:
        last = self.strangers_at
        return last < _FULL_GROWN_DAYS or age >= min(last * _STRANGERS_GROWTH, last + _STRANGERS_DAYS)

    def _add_residuals(self, station: Array, daylight: Array, weight: Array, residual: Array) -> None:
        self.residuals = pad(self.residuals, (2, 2, station.max() + 1))
        for sums, values in zip(self.residuals, (weight, weight * residual), strict=True):
            np.add.at(sums, (daylight.astype(int), station), values)

    def _own_residuals(self, stations: Array, daylight: Array) -> Array:
        """The mean by day or by night, which starts from that of all hours."""
        weight, total = pad(self.residuals, (2, 2, stations.max() + 1))[..., stations]
        all_hours = total.sum(axis=0) / (weight.sum(axis=0) + _PRIOR_CASES)
        night, day = (total + 2 * _PRIOR_CASES * all_hours) / (weight + 2 * _PRIOR_CASES)
        return np.where(daylight, day, night)


def _best_start(x: Array, error: Array, names: list[str]) -> Array:
    """Slopes that let the trees start from another of the model's temperatures, if that is clearly nearer."""
    slopes = np.zeros(len(x), np.float32)
    spreads = {
        number: _spread(error + x[number])
        for number, name in enumerate(names[: len(x)])
        if name.startswith(FIELD) and cf_attributes(name.removeprefix(FIELD)).get("units") == "degC"
    }
    if spreads and min(spreads.values()) < 0.95 * _spread(error):
        slopes[min(spreads, key=spreads.__getitem__)] = -1
    return slopes


def _spread(values: Array) -> float:
    return float(abs(values - np.median(values)).mean())
