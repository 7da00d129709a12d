"""How a slippery road goes together between hours and between places, beyond what was forecast.

A normal score lies behind each event. Two events then covary by a known function of the scores'
correlation, so sums of what was observed and of that function give the correlation (a tetrachoric one).
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from roadgrid.correct.correlation import IN_SPACE, IN_TIME, Curve, best_choice
from roadgrid.correct.learning.cases import Array, CaseTable, join_tables, select_rows
from roadgrid.correct.states import StoredState, zeros
from roadgrid.cubes.history import History
from roadgrid.cubes.pairing import TOLERANCE
from roadgrid.cubes.times import HOUR
from roadgrid.spatial.geometry import distances, positions

_HOURS, _KM = np.array([0.5, 1, 2, 3, 5, 8, 12]), np.array([2, 5, 10, 20, 40, 80, 160])
_ANGLES = np.linspace(0, np.pi / 2, 17)
_MOST_STATIONS, _AT_RISK = 60, 0.02
#: Runs that are nearer together than this tell the same.
_RUNS_APART = 5 * HOUR
#: What is left of the sums after each run, and the covariance of one case, which is at most a quarter.
_KEPT, _A_CASE = 0.999, 0.25


class EventCorrelation(NamedTuple):
    """The share and the scale of the curves in time and in space."""

    lasting_share: float
    hours: float
    regional_share: float
    km: float

    def between_leads(self, hours: Array) -> Array:
        return IN_TIME.function(abs(hours[:, None] - hours), self.lasting_share, self.hours)

    def between_places(self, places: xr.Dataset) -> Array:
        return IN_SPACE.function(
            distances(positions(places), positions(places)), self.regional_share, self.km
        )


@dataclass
class Covariances(StoredState):
    """By distance: the sum observed, and then the sums expected at each correlation."""

    in_time: Array = field(default_factory=zeros(len(_HOURS), len(_ANGLES) + 1))
    in_space: Array = field(default_factory=zeros(len(_KM), len(_ANGLES) + 1))

    #: Some runs' probabilities by lead, a row for each station at risk, until all their leads have passed.
    waiting: CaseTable = field(default_factory=dict)
    stations: list[str] = field(default_factory=list)
    last_run: int = 0

    def at_issue(self, run: pd.Timestamp, probability: Array, events: History) -> EventCorrelation:
        """Learn from the runs that have passed, and keep this one, by lead and station, for later."""
        ids = events.forecasts.indexes["station"].astype(str)
        if self.waiting:
            passed = self.waiting["run"] <= (run + events.delay - events.longest_lead - TOLERANCE).value
            for earlier in pd.DatetimeIndex(np.unique(self.waiting["run"][passed])).intersection(events.runs):
                rows = select_rows(self.waiting, self.waiting["run"] == earlier.value)
                issued = pd.DataFrame(rows["probability"], np.array(self.stations)[rows["station"]])
                self._learn(issued.reindex(ids).to_numpy().T, events, earlier)
            self.waiting = select_rows(self.waiting, ~passed)
        at_risk = np.flatnonzero((probability > _AT_RISK).any(axis=0))
        if len(at_risk) and run.value >= self.last_run + _RUNS_APART.value:
            at_risk = at_risk[:: len(at_risk) // _MOST_STATIONS + 1]
            self.stations += ids[at_risk].difference(pd.Index(self.stations)).tolist()
            numbers = pd.Index(self.stations).get_indexer(ids[at_risk])
            rows = {"run": np.full(len(numbers), run.value), "station": numbers}
            self.waiting = join_tables(self.waiting, rows | {"probability": probability.T[at_risk]})
            self.last_run = run.value
        return EventCorrelation(*_fit(IN_TIME, self.in_time, _HOURS), *_fit(IN_SPACE, self.in_space, _KM))

    def _learn(self, probability: Array, events: History, run: pd.Timestamp) -> None:
        pairs = events.pairs(pd.DatetimeIndex([run]))
        observed, hours = pairs["observed"].values[0], np.asarray(pairs.indexes["lead"] / HOUR)
        some = ~np.isnan(probability).all(axis=0)
        probability, observed = probability[:, some].astype(float), observed[:, some]
        where = positions(events.stations)[some]
        self.in_time = _KEPT * self.in_time + _sums(
            probability, observed, abs(hours[:, None] - hours), _HOURS
        )
        self.in_space = _KEPT * self.in_space + _sums(probability.T, observed.T, distances(where, where), _KM)


def _sums(probability: Array, observed: Array, apart: Array, classes: Array) -> Array:
    """Over the pairs of rows, each in the nearest class of distance."""
    one, other = np.nonzero(np.triu(apart <= 1.5 * classes[-1], 1))
    surprise, score = observed - probability, ndtri(probability.clip(1e-6, 1 - 1e-6))
    products = surprise[one] * surprise[other]
    angle = ((_ANGLES[1:] + _ANGLES[:-1]) / 2)[:, None, None]
    squares = score[one] ** 2 + score[other] ** 2 - 2 * score[one] * score[other] * np.sin(angle)
    density = np.where(np.isnan(products), 0, np.exp(-squares / 2 / np.cos(angle) ** 2)).sum(axis=-1)
    expected = density.cumsum(axis=0) * _ANGLES[1] / (2 * np.pi)
    sums = np.zeros((len(classes), len(_ANGLES) + 1))
    nearest = abs(np.log(np.maximum(apart[one, other], 1e-3)[:, None] / classes)).argmin(axis=1)
    np.add.at(sums, nearest, np.vstack([np.nansum(products, axis=-1), np.zeros(len(one)), expected]).T)
    return sums


def _fit(curve: Curve, sums: Array, apart: Array) -> tuple[float, float]:
    found = np.array([np.interp(row[0], row[1:], np.sin(_ANGLES)) for row in sums])
    return best_choice(curve, apart, found, sums[:, -1] / _A_CASE)
