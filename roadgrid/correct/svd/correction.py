"""The SVD correction of DMI Scientific Report 13-02, sections 2.3 and 3.5."""

from typing import Annotated, ClassVar, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from pydantic import Field

from roadgrid.correct.flags import flag_masks
from roadgrid.correct.intervals import SLACK
from roadgrid.correct.method import Method, Progress
from roadgrid.correct.past_days import by_time_of_day, latest_days, on_days
from roadgrid.correct.svd.adjustments import (
    ADJUSTMENTS,
    Tuning,
    Weather,
    apply_adjustments,
    is_tuned,
)
from roadgrid.cubes.derived import available_variables
from roadgrid.cubes.history import History, Span
from roadgrid.options.base import option
from roadgrid.options.correction import FEWEST_DAYS, MOST_DAYS

AIR, DEW_POINT, WIND, SURFACE = (
    "air_temperature",
    "dew_point_temperature",
    "wind_speed",
    "surface_temperature",
)
#: Dew point and wind speed are in the equation for the air temperature, and change places with it.
DEFAULT_PREDICTORS = {
    "road_temperature": (DEW_POINT, WIND, AIR),
    SURFACE: (DEW_POINT, WIND, AIR),
    DEW_POINT: (AIR, WIND, SURFACE),
    WIND: (DEW_POINT, AIR, SURFACE),
    AIR: (DEW_POINT, WIND, SURFACE),
}
TRIPLET = 3
#: N * SP - N, with N = 3 predictors and the scaling parameter SP = 10.
DIVISOR = 27
#: A larger first correction means an estimate beyond 54 degC, which only a near-singular system gives.
LARGEST_FIRST_VALUE = 2.0
#: The history may step over this many days without a reading or a forecast.
GAP_DAYS = 7
#: The tuning division factors. The first is the paper's, which holds until a record favours another.
FACTORS = (2, 1, 3, 4)
STEPS = (*ADJUSTMENTS, "tuned", "limited", "incomplete")


