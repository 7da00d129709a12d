"""The interface that every correction method has."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import pandas as pd
import xarray as xr
from pydantic import BaseModel, ConfigDict

from roadgrid.cubes.history import History, Span
from roadgrid.cubes.times import MINUTE, TimeLike, as_time, iso
from roadgrid.cubes.variables import cf_attributes, clip_to_limits

if TYPE_CHECKING:
    from roadgrid.correct.learning.place_model import PlaceModel


class Progress(NamedTuple):
    """What a method returns for a span of time.

    - `issued`: The `correction` of the span's runs in the variable's unit, and whatever else the method
      issues.
    - `state`: The method's state at the end of the span.
    """

    issued: xr.Dataset
    state: xr.Dataset


class Method(BaseModel, ABC):
    """A way to correct forecasts. Its fields are its settings; what it has learned is a separate Dataset.

    A method lives through time in spans. Backtests, single corrections and the cycle all call `advance`,
    so they give the same numbers as long as the result does not depend on where time is cut.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: ClassVar[str]
    #: Raise this when a state stored by an earlier release would no longer give the same numbers.
    revision: ClassVar[int] = 1
    #: Whether it issues `q10`, `q50` and `q90`. If not, `with_distribution` takes them from its errors.
    has_distribution: ClassVar[bool] = False
    #: Whether it issues a `correction`, which is withdrawn when it does harm.
    has_safeguard: ClassVar[bool] = True

    @abstractmethod
    def advance(self, history: History, span: Span, state: xr.Dataset | None) -> Progress:
        """Correct the runs issued in the span, each from what was known at its issue, and keep learning.

        `state` is the one returned for the span that ended at `span.start`, or None at the beginning of the
        record. It may be lazy, and may lack stations and leads that have appeared since. It holds only
        arrays and text; return the same object if nothing in it changed, and it is not stored again.

        `issued` has `correction` by run, lead and station, and whatever else the method can say, such as
        `q10`, `q50`, `q90`, `frost_probability` or its reasons. The span may hold no run.

        - `history`: The record, as a `History`.
        - `span`: The stretch of time, as a `Span`.
        - `state`: A state that this method returned earlier, or None.
        """

    def place_model(self, state: xr.Dataset | None) -> "PlaceModel | None":
        """What a state knows of places without observations. With None, corrections are interpolated."""
        return None

    def fit(self, history: History, *, until: TimeLike, state: xr.Dataset | None = None) -> xr.Dataset:
        """The state after learning from all that was known at `until`, carrying on from an earlier one.

        - `history`: The record, as a `History`.
        - `until`: The end of what is learned from, in UTC.
        - `state`: A state that this method returned earlier, or None.
        """
        end = as_time(until)
        span = Span(min(_start(history, state), end), end)
        return self.advance(history.known_at(end), span, state).state.assign_attrs(trained_until=iso(end))

    def apply(self, history: History, *, state: xr.Dataset | None = None) -> xr.Dataset:
        """`raw`, `correction` and `corrected` for every run issued since the state was fitted.

        - `history`: The record, as a `History`.
        - `state`: A state that this method returned earlier, or None.
        """
        start = _start(history, state)
        span = Span(start, max(start, history.runs[-1] + history.delay + MINUTE))
        return with_raw_and_corrected(self.advance(history, span, state).issued, history)


def start_of_record(history: History) -> pd.Timestamp:
    """A moment at which nothing had been issued or verified."""
    return history.runs[0] - MINUTE


def with_raw_and_corrected(issued: xr.Dataset, history: History) -> xr.Dataset:
    """A method's corrections beside the raw forecast and the corrected one, which is kept possible."""
    raw = history.forecast(pd.DatetimeIndex(issued.indexes["run"])).astype("float32")
    corrected = clip_to_limits(
        raw + issued["correction"].fillna(0).astype("float32"), variable=history.variable
    )
    about = cf_attributes(history.variable) | raw.attrs
    unit = {"units": about["units"]} if "units" in about else {}
    return issued.assign(
        raw=raw.assign_attrs(about, long_name=f"raw {about['long_name']}"),
        correction=(corrected - raw).drop_attrs(deep=False).assign_attrs(unit, long_name="corrected - raw"),
        corrected=corrected.assign_attrs(about, long_name=f"corrected {about['long_name']}"),
    ).transpose("run", "lead", "station", ...)


def _start(history: History, state: xr.Dataset | None) -> pd.Timestamp:
    return start_of_record(history) if state is None else as_time(state.attrs["trained_until"])
