"""The decision tree of DMI Scientific Report 13-02: any method, judged by its own record at each station."""

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import SerializeAsAny, model_serializer

from roadgrid.correct.criteria import REASONS, failed_criteria
from roadgrid.correct.error_record import WINDOW
from roadgrid.correct.flags import flag_masks, flag_values
from roadgrid.correct.method import Method, Progress, with_raw_and_corrected
from roadgrid.correct.past_days import by_time_of_day, latest_days, reach
from roadgrid.correct.states import nest_states, part_of
from roadgrid.correct.tables.station_blocks import history_of, station_blocks
from roadgrid.cubes.errors import InputError, join_names, suggestion
from roadgrid.cubes.history import History, Span
from roadgrid.cubes.times import DAY
from roadgrid.cubes.variables import clip_to_limits
from roadgrid.options.base import option, takes
from roadgrid.options.correction import DecisionOptions

if TYPE_CHECKING:
    from roadgrid.correct.learning.place_model import PlaceModel

DECISIONS = ("approved", "rejected", "off")
APPROVED, REJECTED, OFF = range(1, 4)
SELECTIONS, TREATMENTS = ("all", "approved"), ("omit", "zero")
# Weeks of pairs of a whole continent would not fit in memory.
_STATIONS_AT_A_TIME = 4096


class DecisionTree(Method, DecisionOptions):
    """Another method, with a `decision` on each correction and the `reasons` for a rejection.

    The record is of what the method proposed, approved or not, so a rejected station can earn its way back.
    """

    method: SerializeAsAny[Method] = option(..., "", "The method to judge.")

    @model_serializer
    def _state_settings(self) -> dict[str, Any]:
        """The other options change what is issued but not the state, so a stored state outlives them."""
        return {"method": self.method.model_dump(mode="json", serialize_as_any=True), "days": self.days}

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.method.name

    @property
    def revision(self) -> int:  # type: ignore[override]
        return self.method.revision

    def advance(self, history: History, span: Span, state: xr.Dataset | None) -> Progress:
        stations = history.forecasts.indexes["station"]
        if unknown := sorted(set(self.off) - set(stations)):
            remedy = suggestion(unknown[0], stations)
            raise InputError(f"There is no station {unknown[0]!r} to switch off. {remedy}")
        issued, learned = self.method.advance(history, span, part_of(state, "method"))
        runs = pd.DatetimeIndex(issued.indexes["run"])
        record = extend_record(part_of(state, "record"), issued["correction"], history)
        blocks = station_blocks(len(stations), _STATIONS_AT_A_TIME)
        by_block = [self._reasons(history_of(history, block), record, runs) for block in blocks]
        reasons = xr.concat(by_block, "station") if len(blocks) > 1 else by_block[0]
        # The record also gives a distribution to a method that has none.
        memory = max(reach(history, self.days), WINDOW + DAY)
        kept = record.sel(run=slice(span.end - history.delay - memory, None))
        parts = {"method": learned, "record": kept.to_dataset(name="correction")}
        return Progress(self._decide(issued, reasons, history), nest_states(parts))

    def place_model(self, state: xr.Dataset | None) -> "PlaceModel | None":
        return self.method.place_model(part_of(state, "method"))

    def _reasons(self, history: History, record: xr.DataArray, runs: pd.DatetimeIndex) -> xr.DataArray:
        batches = by_time_of_day(history, runs, days=self.days)
        return xr.concat([self._failed(history, record, *batch) for batch in batches], "run").sortby("run")

    def _failed(
        self, history: History, record: xr.DataArray, runs: pd.DatetimeIndex, earlier: pd.DatetimeIndex
    ) -> xr.DataArray:
        pairs = history.pairs(earlier)
        corrected = clip_to_limits(
            pairs["raw"] + record.reindex_like(pairs["raw"]), variable=history.variable
        )
        after = (corrected - pairs["observed"]).astype(np.float32)
        verified = pairs["verified"].where(after.notnull())
        days = latest_days(verified, runs, delay=history.delay, days=self.days, within=self.days)
        return failed_criteria(pairs["error"].astype(np.float32), after, days, option=self.option)

    def _decide(self, issued: xr.Dataset, reasons: xr.DataArray, history: History) -> xr.Dataset:
        is_off = issued["station"].isin(list(self.off))
        decision = xr.where(reasons == 0, APPROVED, REJECTED).where(~is_off, OFF).astype(np.int8)
        decision.attrs = flag_values("decision on the correction", DECISIONS)
        reasons.attrs = flag_masks("criteria that the correction failed", REASONS)
        if self.only_approved or self.off:
            issued = _withdraw(issued, decision != APPROVED if self.only_approved else is_off, history)
        return issued.assign(decision=decision, reasons=reasons)


