"""Ridge regression in levels, learned from fading sums: the network, a band of leads by day or night, a
station, and the last weeks. Each level starts from those above it and departs as far as its record bears."""

from dataclasses import dataclass

import numpy as np

from roadgrid.correct.learning.cases import BANDS, Array, Cases, band, groups, grown
from roadgrid.correct.learning.learner import Learner, Moment
from roadgrid.correct.learning.memory import zeros
from roadgrid.correct.learning.scales import Scales

P = dict(
    net=60.0,
    band=300.0,
    station=150.0,
    recent=300.0,
    long=1000.0,
    stmem=365.0,
    short=20.0,
    rho=0.1,
    icpt=0.1,
    sticpt=1.0,
    full=0,
    ard=0.0,
    pw=0.0,
    eps=0.2,
)

#: The predictors on which a station has coefficients of its own, besides a constant.
LOCAL = (
    "medium anomaly",
    "forecast",
    "sun",
    "hour sine",
    "hour cosine",
    "season sine",
    "season cosine",
    "calm",
    "calm and clear",
    "wind from east",
    "wind from north",
    "forecast wind_speed",
    "forecast cloud_cover",
    "forecast relative_humidity",
    "forecast ensemble spread",
    "above the 8 h before",
    "above the 8 h after",
    "latest error, fading in 6 h",
    "anomaly nearby",
    "medium bias",
)


@dataclass
class Regression(Learner):
    #: Fading sums of the products of the target, 1 and the predictors, by group.
    by_band: Array = zeros(2 * BANDS, 0, 0)
    by_station: Array = zeros(0, 0, 0)
    lately: Array = zeros(1, 0, 0)
    #: Coefficients of 1 and the predictors, by group.
    of_band: Array = zeros(2 * BANDS, 0)
    of_station: Array = zeros(0, 0)
    of_late: Array = zeros(1, 0)
    relevance: Array = zeros(0)

    def fit(self, cases: Cases, target: Array, weight: Array, moment: Moment) -> None:
        x, scales = _with_constant(cases["x"]), moment.scales
        group, local = _group(cases), _local(scales)
        mean, variance = (
            np.append(1, scales.mean),
            np.append(0, np.where(scales.variance > 0, scales.variance, 1)),
        )

        def penalty(v):
            return np.diag(v) + P["icpt"] * np.outer(mean, mean)

        apart = _independent(np.column_stack([target, x]), weight, cases)
        self.by_band = _added(self.by_band * np.exp(-moment.days / P["long"]), group, apart)
        self.relevance = grown(self.relevance, variance.shape, 1)
        network = _solved(
            self.by_band.sum(axis=0), P["net"] * penalty(variance / self.relevance), np.zeros(len(mean))
        )
        used = self.by_band[:, 1, 1] > 0
        self.of_band = np.tile(network, (2 * BANDS, 1))
        self.of_band[used] = _solved(
            self.by_band[used], P["band"] * penalty(variance / self.relevance), network
        )
        if P["ard"]:
            size = np.sqrt((self.of_band[used] ** 2).mean(axis=0) * variance)
            self.relevance = ((size / (size.mean() + 1e-12) + P["eps"]) / (1 + P["eps"])) ** P["ard"]
        target = target - _applied(self.of_band, group, x)
        rows = np.column_stack([target, x[:, local]]) * np.sqrt(weight)[:, None]
        self.by_station = _added(self.by_station * np.exp(-moment.days / P["stmem"]), cases["station"], rows)
        self.of_station = _solved(
            self.by_station, P["station"] * penalty(variance)[np.ix_(local, local)], np.zeros(len(local))
        )
        target = target - _applied(self.of_station, cases["station"], x[:, local])
        apart = _independent(np.column_stack([target, x]), weight, cases)
        self.lately = _added(self.lately * np.exp(-moment.days / P["short"]), group * 0, apart)
        self.of_late = _solved(self.lately, P["recent"] * penalty(variance), np.zeros(len(mean)))

    def estimate(self, cases: Cases, moment: Moment) -> Array:
        x = _with_constant(cases["x"])
        shared = _applied(self.of_band + self.of_late, _group(cases), x)
        return shared + _applied(self.of_station, cases["station"], x[:, _local(moment.scales)])


def _with_constant(x: Array) -> Array:
    return np.column_stack([np.ones(len(x)), x])


def _group(cases: Cases) -> Array:
    return 2 * band(cases) + cases["daylight"]


def _local(scales: Scales) -> Array:
    return np.flatnonzero(
        [
            True,
            *(
                name in LOCAL or P["full"] == 1 or (P["full"] == 2 and name.startswith("forecast"))
                for name in scales.names
            ),
        ]
    )


def _independent(rows: Array, weight: Array, cases: Cases) -> Array:
    """Weighted rows with the weather that stations share discounted, as for a random effect of each time."""
    from scipy.sparse import csr_array

    _, which, counts = np.unique(
        cases["run"] // 10**9 * 10**7 + cases["lead"] // 10**9, return_inverse=True, return_counts=True
    )
    members = csr_array((weight, (which, np.arange(len(which)))))
    means = members @ rows / np.bincount(which, weight)[:, None]
    shared = 1 - 1 / np.sqrt(1 + (counts - 1) * P["rho"])
    return (rows - (shared[:, None] * means)[which]) * np.sqrt(weight * counts[which] ** -P["pw"])[:, None]


def _added(products: Array, group: Array, rows: Array) -> Array:
    products = grown(products, (group.max() + 1, rows.shape[1], rows.shape[1]))
    for label, members in groups(group):
        part = rows[members]
        products[label] += part.T @ part
    return products


def _solved(products: Array, penalty: Array, start: Array) -> Array:
    pull = products[..., 1:, 0] + penalty @ start
    return np.linalg.solve(products[..., 1:, 1:] + penalty, pull[..., None])[..., 0]


def _applied(coefficients: Array, group: Array, x: Array) -> Array:
    return np.einsum("ij,ij->i", grown(coefficients, (group.max() + 1, x.shape[1]))[group], x)
