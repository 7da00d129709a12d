"""The look-up hierarchy of DMI Scientific Report 12-05 as a correction method."""

import logging
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import permutations, product
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import NonNegativeFloat

from roadgrid.correct.method import Progress
from roadgrid.correct.tables.cases import PREDICTORS, cases_of_month, on_whole_hours, predictors
from roadgrid.correct.tables.cube import MONTHS, lookup_cube, verified_cases
from roadgrid.correct.tables.levels import (
    TOLERANCE,
    WEIGHTS,
    apply_hierarchy,
    choose_statistic,
    levels_held,
    with_reasons,
)
from roadgrid.correct.tables.slices import table_slice
from roadgrid.correct.tables.table_method import TableMethod, season_began
from roadgrid.cubes.history import History, Span
from roadgrid.cubes.pairing import valid_times
from roadgrid.cubes.times import iso
from roadgrid.options.base import option

log = logging.getLogger(__name__)

#: The attribute of a state that says as of when its weights were tuned.
TUNED = "tuned_at"
#: Each day is judged by tables made without its fold; the days take turns among the folds.
FOLDS = 3


class Hierarchy(TableMethod):
    """Minus the mean, median or mode of one sign's errors: that whose weather is most like the forecast's.

    It says why in `interval`, `statistic` and `levels`. Its state is the months of the look-up cube in use.
    """

    name: ClassVar[str] = "hierarchy"
    revision: ClassVar[int] = 1 + TableMethod.revision

    weights: tuple[NonNegativeFloat, ...] = option(
        WEIGHTS,
        "W,W,W,W,W",
        "The weights of levels 2 to 6, as pure numbers. A weight of 0 leaves a level out.",
        min_length=len(WEIGHTS),
        max_length=len(WEIGHTS),
    )
    tolerance: float = option(
        TOLERANCE,
        "SHARE",
        "How near a statistic the forecast must be, as a share of it; for direction, of 180 degrees.",
        ge=0,
        allow_inf_nan=False,
    )
    tune: bool = option(
        False,
        "",
        "At each season's start, give each station the order or subset of the weights with the least MAE "
        "in three-fold cross-validation.",
    )

    def _advance_block(self, history: History, span: Span, state: xr.Dataset | None) -> Progress:
        runs = history.issued_in(span)
        weather = predictors(history, runs)
        parts = []
        if not weather.data_vars:
            _warn_of_no_predictors(history.variable)
        for batch, cube in self.tables_in_use(history, runs, state, with_predictors=True):
            state = self._with_weights(cube, state, history, batch[0]) if self.tune else cube
            parts.append(
                apply_hierarchy(
                    state,
                    weather.sel(run=slice(batch[0], batch[-1])),
                    weights=state["weights"] if self.tune else self.weights,
                    tolerance=self.tolerance,
                    minimum_count=self.minimum_count,
                )
            )
        issued = xr.concat(parts, "run") if parts else _empty_issue(weather)
        return Progress(issued, xr.Dataset() if state is None else state)

    def _with_weights(
        self, cube: xr.Dataset, earlier: xr.Dataset | None, history: History, run: pd.Timestamp
    ) -> xr.Dataset:
        """The cube with this season's `weights`, which are tuned unless the earlier state has them."""
        season = season_began(run + history.delay, self.season_start)
        if cube.attrs.get(TUNED) == iso(season):
            return cube
        kept = earlier["weights"] if earlier is not None and earlier.attrs.get(TUNED) == iso(season) else None
        if kept is None or not kept.indexes["station"].equals(cube.indexes["station"]):
            kept = self._tune_weights(on_whole_hours(history), season)
        return cube.assign(weights=kept.compute()).assign_attrs({TUNED: iso(season)})

    def _tune_weights(self, history: History, until: pd.Timestamp) -> xr.DataArray:
        since = self.first_run(history)
        read = (cases_of_month(history, month, since=since, until=until) for month in MONTHS)
        months = zip(
            MONTHS, (verified_cases(cases, self.period, until).compute() for cases in read), strict=True
        )
        return tuned_weights(
            months,
            history.forecasts["station"],
            weights=self.weights,
            tolerance=self.tolerance,
            minimum_count=self.minimum_count,
        )


@cache
def _warn_of_no_predictors(variable: str) -> None:
    log.warning(
        "hierarchy leaves %s as it is: the forecasts hold none of its predictors. "
        "Ingest cloud cover, wind or dew point, or use lookup.",
        variable,
    )


def _empty_issue(weather: xr.Dataset) -> xr.Dataset:
    """What is issued for no run at all."""
    dims = ("run", "lead", "station")
    shape = [weather.sizes[dim] for dim in dims]
    blanks = (xr.Variable(dims, np.zeros(shape, kind)) for kind in (np.float32, np.int8, np.int8, np.uint8))
    return with_reasons(*blanks).assign_coords(weather.coords)


def _candidate_weights(weights: Sequence[float]) -> list[tuple[float, ...]]:
    """The given weights first, then in every other order, then with any of the levels left out."""
    subsets = product(*((weight, 0.0) for weight in weights))
    return list(dict.fromkeys([*permutations(weights), *subsets]))


def tuned_weights(
    months: Iterable[tuple[int, xr.Dataset]],
    stations: xr.DataArray,
    *,
    weights: Sequence[float],
    tolerance: float,
    minimum_count: int,
) -> xr.DataArray:
    """By station and level, the candidate with the least cross-validated MAE on each month's cases.

    This is the further work that the paper proposes.
    """
    candidates = _candidate_weights(weights)
    losses = np.zeros((len(candidates), len(stations)))
    for month, cases in months:
        for tables, judged in _folds(month, cases, minimum_count):
            held, error = levels_held(tables, judged, tolerance=tolerance), judged["error"].values
            for loss, candidate in zip(losses, candidates, strict=True):
                left = abs(error + choose_statistic(tables, held, candidate)["correction"].values)
                loss += np.nansum(left, axis=(0, 1), dtype=np.float64)
    coords = {"station": stations.values, "level": np.array(list(PREDICTORS), object)}
    return xr.DataArray(np.array(candidates, np.float32)[losses.argmin(axis=0)], coords)


def _folds(month: int, cases: xr.Dataset, minimum_count: int) -> Iterable[tuple[xr.Dataset, xr.Dataset]]:
    """Each fold's cases, beside the tables that the other folds give for them."""
    cases = cases.assign(error=cases["error"].where(valid_times(cases).dt.month == month))
    fold = cases["run"].values.astype("M8[D]").astype(int) % FOLDS
    for number in np.unique(fold):
        judged = cases.isel(run=fold == number)
        cube = lookup_cube(cases.isel(run=fold != number), months=[month])
        runs = pd.DatetimeIndex(judged.indexes["run"])
        yield table_slice(cube, runs, judged.indexes["lead"], minimum_count=minimum_count), judged
