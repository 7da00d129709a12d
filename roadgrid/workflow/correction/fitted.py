"""A method's stored state, which spares each correction from replaying the whole record.

Two states are kept. Data that arrives late outdates the states that had passed it, so the recent one stays a
few hours behind the newest run, and a fallback one or two weeks behind.
"""

import logging
import time
from collections import deque
from typing import NamedTuple

import pandas as pd
import xarray as xr

from roadgrid.correct.changes import StationPeriods, first_upgraded_runs
from roadgrid.correct.method import Method, Progress, start_of_record, with_raw_and_corrected
from roadgrid.correct.replay import blocks, replay
from roadgrid.cubes.history import History, Span
from roadgrid.cubes.times import DAY, HOUR, MINUTE, as_time, iso
from roadgrid.store import layout
from roadgrid.store.transaction import Transaction

log = logging.getLogger(__name__)

RECENT_LAG, FALLBACK_LAG = 3 * HOUR, 7 * DAY
CHECKPOINT_SECONDS = 20.0


class Checkpoint(NamedTuple):
    until: pd.Timestamp
    state: xr.Dataset | None


class Fitted:
    """The states of one method, with its settings, for one variable."""

    def __init__(self, store: Transaction, history: History, method: Method) -> None:
        self._store = store
        self._periods = StationPeriods.of(history)
        self._history = self._periods.history
        self._method = method
        self._recent = layout.FITTED.group(history.variable, method.name)
        self._fallback = layout.FALLBACK.group(history.variable, method.name)
        self._identity = {
            "settings": method.model_dump_json(serialize_as_any=True),
            "revision": method.revision,
            "delay_hours": history.delay / HOUR,
            "first_guess": history.first_guess,
            "changes": self._changes(list(self._periods.earlier)),
        }

    def issue(self, run: pd.Timestamp) -> Progress:
        """What the method issues for a run, and its state then. Stored states move forward, never back."""
        self._keep(self._fallback, _fallback_time(run))
        self._keep(self._recent, run - RECENT_LAG)
        moment = run + self._history.delay
        start = self._latest(moment)
        known = self._history.known_at(moment)
        progress = deque(replay(known, self._method, Span(start.until, moment + MINUTE), start.state), 1)[0]
        issued = progress.issued.sel(run=[run])
        issued = (with_raw_and_corrected(issued, known) if "correction" in issued else issued).load()
        return Progress(self._periods.join(issued), progress.state)

    def fit(self, until: pd.Timestamp) -> xr.Dataset:
        """Store and give the state at `until`, whatever is stored now."""
        self._keep(self._fallback, _fallback_time(until))
        self._save(self._recent, until)
        state = self._store.read(self._recent).load() if self._recent in self._store else xr.Dataset()
        return state.assign_attrs(trained_until=iso(until))

    def _keep(self, group: str, until: pd.Timestamp) -> None:
        if until > self._history.runs[0] + self._history.delay and until > self._trained_until(group):
            self._save(group, until)

    def _save(self, group: str, until: pd.Timestamp) -> None:
        """Learn up to `until`. On a long way there, states are committed, so that a kill loses little."""
        reached, state = self._latest(until)
        parts = blocks(self._history, Span(reached, until))
        committed = time.monotonic()
        for number, part in enumerate(parts, 1):
            (progress,) = replay(self._history, self._method, part, state)
            state = progress.state
            if number == len(parts):
                break
            log.info(
                "%s has learned up to %s: %d %%.",
                self._method.name,
                iso(part.end),
                100 * number // len(parts),
            )
            if time.monotonic() - committed >= CHECKPOINT_SECONDS:
                self._replace(group, state, part.end)
                self._store.commit()
                self._store.begin()
                state, committed = self._store.read(group), time.monotonic()
        self._replace(group, progress.state, until)

    def _replace(self, group: str, state: xr.Dataset, until: pd.Timestamp) -> None:
        attributes = self._identity | {"trained_until": iso(until), "outdated": 0}
        self._store.replace(group, state.assign_attrs(attributes))

    def _latest(self, moment: pd.Timestamp) -> Checkpoint:
        times = {group: self._trained_until(group) for group in (self._recent, self._fallback)}
        # At an upgrade the method starts again, so nothing earlier need be replayed.
        upgrades = first_upgraded_runs(self._history) + self._history.delay
        first = max([min(start_of_record(self._history), moment), *upgrades[upgrades < moment]])
        usable = [group for group, until in times.items() if first < until <= moment]
        if not usable:
            return Checkpoint(first, None)
        group = max(usable, key=times.__getitem__)
        state = self._store.read(group)
        if state.attrs.get("changes", "") != self._identity["changes"]:
            state = self._periods.relabel(state, times[group])
        return Checkpoint(times[group], state)

    def _changes(self, periods: list[str]) -> str:
        return ", ".join([*map(iso, first_upgraded_runs(self._history)), *periods])

    def _trained_until(self, group: str) -> pd.Timestamp:
        """The earliest possible time stands for a state that is absent, outdated or of other settings."""
        stored = {"first_guess": self._history.variable, "changes": ""} | self._store.attributes(group)
        alike = all(stored.get(key) == value for key, value in self._identity.items() if key != "changes")
        if not alike or stored["outdated"] or group not in self._store:
            return pd.Timestamp.min
        until = as_time(stored["trained_until"])
        # A change at a station does not touch what was learned before it.
        enough = self._identity["changes"], self._changes(self._periods.ended_by(until))
        return until if stored["changes"] in enough else pd.Timestamp.min


def _fallback_time(moment: pd.Timestamp) -> pd.Timestamp:
    return (moment - FALLBACK_LAG).floor(FALLBACK_LAG)