class Svd(Method):
    """``observed = a X1 + b X2 + c X3`` on the last days; today's estimate, scaled, sizes the correction.

    The correction goes against the sign of those days' mean error. `adjustments` says which rules fired.
    """

    name: ClassVar[str] = "svd"
    revision: ClassVar[int] = 2

    predictors: tuple[str, str, str] | None = option(
        None,
        "V,V,V",
        "X1, X2 and X3. If left out they are the report's, with the variable's own forecast for any that "
        "is lacking.",
    )
    height: str | None = option(
        None,
        "V",
        "The forecast variable for H. If left out it is the cloud base for roads, and else the boundary "
        "layer's height.",
    )
    days: int = option(
        TRIPLET,
        "N",
        "The days of history. The coefficients of their overlapping triplets are averaged.",
        ge=TRIPLET,
        le=60,
    )
    adjust: bool = option(True, "", "Whether the twelve adjustments apply.")
    tuning: Tuning = option(
        "always",
        "",
        "When the mean error joins the correction: always, after three errors above 1 in a row, or never.",
    )
    tdf: Annotated[int, Field(ge=1, le=4)] | Literal["station"] = option(
        2,
        "1..4|station",
        "The tuning division factor. With station, each station and run hour takes the one with the least"
        " MAE in its last 30 days, or 2 until 7 days are verified.",
    )
    cutoff: float = option(
        1e-3, "SHARE", "Singular values below this share of the largest are dropped.", ge=1e-9, lt=1
    )
    limit: float = option(5.0, "SIZE", "The largest correction, in the variable's unit.", gt=0)

    def advance(self, history: History, span: Span, state: xr.Dataset | None) -> Progress:
        runs = history.issued_in(span)
        if self.tdf == "station":
            batches = by_time_of_day(history, runs, days=MOST_DAYS)
            issued = xr.concat([self._by_best_factor(history, *batch) for batch in batches], "run").sortby(
                "run"
            )
        else:
            issued = self._divided(self._undivided(history, runs), self.tdf)
        return Progress(issued.transpose("run", "lead", "station"), xr.Dataset() if state is None else state)

    def _by_best_factor(
        self, history: History, runs: pd.DatetimeIndex, earlier: pd.DatetimeIndex
    ) -> xr.Dataset:
        """Each factor is judged by what it would have issued for the earlier runs, over all leads."""
        undivided, pairs = self._undivided(history, earlier.union(runs)), history.pairs(earlier)
        days = latest_days(pairs["verified"], runs, delay=history.delay, days=MOST_DAYS, within=MOST_DAYS)
        past = undivided.sel(run=earlier.values)
        left = (abs(pairs["error"] + self._divided(past, factor)["correction"]) for factor in FACTORS)
        losses = [on_days(errors, days).sum(["lead", "day"], dtype=float) for errors in left]
        has_record = ((days >= 0).sum("day") >= FEWEST_DAYS).any("lead")
        best, least = xr.full_like(losses[0], FACTORS[0], np.float32), losses[0]
        for factor, loss in zip(FACTORS[1:], losses[1:], strict=True):
            best, least = best.where(~has_record | (loss >= least), factor), xr.ufuncs.minimum(loss, least)
        issued = self._divided(undivided.sel(run=runs.values), best)
        factors = best.broadcast_like(issued["correction"])
        return issued.assign(tdf=factors.assign_attrs(long_name="tuning division factor"))

    def _divided(self, undivided: xr.Dataset, tdf: int | xr.DataArray) -> xr.Dataset:
        steps, whole = undivided["adjustments"], undivided["correction"]
        correction = whole.where((steps & _bit("tuned")) == 0, whole / tdf)
        steps = steps | (abs(correction) > self.limit) * _bit("limited")
        steps.attrs = flag_masks("adjustments that fired", STEPS)
        return xr.Dataset({"correction": correction.clip(-self.limit, self.limit), "adjustments": steps})

    def _undivided(self, history: History, runs: pd.DatetimeIndex) -> xr.Dataset:
        """The corrections before the tuning division factor and the limit."""
        batches = by_time_of_day(history, runs, days=self.days + GAP_DAYS)
        return xr.concat([self._solved(history, *batch) for batch in batches], "run").sortby("run")

    def _solved(self, history: History, runs: pd.DatetimeIndex, earlier: pd.DatetimeIndex) -> xr.Dataset:
        forecast, pairs = self._inputs(history, earlier.union(runs)), history.pairs(earlier)
        today, past = forecast.sel(run=runs.values), forecast.sel(run=earlier.values)
        whole = past["x1"].notnull() & past["x2"].notnull() & past["x3"].notnull()
        days = latest_days(
            pairs["verified"].where(whole),
            runs,
            delay=history.delay,
            days=self.days,
            within=self.days + GAP_DAYS,
        )
        history_days = [
            pairs["observed"],
            pairs["error"],
            *(past[n] for n in ("x1", "x2", "x3", "wind", "height")),
        ]
        correction, steps = xr.apply_ufunc(
            self._kernel,
            *(on_days(values, days) for values in history_days),
            *today.data_vars.values(),
            input_core_dims=[["day"]] * len(history_days) + [[]] * len(today),
            output_core_dims=[[], []],
            dask="parallelized",
            output_dtypes=[np.float32, np.uint16],
            keep_attrs=False,
        )
        return xr.Dataset({"correction": correction, "adjustments": steps})

    def _inputs(self, history: History, runs: pd.DatetimeIndex) -> xr.Dataset:
        """The three predictors and the weather of the adjustments, in the order that `_kernel` takes them."""
        held, is_road = available_variables(history.forecasts), history.variable == "road_temperature"
        usual = DEFAULT_PREDICTORS.get(history.variable, DEFAULT_PREDICTORS[AIR])
        names = self.predictors or [name if name in held else history.variable for name in usual]
        height = self.height or ("cloud_base_height" if is_road else "boundary_layer_height")
        # What the user named must be there; the rest of the weather is used where it is.
        optional = [name for name in ("cloud_cover", WIND, height, AIR, DEW_POINT) if name in held]
        wanted = dict.fromkeys([*names, *([self.height] if self.height else []), *optional])
        read = {name: history.forecast(runs, name) for name in wanted}
        missing = xr.full_like(read[names[0]], np.nan)
        return xr.Dataset(
            {f"x{number}": read[name] for number, name in enumerate(names, 1)}
            | {"cloud": read.get("cloud_cover", missing), "wind": read.get(WIND, missing)}
            | {"height": read.get(height, missing)}
            | {"depression": read.get(AIR, missing) - read.get(DEW_POINT, missing)}
        )

    def _kernel(self, observed: NDArray, errors: NDArray, *series: NDArray) -> tuple[NDArray, NDArray]:
        """Five more series by history day, newest first, are followed by today's inputs."""
        *past_predictors, winds, heights = series[:5]
        *predictors, cloud, wind, height, depression = series[5:]
        weights = coefficients(np.stack(past_predictors, axis=-1), observed, cutoff=self.cutoff)
        first = (weights * np.stack(predictors, axis=-1)).sum(axis=-1) / DIVISOR
        # The table acts on the size, so that it does the same in frost as above it.
        value, steps = np.minimum(abs(first), LARGEST_FIRST_VALUE), np.zeros(first.shape, np.uint16)
        if self.adjust:
            value, steps = apply_adjustments(
                value, Weather(cloud, wind, height, depression, _mean(winds), _mean(heights))
            )
        mean_error, tuned = _mean(errors), is_tuned(errors, self.tuning)
        size = tuned * abs(mean_error) + value
        steps |= tuned * _bit("tuned") | (abs(first) > LARGEST_FIRST_VALUE) * _bit("limited")
        correction = np.where(abs(mean_error) > SLACK, -np.sign(mean_error) * size, 0)
        solved = np.isfinite(first)
        return np.where(solved, correction, 0).astype(np.float32), np.where(solved, steps, _bit("incomplete"))


