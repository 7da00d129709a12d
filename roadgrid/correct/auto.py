"""The default method: a blend of the others by their own record, with a predictive distribution."""

from typing import ClassVar

import numpy as np
import xarray as xr

from roadgrid.correct.distribution import probability_below
from roadgrid.correct.kalman import Kalman
from roadgrid.correct.learning.blend import COMPONENTS, WEIGHTS, Blend
from roadgrid.correct.learning.issuing import correction, walked
from roadgrid.correct.learning.linear import Linear
from roadgrid.correct.learning.trees import Trees
from roadgrid.correct.learning.widths import Widths
from roadgrid.correct.method import Method, Progress
from roadgrid.correct.states import nested, part_of
from roadgrid.correct.tables.lookup import Lookup
from roadgrid.cubes.history import History, Span
from roadgrid.cubes.variables import attributes, bounded

# What is left of the width at a lead that was observed before the issue.
_OBSERVED_WIDTH = 0.05


class Auto(Method):
    """`ridge`, `boosted`, `kalman`, `lookup` and the raw forecast, mixed as would have erred least lately.

    Issues `q10`, `q50` and `q90`, `frost_probability` for a temperature, and each component's `weight`.
    """

    name: ClassVar[str] = "auto"

    def advance(self, history: History, span: Span, state: xr.Dataset | None) -> Progress:
        others = {m.name: m.advance(history, span, part_of(state, m.name)) for m in (Kalman(), Lookup())}
        found, learned = walked(
            history,
            span,
            part_of(state, "walk"),
            learners=[Linear, Trees, Blend, Widths],
            columns=[Blend.name, "below", "above", *WEIGHTS],
            offered={name: -other.issued["correction"] for name, other in others.items()},
        )
        issued = _distribution(found, history).assign(weight=_weight(found))
        return Progress(
            issued, nested({name: other.state for name, other in others.items()} | {"walk": learned})
        )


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


def _distribution(found: xr.Dataset, history: History) -> xr.Dataset:
    issued = correction(found, Blend.name).to_dataset()
    raw = history.forecast(found.indexes["run"]).astype(np.float32).compute()
    about = attributes(history.variable) | raw.attrs
    unit = {"units": about["units"]} if "units" in about else {}
    median = bounded(raw + issued["correction"], variable=history.variable)
    share = xr.where(found["known"].isnull(), np.float32(1), np.float32(_OBSERVED_WIDTH))
    for percent, step in ((10, -share * found["below"]), (50, 0), (90, share * found["above"])):
        values = bounded(median + step, variable=history.variable).drop_attrs(deep=False)
        issued[f"q{percent}"] = values.assign_attrs(unit, long_name=f"{percent} % quantile")
    if unit.get("units") == "degC":
        frost = probability_below(issued, 0).astype(np.float32)
        issued["frost_probability"] = frost.assign_attrs(
            long_name="probability of 0 degC or below", units="1"
        )
    return issued


def _weight(found: xr.Dataset) -> xr.DataArray:
    weight = found[list(WEIGHTS)].reduce(np.fmax.reduce, "station").to_dataarray("component")
    weight = weight.assign_coords(component=np.array(COMPONENTS, object)).transpose(
        "run", "lead", "component"
    )
    return weight.assign_attrs(long_name="share of each method in the blend", units="1")
