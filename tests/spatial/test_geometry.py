import numpy as np
import pytest

from roadgrid.cubes.physics import wrap_angle
from roadgrid.spatial.geometry import grid_crs, project, projected_grid


@pytest.mark.parametrize(("latitude", "longitude"), [(40, -170), (37.5, 177.5), (90, 0), (-50, 10), (6, 360)])
def test_the_cells_of_a_rotated_grid_lie_where_proj_puts_them(latitude, longitude):
    pole = {"grid_north_pole_latitude": latitude, "grid_north_pole_longitude": longitude}
    x, y = np.array([-170.0, -14.5, 0, 30, 181, 350]), np.array([-80.0, -5, 0, 19.5, 70])
    grid = projected_grid({"grid_mapping_name": "rotated_latitude_longitude", **pole}, x=x, y=y)

    east, north = project(grid_crs(grid), grid["latitude"], grid["longitude"])

    np.testing.assert_allclose(wrap_angle(east - x), 0, atol=1e-8)
    np.testing.assert_allclose(north - y[:, None], 0, atol=1e-8)
    assert abs(grid["longitude"]).max() <= 180
