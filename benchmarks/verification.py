"""Verification on real data, and its time and memory on 40 million simulated pairs.

Name `scale`, `nights` or `roads` to run only that part.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from measuring import DATA, ROOT, cost_of_process, publish

from roadgrid.cubes.times import HOUR
from roadgrid.plot.report.tables import state_rows
from roadgrid.store.transaction import writing
from roadgrid.workflow.ingest.ingesting import ingest
from roadgrid.workflow.verification.verifying import verify_store

sys.path.append(str(ROOT))
from tests.verify.persistence import add_persistence

STATIONS, LEADS, RUNS = 395, 49, 2068

# What a scientist would write without roadgrid: the pairs in memory, and a few scores of them.
PEER = """
import sys, scores, xarray as xr
issued = xr.open_zarr(sys.argv[1], group="corrected/road_temperature", chunks=None)
readings = xr.open_zarr(sys.argv[1], group="observations", chunks=None)["road_temperature"].load()
observed = readings.sel(time=issued["run"] + issued["lead"])
for forecast in (issued["raw"].load(), issued["corrected"].load()):
    for score in (scores.continuous.mean_error, scores.continuous.mae, scores.continuous.rmse):
        for kept in (None, "lead", "station"):
            score(forecast, observed, preserve_dims=kept)
    frost = [(side <= 0).where(side.notnull()) for side in (forecast, observed)]
    scores.categorical.BinaryContingencyManager(*frost).transform().peirce_skill_score()
"""


def large_store(path):
    """Four runs a day with their corrections and quantiles, a twentieth of the readings missing."""
    rng = np.random.default_rng(0)
    station = np.array([f"{number:04d}" for number in range(STATIONS)], object)
    time = pd.date_range("2023-10-01", periods=6 * RUNS + LEADS, freq="h", unit="ns")
    season = 6 - 6 * np.cos(2 * np.pi * (time.day_of_year - 20) / 365)
    weather = season.values + 3 * np.sin(2 * np.pi * (time.hour.values - 9) / 24)
    truth = (weather[:, None] + rng.normal(0, 0.5, (len(time), STATIONS))).astype("float32")
    readings = np.where(rng.random(truth.shape) < 0.05, np.nan, truth)
    places = {"latitude": rng.uniform(55, 57, STATIONS), "longitude": rng.uniform(8.5, 10, STATIONS)}
    with writing(path, create=True) as store:
        store.merge(
            "stations", xr.Dataset({k: ("station", v) for k, v in places.items()}, {"station": station})
        )
        observations = {"road_temperature": (("time", "station"), readings)}
        store.merge("observations", xr.Dataset(observations, {"time": time, "station": station}))
        for starts in np.array_split(6 * np.arange(RUNS), 8):
            labels = {"run": time[starts], "lead": np.arange(LEADS) * HOUR.to_numpy(), "station": station}
            best = xr.DataArray(truth[starts[:, None] + np.arange(LEADS)], labels)
            best += rng.standard_normal(best.shape, "float32")
            issued = {"raw": best + 0.7, "corrected": best, "q10": best - 1.3, "q50": best, "q90": best + 1.3}
            issued["frost_probability"] = 1 / (1 + np.exp(1.7 * best))
            store.merge(
                "forecasts", xr.Dataset({"road_temperature": issued["raw"], "cloud_cover": 50 + 2 * best})
            )
            store.merge("corrected/road_temperature", xr.Dataset(issued))


def scale(folder):
    store = folder / "large.zarr"
    large_store(store)
    command = ["-m", "roadgrid", "verify", store, "--variable", "road_temperature"]
    peer = cost_of_process("-c", PEER, store)
    costs = {
        "xarray and scores in memory: bias, MAE, RMSE and the frost table": peer,
        "`roadgrid verify --report`: every score, with probabilities": cost_of_process(
            *command, "--report", folder / "report.html"
        ),
    }
    rows = [
        {
            f"{STATIONS * LEADS * RUNS / 1e6:.0f} million pairs": name,
            "peak memory (GB)": f"{cost.peak_gb:.2f}",
            "memory / peer's": f"{cost.peak_gb / peer.peak_gb:.2f}",
            "CPU seconds": f"{cost.cpu_seconds:.0f}",
            "CPU / peer's": f"{cost.cpu_seconds / peer.cpu_seconds:.1f}",
        }
        for name, cost in costs.items()
    ]
    publish(rows, name="verification-scale")


def ingested(folder, name):
    files = {path.name.partition(".")[0]: path for path in (DATA / name).glob("*.csv*")}
    ingest(folder / f"{name}.zarr", **files)
    return folder / f"{name}.zarr"


def nights(folder):
    store = ingested(folder, "arome-france")
    found = verify_store(
        store,
        variable="air_temperature",
        methods=["auto", "kalman"],
        start="2015-01-01",
        timezone="Europe/Paris",
    )
    rows, mae = [], found["scores"]["mae"].sel(subset="all").to_series()
    for system in found["frost_nights"]["system"].values:
        frost, money = (found[table].sel(system=system) for table in ("frost_nights", "money"))
        rows.append(
            {
                "treat by": system,
                "MAE (degC)": f"{mae[system]:.3f}" if system in mae else "",
                "frosts missed": f"{frost['misses']:d} of {frost['misses'] + frost['hits']:d}",
                "treatments wasted": int(frost["false_alarms"]),
                "total loss": f"{money['total_loss']:.0f}",
                "loss if always treating": f"{money['always']:.0f}",
                "Value Index": f"{money['value_index']:.2f}",
            }
        )
    publish(rows, name="verification-nights")


def roads(folder):
    store = ingested(folder, "lithuania-roads")
    add_persistence(store)
    found = verify_store(store, variable="road_temperature", timezone="Europe/Vilnius")
    rows = [
        {"direction": direction}
        | {name: int(row[name]) for name in ("matched", "missed", "false")}
        | {"bias (h)": f"{row['bias']:+.2f}", "MAE (h)": f"{row['mae']:.2f}"}
        for (direction, _), row in found["crossings"]
        .to_dataset()
        .to_dataframe(["direction", "system"])
        .iterrows()
    ]
    publish(rows, name="verification-timing")
    states = state_rows(found["states"]["count"]).reset_index()
    publish(states.to_dict("records"), name="verification-states")


if __name__ == "__main__":
    parts = [part for part in (scale, nights, roads) if part.__name__ in sys.argv] or [scale, nights, roads]
    with tempfile.TemporaryDirectory() as scratch:
        for part in parts:
            part(Path(scratch))
