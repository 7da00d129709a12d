"""The methods that learn online: `ridge`, `boosted`, and `auto`, which blends them with others."""

from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.correct.distribution import distribution_around
from roadgrid.correct.kalman import Kalman
from roadgrid.correct.learning.blend import COMPONENTS, Blend
from roadgrid.correct.learning.regression import Linear
from roadgrid.correct.learning.trainer import OnlineTrainer, advance_learners, blank, correction
from roadgrid.correct.learning.trees import Trees
from roadgrid.correct.learning.widths import Widths
from roadgrid.correct.method import Method, Progress
from roadgrid.correct.states import nest_states, part_of
from roadgrid.correct.tables.lookup import Lookup
from roadgrid.cubes.history import History, Span
from roadgrid.cubes.variables import clip_to_limits

# What is left of the width at a lead that was observed before the issue.
_OBSERVED_WIDTH = 0.05


class Ridge(Method):
    """The error as a linear function of the forecasts, running biases and latest errors; updated each run."""

    name: ClassVar[str] = "ridge"
    revision: ClassVar[int] = 2

    def advance(self, history: History, span: Span, state: xr.Dataset | None) -> Progress:
        return advance_learners([Linear], history, span, state)


class Boosted(Method):
    """`ridge`, plus one LightGBM model of its residuals, which is refitted as the record grows."""

    name: ClassVar[str] = "boosted"
    revision: ClassVar[int] = Ridge.revision

    def advance(self, history: History, span: Span, state: xr.Dataset | None) -> Progress:
        return advance_learners([Linear, Trees], history, span, state)


class Auto(Method):
    """`ridge`, `boosted`, `kalman`, `lookup` and the raw forecast, mixed as would have erred least lately.

    Issues `q10`, `q50` and `q90`, `frost_probability` for a temperature, and each component's `weight`.
    """

    name: ClassVar[str] = "auto"
    has_distribution: ClassVar[bool] = True
    # A new revision of a component outdates the whole state.
    revision: ClassVar[int] = 1 + Boosted.revision + Kalman.revision + Lookup.revision

    def advance(self, history: History, span: Span, state: xr.Dataset | None) -> Progress:
        others = {m.name: m.advance(history, span, part_of(state, m.name)) for m in (Kalman(), Lookup())}
        shift, below, above = (blank(history, span) for _ in range(3))
        offered = {name: _expected_error(other.issued, shift) for name, other in others.items()}
        mix = np.full((*shift.shape[:2], len(COMPONENTS)), np.nan, np.float32)
        trainer = OnlineTrainer(history, [Linear, Trees, Blend, Widths], part_of(state, "trainer"))
        for cells, cases in trainer.through(history.issued_in(span), offered):
            share = np.where(np.isnan(cases["known"]), 1, _OBSERVED_WIDTH)
            below.values[cells], above.values[cells] = share * cases[Widths.name].T
            shift.values[cells] = correction(cases, Blend)
            mix[cells[:2]] = cases["mix"]
        about = {"long_name": "share of each method in the blend", "units": "1"}
        issued = _distribution(history, shift, below, above).assign(
            correction=shift, weight=(("run", "lead", "component"), mix, about)
        )
        states = {name: other.state for name, other in others.items()} | {"trainer": trainer.state()}
        return Progress(issued.assign_coords(component=np.array(COMPONENTS, object)), nest_states(states))


def leaning(issued: xr.Dataset) -> str:
    """In words, which methods a correction by `auto` leans on; empty for any other method.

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


def _distribution(
    history: History, shift: xr.DataArray, below: xr.DataArray, above: xr.DataArray
) -> xr.Dataset:
    raw = history.forecast(pd.DatetimeIndex(shift.indexes["run"])).astype(np.float32).compute()
    median = clip_to_limits(raw + shift, variable=history.variable).assign_attrs(raw.attrs)
    return distribution_around(median, below, above, variable=history.variable)
