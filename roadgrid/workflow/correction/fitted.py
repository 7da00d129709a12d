"""A method's stored state, which spares each correction from replaying the whole record.

Two states are kept. Data that arrives late outdates the states that had passed it, so the recent one stays a
few hours behind the newest run, and a fallback one or two weeks behind.
"""

from collections import deque
from typing import NamedTuple

import pandas as pd
import xarray as xr

from roadgrid.correct.method import Method, Progress, start_of_record, with_raw_and_corrected
from roadgrid.correct.replay import replay
from roadgrid.cubes.history import History, Span
from roadgrid.cubes.times import DAY, HOUR, MINUTE, as_time, iso
from roadgrid.store import layout
from roadgrid.store.transaction import Transaction

RECENT_LAG, FALLBACK_LAG = 3 * HOUR, 7 * DAY


class Checkpoint(NamedTuple):
    until: pd.Timestamp
    state: xr.Dataset | None


class Fitted:
    """The states of one method, with its settings, for one variable."""

    def __init__(self, store: Transaction, history: History, method: Method) -> None:
        self._store = store
        self._history = history
        self._method = method
        self._recent = layout.FITTED.group(history.variable, method.name)
        self._fallback = layout.FALLBACK.group(history.variable, method.name)
        self._identity = {
            "settings": method.model_dump_json(serialize_as_any=True),
            "revision": method.revision,
            "delay_hours": history.delay / HOUR,
            "first_guess": history.first_guess,
        }

    def issue(self, run: pd.Timestamp) -> Progress:
        """What the method issues for a run, and its state then. Stored states move forward, never back."""
        self._keep(self._fallback, _fallback_time(run))
        self._keep(self._recent, run - RECENT_LAG)
        moment = run + self._history.delay
        start = self._latest(moment)
        known = self._history.known_at(moment)
        progress = deque(replay(known, self._method, Span(start.until, moment + MINUTE), start.state), 1)[0]
        return Progress(with_raw_and_corrected(progress.issued.sel(run=[run]), known).load(), progress.state)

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
        start = self._latest(until)
        state = deque(replay(self._history, self._method, Span(start.until, until), start.state), 1)[0].state
        attributes = self._identity | {"trained_until": iso(until), "outdated": 0}
        self._store.replace(group, state.assign_attrs(attributes))

    def _latest(self, moment: pd.Timestamp) -> Checkpoint:
        times = {group: self._trained_until(group) for group in (self._recent, self._fallback)}
        usable = [group for group, until in times.items() if pd.Timestamp.min < until <= moment]
        if not usable:
            return Checkpoint(min(start_of_record(self._history), moment), None)
        group = max(usable, key=times.__getitem__)
        return Checkpoint(times[group], self._store.read(group))

    def _trained_until(self, group: str) -> pd.Timestamp:
        """The earliest possible time stands for a state that is absent, outdated or of other settings."""
        stored = {"first_guess": self._history.variable} | self._store.attributes(group)
        alike = all(stored.get(key) == value for key, value in self._identity.items())
        current = alike and not stored["outdated"] and group in self._store
        return as_time(stored["trained_until"]) if current else pd.Timestamp.min


def _fallback_time(moment: pd.Timestamp) -> pd.Timestamp:
    return (moment - FALLBACK_LAG).floor(FALLBACK_LAG)
