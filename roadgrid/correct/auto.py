"""The methods that learn online: `ridge`, `boosted`, and `auto`, which blends them with others."""

from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.correct.distribution import distribution_around
from roadgrid.correct.kalman import Kalman
from roadgrid.correct.learning.blend import COMPONENTS, Blend
from roadgrid.correct.learning.learner import Learner
from roadgrid.correct.learning.left_out import LeftOut
from roadgrid.correct.learning.network import Network
from roadgrid.correct.learning.place_model import PlaceModel
from roadgrid.correct.learning.regression import Linear
from roadgrid.correct.learning.trainer import OnlineTrainer, advance_learners, blank, correction
from roadgrid.correct.learning.trees import Trees
from roadgrid.correct.learning.widths import Widths
from roadgrid.correct.method import Method, Progress
from roadgrid.correct.places import RESIDUAL
from roadgrid.correct.states import nest_states, part_of
from roadgrid.correct.tables.lookup import Lookup
from roadgrid.cubes.history import History, Span
from roadgrid.cubes.variables import clip_to_limits

#: The prefix of what is issued for cross-validation.
LEFT_OUT = "left_out_"
# What is left of the width at a lead that was observed before the issue.
_OBSERVED_WIDTH = 0.05


class Ridge(Method):
    """The error as a linear function of the forecasts, running biases and latest errors; updated each run."""

    name: ClassVar[str] = "ridge"
    revision: ClassVar[int] = 5

    def advance(self, history: History, span: Span, state: xr.Dataset | None) -> Progress:
        return advance_learners([Linear], history, span, state)


class Boosted(Method):
    """`ridge`, plus one LightGBM model of its residuals, which is refitted as the record grows."""

    name: ClassVar[str] = "boosted"
    revision: ClassVar[int] = Ridge.revision

    def advance(self, history: History, span: Span, state: xr.Dataset | None) -> Progress:
        return advance_learners([Linear, Trees], history, span, state)


class Auto(Method):
    """The raw forecast, `ridge`, `boosted`, `kalman`, `lookup` and a network model, in the best recent mix.

    Issues `q10`, `q50` and `q90`, `frost_probability` for a temperature, and each component's `weight`.
    """

    name: ClassVar[str] = "auto"
    has_distribution: ClassVar[bool] = True
    # A new revision of a component outdates the whole state.
    revision: ClassVar[int] = 1 + Boosted.revision + Kalman.revision + Lookup.revision

    def advance(self, history: History, span: Span, state: xr.Dataset | None) -> Progress:
        return advance_blend(history, span, state)

    def place_model(self, state: xr.Dataset | None) -> PlaceModel | None:
        trainer = part_of(state, "trainer")
        network, left_out = Network.load(part_of(trainer, Network.name)), part_of(trainer, LeftOut.name)
        return LeftOut.load(left_out).place_model(network)


class AutoWithLeftOut(Auto):
    """`auto`, which also issues what each station would get as a place without observations."""

    scales: dict[str, float]

    def advance(self, history: History, span: Span, state: xr.Dataset | None) -> Progress:
        return advance_blend(history, span, state, type("LeftOut", (LeftOut,), {"given": self.scales}))


def advance_blend(
    history: History, span: Span, state: xr.Dataset | None, left_out: type[LeftOut] | None = None
) -> Progress:
    """`auto`'s progress. With a `left_out` learner, what each station would get as a place is issued too."""
    others = {m.name: m.advance(history, span, part_of(state, m.name)) for m in (Kalman(), Lookup())}
    residual = blank(history, span)
    offered = {name: _expected_error(other.issued, residual) for name, other in others.items()}
    own, as_place = np.full((2, *residual.shape, 3), np.nan, np.float32)
    mix = np.full((*residual.shape[:2], len(COMPONENTS)), np.nan, np.float32)
    learners: list[type[Learner]] = [Network, Linear, Trees, Blend, Widths, left_out or LeftOut]
    trainer = OnlineTrainer(history, learners, part_of(state, "trainer"), sample_runs=left_out is None)
    for cells, cases in trainer.through(history.issued_in(span), offered):
        share = np.where(np.isnan(cases["known"]), 1, _OBSERVED_WIDTH)[:, None]
        at_station = np.column_stack([correction(cases, Blend), share * cases[Widths.name]])
        as_place[cells] = np.column_stack([0 - cases[LeftOut.name], cases["left_out_widths"]])
        observed = cases["observed"] | ~np.isnan(cases["known"])
        own[cells] = np.where(observed[:, None], at_station, as_place[cells])
        residual.values[cells] = np.where(observed, at_station[:, 0] + cases["anywhere"], np.nan)
        mix[cells[:2]] = cases["mix"]
    about = {"long_name": "share of each method in the blend", "units": "1"}
    issued = _distribution(history, own, residual).assign(weight=(("run", "lead", "component"), mix, about))
    issued[RESIDUAL] = residual.assign_attrs(long_name="correction beyond that of the network's model")
    if left_out:
        issued.update({LEFT_OUT + str(k): v for k, v in _distribution(history, as_place, residual).items()})
    states = {name: other.state for name, other in others.items()} | {"trainer": trainer.state()}
    return Progress(issued.assign_coords(component=np.array(COMPONENTS, object)), nest_states(states))


def leaning(issued: xr.Dataset) -> str:
    """In words, which methods have most weight in a correction by `auto`; empty for any other method.

    - `issued`: A corrected run, as `correct_run` returns it.

    >>> weight = xr.DataArray([0.02, 0.38, 0.6], {"component": ["raw", "kalman", "ridge"]})
    >>> leaning(xr.Dataset({"weight": weight}))
    'auto leans on ridge (60 %) and kalman (38 %).'
    """
    if "weight" not in issued or issued["weight"].isnull().all():
        return ""
    weight = issued["weight"]
    shares = weight.mean([dim for dim in weight.dims if dim != "component"]).to_series()
    shares = shares[shares >= 0.05].sort_values(ascending=False).rename({"raw": "the raw forecast"})
    *most, least = (f"{name} ({100 * share:.0f} %)" for name, share in shares.items())
    return f"auto leans on {', '.join(most)}{' and ' if most else ''}{least}."


def _expected_error(issued: xr.Dataset, like: xr.DataArray) -> np.ndarray:
    return -issued["correction"].reindex_like(like).transpose(*like.dims).fillna(0).values.astype(np.float32)


def _distribution(history: History, columns: np.ndarray, like: xr.DataArray) -> xr.Dataset:
    """From the correction and the two widths, along the last axis."""
    shift, below, above = (like.copy(data=columns[..., each]).drop_attrs(deep=False) for each in range(3))
    raw = history.forecast(pd.DatetimeIndex(shift.indexes["run"])).astype(np.float32).compute()
    median = clip_to_limits(raw + shift, variable=history.variable).assign_attrs(raw.attrs)
    return distribution_around(median, below, above, variable=history.variable).assign(correction=shift)
