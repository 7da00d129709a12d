"""Where the distributions of some runs come from: the store, or a replay of the record."""

import logging
from collections import deque
from collections.abc import Iterator
from copy import copy
from typing import Any, Self

import pandas as pd
import xarray as xr

from roadgrid.correct.error_record import WINDOW, record_rows, with_distribution
from roadgrid.correct.method import Method, start_of_record, with_raw_and_corrected
from roadgrid.correct.methods import as_method
from roadgrid.correct.places import PlaceForecast
from roadgrid.correct.replay import corrected_blocks, replay
from roadgrid.cubes.history import Span
from roadgrid.cubes.paths import PathLike, Paths
from roadgrid.cubes.times import MINUTE, iso
from roadgrid.store import layout
from roadgrid.store.histories import read_history, report_first_guess, shortest_delay
from roadgrid.store.store import Store
from roadgrid.workflow.correction.places import (
    first_guess_of,
    read_issued,
    read_place_forecast,
    read_station_distribution,
)
from roadgrid.workflow.grids.model_run import read_model_run
from roadgrid.workflow.grids.route_forecasts import forecast_on_grid, with_offsets
from roadgrid.workflow.grids.station_corrections import fields_to_read
from roadgrid.workflow.ingest.sampling import terrain_of
from roadgrid.workflow.nights.routes import forecast_on_route

log = logging.getLogger(__name__)


class Source:
    """A replay of a method, with the delay of the stored corrections unless another is given."""

    def __init__(
        self, store: Store, variable: str, *, method: str | Method | None, delay: Any, first_guess: str | None
    ) -> None:
        self.store, self._variable, self._method = store, variable, as_method(method)
        self._may_read = method is None and delay is None and first_guess is None
        self._is_stored = False
        self._group = layout.CORRECTED.group(variable)
        if delay is None:
            delay = store.attributes(self._group).get(
                "delay_hours", shortest_delay(store, variable, first_guess)
            )
        self.history = read_history(store, variable, delay=delay, first_guess=first_guess)

    def as_stored(self, run: pd.Timestamp) -> Self:
        """What `correct` issued for the run, if it did and nothing else is asked for."""
        if not self._may_read:
            return self
        if self._group not in self.store or run not in self.store.read(self._group).indexes["run"]:
            log.info(
                "The run %s is not corrected yet, so %s learns from the record.", iso(run), self._method.name
            )
            return self
        stored, guess = (
            copy(self),
            first_guess_of(read_issued(self.store, self._variable, run), self._variable),
        )
        stored.history = read_history(self.store, self._variable, delay=self.history.delay, first_guess=guess)
        stored._is_stored = True
        return stored

    def at_stations(self, runs: pd.DatetimeIndex) -> Iterator[xr.Dataset]:
        """Each run's quantiles by lead and station."""
        report_first_guess(self.history)
        if self._is_stored:
            yield read_station_distribution(self.store, self._variable, runs[0]).isel(run=0, drop=True)
            return
        for block in corrected_blocks(self.history, with_distribution(self._method), runs):
            loaded = block.compute()
            yield from (loaded.isel(run=at, drop=True) for at in range(loaded.sizes["run"]))

    def at_points(
        self, runs: pd.DatetimeIndex, points: xr.Dataset, grids: Paths | None, routes: PathLike | None
    ) -> Iterator[xr.Dataset]:
        """Each run's quantiles by lead and point."""
        report_first_guess(self.history)
        if grids:
            yield self._on_model_files(runs[0], points, grids, routes or "")
        elif self._is_stored:
            forecast = read_place_forecast(self.store, self._variable, runs[0])
            yield with_offsets(forecast_on_route(points, forecast, self.history, self.store), points)
        else:
            for forecast in self._replayed(runs):
                yield with_offsets(forecast_on_route(points, forecast, self.history, None), points)

    def _on_model_files(
        self, run: pd.Timestamp, points: xr.Dataset, files: Paths, routes: PathLike
    ) -> xr.Dataset:
        guesses, predictors = fields_to_read(self.store.path, self._variable)
        model = read_model_run(files, guesses=guesses, predictors=predictors, parameters=None, run=run)
        ground = terrain_of(model.found, None)
        forecast = read_place_forecast(
            self.store, self._variable, run, available=model.available, ground=ground
        )
        return forecast_on_grid(points, model.starting_from(forecast.first_guess), ground, forecast, routes)[
            1
        ]

    def _replayed(self, runs: pd.DatetimeIndex) -> Iterator[PlaceForecast]:
        """What `read_place_forecast` would have given after each run."""
        history, method = self.history, self._method
        about: dict[str, Any] = {"variable": history.variable, "first_guess": history.first_guess}
        if method.place_model(None) is None:
            span = history.runs[history.runs.slice_indexer(runs[0] - WINDOW, runs[-1])]
            blocks = corrected_blocks(history, method, span)
            record = xr.concat([block["correction"].compute() for block in blocks], "run")
            for run in runs:
                earlier = record.isel(run=record_rows(span, run))
                pairs = history.pairs(pd.DatetimeIndex(earlier.indexes["run"])).compute()
                forecast = PlaceForecast.plain(
                    record.sel(run=run, drop=True), history.stations, {}, run=run, **about
                )
                yield forecast.with_widths_from(earlier, pairs, history.delay)
            return
        start, state = start_of_record(history), None
        for run in runs:
            end = run + history.delay + MINUTE
            issued, state = deque(replay(history, method, Span(start, end), state), 1)[0]
            issued = with_raw_and_corrected(issued.sel(run=[run]), history).isel(run=0, drop=True).compute()
            model, start = method.place_model(state), end
            assert model is not None
            yield PlaceForecast.learned(
                issued, history.stations, {}, model=model, delay=history.delay, run=run, **about
            )
