"""Model files through `ingest`."""

import numpy as np
import pytest
import xarray as xr

from roadgrid import InputError, read_grid, sample_grid, write_grid
from roadgrid.cubes.times import HOUR
from roadgrid.cubes.variables import with_cf_attributes
from tests.builders import fingerprint, stations_cube
from tests.grids import RUN, by_cfgrib, jutland, model_field, slope


@pytest.fixture
def ingested(tmp_path, cli):
    """Ingests files for four stations and one in Norway; gives the outcome and any forecasts."""
    stations = stations_cube(5)
    stations["latitude"][4] = 61
    stations.to_dataframe().to_csv(tmp_path / "stations.csv")
    store = tmp_path / "store.zarr"
    cli("ingest", store, "--stations", tmp_path / "stations.csv")

    def ingest(files, *more):
        outcome = cli("ingest", store, *(word for file in files for word in ("--forecasts", file)), *more)
        return outcome, None if outcome.status else xr.open_zarr(store, group="forecasts").load()

    return ingest


def terrain_file(folder, grid, **terrain):
    values = {
        name: xr.zeros_like(grid["latitude"]).drop_attrs(deep=False) + at for name, at in terrain.items()
    }
    with_cf_attributes(grid.assign({n: v.drop_attrs(deep=False) for n, v in values.items()})).to_netcdf(
        folder / "terrain.nc"
    )
    return folder / "terrain.nc"


@pytest.mark.parametrize("format", ["grib", "netcdf"])
def test_runs_and_variables_reach_the_store_and_outsiders_are_reported(tmp_path, ingested, format):
    files = [
        file
        for name in ("air_temperature", "road_temperature")
        for run in (RUN, RUN + 6 * HOUR)
        for file in write_grid(model_field(jutland(), name, leads=(0, 0.5), run=run), tmp_path, format=format)
    ]
    outcome, forecasts = ingested(files)
    assert "1 of 5 stations lie outside" in outcome.err
    assert "06034" in outcome.err
    assert (forecasts.sizes["run"], forecasts.sizes["lead"]) == (2, 2)
    for values in forecasts.data_vars.values():
        np.testing.assert_allclose(values[1, 1, :4], slope(stations_cube(5))[:4] + 0.05, atol=2e-3)
        assert values[..., 4:].isnull().all()


def test_a_lapse_rate_moves_temperatures_to_the_stations_height(tmp_path, ingested):
    files = write_grid(model_field(jutland()), tmp_path, format="grib")
    assert "holds no terrain height" in ingested(files, "--lapse-rate", 6.5)[0].err
    terrain = terrain_file(tmp_path, jutland("lambert", columns=60, rows=60), elevation=300)
    _, forecasts = ingested(files, "--lapse-rate", 6.5, "--terrain", terrain)
    stations = stations_cube(5).isel(station=slice(4))
    expected = slope(stations) + 0.0065 * (300 - stations["elevation"])
    np.testing.assert_allclose(forecasts["air_temperature"][0, 0, :4], expected, atol=2e-3)


def test_preferring_land_keeps_the_warm_sea_from_a_coastal_station(tmp_path):
    grid = jutland("regular")
    land = grid["longitude"] > 9.02
    files = write_grid(model_field(grid).where(False, 0).where(land, 8).rename("air_temperature"), tmp_path)
    station = stations_cube(1).assign(longitude=("station", [9.02]))
    terrain = terrain_file(tmp_path, grid, land_fraction=land)
    plain, inland = (
        sample_grid(files, station, prefer_land=prefer, terrain=terrain) for prefer in (False, True)
    )
    assert (plain["air_temperature"].max(), inland["air_temperature"].max()) == pytest.approx(
        (4.8, 0), abs=0.01
    )


def test_a_full_model_file_gives_its_weather_at_a_station(data):
    files = sorted((data / "samples/grids").glob("arome_arctic_*"))
    theirs = by_cfgrib(files[1], shortName="t", level=2)[40, 50]
    station = stations_cube(1).assign({n: ("station", [theirs[n].item()]) for n in ("latitude", "longitude")})
    cube = sample_grid(files, station, sampling="nearest").squeeze().isel(lead=1)
    assert cube["air_temperature"] + 273.15 == pytest.approx(theirs.item(), abs=1e-3)
    cell = read_grid(files).squeeze().isel(lead=1, y=40, x=50).compute()
    assert {"precipitation", "wind_speed", "wind_from_direction", "cloud_cover"} <= set(cube)
    for name, value in cube.items():
        assert value.item() == pytest.approx(cell[name].item(), rel=1e-4, abs=1e-4)


def test_members_are_kept_in_the_store(tmp_path, ingested):
    field = model_field(jutland()) + xr.DataArray([0, 1], coords={"member": ["0", "1"]})
    _, forecasts = ingested(write_grid(field.rename("air_temperature"), tmp_path, format="grib"))
    np.testing.assert_allclose(forecasts["air_temperature"].diff("member").dropna("station"), 1, atol=2e-3)


def test_a_truncated_file_leaves_the_store_as_it_was(tmp_path, ingested):
    files = write_grid(model_field(jutland()), tmp_path, format="grib")
    files[1].write_bytes(files[1].read_bytes()[:500])
    before = fingerprint(tmp_path / "store.zarr")
    outcome, _ = ingested(files)
    assert outcome.status == 2
    assert f"{files[1].name}: It is truncated" in outcome.err
    assert fingerprint(tmp_path / "store.zarr") == before


def test_swapped_positions_are_suspected(tmp_path):
    swapped = stations_cube().rename(latitude="longitude", longitude="latitude")
    with pytest.raises(InputError, match="not swapped"):
        sample_grid(write_grid(model_field(jutland()), tmp_path), swapped)


def test_options_without_an_effect_are_named_as_the_caller_spells_them(tmp_path, ingested):
    files = write_grid(model_field(jutland()), tmp_path)
    outcome, _ = ingested(files, "--terrain", files[0], "--run", "2024-01-01")
    assert "--terrain is used only with --prefer-land or --lapse-rate" in outcome.err
    assert "so --run is not used" in outcome.err
    with pytest.raises(InputError, match="`lapse_rate` cannot be 650"):
        sample_grid(files, stations_cube(), lapse_rate=650)
    with pytest.raises(InputError, match=r"parameters=\{'gust': 'CODE'\}") as caught:
        sample_grid(files, stations_cube(), variables=["gust"])
    assert caught.value.path == files[0]
