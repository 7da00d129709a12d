"""Which reading stands for a valid time, and from what moment that is known."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.errors import InputError

TOLERANCE = np.timedelta64(15, "m")
_NEVER = np.datetime64("NaT", "ns")


def valid_times(cube: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """The time that each run and lead is about."""
    return (cube["run"] + cube["lead"]).drop_attrs(deep=False).rename("valid_time")


def pair(forecast: xr.DataArray, readings: xr.DataArray) -> xr.Dataset:
    """Each forecast (`raw`) beside the nearest reading within 15 minutes (`observed`), and its `error`.

    `verified` is the moment from which no nearer reading could still be made. A method that learns from
    a pair only once it is verified cannot peek, however the readings fall around the hour.
    """
    _check_alike(forecast, readings)
    found = readings_at(readings, valid_times(forecast)).reindex(station=forecast["station"])
    error = (forecast - found["observed"]).drop_attrs(deep=False)
    pairs = found.assign(raw=forecast, error=error, verified=found["verified"].where(error.notnull()))
    return pairs[["raw", "observed", "error", "verified"]].transpose(*forecast.dims)


def readings_at(
    readings: xr.DataArray, times: xr.DataArray, *, known_at: xr.DataArray | None = None
) -> xr.Dataset:
    """The nearest reading within 15 minutes of each time, among those made by `known_at`.

    Of two readings equally near, the earlier counts. Gives `observed` and `verified`, as `pair` does.
    """
    found, positions = distinct_readings(readings, times, known_at)
    return found.isel(wanted=positions)


def distinct_readings(
    readings: xr.DataArray, times: xr.DataArray, known_at: xr.DataArray | None
) -> tuple[xr.Dataset, xr.DataArray]:
    """The readings along `wanted`, where each time stands once, and the position there of each time."""
    cuts = times + TOLERANCE if known_at is None else xr.ufuncs.minimum(times + TOLERANCE, known_at)
    times = times.broadcast_like(cuts)
    spans = np.stack([times.values.ravel(), cuts.values.ravel()]).astype("M8[ns]")
    (wanted, cut), spread_out = np.unique(spans.view(np.int64), axis=1, return_inverse=True)
    made = readings["time"].values.astype("M8[ns]")
    candidates = _nearest_first(made, wanted.view("M8[ns]"), cut.view("M8[ns]"))
    observed, position = first_present(readings, xr.DataArray(candidates, dims=["wanted", "rank"]), "time")
    verified = xr.apply_ufunc(
        _verified,
        position,
        xr.DataArray(wanted.view("M8[ns]"), dims="wanted"),
        kwargs={"made": made},
        dask="parallelized",
        output_dtypes=["M8[ns]"],
    )
    found = xr.Dataset({"observed": observed.assign_attrs(readings.attrs), "verified": verified})
    return found, times.copy(data=spread_out.reshape(times.shape))


def take_wanted(values: xr.DataArray, positions: xr.DataArray) -> xr.DataArray:
    """Values along `wanted` at positions. Whole rows are copied several times faster than single values."""
    rows = values.transpose("wanted", ...)
    return (rows if rows.chunks else rows.copy(data=np.ascontiguousarray(rows.values))).isel(wanted=positions)


def first_present(
    values: xr.DataArray, candidates: xr.DataArray, dim: str
) -> tuple[xr.DataArray, xr.DataArray]:
    """The first value present among positions along `dim`, and its position.

    `candidates` has dimensions `wanted` and `rank`, and is padded with -1.
    """
    values = values if values.sizes[dim] else values.compute()  # Dask cannot work along an empty axis
    return xr.apply_ufunc(
        _first_present,
        values.chunk({dim: -1}) if values.chunks else values,
        candidates,
        input_core_dims=[[dim], ["wanted", "rank"]],
        output_core_dims=[["wanted"], ["wanted"]],
        dask="parallelized",
        output_dtypes=[np.float32, np.int32],
        keep_attrs=False,
    )


def _first_present(values: NDArray, candidates: NDArray) -> tuple[NDArray[np.float32], NDArray[np.int32]]:
    shape = (*values.shape[:-1], len(candidates))
    found, position = np.full(shape, np.nan, np.float32), np.full(shape, -1, np.int32)
    for rank in candidates.T:
        open_cases = np.flatnonzero((rank >= 0) & np.isnan(found).any(axis=tuple(range(found.ndim - 1))))
        offered, held = values[..., rank[open_cases]], found[..., open_cases]
        fills = np.isnan(held) & ~np.isnan(offered)
        found[..., open_cases] = np.where(fills, offered, held)
        position[..., open_cases] = np.where(fills, rank[open_cases], position[..., open_cases])
    return found, position


def _nearest_first(made: NDArray, wanted: NDArray, cut: NDArray) -> NDArray[np.intp]:
    """Positions of the readings that may stand for each wanted time, padded with -1."""
    first, end = np.searchsorted(made, wanted - TOLERANCE), np.searchsorted(made, cut, side="right")
    positions = first[:, None] + np.arange((end - first).max(initial=0))
    allowed = positions < end[:, None]
    distance = np.where(allowed, abs(made[np.where(allowed, positions, 0)] - wanted[:, None]), 2 * TOLERANCE)
    return np.take_along_axis(np.where(allowed, positions, -1), distance.argsort(kind="stable"), axis=1)


def _verified(position: NDArray, wanted: NDArray, *, made: NDArray) -> NDArray[np.datetime64]:
    return wanted + abs(np.append(made, _NEVER)[position] - wanted)


def _check_alike(forecast: xr.DataArray, readings: xr.DataArray) -> None:
    """A 12 h minimum cannot be judged by an hourly mean; what neither side states is taken on trust."""
    for key in ("cell_methods", "period_hours"):
        ours, theirs = forecast.attrs.get(key), readings.attrs.get(key)
        if ours is not None and theirs is not None and ours != theirs:
            raise InputError(
                f"The forecasts of {forecast.name} have {key} {ours!r} but the observations {theirs!r}, "
                "so they cannot be paired. Ingest both for the same kind and length of period."
            )
