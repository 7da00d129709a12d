"""Correcting a caller's own xarray objects, with the numbers that a store would give."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from roadgrid.correct.method import Method
from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.flags import flagged_variable
from roadgrid.cubes.times import TimeLike, iso
from roadgrid.formats.objects import Objects, as_files, without_idle_grids
from roadgrid.formats.tabular.names import recognise
from roadgrid.formats.unpacking import unpacking
from roadgrid.options.base import takes
from roadgrid.options.correction import BacktestOptions
from roadgrid.options.ingest import IngestOptions, ReadingOptions
from roadgrid.store import layout
from roadgrid.store.store import Store
from roadgrid.workflow.correction.backtest import backtest
from roadgrid.workflow.ingest.ingesting import ingest_files

log = logging.getLogger(__name__)


@takes(BacktestOptions)
def correct_forecasts(
    forecasts: Objects,
    observations: Objects,
    stations: Objects | None = None,
    *,
    variable: str | None = None,
    method: str | Method | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    reading: ReadingOptions | Mapping[str, Any] | None = None,
    **keywords: Any,
) -> xr.Dataset:
    """Correct your own xarray or pandas objects, each run from the observations made by its issue.

    Each input is a Dataset, a DataArray or a DataFrame, or a list of them, as cfgrib, Herbie and
    `open_dataset` give them: in any order and chunks, and with the names and units that `ingest` reads. The
    inputs pass through a temporary folder (``TMPDIR``) and the quality control of `ingest`, so the numbers
    are those of a store. Nothing is kept.

    Returns `raw`, `corrected`, `observed` and whatever else the method issues, by run, lead and station, in
    roadgrid's units. The method learns from all runs, also from those before `start`.

    - `forecasts`: The forecasts, at stations or on a grid. A grid is sampled at the stations.
    - `observations`: The observations, by station and time.
    - `stations`: `latitude` and `longitude` in degrees, unless the other two inputs have them.
    - `variable`: The variable to correct. It may be left out if only one is observed.
    - `method`: A method or its name; auto if left out.
    - `start`: The time of the first run, in UTC; the record's first if left out.
    - `end`: The time of the last run, in UTC; the record's last if left out.
    - `reading`: Any keywords of `ingest`, such as ``{"units": {"t2m": "K"}}``. They may also be given
      as they are: ``units={"t2m": "K"}``. A `timezone` is that of observations and of tables; the runs of
      a Dataset are always in UTC.
    """
    # A message about an input names a keyword of `ingest` as the remedy, so that must work here too.
    of_ingest = {key: keywords.pop(key) for key in set(keywords) & set(IngestOptions.model_fields)}
    reading = reading.keywords(ReadingOptions) if isinstance(reading, ReadingOptions) else reading
    options, how = BacktestOptions.of(**keywords), IngestOptions.of(**{**(reading or {}), **of_ingest})
    if not isinstance(method, str | Method | None):
        raise InputError("Give one method, by its name or as a Method. To compare several, call it for each.")
    given = {"stations": stations, "observations": observations, "forecasts": forecasts}
    if variable is None and isinstance(observations, xr.DataArray | pd.Series) and observations.name:
        variable = str(observations.name)
    variable = variable and (recognise(variable)[0] or variable)
    with unpacking() as scratch:
        local = {"observations"} if how.timezone else set()
        files = {
            kind: as_files(objects, kind, scratch, variable=variable, local=kind in local)
            for kind, objects in given.items()
            if objects is not None
        }
        files["forecasts"] = without_idle_grids(files["forecasts"], scratch, how)
        store = scratch.place(Path("the input"))
        summary = ingest_files(store, files, how).of_origins(scratch)
        for remark in summary.complaints():
            log.warning("%s", remark)
        for group, changes in summary.changes.items():
            if changes.replaced and group in (layout.FORECASTS, layout.OBSERVATIONS):
                log.warning("%d values of the %s are given twice, and differ.", changes.replaced, group)
        _check_overlap(Store.open(store))
        result = backtest(
            store,
            variable=variable or _only_variable(Store.open(store)),
            methods=method and [method],
            start=start,
            end=end,
            **options.keywords(BacktestOptions),
        )
        return result.squeeze("system").load()


def _check_overlap(store: Store) -> None:
    """Readings of another period would leave every correction at 0."""
    forecasts, times = store.read(layout.FORECASTS), store.read(layout.OBSERVATIONS).indexes["time"]
    runs, leads = forecasts.indexes["run"], forecasts.indexes["lead"]
    if times[-1] < runs[0] or times[0] > runs[-1] + leads[-1]:
        log.warning(
            "The observations are from %s to %s and the runs from %s to %s, so nothing can be learned. "
            "Give earlier runs with their observations.",
            *map(iso, (times[0], times[-1], runs[0], runs[-1])),
        )


def _only_variable(store: Store) -> str:
    names = [str(name) for name in store.read(layout.OBSERVATIONS) if not flagged_variable(name)]
    if len(names) != 1:
        raise InputError(f"The observations hold {join_names(sorted(names))}. Give one as the variable.")
    return names[0]
