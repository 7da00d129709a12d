"""What a cycle says of the recent past: whether readings are late, and how its corrections did."""

import logging

import pandas as pd

from roadgrid.cubes.errors import listed
from roadgrid.cubes.history import History
from roadgrid.cubes.times import DAY, HOUR, iso
from roadgrid.store.store import Store
from roadgrid.workflow.cycle.recipe import Recipe
from roadgrid.workflow.histories import read_history

log = logging.getLogger(__name__)

#: Some sensors are always down; this share of them means that a feed is.
_SILENT_SHARE = 0.25


def check_readings(recipe: Recipe, variable: str, run: pd.Timestamp) -> None:
    """Warn if many stations that reported in the week before the issue have nothing recent."""
    issued = run + recipe.delay
    history = _known(Store.open(recipe.store), recipe, variable, run)
    present = history.readings(issued - recipe.late_after - 7 * DAY, issued).notnull()
    active = present.any("time")
    silent = active & ~present.sel(time=slice(issued - recipe.late_after, None)).any("time")
    if silent.sum() >= _SILENT_SHARE * active.sum():
        names = silent["station"].values[silent]
        who = (
            f"{len(names)} of {int(active.sum())} stations ({listed(names)})"
            if len(names)
            else "all stations"
        )
        log.warning(
            "Observations are late: %s have no %s in the %g h before %s. The correction rests on older ones.",
            *(who, variable, recipe.late_after / HOUR, iso(issued)),
        )


def recent_scores(recipe: Recipe, variable: str, run: pd.Timestamp, *, days: int) -> dict[str, float]:
    """The mean absolute error, raw and corrected, of earlier issues; empty if none has been observed."""
    store = Store.open(recipe.store)
    issued = store.read(f"corrected/{variable}")[["raw", "corrected"]].sel(run=slice(run - days * DAY, run))
    history = _known(store, recipe, variable, run)
    runs = issued.indexes["run"].intersection(history.runs).drop(run, errors="ignore")
    if runs.empty:
        return {}
    errors = abs(issued.load() - history.pairs(runs)["observed"])
    if not (count := int(errors["corrected"].count())):
        return {}
    return {"pairs": count} | {f"{name}_mae": round(float(errors[name].mean()), 3) for name in errors}


def _known(store: Store, recipe: Recipe, variable: str, run: pd.Timestamp) -> History:
    return read_history(store, variable, delay=recipe.delay).known_at(run + recipe.delay)
