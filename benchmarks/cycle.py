"""Whole cycles as `roadgrid run` does them, start-up included, on simulated weather.

Name some of city, road, workers and europe to run only those.
"""

import json
import os
import shutil
import sys
import tempfile
import time
from collections import defaultdict
from functools import partial
from pathlib import Path

import dask
import numpy as np
from cycle_inputs import CITY, RUN, city, road, with_four_winters
from dask.callbacks import Callback
from distributed import get_client
from interpolation import POLE, STRUCTURE, dmi_grid, network, rng, with_terrain
from measuring import cost_of_call, cost_of_process, publish
from threadpoolctl import threadpool_limits

from roadgrid import run_cycle, use_cluster
from roadgrid.spatial.geometry import projected_grid
from roadgrid.spatial.structure import station_features
from roadgrid.spatial.systems import StationSystem

#: Decodes every field of every file, and encodes the air temperature, which comes first, twice.
FLOOR = """
import pathlib, sys
import cfgrib, eccodes, xarray
folder = pathlib.Path(sys.argv[1])
for path in (folder / "model").iterdir():
    with path.open("rb") as file:
        handles = list(iter(lambda: eccodes.codes_grib_new_from_file(file), None))
    values = [eccodes.codes_get_values(handle) for handle in handles]
    for selection in ("all", "approved"):
        eccodes.codes_set_values(handles[0], values[0])
        (folder / f"{selection}-{path.name}").write_bytes(eccodes.codes_get_message(handles[0]))
    for handle in handles:
        eccodes.codes_release(handle)
"""
ROUNDS = 3
EUROPE_CELLS, EUROPE_STATIONS = 5000 * 4500, 20_000


def copied(office):
    """Each measurement gets a copy. Links will do, since a store replaces the files that it changes."""
    copy = office.with_name("copy")
    shutil.rmtree(copy, ignore_errors=True)
    return shutil.copytree(
        office, copy, copy_function=lambda source, target: Path(target).hardlink_to(source)
    )


def cycle(office):
    return cost_of_process("-m", "roadgrid", "run", copied(office) / "recipe.toml")


def manifest(office):
    return json.loads((office.with_name("copy") / f"products/{RUN:%Y%m%d%H%M}/manifest.json").read_text())


def in_turns(measures):
    """The least wall and CPU time of each. In turns, a busy spell on the machine falls on all alike."""
    rounds = [{name: measure() for name, measure in measures.items()} for _ in range(ROUNDS)]
    return {name: np.min([each[name] for each in rounds], axis=0) for name in measures}


def compared(title, costs):
    first = next(iter(costs.values()))
    return [
        {
            title: name,
            "wall, s": f"{cost[0]:.1f}",
            "ratio": f"{cost[0] / first[0]:.2f}",
            "CPU, s": f"{cost[1]:.1f}",
            "CPU ratio": f"{cost[1] / first[1]:.2f}",
            "peak, GB": f"{cost[2]:.2f}",
        }
        for name, cost in costs.items()
    ]


def city_beside_the_floor(scratch):
    grid, rows = dmi_grid(), []
    for names, files in ((CITY[:1], "air temperature alone"), (CITY, "the six fields of `svd`")):
        office = city(scratch / f"city-{len(names)}", grid, network(60, grid), names)
        measures = {
            f"floor, {files}": lambda office=office: cost_of_process("-c", FLOOR, copied(office)),
            f"cycle, {files}": lambda office=office: cycle(office),
        }
        rows += compared("process", in_turns(measures))
        assert sum(name.endswith(".grib2") for name in manifest(office)["products"]) == 98
    publish(rows, page="hpc.md", name="city")


def road_with_a_long_record(scratch):
    month = road(scratch / "month", dmi_grid())
    winters = shutil.copytree(month, scratch / "winters", ignore=shutil.ignore_patterns("store.zarr"))
    with_four_winters(month / "store.zarr", winters / "store.zarr")
    costs = in_turns({"one month": lambda: cycle(month), "four winters": lambda: cycle(winters)})
    publish(compared("stored", costs), page="hpc.md", name="road")


