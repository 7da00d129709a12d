"""The hierarchy of DMI Scientific Report 12-05, section 2.2.3: which statistic corrects a forecast."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.correct.flags import flag_masks, flag_values
from roadgrid.correct.intervals import INTERVALS, NEGATIVE, POSITIVE, SLACK, ZERO
from roadgrid.correct.tables.cases import DIRECTION, PREDICTORS
from roadgrid.correct.tables.cell_statistics import MEAN, MEDIAN, MODE, STATISTICS
from roadgrid.correct.tables.slices import table_slice
from roadgrid.cubes import kernels
from roadgrid.cubes.physics import wrap_angle
from roadgrid.options.climate import MINIMUM_COUNT

LEVELS = ("dominating_bias", *PREDICTORS)
#: Of levels 2 to 6. Level 1 holds for all three statistics or none, so its weight decides nothing.
WEIGHTS = (20.0, 10.0, 10.0, 5.0, 5.0)
TOLERANCE = 0.1
DOMINATING_SHARE = 0.5
LEVELS_FOR_SUPPORT = 2

_TABLE = ["interval", "statistic"]


def apply_hierarchy(
    cube: xr.Dataset,
    predictors: xr.Dataset,
    *,
    weights: Sequence[float] | xr.DataArray = WEIGHTS,
    tolerance: float = TOLERANCE,
    minimum_count: int = MINIMUM_COUNT,
) -> xr.Dataset:
    """The `correction` by run, lead and station, and why: its `interval`, `statistic` and `levels`.

    - `cube`: One period of a look-up cube. Only the slice for these runs is read.
    - `predictors`: The forecast weather by run, lead and station, with the cube's names and units.
    - `weights`: The weights of levels 2 to 6, as pure numbers. They may be by `level` and station.
    - `tolerance`: How near a statistic the forecast must be, as a share of it; for direction, of 180 degrees.
    - `minimum_count`: An interval with fewer cases supports nothing.
    """
    runs, leads = pd.DatetimeIndex(predictors.indexes["run"]), predictors.indexes["lead"]
    needed = [
        "count",
        "share",
        "error",
        *(name for name in PREDICTORS if name in cube and name in predictors),
    ]
    tables = table_slice(cube[needed], runs, leads, minimum_count=minimum_count)
    tables = tables.reindex(station=predictors["station"].values, copy=False)
    return choose_statistic(tables, levels_held(tables, predictors, tolerance=tolerance), weights)


def levels_held(tables: xr.Dataset, predictors: xr.Dataset, *, tolerance: float = TOLERANCE) -> xr.Variable:
    """For each case, interval and statistic, one bit for each level that holds."""
    names = [name for name in PREDICTORS if name in tables and name in predictors]
    return xr.apply_ufunc(
        _levels_held,
        tables["share"].variable,
        *(side[name].variable for name in names for side in (predictors, tables)),
        kwargs={"names": names, "tolerance": tolerance},
        input_core_dims=[["interval"], *[[], _TABLE] * len(names)],
        output_core_dims=[_TABLE],
        dask="parallelized",
        output_dtypes=[np.uint8],
        dask_gufunc_kwargs={"allow_rechunk": True, "output_sizes": {"statistic": len(STATISTICS)}},
        keep_attrs=False,
    )


def choose_statistic(
    tables: xr.Dataset, held: xr.Variable, weights: Sequence[float] | xr.DataArray
) -> xr.Dataset:
    """The correction and its reasons, given the levels that hold."""
    by_level = weights.variable if isinstance(weights, xr.DataArray) else xr.Variable("level", list(weights))
    results = xr.apply_ufunc(
        _choose,
        tables["share"].variable,
        tables["error"].variable,
        held,
        by_level.astype(np.float32),
        input_core_dims=[["interval"], _TABLE, _TABLE, ["level"]],
        output_core_dims=[[]] * 4,
        dask="parallelized",
        output_dtypes=[np.float32, np.int8, np.int8, np.uint8],
        dask_gufunc_kwargs={"allow_rechunk": True},
        keep_attrs=False,
    )
    coords = {dim: tables[dim].variable for dim in ("run", "lead", "station")}
    return with_reasons(*(part.transpose(*coords, ...) for part in results)).assign_coords(coords)


def with_reasons(
    correction: xr.Variable, interval: xr.Variable, statistic: xr.Variable, levels: xr.Variable
) -> xr.Dataset:
    interval.attrs = flag_values("interval of the error whose table was used", (*INTERVALS, "too_few_cases"))
    statistic.attrs = flag_values("statistic of the error that was used", (*STATISTICS, "none"))
    levels.attrs = flag_masks("levels of the hierarchy that held", LEVELS)
    return xr.Dataset(
        {"correction": correction, "interval": interval, "statistic": statistic, "levels": levels}
    )


def _levels_held(share: NDArray, *sides: NDArray, names: list[str], tolerance: float) -> NDArray[np.uint8]:
    held = np.repeat(share[..., None] >= DOMINATING_SHARE - 1e-6, len(STATISTICS), axis=-1).astype(np.uint8)
    for name, forecast, usual in zip(names, sides[::2], sides[1::2], strict=True):
        distance = abs(forecast[..., None, None] - usual)
        if name == DIRECTION:
            matches = abs(wrap_angle(distance)) <= 180 * tolerance + SLACK
        else:
            matches = distance <= tolerance * abs(usual) + SLACK
        if PREDICTORS[name].difference:
            # A difference that has always been zero says nothing about the weather.
            matches &= (usual != 0).any(axis=-1, keepdims=True)
        held = held | matches * np.uint8(1 << LEVELS.index(name))
    return held


@kernels.njit(inline="always")
def _weight(held: int, weights: NDArray) -> float:
    """The weight of the levels that hold, or -1 if they are too few. A level that weighs 0 is left out."""
    count, total = held & 1, 0.0
    for level in range(len(weights)):
        holds = (held >> (level + 1) & 1) * (weights[level] > 0)
        count, total = count + holds, total + holds * weights[level]
    return total if count >= LEVELS_FOR_SUPPORT else -1.0


@kernels.guvectorize(
    "f4[:], f4[:, :], u1[:, :], f4[:], f4[:], i1[:], i1[:], u1[:]",
    "(i),(i,s),(i,s),(l)->(),(),(),()",
)
def _choose(
    share: NDArray,
    error: NDArray,
    held: NDArray,
    weights: NDArray,
    correction: NDArray,
    interval: NDArray,
    statistic: NDArray,
    levels: NDArray,
) -> None:
    """One case. Of two equally frequent signs the positive is tried first, as its correction cools."""
    correction[0], interval[0], statistic[0], levels[0] = 0.0, len(INTERVALS) + 1, len(STATISTICS) + 1, 0
    if np.isnan(share[ZERO]):
        return
    first = POSITIVE if share[POSITIVE] >= share[NEGATIVE] else NEGATIVE
    if share[ZERO] >= share[first]:
        interval[0] = ZERO + 1
        return
    interval[0], best = first + 1, -1.0
    for sign in (first, POSITIVE + NEGATIVE - first):
        for candidate in (MODE, MEDIAN, MEAN):
            weight = _weight(held[sign, candidate], weights)
            if weight > best:
                correction[0], levels[0], best = -error[sign, candidate], held[sign, candidate], weight
                interval[0], statistic[0] = sign + 1, candidate + 1
        if best >= 0:
            return
