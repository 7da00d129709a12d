"""The real sets as stores, and the baseline that an analyst would try first."""

import lightgbm
import numpy as np
import pandas as pd
from measuring import DATA

import roadgrid
from roadgrid.cubes.ensembles import ensemble_mean
from roadgrid.cubes.sun import sine_of_elevation
from roadgrid.store.histories import read_history
from roadgrid.store.store import Store

TREES = {"objective": "huber", "num_leaves": 48, "learning_rate": 0.06, "num_threads": 1, "verbosity": -1}
PRIOR_CASES = 5


def ingested(name, folder, observations=None):
    store, source = folder / f"{name}.zarr", DATA / name
    roadgrid.ingest(
        store,
        stations=source / "stations.csv",
        forecasts=source / "forecasts.csv.gz",
        observations=observations or source / "observations.csv.gz",
    )
    return store


def plain_trees(store, variable, start):
    """500 trees for the observation minus the air temperature, plus each station's shrunken mean residual.

    They are fitted anew each month, or each year of a record of over five, to all that was observed before.
    """
    history = read_history(Store.open(store), variable)
    pairs = history.pairs(history.runs).compute()
    cases = history.forecasts.map(ensemble_mean).assign(observed=pairs["observed"], raw=pairs["raw"])
    cases = cases.assign(
        history.stations[
            [name for name in ("latitude", "longitude", "elevation") if name in history.stations]
        ]
    )
    rows = (
        cases.reset_coords(drop=True)
        .to_dataframe(["run", "lead", "station"])
        .dropna(subset="raw")
        .reset_index()
    )
    rows["valid"], air = rows["run"] + rows["lead"], rows["air_temperature"]
    x = predictors(rows)
    target, found = rows["observed"] - air, pd.Series(np.nan, rows.index)
    groups = [rows["station"], rows["station"] + (x["sun"] > 0).astype(str)]
    step = "YS" if rows["run"].max() - rows["run"].min() > pd.Timedelta(days=5 * 365) else "MS"
    for moment in pd.date_range(start, rows["run"].max(), freq=step).union([pd.Timestamp(start)]):
        known, ahead = (rows["valid"] <= moment) & target.notna(), rows["run"] >= moment
        model = lightgbm.train(TREES, lightgbm.Dataset(x[known], target[known]), 500)
        fitted = pd.Series(model.predict(x, num_threads=1), rows.index)
        for group in groups:
            left = (target - fitted)[known].groupby(group)
            fitted += group.map(left.sum() / (left.count() + PRIOR_CASES)).fillna(0)
        found[ahead] = (air + fitted)[ahead]
    return found.set_axis(pd.MultiIndex.from_frame(rows[["run", "lead", "station"]])).to_xarray()


def predictors(rows):
    valid = rows["valid"]
    x = rows.select_dtypes("floating").drop(columns=["observed", "raw"])
    x["lead"] = rows["lead"].dt.total_seconds()
    x["solar_hour"] = (valid.dt.hour + rows["longitude"] / 15) % 24
    x["season"] = np.cos(2 * np.pi * (valid.dt.dayofyear + 10) / 365)
    x["sun"] = sine_of_elevation(valid.to_numpy(), rows["latitude"].to_numpy(), rows["longitude"].to_numpy())
    for name in {"surface_temperature", "dew_point_temperature"} & set(x):
        x[f"{name}_above_air"] = x[name] - x["air_temperature"]
    if "longwave_up" in x:
        x["net_long_wave"] = x["longwave_down"] - x["longwave_up"]
    return x.sort_index(axis="columns")