def _bit(step: str) -> np.uint16:
    return np.uint16(1 << STEPS.index(step))


def _mean(values: NDArray) -> NDArray[np.float64]:
    """Over the days present; missing if there is none."""
    count = np.isfinite(values).sum(axis=-1)
    return np.nansum(values, axis=-1, dtype=np.float64) / np.where(count > 0, count, np.nan)


def coefficients(predictors: NDArray, observed: NDArray, *, cutoff: float) -> NDArray[np.float64]:
    """a, b and c, averaged over the overlapping triplets of days; missing where there is no whole triplet.

    `predictors` ends in day and predictor, `observed` in day.
    """
    matrices = sliding_window_view(predictors, TRIPLET, axis=-2).swapaxes(-1, -2)
    sides = sliding_window_view(observed, TRIPLET, axis=-1)
    whole = np.isfinite(matrices).all(axis=(-1, -2)) & np.isfinite(sides).all(axis=-1)
    solutions = np.zeros(sides.shape)
    solutions[whole] = solve(matrices[whole].astype(np.float64), sides[whole], cutoff=cutoff)
    count = whole.sum(axis=-1)[..., None]
    return solutions.sum(axis=-2) / np.where(count > 0, count, np.nan)


def solve(matrices: NDArray[np.float64], sides: NDArray, *, cutoff: float) -> NDArray[np.float64]:
    """Solve 3 x 3 systems by SVD, without the singular values below `cutoff` times the largest.

    Where none can be that small, the SVD gives the plain inverse, which cofactors give ten times faster.
    """
    cofactors = np.cross(np.roll(matrices, -1, axis=1), np.roll(matrices, -2, axis=1))
    determinant = np.einsum("ni,ni->n", matrices[:, 0], cofactors[:, 0])
    size, cofactor_size = (np.sqrt(np.einsum("nij,nij->n", part, part)) for part in (matrices, cofactors))
    # The product of the Frobenius norms of a matrix and its inverse is at least its condition number.
    # In a matrix of rank one the cofactors are rounding noise, which the second test keeps out.
    sound = (abs(determinant) > cutoff * size * cofactor_size) & (cofactor_size > cutoff * size**2)
    solutions = np.einsum("nij,ni->nj", cofactors, sides) / np.where(sound, determinant, 1)[:, None]
    solutions[~sound] = np.einsum("nij,nj->ni", np.linalg.pinv(matrices[~sound], rcond=cutoff), sides[~sound])
    return solutions
