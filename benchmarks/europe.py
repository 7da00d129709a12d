"""DMI's city cycle over Europe at 1 km on two workers, and the solve among ever more stations.

python benchmarks/europe.py [solve] [cycle] [--write]

The weather is simulated. The cycle needs about 30 GB of disk.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from measuring import cost_of_call, publish

ROWS, COLUMNS, STEP_DEGREES, STATIONS = 4500, 5000, 0.009, 20_000
CASES, GAPS = 98, 0.02


def europe(share=1.0):
    """The grid, or a share of its area."""
    from interpolation import POLE

    from roadgrid.spatial.geometry import projected_grid

    x, y = (STEP_DEGREES * (np.arange(round(size * share**0.5)) - size / 2) for size in (COLUMNS, ROWS))
    return projected_grid(POLE, x=x, y=y + 5)


def solve():
    """A station to 1,100 km2, and 49 leads in two selections, each with gaps of its own."""
    from interpolation import STRUCTURE, network, rng

    from roadgrid.spatial.districts import DistrictSystem
    from roadgrid.spatial.structure import station_features
    from roadgrid.spatial.systems import StationSystem

    rows = []
    for count in (2500, 5000, 10_000, 20_000):
        places = station_features(network(count, europe(count / STATIONS)), ["elevation", "land_fraction"])
        values = rng.normal(1, 2, (CASES, count))
        values[rng.random(values.shape) < GAPS] = np.nan
        solved, seconds = {}, {}
        for kind in (DistrictSystem, StationSystem)[: 1 + (count <= 10_000)]:

            def work(kind=kind, places=places, values=values, solved=solved):
                solved[kind] = kind(places, STRUCTURE).coefficients(values)

            seconds[kind] = cost_of_call(work).cpu_seconds
        row = {"stations": f"{count:,}", "districts, CPU s": f"{seconds[DistrictSystem]:.1f}"}
        row |= {"dense, CPU s": "", "largest difference, K": ""}
        if StationSystem in solved:
            points = places[:, :2000] + rng.normal(0, [[10], [10], [10], [50], [0]], (5, 2000))
            apart = (solved[DistrictSystem] - solved[StationSystem]) @ STRUCTURE.correlation(places, points)
            row["dense, CPU s"] = f"{seconds[StationSystem]:.1f}"
            row["largest difference, K"] = f"{abs(apart).max():.4f}"
        rows.append(row)
    publish(rows, name="hpc-solve")


def prepare(folder):
    from cycle_inputs import CITY, city
    from interpolation import network

    grid = europe()
    recipe = city(folder, grid, network(STATIONS, grid).sortby("station"), CITY[:1]) / "recipe.toml"
    recipe.write_text(recipe.read_text().replace("[grid]", "[grid]\nlength_scale = 25"))


def used_so_far():
    """This process's CPU seconds and peak memory in GB."""
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return time.process_time(), int(peak[1]) * 1024 / 1e9


def as_client(folder):
    from distributed import get_client

    from roadgrid import run_cycle, use_cluster

    with use_cluster("local:2"):
        run_cycle(folder / "recipe.toml")
        used = {f"worker {n}": each for n, each in enumerate(get_client().run(used_so_far).values(), 1)}
    (folder / "used.json").write_text(json.dumps({"client and scheduler": used_so_far()} | used))


def cycle():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        in_a_process = partial(subprocess.run, check=True)
        in_a_process([sys.executable, __file__, "prepare", folder])
        in_a_process([sys.executable, __file__, "client", folder])
        [manifest] = (json.loads(path.read_text()) for path in folder.glob("products/*/manifest.json"))
        assert manifest["status"] == "complete"
        assert sum(name.endswith(".grib2") for name in manifest["products"]) == CASES
        print({name: step["seconds"] for name, step in manifest["steps"].items()})
        used = json.loads((folder / "used.json").read_text())
    total = sum(seconds for seconds, _ in used.values())
    rows = [
        {
            "process": name,
            "CPU, s": f"{cpu:.0f}",
            "share": f"{100 * cpu / total:.0f} %",
            "peak, GB": f"{peak:.1f}",
        }
        for name, (cpu, peak) in used.items()
    ]
    publish(rows, name="hpc-europe")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["prepare", folder]:
            prepare(Path(folder))
        case ["client", folder]:
            as_client(Path(folder))
        case words:
            for part in [part for part in (solve, cycle) if part.__name__ in words] or (solve, cycle):
                part()
