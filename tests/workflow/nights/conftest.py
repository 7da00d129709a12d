"""A simulated month with road readings but no road forecast, and all products of its last run."""

import json
from types import SimpleNamespace

import pandas as pd
import pytest

import roadgrid
from roadgrid.examples.demo import winter
from roadgrid.formats.results import write_result

PRODUCTS = ["corrected", "frost_probability", "q10", "q50", "q90"]


def line(name, *positions, **more):
    geometry = {"type": "LineString", "coordinates": [list(map(float, each)) for each in positions]}
    return {"type": "Feature", "properties": {"name": name, **more}, "geometry": geometry}


def write_routes(path, *lines):
    path.write_text(json.dumps({"type": "FeatureCollection", "features": lines}))
    return path


@pytest.fixture(scope="session")
def month(tmp_path_factory):
    home = tmp_path_factory.mktemp("month")
    runs = pd.date_range(winter.START, periods=24, unit="ns", name="run")
    grid = winter.model_grid().isel(y=slice(None, None, 3), x=slice(None, None, 3))
    sites = winter.road_stations(40)
    # The last station stands on a cell's centre, and never reports.
    away = abs(grid["latitude"] - 56.1) + abs(grid["longitude"] - 9.2)
    cell = away.argmin(...)
    for name in ("latitude", "longitude", "elevation"):
        sites[name] = sites[name].where(sites["station"] != sites["station"][-1], float(grid[name][cell]))

    def forecast(places, times):
        return winter.forecast(places, times).rename(road_temperature="surface_temperature")

    readings = winter.observe(sites, runs[-1])[["road_temperature"]].isel(station=slice(-1))
    fields = forecast(grid, runs[-1:]).assign_coords(grid.coords)
    model = [
        file for name in fields for file in roadgrid.write_grid(fields[name], home / "model", format="grib")
    ]
    store, terrain = home / "store.zarr", write_result(grid, home / "terrain.nc")
    roadgrid.ingest(
        store,
        stations=write_result(sites, home / "stations.csv"),
        forecasts=write_result(forecast(sites, runs), home / "forecasts.csv"),
        observations=write_result(readings, home / "observations.csv"),
    )
    about = {"variable": "road_temperature"}
    issued = roadgrid.correct_run(store, **about).isel(run=0)
    here = [float(grid[name][cell]) for name in ("longitude", "latitude", "elevation")]
    routes = write_routes(
        home / "routes.geojson",
        line("short", here, [here[0] + 0.001, *here[1:]]),
        line("long", here, [9.6, 56.4], [9.9, 56.6]),
    )
    inputs = {"store": store, "terrain": terrain, **about}
    files = roadgrid.correct_grid(model, out=home / "grid", product=PRODUCTS, route=routes, **inputs)
    return SimpleNamespace(**locals(), run=runs[-1])
