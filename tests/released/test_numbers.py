"""The numbers that the release gave. Each file in numbers/ depends on as few of the others as it can."""

import json
import re
import shutil
from functools import partial
from pathlib import Path
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import roadgrid
from roadgrid.correct import Method, Progress, with_decision
from tests.released import record
from tests.released.record import AIR, DELAY, RUNS

NUMBERS = Path(__file__).with_name("numbers")
STATIONS = 10


class Fixed(Method):
    """Learns nothing, so that what is built on a method does not change when a real one does."""

    name: ClassVar[str] = "fixed"

    def advance(self, history, span, state):
        raw = history.forecast(history.issued_in(span)).load().drop_attrs(deep=False)
        site = 2 * (history.stations["longitude"] - 9.1) + 0.2 * np.sin(history.stations["elevation"])
        correction = xr.zeros_like(raw) + site.drop_attrs(deep=False)
        median = raw + correction
        issued = {"correction": correction, "q10": median - 0.8, "q50": median, "q90": median + 0.8}
        return Progress(
            xr.Dataset(issued | {"frost_probability": 1 / (1 + np.exp(2.7 * median))}), xr.Dataset()
        )


def arrays(cube, prefix=""):
    """The numbers of a cube by name, in an order that does not depend on that of its dimensions."""
    return {
        f"{prefix}{name}": array.transpose(*sorted(array.dims)).values.astype(float).ravel()
        for name, array in sorted(cube.data_vars.items())
        if array.dtype.kind in "fiub"
    }


def method_numbers(method, store, folder):
    """All that is issued for the last run, and the size of each earlier run's corrections."""
    issued = roadgrid.backtest(store, methods=method, delay=DELAY, **AIR)
    sizes = abs(issued["correction"]).mean(["lead", "station"]).to_dataset(name="mean_size")
    return arrays(issued.isel(run=-1).drop_vars(["raw", "observed", "corrected"])) | arrays(sizes)


def decision_numbers(store, folder):
    issued = roadgrid.correct_run(store, method=with_decision(Fixed(), option=2), delay=DELAY, **AIR)
    return arrays(issued[["decision", "reasons"]])


def grid_numbers(store, folder):
    longitude = record.simulate(STATIONS)[0]["longitude"].to_series()
    rows = {lead: 2 * (longitude - 9) + np.sin(lead * np.arange(STATIONS)) / 5 for lead in (3, 6)}
    pd.concat(rows, names=["lead"]).rename("correction").to_csv(folder / "corrections.csv")
    given = {"length_scale": 25, "height_scale": 150, "land_scale": 0.7, "noise_ratio": 0.2}
    numbers = {}
    for name, scales in {"fitted": {}, "given": given}.items():
        *files, route = roadgrid.correct_grid(
            record.write_model_file(folder, RUNS[-1]),
            stations=store.with_name("stations.csv"),
            corrections=folder / "corrections.csv",
            route=record.write_route(folder),
            out=folder / name,
            variance=True,
            **scales,
            **AIR,
        )
        for file in files:
            numbers |= arrays(xr.load_dataset(file), f"{file.relative_to(folder)}/")
        numbers |= arrays(pd.read_csv(route).to_xarray(), f"{route.relative_to(folder)}/")
    return numbers


def crossvalidate_numbers(store, folder):
    result = roadgrid.cross_validate(store, method=Fixed(), start=RUNS[-2], delay=DELAY, **AIR)
    return arrays(result[["correction"]].sel(system="left_out"))


def verify_numbers(store, folder):
    tables = roadgrid.verify_store(store, methods=Fixed(), by="lead", delay=DELAY, **AIR)
    numbers = {}
    for name, table in sorted(tables.children.items()):
        numbers |= arrays(table.to_dataset(), f"{name}/")
    return {name: values[:: 1 + len(values) // 25] for name, values in numbers.items()}


def surface_numbers(store, folder):
    numbers = {}
    for model in ("skin", "heat-balance"):
        numbers |= arrays(roadgrid.calibrate_surface(store, model=model, until=RUNS[10]), f"{model}/fit/")
        road = roadgrid.forecast_surface(store, model=model, run=RUNS[-1], delay=DELAY)
        numbers |= arrays(road.isel(station=[0, 5], lead=slice(None, None, 2)), f"{model}/")
    return numbers


def ice_numbers(models, store, folder):
    numbers = {}
    for model in models:
        route = record.write_route(folder)
        ice = roadgrid.forecast_ice(
            store,
            run=RUNS[ICY],
            model=model,
            route=route,
            delay=DELAY,
            leads=[3, 6],
            iterations=30,
            draws=500,
        )
        numbers |= arrays(ice.stations, f"{model}/") | arrays(ice.route, f"{model}/route/")
    return numbers


#: A run with frost and showers.
ICY = 38
METHODS = ("auto", "ridge", "boosted", "kalman", "lookup", "hierarchy", "svd")
SUBJECTS = {
    **{method: partial(method_numbers, method) for method in METHODS},
    "decision": decision_numbers,
    "grid": grid_numbers,
    "crossvalidate": crossvalidate_numbers,
    "verify": verify_numbers,
    "surface": surface_numbers,
    "ice": partial(ice_numbers, ["marginal", "spatial"]),
    "ice_auto": partial(ice_numbers, ["auto"]),
}


def demo_numbers(printed):
    """Count, bias, MAE, RMSE and the share within a degree, from the table that the demo ends with."""
    rows = re.findall(r"^ *(raw|auto)((?: +-?[\d.]+){5})", printed, re.MULTILINE)
    return {system: np.array(row.split(), float) for system, row in rows}


def assert_as_released(subject, numbers, tolerance=1e-3):
    advice = f"If that is meant, run: python -m tests.released.freeze {subject}"
    for name, released in json.loads((NUMBERS / f"{subject}.json").read_text()).items():
        assert name in numbers, f"{name} is gone"
        np.testing.assert_allclose(
            numbers[name],
            np.array(released, float),
            rtol=1e-4,
            atol=tolerance,
            err_msg=f"{name} changed. {advice}",
        )


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("record") / "store.zarr"
    record.ingest(path, STATIONS)
    return path


@pytest.mark.parametrize("subject", SUBJECTS)
def test_the_numbers_are_those_of_the_release(subject, store, tmp_path):
    copy = shutil.copytree(store.parent, tmp_path / "record") / store.name

    assert_as_released(subject, SUBJECTS[subject](copy, tmp_path))


def test_the_demo_scores_as_in_the_release(demo):
    assert_as_released("demo", demo_numbers(demo[1]), tolerance=2e-3)  # it prints three decimals
