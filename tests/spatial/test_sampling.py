import numpy as np
import pytest
import xarray as xr

from roadgrid.spatial.geometry import bare_grid, projected_grid
from roadgrid.spatial.sampling import Stencil
from roadgrid.spatial.terrain import Terrain
from tests.builders import stations_cube
from tests.grids import MAPPINGS, jutland, slope

SQUARE = projected_grid(MAPPINGS["regular"], x=[0, 0.1], y=[0, 0.1])
CORNERS = np.array([[1.0, 2.0], [3.0, 4.0]])


@pytest.mark.parametrize("kind", [*MAPPINGS, "bare", "upside down"])
def test_bilinear_sampling_recovers_a_slope_and_leaves_outsiders_missing(kind):
    grid = jutland(kind if kind in MAPPINGS else "lambert")
    if kind == "bare":
        grid = bare_grid(grid["latitude"], grid["longitude"])
    if kind == "upside down":
        grid = grid.isel(y=slice(None, None, -1), x=slice(None, None, -1))
    stations = stations_cube(20)
    stations["latitude"][:2], stations["longitude"][:2] = [59, -56.1], [9, -170.9]
    values = Stencil.around(grid, stations["latitude"], stations["longitude"]).sample(slope(grid).values)
    assert np.isnan(values[:2]).all()
    np.testing.assert_allclose(values[2:], slope(stations)[2:], atol=1e-3)


def test_each_weighting_follows_its_formula():
    def sampled(weighting):
        return Stencil.around(SQUARE, [0.02], [0.07], weighting=weighting).sample(CORNERS).item()

    inverse = 1 / np.hypot([[2, 2], [8, 8]], [[7, 3], [7, 3]])
    assert sampled("bilinear") == pytest.approx(1 + 0.7 + 2 * 0.2)
    assert sampled("nearest") == 2
    assert sampled("inverse-distance") == pytest.approx((inverse * CORNERS).sum() / inverse.sum())


@pytest.mark.parametrize(("land", "expected"), [([[0, 0], [1, 0]], 3), ([[0, 0], [0, 0]], 2)])
def test_land_is_preferred_where_there_is_any(land, expected):
    def on_land(rows, columns):
        return np.array(land, bool)[rows, columns]

    assert (
        Stencil.around(SQUARE, [0.02], [0.07], weighting="nearest", preferred=on_land).sample(CORNERS)
        == expected
    )


def test_a_missing_cell_is_passed_over_unless_it_weighs_most():
    values = Stencil.around(SQUARE, [0, 0], [0.02, 0.08]).sample(np.where(CORNERS == 2, np.nan, CORNERS))
    np.testing.assert_allclose(values, [1, np.nan])


def test_a_global_grid_has_no_seam():
    globe = projected_grid(MAPPINGS["regular"], x=np.arange(0, 360, 10), y=[50, 60])
    columns = np.tile(np.arange(36.0), (2, 1))
    assert Stencil.around(globe, [55], [-2.5]).sample(columns) == pytest.approx(35 / 4)


def test_directions_are_averaged_on_the_circle():
    degrees = Stencil.around(SQUARE, [0.05], [0.05]).sample_direction(np.array([[350, 20], [350, 20]]))
    assert degrees == pytest.approx(5)


def test_terrain_comes_from_a_given_grid_then_the_models_own_then_the_coastlines():
    grid, small = jutland(), jutland("lambert", columns=10, rows=10)
    given = small.assign(elevation=xr.full_like(small["latitude"], 70))
    terrain = Terrain(grid.assign(elevation=xr.full_like(grid["latitude"], 20)), given)
    heights, land = (
        terrain.of_cells(name, slice(None), slice(None)) for name in ("elevation", "land_fraction")
    )
    assert (heights[15, 20], heights[0, 0]) == (70, 20)
    assert (land[15, 20], land[15, 0]) == (1, 0)
    assert ((land > 0) & (land < 1)).any()
    stations = xr.Dataset(
        {"latitude": ("s", [56.1] * 2), "longitude": ("s", [9.1] * 2), "elevation": ("s", [5, np.nan])}
    )
    np.testing.assert_allclose(terrain.completed(stations)["elevation"], [5, 70])