@takes(DecisionOptions)
def with_decision(method: Method, **keywords: Any) -> DecisionTree:
    """A method under DMI's decision tree, which approves or rejects its correction at each station.

    - `method`: The method to judge.
    """
    return DecisionTree(method=method, **dict(DecisionOptions.of(**keywords)))


def selected_corrections(
    corrected: xr.Dataset, *, selection: str = "all", rejected: str = "omit"
) -> xr.DataArray:
    """The corrections to interpolate: of `all` stations, or of the `approved` ones.

    A rejected station is missing (`omit`) or counts as 0 (`zero`). One switched off is in neither field.
    """
    for word, choices, kind in ((selection, SELECTIONS, "selection"), (rejected, TREATMENTS, "treatment")):
        if word not in choices:
            raise InputError(f"There is no {kind} {word!r}. {suggestion(word, choices)}")
    correction = corrected["correction"]
    if "proposed_correction" in corrected:
        correction = corrected["proposed_correction"].fillna(correction)
    decision = corrected.get("decision", xr.zeros_like(correction, np.int8))
    correction = correction.where(decision != OFF).rename("correction")
    if selection == "all":
        return correction
    if (correction.notnull() & ~decision.isin([APPROVED, REJECTED])).any():
        raise InputError(
            "These corrections come without a decision. Run correct on the store, or select all."
        )
    return correction.where((decision == APPROVED) | correction.isnull(), np.nan if rejected == "omit" else 0)


def rejections(issued: xr.Dataset) -> pd.DataFrame:
    """A row for each station with rejected forecasts: how many of its leads, and how many for each reason."""
    present = issued["raw"].notnull() if "raw" in issued else xr.ones_like(issued["decision"], bool)
    others = [dim for dim in present.dims if dim != "station"]
    causes = {
        word: (issued["decision"] == REJECTED) & (issued["reasons"] & 1 << bit > 0)
        for bit, word in enumerate(REASONS)
    }
    causes["switched_off"] = issued["decision"] == OFF
    counts = xr.Dataset(causes).where(present, False).sum(others).to_pandas()
    table = pd.DataFrame(
        {
            "leads": present.sum(others).to_series(),
            "rejected": (present & (issued["decision"] != APPROVED)).sum(others).to_series(),
            "why": [_in_words(row) for _, row in counts.iterrows()],
        }
    )
    return table[table["rejected"] > 0].reset_index()


def _in_words(counts: pd.Series) -> str:
    return join_names(f"{str(word).replace('_', ' ')} ({count})" for word, count in counts.items() if count)


def extend_record(record: xr.Dataset | None, correction: xr.DataArray, history: History) -> xr.DataArray:
    """The corrections on record followed by the new ones, at today's stations and leads."""
    new = correction.drop_attrs().fillna(0).astype(np.float32).transpose("run", "lead", "station").compute()
    if record is None:
        return new
    old = (
        record["correction"]
        .compute()
        .reindex({dim: history.forecasts[dim].values for dim in ("lead", "station")})
    )
    return xr.concat([old.drop_sel(run=new["run"], errors="ignore"), new], "run").drop_encoding()


def _withdraw(issued: xr.Dataset, where: xr.DataArray, history: History) -> xr.Dataset:
    """No correction where told; the method's quantiles and probabilities, which assume one, go missing."""
    proposed = with_raw_and_corrected(issued, history)["correction"]
    dependent = [name for name in map(str, issued.data_vars) if re.fullmatch(r"q\d+|.*_probability", name)]
    return issued.assign({name: issued[name].where(~where) for name in dependent}).assign(
        correction=issued["correction"].where(~where, np.float32(0)),
        proposed_correction=proposed.assign_attrs(long_name="correction before the decision"),
    )
