"""What a cycle says of the recent past: whether readings are late, and how its corrections did."""

import logging

import pandas as pd

from roadgrid.cubes.errors import join_names
from roadgrid.cubes.times import DAY, HOUR, MINUTE, iso
from roadgrid.cycle.recipe import Recipe
from roadgrid.store import layout
from roadgrid.store.histories import read_history
from roadgrid.store.store import Store

log = logging.getLogger(__name__)

#: Some sensors are always down; this share of them means that a feed is.
_SILENT_SHARE = 0.25


class Record:
    """A variable's readings and issues, as far as they were known when a run was issued."""

    def __init__(self, recipe: Recipe, variable: str, run: pd.Timestamp) -> None:
        self._store, self._late_after, self._run = Store.open(recipe.store), recipe.late_after, run
        self._history = read_history(self._store, variable, delay=recipe.delay).known_at(run + recipe.delay)

    def check_readings(self) -> None:
        """Warn if many stations that reported in the week before have nothing recent."""
        issued = self._run + self._history.delay
        recent = issued - self._late_after
        present = self._history.readings(recent - 7 * DAY, issued).notnull()
        active = present.any("time")
        silent = present["station"].values[active & ~present.sel(time=slice(recent, None)).any("time")]
        if len(silent) >= _SILENT_SHARE * (count := int(active.sum())):
            who = f"{len(silent)} of {count} stations ({join_names(silent)})" if count else "all stations"
            log.warning(
                "Observations are late: %s have no %s in the %g h before %s. Older ones must do.",
                *(who, self._history.variable, self._late_after / HOUR, iso(issued)),
            )

    def scores(self, *, days: int) -> dict[str, float]:
        """The mean absolute error, raw and corrected, of earlier issues; empty if none has been observed."""
        issued = self._store.read(layout.CORRECTED.group(self._history.variable))[["raw", "corrected"]]
        issued = issued.sel(run=slice(self._run - days * DAY, self._run - MINUTE))
        if not issued.sizes["run"]:
            return {}
        errors = abs(issued.load() - self._history.pairs(issued.indexes["run"])["observed"])
        if not (count := int(errors["corrected"].count())):
            return {}
        return {"pairs": count} | {f"{name}_mae": round(float(errors[name].mean()), 3) for name in errors}
