import numpy as np
import pytest
import xarray as xr
from pyproj import Geod

from roadgrid.cubes.errors import InputError
from roadgrid.road.ice.along import Road
from roadgrid.road.ice.sites import Sites, temperature_at
from roadgrid.spatial.routes import check_within_reach, route_points
from tests.road.ice.simulated import pass_stations


def vertices(**columns):
    return xr.Dataset({name: ("vertex", np.array(values)) for name, values in columns.items()})


@pytest.mark.parametrize("longitude", [[9, 9, 9.4], [179.9, 179.9, -179.7]], ids=["Jutland", "date line"])
def test_points_are_evenly_spaced_from_end_to_end(longitude):
    points = route_points(vertices(latitude=[56, 56, 56.2], longitude=longitude), spacing=1.5)

    steps = np.array(Geod(ellps="WGS84").line_lengths(points["longitude"].values, points["latitude"].values))
    np.testing.assert_allclose(steps / 1000, np.diff(points["distance"]))
    assert 1400 < steps.min() <= steps.max() <= 1500
    np.testing.assert_allclose(points["longitude"][[0, -1]], longitude[1:])


def test_a_pass_between_two_points_is_not_missed():
    road = vertices(latitude=[56, 56.01, 56.04], longitude=[9] * 3, elevation=[10, 500, 20])

    assert route_points(road, spacing=5)["elevation"].values.tolist() == [500, 20]


def test_the_gap_between_two_parts_is_not_road():
    road = vertices(latitude=[56, 56.01, 57, 57.01], longitude=[9] * 4, part=[0, 0, 1, 1])

    points = route_points(road, spacing=5)

    np.testing.assert_allclose(points["latitude"], road["latitude"])
    assert points["distance"][-1] == pytest.approx(2.23, abs=0.01)


def test_stations_count_by_their_distance_from_the_road_and_lend_it_heights():
    stations = pass_stations(3).assign(latitude=("station", [47.4, 47.42, 47.5]))
    points = route_points(vertices(latitude=[47.4, 47.4], longitude=[-122, -120.14]), spacing=50)

    road = Road.of(points, stations, corridor=3)

    assert road.stations.tolist() == [0, 1]
    assert road.points["elevation"][0] == pytest.approx(200)


def test_a_point_above_its_stations_is_colder():
    stations = pass_stations(2)
    summit = Sites.of(vertices(latitude=[47.4], longitude=[-121], elevation=[1200]), network=stations)

    assert temperature_at(summit, Sites.of(stations), np.array([3, 3])) == pytest.approx(3 - 6.5)


def test_a_route_far_from_the_network_or_cut_too_finely_is_refused():
    road = vertices(latitude=[9, 10], longitude=[56, 56])

    with pytest.raises(InputError, match="not swapped"):
        check_within_reach(route_points(road, spacing=10), pass_stations())
    with pytest.raises(InputError, match="wider spacing"):
        route_points(road, spacing=0.01)
