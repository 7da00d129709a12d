"""Simulated offices for cycle.py: a store in its steady state, and the files of the next run beside it."""

import tempfile

import eccodes
import numpy as np
import pandas as pd
import xarray as xr
from interpolation import network, rng

from roadgrid import correct_run, init_recipe, write_grid
from roadgrid.cubes.times import DAY, HOUR
from roadgrid.cubes.variables import with_cf_attributes
from roadgrid.cycle.feeds import find_feeds
from roadgrid.cycle.recipe import read_recipe
from roadgrid.formats.results import write_result
from roadgrid.store.store import Store
from roadgrid.store.transaction import writing

RUN = pd.Timestamp("2024-01-16T12").as_unit("ns")
#: Beyond so many stations, their errors repeat.
KINDS = 400
#: Each field's mean and daily swing.
WEATHER = {
    "air_temperature": (1, 3),
    "dew_point_temperature": (-2, 2),
    "surface_temperature": (1, 4),
    "wind_speed": (6, 1),
    "cloud_cover": (60, 10),
    "boundary_layer_height": (600, 200),
    "road_temperature": (1, 4),
}
CITY, ROAD = (
    list(WEATHER)[:-1],
    ["road_temperature", "air_temperature", "dew_point_temperature", "wind_speed"],
)


def weather(names, time, stations, bias=0.0):
    swing = np.cos(2 * np.pi * (time.dt.hour - 13) / 24) + bias * np.sin(2 * stations["longitude"])
    noise = 0.2 * rng.standard_normal(swing.shape, np.float32)
    return with_cf_attributes(
        xr.Dataset({name: (WEATHER[name][0] + WEATHER[name][1] * (swing + noise)).round(1) for name in names})
        .drop_attrs()
        .astype("float32")
    )


def forecasts(names, runs, leads, stations):
    valid = xr.DataArray(runs, coords={"run": runs}) + xr.DataArray(leads, coords={"lead": leads})
    return weather(names, valid, stations, bias=0.3)


def readings(names, times, stations):
    return weather(names, xr.DataArray(times, coords={"time": times}), stations)


def office(folder, template, stations, names, *, every, days):
    """One of DMI's recipes without pictures or archive, with `days` of runs stored and the last corrected."""
    path = init_recipe(folder / "recipe.toml", template=template)
    text = path.read_text().replace("stale_after", "# stale_after").replace("[maps]", "# [maps]")
    text = text.replace('[statistics]\nselection = ["all", "approved"]', "")
    path.write_text(text.partition("[archive]")[0])
    recipe = read_recipe(path)
    [variable], leads = recipe.corrected, pd.TimedeltaIndex(recipe.leads)
    write_result(stations[["latitude", "longitude", "elevation"]], folder / "stations.csv")
    find_feeds(recipe)[0].ingest(None)
    runs = pd.date_range(RUN - days * DAY, RUN - every, freq=every)
    times = pd.date_range(runs[0], RUN + recipe.delay, freq=leads[1])
    known = times <= runs[-1] + recipe.delay
    stations = stations.assign(
        longitude=("station", np.resize(stations["longitude"][:KINDS], len(stations.station)))
    )
    with writing(recipe.store) as store:
        store.merge("forecasts", forecasts(names, runs, leads, stations))
        store.merge("observations", readings(names[:2], times[known], stations))
    (folder / "observations").mkdir()
    write_result(readings(names[:2], times[known][-2:], stations), folder / "observations/earlier.csv")
    find_feeds(recipe)[2].ingest(None)
    correct_by_kinds(recipe, variable)
    write_result(readings(names[:2], times[~known], stations), folder / "observations/new.csv")
    return recipe


def correct_by_kinds(recipe, variable):
    """Correct the last run. A wide network takes over the result of its first stations, to save a replay."""
    settings = {"variable": variable, "method": "svd", "delay": recipe.delay}
    whole = Store.open(recipe.store)
    ids = whole.read("stations").indexes["station"]
    if len(ids) <= KINDS:
        correct_run(recipe.store, **settings)
        return
    with tempfile.TemporaryDirectory() as folder:
        with writing(folder, create=True) as store:
            for group in whole.groups:
                store.merge(group, whole.read(group).isel(station=slice(KINDS)).load().drop_encoding())
        correct_run(folder, **settings)
        small = Store.open(folder)
        with writing(recipe.store) as store:
            for group in set(small.groups) - set(whole.groups):
                cube = small.read(group).load().drop_encoding()
                dims = [dim for dim in cube.dims if dim.endswith("station")]
                cube = cube.isel(dict.fromkeys(dims, np.arange(len(ids)) % KINDS))
                write = store.merge if group.startswith("corrected") else store.replace
                write(group, cube.assign_coords(dict.fromkeys(dims, ids.to_numpy(object))))


def city(folder, grid, stations, names):
    """With a GRIB file for each lead, which holds the fields in `names`."""
    recipe = office(folder, "dmi-city", stations, names, every=6 * HOUR, days=35)
    (folder / "model").mkdir()
    pattern = np.sin(grid["latitude"]) + 0.3 * rng.normal(size=grid["latitude"].shape)
    for name in names:
        field = (WEATHER[name][0] + WEATHER[name][1] * pattern).rename(name).drop_attrs(deep=False)
        [first] = write_grid(field.assign_coords(run=RUN, lead=0 * HOUR), folder, format="grib")
        handle = eccodes.codes_new_from_message(first.read_bytes())
        for lead in recipe.leads:
            eccodes.codes_set(handle, "step", f"{lead // HOUR}h")
            with (folder / "model" / f"fc{RUN:%Y%m%d%H}+{lead // HOUR:03d}.grib2").open("ab") as file:
                file.write(eccodes.codes_get_message(handle))
        eccodes.codes_release(handle)
    return folder


def road(folder, grid):
    """With a month stored."""
    stations = network(395, grid)
    recipe = office(folder, "dmi-road", stations, ROAD, every=HOUR, days=31)
    newest = forecasts(ROAD, pd.DatetimeIndex([RUN]), pd.TimedeltaIndex(recipe.leads), stations)
    write_result(newest, folder / "road-model" / f"{RUN:%Y%m%d%H}.csv")
    return folder


def with_four_winters(month, path):
    """A store with 28 copies of the month on end, as long as four road seasons, and all their issues.

    The fitted state is taken over as it is, since `svd` and the decision tree look back only some weeks.
    """
    small = Store.open(month)
    records = {"forecasts": "run", "observations": "time", "corrected/road_temperature": "run"}
    cubes = {group: small.read(group).load().drop_encoding() for group in small.groups}
    runs = cubes["forecasts"].indexes["run"]
    issued = cubes["corrected/road_temperature"].isel(run=np.zeros(len(runs), int))
    cubes["corrected/road_temperature"] = issued.assign_coords(run=runs)
    with writing(path, create=True) as store:
        store.merge("stations", cubes["stations"])
    for back in range(27, -1, -1):
        with writing(path) as store:
            for group, dim in records.items():
                shifted = cubes[group].assign_coords({dim: cubes[group][dim] - back * 31 * DAY})
                store.merge(group, shifted)
    with writing(path) as store:
        for group in (group for group in cubes if group.startswith(("fitted", "fallback"))):
            store.replace(group, cubes[group])
    for ledger in month.glob(".roadgrid/ingested-*"):
        (path / ".roadgrid" / ledger.name).write_bytes(ledger.read_bytes())
