"""Learning how to carry a run's corrections to places without observations, from left-out stations.

    error at a place = (1 - smoothing) * model + interpolation of (gain * residuals + smoothing * model)

`model` is the network's, at the place or at the stations. Trees may take a smooth regional pattern for the
habits of single stations; `smoothing` then grows, and at 1 this is plain optimal interpolation.

Each station is forecast as such a place: by the forest that has not seen it, and from the other stations.
When its reading arrives, that shows what the interpolation is worth and how wide the distribution must be.
"""

from dataclasses import astuple, dataclass, field
from functools import lru_cache
from typing import ClassVar

import numpy as np

from roadgrid.correct.learning.blend import Blend
from roadgrid.correct.learning.cases import (
    BANDS,
    Array,
    CaseTable,
    band,
    count,
    pad,
    stack_rows,
    station_share,
)
from roadgrid.correct.learning.learner import Clock
from roadgrid.correct.learning.network import FOLDS, Network
from roadgrid.correct.learning.network_model import SITE
from roadgrid.correct.learning.place_model import PlaceModel
from roadgrid.correct.learning.reading import RunInputs
from roadgrid.correct.learning.widths import Calibration, Widths
from roadgrid.correct.place_widths import (
    FIRST_SIZE,
    NINE_IN_TEN,
    PlaceWidths,
    narrowing,
    nearness_to,
    relative_widths,
)
from roadgrid.correct.states import zeros
from roadgrid.spatial.districts import station_system
from roadgrid.spatial.fitting import fit_to_cases
from roadgrid.spatial.structure import Structure, features, filled, with_scales
from roadgrid.spatial.systems import StationSystem

_FIRST_STRUCTURE = Structure(far_scale=200.0, far_share=0.5)
# The structure is fitted on this many maps of residuals, which are at least these days apart.
_MAPS, _MAP_DAYS = 24, 0.2
# A refit is due when the record has doubled, but neither sooner nor later than these days.
_SHORTEST_WAIT, _LONGEST_WAIT = 3.0, 90.0
_GAIN_DAYS, _GAIN_PULL = 60.0, 1.0
_SIZE_DAYS, _SIZE_CASES, _PRIOR_CASES = 10.0, 100.0, 3.0