def with_maps_on_workers(scratch):
    grid, rows = dmi_grid(), []
    office = city(scratch / "mapped", grid, network(60, grid), CITY[:1])
    recipe = office / "recipe.toml"
    recipe.write_text(recipe.read_text().replace("# [maps]", "[maps]"))
    paths = []
    for workers in (1, 2):
        with use_cluster(f"local:{workers}"):
            client = cost_of_call(partial(run_cycle, copied(office) / "recipe.toml"))
            each = get_client().run(time.process_time).values()
        steps = {name.split()[0]: said["seconds"] for name, said in manifest(office)["steps"].items()}
        paths.append((client.seconds, client.cpu_seconds + max(each)))
        rows.append(
            {
                "workers": workers,
                "client + busiest worker, CPU s": f"{paths[-1][1]:.0f}",
                "speed-up in that": f"{paths[0][1] / paths[-1][1]:.2f}",
                "wall, s": f"{client.seconds:.0f}",
                "of which 196 maps": f"{steps['maps']:.0f}",
                "speed-up in wall": f"{paths[0][0] / client.seconds:.2f}",
                "machine's load": f"{os.getloadavg()[0]:.1f}",
            }
        )
    publish(rows, page="hpc.md", name="workers")


class TaskClock(Callback):
    """CPU seconds by the kind of task, on the synchronous scheduler."""

    def __init__(self):
        self.seconds = defaultdict(float)

    def _pretask(self, key, *_):
        self._began = time.process_time()

    def _posttask(self, key, *_):
        self.seconds[str(key).partition("-")[0]] += time.process_time() - self._began


def europe_on_paper(scratch):
    """A cycle on a piece of the grid with its share of the stations, and one large solve, scaled up."""
    piece = with_terrain(projected_grid(POLE, x=np.arange(970) * 0.009, y=np.arange(818) * 0.009))
    scale = EUROPE_CELLS / piece["latitude"].size
    office = city(scratch / "piece", piece, network(round(EUROPE_STATIONS / scale), piece), CITY[:1])
    recipe = copied(office) / "recipe.toml"
    recipe.write_text(recipe.read_text().replace("[grid]", "[grid]\nlength_scale = 25"))
    with dask.config.set(scheduler="synchronous"), TaskClock() as clock, threadpool_limits(1):
        whole = cost_of_call(lambda: run_cycle(recipe)).cpu_seconds
        # No part of the solve grows faster than with the cube of the stations.
        stations = network(EUROPE_STATIONS // 4, dmi_grid())
        system = StationSystem(station_features(stations, []), STRUCTURE)
        values = rng.normal(size=(98, stations.sizes["station"]))
        values[rng.random(values.shape) < 0.02] = np.nan
        solve = cost_of_call(lambda: system.coefficients(values)).cpu_seconds
    bands, leads = clock.seconds["interpolate_band"], clock.seconds["correct_lead"]
    parts = [
        ("interpolating bands of rows", bands, scale, 49),
        ("writing each lead's two files", leads, scale, 49),
        ("ingesting, correcting and all else", whole - bands - leads, scale, 1),
        (f"solving among {stations.sizes['station']} stations", solve, 4**3, 1),
    ]
    parts = [
        (name, seconds, factor, seconds * factor, seconds * factor / workers)
        for name, seconds, factor, workers in parts
    ]
    rows = [
        {
            "part": name,
            "measured, CPU s": f"{seconds:.1f}",
            "times": f"{factor:.0f}",
            "Europe, CPU s": f"{total:.0f}",
            "on 49 workers, s": f"{shared:.0f}",
        }
        for name, seconds, factor, total, shared in parts
    ]
    totals = [f"{sum(part[column] for part in parts):.0f}" for column in (3, 4)]
    publish(
        [*rows, dict(zip(rows[0], ["in all", "", "", *totals], strict=True))], page="hpc.md", name="europe"
    )


PARTS = {
    "city": city_beside_the_floor,
    "road": road_with_a_long_record,
    "workers": with_maps_on_workers,
    "europe": europe_on_paper,
}

if __name__ == "__main__":
    for part in [word for word in sys.argv[1:] if word in PARTS] or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[part](Path(folder))
