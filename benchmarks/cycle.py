"""Whole cycles as `roadgrid run` does them, start-up included, on simulated weather.

Name some of city, road and workers to run only those.
"""

import json
import os
import shutil
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from cycle_inputs import CITY, RUN, city, road, with_four_winters
from distributed import get_client
from interpolation import dmi_grid, network
from measuring import cost_of_call, cost_of_process, publish

from roadgrid import run_cycle, use_cluster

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
    publish(rows, name="hpc-city")


def road_with_a_long_record(scratch):
    month = road(scratch / "month", dmi_grid())
    winters = shutil.copytree(month, scratch / "winters", ignore=shutil.ignore_patterns("store.zarr"))
    with_four_winters(month / "store.zarr", winters / "store.zarr")
    costs = in_turns({"one month": lambda: cycle(month), "four winters": lambda: cycle(winters)})
    publish(compared("stored", costs), name="hpc-road")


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
    publish(rows, name="hpc-workers")


PARTS = {
    "city": city_beside_the_floor,
    "road": road_with_a_long_record,
    "workers": with_maps_on_workers,
}

if __name__ == "__main__":
    for part in [word for word in sys.argv[1:] if word in PARTS] or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            PARTS[part](Path(folder))