@dataclass
class LeftOut(Calibration):
    """Gives each case its error and widths as a place, in `left_out` and `left_out_widths`."""

    name: ClassVar[str] = "left_out"
    #: Scales that a user has chosen.
    given: ClassVar[dict[str, float]] = {}

    scales: Array = field(default_factory=lambda: np.array(astuple(_FIRST_STRUCTURE)))
    fitted_at: float = 0.0
    #: Residuals by map and station, the age of the last map, and the stations' `SITE`.
    maps: Array = field(default_factory=zeros(0, 0, dtype=np.float32))
    mapped_at: float = 0.0
    sites: Array = field(default_factory=zeros(0, len(SITE), dtype=np.float32))
    #: Fading normal equations of `gain` and `smoothing`, with the right-hand side as the last column.
    products: Array = field(default_factory=zeros(2, 3))
    #: By band, fading sums of the weight, the closeness, and three sizes: own, left out, and far.
    sizes: Array = field(default_factory=zeros(5, BANDS))

    @property
    def structure(self) -> Structure:
        fitted = Structure(**dict(zip(vars(_FIRST_STRUCTURE), self.scales.tolist(), strict=True)))
        return with_scales(fitted, self.given) if self.given else fitted

    @property
    def weights(self) -> tuple[float, float]:
        """`gain` and `smoothing`, which start from 1 and 0."""
        if self.given:
            return 1.0, 0.0
        left, right = self.products[:, :2] + _GAIN_PULL * np.eye(2), self.products[:, 2] + [_GAIN_PULL, 0]
        smoothing = float(np.clip(np.linalg.solve(left, right)[1], 0, 1))
        return float(np.clip((right[0] - left[0, 1] * smoothing) / left[0, 0], 0, 1.2)), smoothing

    @property
    def widths(self) -> PlaceWidths:
        """By band, in units of the size that the network's model expects."""
        weight, totals = self.sizes[0], self.sizes[1:]
        first = np.array([0.5, FIRST_SIZE, FIRST_SIZE, FIRST_SIZE])
        overall = (totals.sum(axis=1) + 0.01 * first) / (weight.sum() + 0.01)
        closeness, own, left_out, far = (totals + _PRIOR_CASES * overall[:, None]) / (weight + _PRIOR_CASES)
        near = narrowing(own + 1e-6, left_out + 1e-6, far + 1e-6, np.maximum(closeness, 0.01))
        return PlaceWidths(NINE_IN_TEN * (left_out * np.exp(-closeness * near))[:, None] * self.factors, near)

    def place_model(self, network: Network) -> PlaceModel:
        return PlaceModel(network.model(), self.structure, self.weights[0], self.weights[1], self.widths)

    def prepare(self, run: RunInputs, stations: Array) -> tuple[dict[str, Array], CaseTable]:
        self.sites = pad(self.sites, (stations.max() + 1, len(SITE)))
        self.sites[stations] = np.transpose([run.sites.get(name, stations * np.nan) for name in SITE])
        return {}, {}

    def predict(self, cases: CaseTable, clock: Clock) -> CaseTable:
        if not clock.teaches and cases["observed"].all():
            nothing = np.full((count(cases), 3), np.nan)
            return {self.name: nothing[:, 0], "left_out_widths": nothing[:, 1:]}
        lead = np.unique(cases["lead"], return_inverse=True)[1]
        stations, place = np.unique(cases["station"], return_inverse=True)
        points, located = _located_features(self.sites[stations].tobytes())
        structure, weights = self.structure, self.weights
        donor = cases["observed"] & located[place]

        def by_lead_and_station(column: Array) -> Array:
            cube = np.full((*column.shape[:-1], lead.max() + 1, located.size), np.nan)
            cube[..., lead, place] = np.where(donor, column, np.nan)
            return cube

        # Each station reads the layer of its own fold; one without observations reads the last, as cells do.
        models = np.vstack([cases["as_stranger"].T, cases["anywhere"]])
        layer = np.where(donor & clock.teaches, cases["station"] % FOLDS, -1)
        own = np.where(np.isnan(cases["known"]), cases[Blend.name], cases["known"])
        residuals = by_lead_and_station(own - models)
        self._keep_map(residuals[-1], stations, clock)
        both = np.array([residuals, by_lead_and_station(models)])
        borrowed, smoothed = _from_others(both, points, structure)[:, layer, lead, place]
        model = models[layer, np.arange(len(layer))]
        terms = np.column_stack([borrowed, smoothed - model]) * located[place, None]
        ahead = np.where(cases["horizon"] > 0, cases[Widths.name].sum(axis=1), np.nan)
        log_widths = relative_widths(by_lead_and_station(ahead))
        nearness = nearness_to(points, log_widths, None, structure).take(place)
        return {
            self.name: model + terms @ weights,
            "left_out_widths": np.transpose(self.widths.at(band(cases), nearness)) * cases["size"][:, None],
            "model": model,
            "far": model * (1 - weights[1]),
            "terms": terms,
            "closeness": nearness.closeness,
        }

    def learn(self, cases: CaseTable, clock: Clock) -> None:
        error, terms = cases["error"], cases["terms"]
        weight = cases["weight"] * station_share(cases)
        products = (
            (weight * terms.T) @ np.column_stack([terms, error - cases["model"]]) / clock.usual_residual**2
        )
        self.products = self.products * np.exp(-clock.days / _GAIN_DAYS) + products
        sizes = [abs(cases[name] - error) / cases["size"] for name in (Blend.name, self.name, "far")]
        self.sizes *= np.exp(-min(clock.days / _SIZE_DAYS, weight.sum() / _SIZE_CASES))
        for sums, values in zip(self.sizes, [np.ones(len(weight)), cases["closeness"], *sizes], strict=True):
            sums += np.bincount(band(cases), weight * values, BANDS)
        self.calibrate(cases, cases[self.name] - error, cases["left_out_widths"], clock)
        if clock.age >= self.fitted_at + np.clip(self.fitted_at, _SHORTEST_WAIT, _LONGEST_WAIT):
            points = _features(self.sites[: self.maps.shape[1]])
            usable = np.isfinite(points).all(axis=0)
            fitted = fit_to_cases(self.maps[:, usable], points[:, usable], self.structure, keep=self.given)
            self.scales, self.fitted_at = np.array(astuple(fitted)), clock.age

    def _keep_map(self, residuals: Array, stations: Array, clock: Clock) -> None:
        if clock.teaches and clock.age >= self.mapped_at + _MAP_DAYS:
            row = np.full((1, len(self.sites)), np.nan, np.float32)
            row[0, stations] = residuals[np.random.default_rng(abs(clock.now)).integers(len(residuals))]
            self.maps, self.mapped_at = stack_rows([self.maps, row], np.nan)[-_MAPS:], clock.age


def _features(sites: Array) -> Array:
    """Terrain that no station has counts as level."""
    points = features(*sites.T.astype(float))
    points[3:][np.isnan(points[3:]).all(axis=1)] = 0
    return filled(points, points)


@lru_cache(maxsize=1)
def _located_features(sites: bytes) -> tuple[Array, Array]:
    """The features without gaps, and which stations have a position."""
    points = _features(np.frombuffer(sites, np.float32).reshape(-1, len(SITE)))
    return np.nan_to_num(points), ~np.isnan(points.sum(axis=0))


def _from_others(values: Array, points: Array, structure: Structure) -> Array:
    """What each station gets from all others, whether or not it has a value itself."""
    cases = values.reshape(-1, values.shape[-1])
    donors = np.isfinite(cases).any(axis=0)
    found = np.zeros(cases.shape)
    if donors.any():
        system = _system(points[:, donors].tobytes(), structure)
        if len(takers := np.flatnonzero(np.isnan(cases).any(axis=0))):
            weights = structure.correlation(points[:, donors], points[:, takers])
            found[:, takers] = system.coefficients(cases[:, donors]) @ weights
        found[:, donors] = np.where(
            np.isnan(cases[:, donors]), found[:, donors], system.left_out(cases[:, donors])
        )
    return found.reshape(values.shape)


@lru_cache(maxsize=1)
def _system(points: bytes, structure: Structure) -> StationSystem:
    return station_system(np.frombuffer(points).reshape(5, -1), structure)
