import platform
import tracemalloc

import numpy as np
import pytest
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.spatial.fitting import fit_structure
from roadgrid.spatial.interpolation import analysis_variance, interpolate, leave_one_out
from roadgrid.spatial.structure import Structure
from tests.builders import stations_cube
from tests.conftest import lacking
from tests.grids import jutland

STRUCTURE = Structure(length_scale=12, height_scale=80, land_scale=0.5, noise_ratio=0.2)
NAMES = ("latitude", "longitude", "elevation", "land_fraction")


def hilly(places):
    waves = np.sin(9 * places["latitude"]) * np.cos(7 * places["longitude"])
    return places.assign(elevation=100 + 100 * waves, land_fraction=0.7 + 0.3 * waves)


def noise(stations, cases=3):
    values = np.random.default_rng(1).normal(size=(cases, stations.sizes["station"]))
    return xr.DataArray(values, dims=("case", "station"), coords={"station": stations["station"]})


def barnes(one, other, structure):
    """The correlations as a textbook has them, with the chord from the haversine."""
    (a, b, z, land), (c, d, height, share) = (
        [side[n].values.ravel() for n in NAMES] for side in (one, other)
    )
    a, b, c, d = np.radians(a)[:, None], np.radians(b)[:, None], np.radians(c), np.radians(d)
    chord = (
        2 * 6378.137 * np.sqrt(np.sin((a - c) / 2) ** 2 + np.cos(a) * np.cos(c) * np.sin((b - d) / 2) ** 2)
    )
    return (
        np.exp(-((chord / structure.length_scale) ** 2) / 2)
        * np.exp(-(((z[:, None] - height) / structure.height_scale) ** 2) / 2)
        * np.exp(-(((land[:, None] - share) / structure.land_scale) ** 2) / 2)
    )


def textbook(values, stations, targets, structure=STRUCTURE):
    """The field and its variance for one case, from the stations that have a value."""
    present = stations.isel(station=values.notnull().values)
    system = barnes(present, present, structure) + structure.noise_ratio * np.eye(present.sizes["station"])
    g = barnes(targets, present, structure)
    weights = np.linalg.solve(system, g.T).T
    shape = targets["latitude"].shape
    return (weights @ values.dropna("station").values).reshape(shape), 1 - (weights * g).sum(1).reshape(shape)


@pytest.fixture(scope="module")
def grid():
    return hilly(jutland(columns=90, rows=70))


@pytest.fixture(scope="module")
def stations():
    return hilly(stations_cube(60))


@pytest.mark.parametrize("noise_ratio", [0.001, 0.01, 0.2, 4])
@pytest.mark.parametrize("length_scale", [4, 12, 80])
def test_fields_match_the_textbook_whichever_stations_drop_out(grid, stations, length_scale, noise_ratio):
    structure = Structure(length_scale=length_scale, noise_ratio=noise_ratio)
    values = noise(stations, 4)
    values[1, :5] = values[2, 10:] = values[3, 3] = np.nan
    fields = interpolate(values, stations, grid, structure=structure)
    variances = analysis_variance(values, stations, grid, structure=structure)
    for case, field, variance in zip(values, fields, variances, strict=True):
        expected = textbook(case, stations, grid, structure)
        np.testing.assert_allclose(field, expected[0], atol=0.005)
        np.testing.assert_allclose(variance, expected[1], atol=0.002)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="gridpp has wheels for x86_64 only")
def test_fields_match_gridpp_without_its_cut_offs(stations):
    try:
        import gridpp
    except ImportError:
        lacking("gridpp is not installed")
    grid, values = hilly(jutland(columns=20, rows=16)), noise(stations)[0]
    cells, points = (
        gridpp.Grid(*(grid[n].values for n in NAMES)),
        gridpp.Points(*(stations[n].values for n in NAMES)),
    )
    zeros, structure = np.zeros(60), gridpp.BarnesStructure(12_000, 80, 0.5, 1e7)
    theirs = gridpp.optimal_interpolation(
        cells, np.zeros((16, 20)), points, values.values, zeros + 0.2, zeros, structure, 0
    )
    assert np.abs(theirs).max() > 0.5
    np.testing.assert_allclose(interpolate(values, stations, grid, structure=STRUCTURE), theirs, atol=0.01)


def test_a_lazy_input_gives_the_same_field_lazily(grid, stations, no_compute):
    values = noise(stations)
    with no_compute():
        lazy = interpolate(values.chunk(case=1, station=7), stations, grid, structure=STRUCTURE)
    xr.testing.assert_allclose(lazy, interpolate(values, stations, grid, structure=STRUCTURE), atol=1e-5)


def test_points_get_what_cells_at_their_place_get(grid, stations):
    row = grid.isel(y=35)
    points = xr.Dataset({name: ("point", row[name].values) for name in NAMES})
    on_grid, on_points = (
        interpolate(noise(stations), stations, at, structure=STRUCTURE) for at in (grid, points)
    )
    np.testing.assert_allclose(on_points, on_grid.isel(y=35), atol=1e-4)


