"""The look-up hierarchy of DMI Scientific Report 12-05 as a correction method."""

import logging
from functools import cache
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, NonNegativeFloat

from roadgrid.correct.method import Progress
from roadgrid.correct.tables.cases import cases_of_month, on_whole_hours, predictors
from roadgrid.correct.tables.cube import MONTHS, known
from roadgrid.correct.tables.levels import TOLERANCE, WEIGHTS, apply_hierarchy, with_reasons
from roadgrid.correct.tables.refits import season_began
from roadgrid.correct.tables.table_method import TableMethod
from roadgrid.correct.tables.tuning import tuned_weights
from roadgrid.cubes.history import History, Span
from roadgrid.cubes.times import iso

log = logging.getLogger(__name__)

#: The attribute of a state that says as of when its weights were tuned.
TUNED = "tuned_at"


class Hierarchy(TableMethod):
    """Minus the mean, median or mode of one sign's errors: that whose weather is most like the forecast's.

    It says why in `interval`, `statistic` and `levels`. Its state is the months of the look-up cube in use.
    """

    name: ClassVar[str] = "hierarchy"

    #: Of cloud cover, wind speed, wind direction and the differences from air temperature and dew point.
    weights: tuple[NonNegativeFloat, ...] = Field(WEIGHTS, min_length=len(WEIGHTS), max_length=len(WEIGHTS))
    #: How near a statistic the forecast must be, as a share of it; for direction, of half the circle.
    tolerance: float = Field(TOLERANCE, ge=0, allow_inf_nan=False)
    #: Whether each station gets its own weights at the start of each season.
    tune: bool = False

    def advance(self, history: History, span: Span, state: xr.Dataset | None) -> Progress:
        runs = history.issued_in(span)
        weather, parts = predictors(history, runs), []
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
        issued = xr.concat(parts, "run") if parts else _nothing(weather)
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
            kept = self._tuned(on_whole_hours(history), season)
        return cube.assign(weights=kept.compute()).assign_attrs({TUNED: iso(season)})

    def _tuned(self, history: History, until: pd.Timestamp) -> xr.DataArray:
        since = self.first_run(history)
        months = (
            (
                month,
                known(cases_of_month(history, month, since=since, until=until), self.period, until).compute(),
            )
            for month in MONTHS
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


def _nothing(weather: xr.Dataset) -> xr.Dataset:
    """What is issued for no run at all."""
    dims = ("run", "lead", "station")
    shape = [weather.sizes[dim] for dim in dims]
    blanks = (xr.Variable(dims, np.zeros(shape, kind)) for kind in (np.float32, np.int8, np.int8, np.uint8))
    return with_reasons(*blanks).assign_coords(weather.coords)
