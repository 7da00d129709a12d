"""Optimal interpolation beside gridpp's, in CPU seconds on one thread.

The grid is DMI's 970 x 818 cells of 0.03 degrees, with 49 leads. Corrections and terrain are simulated.
"""

import gridpp
import numpy as np
import pandas as pd
import xarray as xr
from measuring import DATA, cost_of_call, publish
from threadpoolctl import threadpool_limits

from roadgrid.spatial.geometry import projected_grid
from roadgrid.spatial.interpolation import interpolate
from roadgrid.spatial.structure import Structure

LEADS = pd.to_timedelta(np.arange(49), "h")
STRUCTURE = Structure(length_scale=25, height_scale=200, land_scale=0.5, noise_ratio=0.25)
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 40.0,
    "grid_north_pole_longitude": -170.0,
    "earth_radius": 6_367_470.0,
}
rng = np.random.default_rng(0)


def with_terrain(places):
    """Rolling land everywhere, so that neither program can skip a cell for being sea."""
    waves = np.sin(3 * places["latitude"]) * np.cos(2 * places["longitude"])
    return places.assign(elevation=100 + 100 * waves, land_fraction=0.9 + 0.1 * waves)


def dmi_grid(finer=1.0):
    x, y = np.linspace(-14.5, 14.57, round(970 * finer)), np.linspace(-5.0, 19.51, round(818 * finer))
    return with_terrain(projected_grid(POLE, x=x, y=y))


def network(count, grid):
    """Real Danish road stations, or for a larger network random cells of the whole grid."""
    table = pd.read_csv(DATA / "denmark" / "road-stations.csv")
    if count > len(table):
        table = pd.DataFrame({name: grid[name].values.ravel() for name in ("latitude", "longitude")})
    table = table.sample(count, random_state=0)[["latitude", "longitude"]]
    return with_terrain(table.set_axis(pd.Index(map(str, range(count)), name="station")).to_xarray())


def corrections(stations):
    """A smooth pattern that moves with the lead, and noise of each station's own."""
    phase = xr.DataArray(np.arange(len(LEADS)) / 4, coords={"lead": LEADS})
    smooth = np.sin(phase + 2 * stations["longitude"]) * np.cos(3 * stations["latitude"])
    return (smooth + 0.3 * rng.normal(size=smooth.shape)).rename("correction")


def gridpp_one_lead(values, stations, grid):
    """Seconds for one lead. Building gridpp's grid and points is left out, in its favour."""
    names = ("latitude", "longitude", "elevation", "land_fraction")
    cells, points = (
        gridpp.Grid(*(grid[n].values for n in names)),
        gridpp.Points(*(stations[n].values for n in names)),
    )
    barnes = gridpp.BarnesStructure(
        1000 * STRUCTURE.length_scale, STRUCTURE.height_scale, STRUCTURE.land_scale
    )
    background, zeros = np.zeros(grid["latitude"].shape, np.float32), np.zeros(points.size())
    arguments = (
        cells,
        background,
        points,
        values[0].values,
        zeros + STRUCTURE.noise_ratio,
        zeros,
        barnes,
        20,
    )
    return cost_of_call(lambda: gridpp.optimal_interpolation(*arguments)).cpu_seconds


def ours(values, stations, grid):
    return cost_of_call(
        lambda: interpolate(values, stations, grid, structure=STRUCTURE), repeats=3
    ).cpu_seconds


def beside_gridpp():
    grid, rows = dmi_grid(), []
    for count, where in ((60, "in Denmark"), (395, "in Denmark"), (3000, "over the grid")):
        stations = network(count, grid)
        values = corrections(stations)
        seconds, theirs = ours(values, stations, grid), len(LEADS) * gridpp_one_lead(values, stations, grid)
        gaps = ours(values.where(rng.random(values.shape) > 0.05), stations, grid)
        rows.append(
            {
                "stations": f"{count} {where}",
                "gridpp, s": f"{theirs:.0f}",
                "roadgrid, s": f"{seconds:.2f}",
                "times faster": f"{theirs / seconds:.0f}",
                "with gaps, s": f"{gaps:.2f}",
            }
        )
    publish(rows, name="interpolation-gridpp")


def with_more_cells():
    grids, rows = (dmi_grid(), dmi_grid(10**0.5)), []
    for count in (395, 3000):
        stations = network(count, grids[0])
        seconds = [ours(corrections(stations), stations, grid) for grid in grids]
        sizes = (f"{grid.sizes['x']} x {grid.sizes['y']}, s" for grid in grids)
        times = {size: f"{time:.2f}" for size, time in zip(sizes, seconds, strict=True)}
        rows.append({"stations": count, **times, "ratio": f"{seconds[1] / seconds[0]:.1f}"})
    publish(rows, name="interpolation-cells")


if __name__ == "__main__":
    gridpp.set_omp_threads(1)
    with threadpool_limits(1):
        beside_gridpp()
        with_more_cells()
