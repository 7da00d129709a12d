"""Screening predictors, as in DMI Scientific Report 13-02: distribution, daily cycle and correlation."""

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.derived import available_variables
from roadgrid.cubes.history import History
from roadgrid.cubes.pairing import TOLERANCE, readings_at, valid_times

BINS = 30


def candidate_predictors(history: History, runs: pd.DatetimeIndex) -> xr.Dataset:
    """Every measure forecast, and as ``observed_<name>`` every one observed, by run, lead and station."""
    found = xr.Dataset({name: history.forecast(runs, name) for name in _measures(history.forecasts, "lead")})
    window = runs[0] - TOLERANCE, runs[-1] + history.longest_lead + TOLERANCE
    for name in _measures(history.observations, "time"):
        observed = readings_at(history.readings(*window, name), valid_times(found))["observed"]
        found[f"observed_{name}"] = observed.transpose("run", "lead", "station")
    return found


def predictor_distributions(candidates: xr.Dataset) -> xr.Dataset:
    """For each `quantity`: `mean`, `deviation`, `skewness`, excess `kurtosis`, and the `share` in 30 bins.

    A normal distribution has a skewness and a kurtosis of 0; a U shape has a kurtosis below -1.

    - `candidates`: A Dataset of possible predictors by run, lead and station, in any units.
    """
    return xr.concat(
        [_distribution(part.values) for part in candidates.data_vars.values()], _names(candidates)
    )


def predictor_cycles(candidates: xr.Dataset) -> xr.Dataset:
    """Each quantity's `mean` by valid hour, and the share of its variance that this cycle has `explained`.

    - `candidates`: A Dataset of possible predictors by run, lead and station, in any units.
    """
    hours = valid_times(candidates).dt.hour
    parts = []
    for values in candidates.data_vars.values():
        hour = hours.broadcast_like(values).transpose(*values.dims).values.ravel()
        series = pd.Series(values.values.ravel(), dtype=float)
        by_hour = series.groupby(pd.Index(hour, name="hour")).agg(["mean", "count"])
        between = (by_hour["count"] * (by_hour["mean"] - series.mean()) ** 2).sum()
        whole = series.var(ddof=0) * series.count()
        explained = between / whole if whole > 0 else np.nan
        parts.append(xr.Dataset({"mean": by_hour["mean"].to_xarray(), "explained": explained}))
    return xr.concat(parts, _names(candidates))


def predictor_correlations(candidates: xr.Dataset) -> xr.Dataset:
    """Pearson's `correlation` of each `quantity` with each `other`, by run hour and lead, and `overall`.

    As in the paper, `overall` is the mean of those matrices, so the daily cycle does not add to it.

    - `candidates`: A Dataset of possible predictors by run, lead and station, in any units.
    """
    names, run_hours = _names(candidates), pd.DatetimeIndex(candidates.indexes["run"]).hour
    labels = {"run_hour": np.unique(run_hours), "lead": candidates["lead"].values}
    columns = [part.transpose("run", "lead", ...).values for part in candidates.data_vars.values()]
    matrices = [
        [
            _matrix([values[run_hours == hour, lead].ravel() for values in columns])
            for lead in range(len(labels["lead"]))
        ]
        for hour in labels["run_hour"]
    ]
    correlation = xr.DataArray(np.array(matrices), labels | {"quantity": names.values, "other": names.values})
    return xr.Dataset({"correlation": correlation, "overall": correlation.mean(["run_hour", "lead"])})


def _matrix(columns: list[np.ndarray]) -> np.ndarray:
    """Each pair is judged on the cases that both have."""
    return pd.DataFrame(np.column_stack(columns)).corr(min_periods=3).to_numpy()


def _measures(cube: xr.Dataset, dim: str) -> list[str]:
    """The variables that are numbers on a scale: not text, flags or facts of the stations."""
    unfit = {
        name
        for name, part in cube.data_vars.items()
        if part.dtype.kind != "f" or dim not in part.dims or "flag_meanings" in part.attrs
    }
    return [name for name in available_variables(cube) if name not in unfit]


def _names(candidates: xr.Dataset) -> pd.Index:
    return pd.Index(list(candidates.data_vars), name="quantity", dtype=object)


def _distribution(values: np.ndarray) -> xr.Dataset:
    series = pd.Series(values[np.isfinite(values)], dtype=float)
    # A few wild readings must not squeeze all others into one bin.
    counts, edges = np.histogram(
        series, BINS, tuple(series.quantile([0.001, 0.999])) if len(series) else (0, 1)
    )
    moments = {
        "mean": series.mean(),
        "deviation": series.std(),
        "skewness": series.skew(),
        "kurtosis": series.kurt(),
    }
    bins = {"share": ("bin", counts / max(len(series), 1)), "centre": ("bin", (edges[:-1] + edges[1:]) / 2)}
    return xr.Dataset({"count": len(series), **moments, **bins})