def test_stations_are_matched_by_id(grid, stations):
    values = noise(stations)
    shuffled = interpolate(values[:, ::-1], stations, grid, structure=STRUCTURE)
    np.testing.assert_allclose(shuffled, interpolate(values, stations, grid, structure=STRUCTURE), atol=1e-4)
    with pytest.raises(InputError, match="06030 is not among"):
        interpolate(values, stations.isel(station=slice(1, None)), grid, structure=STRUCTURE)


def test_sea_gets_nothing(grid, stations):
    coast = grid.assign(land_fraction=grid["land_fraction"].where(grid["longitude"] > 9, 0))
    field = interpolate(noise(stations)[0], stations, coast, structure=STRUCTURE)
    assert not field.values[coast["land_fraction"] == 0].any()
    assert abs(field).max() > 0.5


@pytest.mark.parametrize("noise_ratio", [0, 0.2])
@pytest.mark.parametrize("metres", [0, 3])
def test_stations_at_one_spot_that_disagree_give_their_mean(metres, noise_ratio):
    twins = xr.Dataset(
        {"latitude": ("station", [56, 56 + metres / 111e3]), "longitude": ("station", [9.0, 9])}
    )
    structure = Structure(noise_ratio=noise_ratio)
    field = interpolate(
        xr.DataArray([1.0, 3.0], dims="station"), twins, twins.rename(station="p"), structure=structure
    )
    np.testing.assert_allclose(field, 4 / (2 + noise_ratio), atol=0.02)


def test_a_missing_height_is_that_of_the_nearest_station(grid):
    stations = hilly(stations_cube(3))
    stations["latitude"][1], stations["longitude"][1] = (
        stations["latitude"][0] + 0.01,
        stations["longitude"][0],
    )
    known, unknown = stations.copy(deep=True), stations.copy(deep=True)
    known["elevation"][1], unknown["elevation"][1] = stations["elevation"][0], np.nan
    fields = [interpolate(noise(stations), each, grid, structure=STRUCTURE) for each in (known, unknown)]
    xr.testing.assert_allclose(*fields)


@pytest.mark.parametrize("count", [0, 1])
def test_one_station_or_none(grid, stations, count):
    few = stations.isel(station=slice(count))
    values = noise(few, 1)[0]
    assert fit_structure(values, few) == Structure()
    field, variance = textbook(values, few, grid)
    np.testing.assert_allclose(interpolate(values, few, grid, structure=STRUCTURE), field, atol=1e-4)
    np.testing.assert_allclose(analysis_variance(values, few, grid, structure=STRUCTURE), variance, atol=1e-4)


def test_memory_is_bounded_by_the_tile():
    stations, grid = hilly(stations_cube(400)), hilly(jutland(columns=400, rows=400))
    values = noise(stations, 1)
    tracemalloc.start()
    interpolate(values, stations, grid, structure=Structure(length_scale=500))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 0.1 * 4 * 400 * 400 * 400


def test_leaving_one_out_equals_solving_without_it(stations, backed):
    values = noise(stations)
    values[1, :5] = values[2, 20:] = np.nan
    estimates = leave_one_out(backed(values), stations, structure=STRUCTURE).compute()
    np.testing.assert_array_equal(estimates.isnull(), values.isnull())
    for case, estimate in zip(values, estimates, strict=True):
        for left in (7, 19):
            others = case.where(np.arange(60) != left)
            expected, _ = textbook(others, stations, stations.isel(station=[left]))
            assert estimate[left] == pytest.approx(expected.item(), abs=1e-5)


@pytest.mark.parametrize("count", [200, 900])
def test_fitting_finds_the_structure_that_made_the_values(count):
    stations, truth = hilly(stations_cube(count)), Structure(length_scale=8, height_scale=60, noise_ratio=0.5)
    stations["elevation"] = stations_cube(count, seed=5)["elevation"] * 3
    root = np.linalg.cholesky(barnes(stations, stations, truth) + 0.5 * np.eye(count))
    values = noise(stations, 30)
    values = values.copy(data=values.values @ root.T)
    fitted = fit_structure(values, stations)
    # Less noise and longer scales predict almost alike, so it is the error that must be the truth's.
    ours, least = (
        ((leave_one_out(values, stations, structure=s) - values) ** 2).mean() for s in (fitted, truth)
    )
    assert ours < 1.01 * least
    assert (fitted.length_scale, fitted.height_scale) == pytest.approx((8, 60), rel=0.3)
    assert fit_structure(values[:2], stations, length_scale=33).length_scale == 33


@pytest.mark.parametrize("setting", [{"length_scale": 0}, {"height_scale": np.nan}, {"noise_ratio": -1}])
def test_impossible_settings_are_refused(setting):
    with pytest.raises(InputError, match="cannot be"):
        Structure(**setting)
