"""What a cycle says of the recent past: whether readings are late, and how its corrections did."""

import logging

import pandas as pd

from roadgrid.cubes.errors import join_names
from roadgrid.cubes.times import DAY, HOUR, MINUTE, iso
from roadgrid.cycle.recipe import Recipe
from roadgrid.store import layout
from roadgrid.store.histories import read_history
from roadgrid.store.store import Store
from roadgrid.verify.continuous import continuous_scores

log = logging.getLogger(__name__)

#: Some sensors are always down; this share of them means that a feed is.
_SILENT_SHARE = 0.25


class RecentRecord:
    """A variable's readings and issues, as far as they were known when a run was issued."""

    def __init__(self, recipe: Recipe, variable: str, run: pd.Timestamp) -> None:
        self._store = Store.open(recipe.store)
        self._late_after = recipe.late_after
        self._run = run
        guess = recipe.corrected[variable].first_guess
        history = read_history(self._store, variable, delay=recipe.delay, first_guess=guess)
        self._history = history.known_at(run + recipe.delay)

    def check_readings(self) -> None:
        """Warn if many stations that reported in the week before have nothing recent."""
        issued = self._run + self._history.delay
        recent = issued - self._late_after
        present = self._history.readings(recent - 7 * DAY, issued).notnull()
        active = present.any("time")
        silent = present["station"].values[active & ~present.sel(time=slice(recent, None)).any("time")]
        if len(silent) >= _SILENT_SHARE * (count := int(active.sum())):
            who = f"{len(silent)} of {count} stations ({join_names(silent)})" if count else "all stations"
            lack = f"no {self._history.variable} in the {self._late_after / HOUR:g} h before {iso(issued)}"
            log.warning("Observations are late: %s have %s. Older ones are used.", who, lack)

    def scores(self, *, days: int) -> dict[str, float]:
        """The mean absolute error, raw and corrected, of earlier issues; empty if none has been observed."""
        issued = self._store.read(layout.CORRECTED.group(self._history.variable))[["raw", "corrected"]]
        issued = issued.sel(run=slice(self._run - days * DAY, self._run - MINUTE))
        # A lead that had passed at the issue was observed, not forecast.
        issued = issued.sel(lead=issued["lead"] > self._history.delay)
        if not issued["raw"].size:
            return {}
        observed = self._history.pairs(issued.indexes["run"])["observed"].reindex_like(issued)
        scores = continuous_scores(issued.load(), observed)
        if not (count := int(scores["count"].max())):
            return {}
        errors = {f"{name}_mae": round(float(scores["mae"].sel(system=name)), 3) for name in issued}
        return {"pairs": count} | errors
