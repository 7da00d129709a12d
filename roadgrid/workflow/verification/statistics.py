"""DMI's one-day and multi-day statistics of what a store has issued."""

import logging
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import xarray as xr

from roadgrid.correct import diagnostics
from roadgrid.correct.decision import APPROVED
from roadgrid.correct.diagnostics.track_record import without_hindsight
from roadgrid.cubes.pairing import valid_times
from roadgrid.cubes.runs import select_runs
from roadgrid.cubes.times import DAY, HOUR
from roadgrid.formats.results import write_result
from roadgrid.formats.whole_files import whole_file
from roadgrid.options.correction import FEWEST_DAYS
from roadgrid.plot import diagnostics as charts
from roadgrid.plot.pictures import save_png
from roadgrid.store import layout
from roadgrid.store.histories import read_history, shortest_delay
from roadgrid.store.store import Store
from roadgrid.workflow.verification.pairs import issued_pairs

log = logging.getLogger(__name__)


def write_statistics(
    store: Path,
    variable: str,
    run: pd.Timestamp,
    *,
    days: int,
    selection: str,
    path: Callable[[str, str], Path],
) -> list[Path]:
    """Tables and charts for the runs at this run's hour; none until a correction has been observed.

    With the `selection` "approved", only the corrections that the decision tree approved count.
    """
    opened = Store.open(store)
    history = read_history(opened, variable, delay=shortest_delay(opened, variable))
    runs = select_runs(history.runs, run - days * DAY - history.longest_lead, run)
    pairs = issued_pairs(opened, history, runs[runs.hour == run.hour])
    record = pairs[["raw", "corrected", "observed"]].load()
    delay = opened.attributes(layout.CORRECTED.group(variable)).get("delay_hours", 0) * HOUR
    record = without_hindsight(record, delay)
    if selection == "approved":
        decision = opened.read(layout.CORRECTED.group(variable))["decision"]
        record["corrected"] = record["corrected"].where(decision.reindex_like(record) == APPROVED)
    if (record["corrected"] + record["observed"]).isnull().all():
        return []
    made: dict[str, tuple[xr.Dataset, Callable]] = {
        "one_day": (
            diagnostics.one_day_statistics(record.sel(run=slice(run - (days - 1) * DAY, None))).drop_dims(
                "station"
            ),
            charts.plot_one_day_statistics,
        ),
        "multi_day": (
            _over_verified_days(record, run + delay, days).sel(run_hour=run.hour),
            charts.plot_multi_day_statistics,
        ),
    }
    if made["multi_day"][0]["mae"].isnull().all():
        log.info("The multi-day statistics wait for %d verified days.", FEWEST_DAYS)
        del made["multi_day"]
    files = []
    for name, (statistics, chart) in made.items():
        files += [path(f"{name}_{variable}_{selection}", ending) for ending in ("csv", "png")]
        write_result(statistics, files[-2])
        with whole_file(files[-1]) as partial:
            save_png(chart(statistics), partial)
    return files


def _over_verified_days(record: xr.Dataset, issued: pd.Timestamp, days: int) -> xr.Dataset:
    """Each lead has its own last days, since the longer ones of the newest runs are still to come."""
    valid = valid_times(record)
    recent = record.where((valid <= issued) & (valid > issued - days * DAY))
    spanned = (record.indexes["run"][-1] - record.indexes["run"][0]).days + 1
    return diagnostics.multi_day_statistics(recent, days=max(spanned, days))
