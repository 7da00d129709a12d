import tracemalloc

import numpy as np
import pytest
import xarray as xr

from roadgrid.spatial import districts
from roadgrid.spatial.districts import DistrictSystem, station_system
from roadgrid.spatial.interpolation import analysis_variance, interpolate
from roadgrid.spatial.structure import Structure, features
from roadgrid.spatial.systems import StationSystem

STRUCTURES = {
    "usual": Structure(),
    "long tail": Structure(far_scale=200, far_share=0.5),
    "as long as the network": Structure(length_scale=300, noise_ratio=1 / 32),
    "no noise": Structure(length_scale=10, noise_ratio=0),
}


def network(count, *, degrees=10, seed=0):
    """Half of the places crowd in towns."""
    rng = np.random.default_rng(seed)
    north, east = rng.uniform(0, degrees, (2, count))
    towns = np.random.default_rng(0).uniform(0, degrees, (2, 20))[:, rng.integers(20, size=count // 2)]
    north[: count // 2], east[: count // 2] = towns + rng.normal(0, 0.15, towns.shape)
    columns = {"latitude": 45 + north, "longitude": east, "elevation": rng.gamma(2, 150, count)}
    return xr.Dataset({name: ("station", values) for name, values in columns.items()})


def features_of(stations):
    return features(*(stations[name].values for name in stations), np.ones(stations.sizes["station"]))


def corrections(count):
    """All stations, a few gaps, mostly gaps, nothing to correct, and no station at all."""
    rng = np.random.default_rng(1)
    values = rng.normal(3, 2, (5, count))
    values[rng.random(values.shape) < np.array([[0], [0.05], [0.6], [0], [1]])] = np.nan
    values[3] = 0
    return xr.DataArray(values, dims=("case", "station"))


@pytest.mark.parametrize("structure", STRUCTURES.values(), ids=STRUCTURES)
def test_districts_give_the_dense_field_within_a_hundredth_of_a_kelvin(structure, monkeypatch):
    stations, points = network(1100), network(300, seed=2).rename(station="point")
    dense = interpolate(corrections(1100), stations, points, structure=structure)
    monkeypatch.setattr(districts, "DENSE_STATIONS", 100)
    found = interpolate(corrections(1100), stations, points, structure=structure)
    assert dense[0].mean() > 1
    np.testing.assert_allclose(found, dense, atol=0.01)


def test_steps_that_do_not_settle_give_way_to_the_dense_solution(monkeypatch):
    monkeypatch.setattr(districts, "_MOST_STEPS", 2)
    places, values = features_of(network(600)), corrections(600).values
    dense, found = (
        kind(places, Structure()).coefficients(values) for kind in (StationSystem, DistrictSystem)
    )
    np.testing.assert_allclose(found, dense, atol=1e-9)


@pytest.mark.parametrize(("name", "share"), [("usual", 0.001), ("long tail", 0.01)])
def test_a_left_out_station_misses_by_what_it_does_in_the_dense_system(name, share):
    places, values = features_of(network(1100)), corrections(1100).values
    dense, found = (
        values - kind(places, STRUCTURES[name]).left_out(values) for kind in (StationSystem, DistrictSystem)
    )
    np.testing.assert_allclose(found, dense, rtol=share, atol=0.001)


def test_districts_give_the_dense_variance(monkeypatch):
    stations, points = network(1100), network(300, seed=2).rename(station="point")
    values, structure = corrections(1100)[[1, 4]], STRUCTURES["long tail"]
    dense = analysis_variance(values, stations, points, structure=structure)
    monkeypatch.setattr(districts, "DENSE_STATIONS", 100)
    found = analysis_variance(values, stations, points, structure=structure)
    np.testing.assert_allclose(found, dense, atol=0.002)


def test_a_wide_network_needs_no_matrix_of_all_stations():
    places, values = features_of(network(8000, degrees=35)), corrections(8000).values
    tracemalloc.start()
    station_system(places, Structure()).coefficients(values)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8000**2 * 8 / 5
