"""The 196 maps of DMI's city cycle beside the baseline commit, as whole processes on one thread.

Both draw the same files and the same store: 49 leads, two selections, the correction and the corrected field.
"""

import tempfile
from pathlib import Path

from cycle_inputs import CITY, city
from interpolation import dmi_grid, network
from measuring import BASELINE, ROOT, baseline, cost_of_process, publish

from roadgrid import run_cycle

DRAW = """
import pathlib, sys, dask, roadgrid
office = pathlib.Path(sys.argv[1])
sources = [*sorted(office.glob("products/*/grid/*/*.grib2")), office / "store.zarr"]
with dask.config.set(scheduler="synchronous"):
    assert len(roadgrid.draw_maps(sources, out=sys.argv[2], variable="air_temperature")) == 196
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        grid, rows = dmi_grid(), []
        office = city(Path(scratch, "city"), grid, network(60, grid), CITY[:1])
        run_cycle(office / "recipe.toml")
        costs = {}
        for name, source in {f"commit {BASELINE}": baseline(), "now": ROOT}.items():
            whole = cost_of_process("-c", DRAW, office, Path(scratch, name), source=source)
            start = cost_of_process("-c", "from roadgrid import draw_maps", source=source, repeats=3)
            costs[name] = whole.cpu_seconds, whole.cpu_seconds - start.cpu_seconds
            before = next(iter(costs.values()))
            size = sum(file.stat().st_size for file in Path(scratch, name).rglob("*.png"))
            rows.append(
                {
                    "196 maps": name,
                    "whole process, CPU s": f"{costs[name][0]:.1f}",
                    "times faster": f"{before[0] / costs[name][0]:.1f}",
                    "without imports, CPU s": f"{costs[name][1]:.1f}",
                    "times faster in that": f"{before[1] / costs[name][1]:.1f}",
                    "peak GB": f"{whole.peak_gb:.2f}",
                    "files, MB": f"{size / 1e6:.0f}",
                }
            )
        publish(rows, name="maps-speed")
