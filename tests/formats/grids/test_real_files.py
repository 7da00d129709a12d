"""Files as producers write them, each beside an independent reader."""

import io
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.times import HOUR, MINUTE
from roadgrid.formats.grids import grib_messages
from roadgrid.formats.grids.reading import read_grid
from roadgrid.spatial.geometry import grid_crs
from roadgrid.workflow.ingest.sampling import sample_grid
from tests.grids import by_cfgrib, grib_keys

SCREEN = {"typeOfLevel": "heightAboveGround", "level": 2}
CELSIUS = {"offset": -273.15}
#: The file, our variable with any code for it, cfgrib's keys, and what takes cfgrib's values to ours.
GRIB = [
    ("dmi_hirlam_rotated_t2m.grib1", "air_temperature", {}, CELSIUS),
    ("hirlam_climate_rotated.grib1", "elevation", {"shortName": "z"}, {"factor": 1 / 9.80665}),
    ("hirlam_climate_rotated.grib1", "land_fraction", {"shortName": "lsm"}, {}),
    ("arome_arctic_lambert_000.grib1", "air_temperature", {"shortName": "t", **SCREEN}, CELSIUS),
    ("arome_arctic_lambert_003.grib1", "air_temperature", {"shortName": "t", **SCREEN}, CELSIUS),
    ("arome_arctic_lambert_003.grib1", "cloud_cover", {"shortName": "tcc"}, {"factor": 100}),
    ("nam_lambert.grib2", "air_temperature", {"shortName": "2t"}, CELSIUS),
    ("nam_lambert.grib2", "relative_humidity", {"shortName": "2r"}, {}),
    ("ecmwf_alternate_scan_t2m.grib2", "air_temperature", {}, CELSIUS),
    ("aifs_global_ccsds_t2m.grib2", "air_temperature", {}, CELSIUS),
    ("hrdps_rotated_jpeg.grib2", "energy=0.7.6", {}, {}),
    ("fmi_polarstereo_steps.grib2", "local=192.0.4", {}, {}),
    ("hrrr_lambert_15min.grib2", "echo=refc", {"shortName": "refc"}, {}),
    ("cosmo_d2_bitmap_tp.grib2", "precipitation", {}, {}),
    ("ifs_ens50_gust.grib1", "gust=10fg6", {}, {}),
]


@pytest.fixture(scope="module")
def samples(data):
    return data / "samples" / "grids"


def turned(degrees):
    return (degrees + 180) % 360 - 180


@pytest.mark.parametrize(("file", "spelling", "keys", "change"), GRIB, ids=[f"{f}-{v}" for f, v, *_ in GRIB])
def test_grib_values_places_and_times_are_cfgribs(samples, file, spelling, keys, change):
    name = spelling.partition("=")[0]
    cube = read_grid(samples / file, variables=[name], parameters=[spelling] * ("=" in spelling))
    theirs = by_cfgrib(samples / file, **keys)
    ours = (
        cube[name]
        .squeeze()
        .transpose(*(d for d in ("member", "lead") if cube[name].sizes.get(d, 1) > 1), ...)
    )
    np.testing.assert_allclose(
        ours, theirs * change.get("factor", 1) + change.get("offset", 0), atol=1e-4, rtol=1e-6
    )
    latitude, longitude = xr.broadcast(theirs["latitude"], theirs["longitude"])
    np.testing.assert_allclose(cube["latitude"], latitude, atol=2e-3)
    np.testing.assert_allclose(turned(cube["longitude"].values - longitude.values), 0, atol=2e-3)
    assert grid_crs(cube) is not None
    if "run" in ours.coords:
        np.testing.assert_array_equal(ours["run"] + ours["lead"], theirs["valid_time"])
    if "number" in theirs.dims:
        assert list(ours["member"].values) == [str(number) for number in theirs["number"].values]


def test_every_sample_has_a_test(samples):
    tested = {file for file, *_ in GRIB} | {"meps_ensemble_lambert.nc", "wrf_mercator.nc"}
    assert tested == {path.name for path in samples.iterdir()}


def test_a_value_at_a_station_is_cdos(samples, program):
    path = samples / "dmi_hirlam_rotated_t2m.grib1"
    command = [program("cdo"), "-s", "-outputf,%.4f", "-remapbil,lon=12.57_lat=55.68", path]
    copenhagen = xr.Dataset(
        {"latitude": ("station", [55.68]), "longitude": ("station", [12.57])}, {"station": ["c"]}
    )
    ours = sample_grid(path, copenhagen)["air_temperature"].item() + 273.15
    assert ours == pytest.approx(np.loadtxt(io.BytesIO(subprocess.check_output(command))), abs=0.005)


def test_steps_in_minutes_are_kept(samples):
    cube = read_grid(samples / "hrrr_lambert_15min.grib2", parameters={"echo": "refc"})
    assert list(cube.indexes["lead"]) == [15 * MINUTE]


@pytest.mark.parametrize(
    ("file", "u", "v"),
    [
        ("arome_arctic_lambert_003.grib1", *({"shortName": n, **SCREEN, "level": 10} for n in "uv")),
        ("nam_lambert.grib2", {"shortName": "10u"}, {"shortName": "10v"}),
    ],
)
def test_winds_along_a_lambert_grid_are_turned_to_true_north(samples, file, u, v):
    cube = read_grid(samples / file, variables=["eastward_wind", "northward_wind"]).squeeze()
    keys = grib_keys(samples / file, "LoVInDegrees", "Latin1InDegrees")[0]
    u, v = by_cfgrib(samples / file, **u), by_cfgrib(samples / file, **v)
    angle = np.sin(np.radians(keys["Latin1InDegrees"])) * np.radians(
        turned(u["longitude"] - keys["LoVInDegrees"])
    )
    assert abs(angle).max() > 0.3
    np.testing.assert_allclose(cube["eastward_wind"], u * np.cos(angle) + v * np.sin(angle), atol=0.01)
    np.testing.assert_allclose(cube["northward_wind"], v * np.cos(angle) - u * np.sin(angle), atol=0.01)


def test_a_file_a_lead_gives_precipitation_for_the_step(samples):
    files = sorted(samples.glob("arome_arctic_*"))
    rain = read_grid(files[::-1], variables=["precipitation"])["precipitation"].squeeze()
    totals = [by_cfgrib(file, shortName="tp").values for file in files]
    assert rain.attrs["period_hours"] == 3
    assert rain[0].isnull().all()
    np.testing.assert_allclose(rain[1], (totals[1] - totals[0]).clip(0), atol=1e-4)


def test_only_the_messages_needed_are_decoded(samples, monkeypatch, no_compute):
    decoded, decode = [], grib_messages.decode
    monkeypatch.setattr(grib_messages, "decode", lambda handle: decoded.append(1) or decode(handle))
    with no_compute():
        cube = read_grid(samples / "arome_arctic_lambert_003.grib1", variables=["air_temperature"])
    assert len(decoded) == 1  # the terrain
    cube.load()
    assert len(decoded) == 2


def test_cf_ensemble_keeps_its_members_and_the_one_that_is_missing(samples):
    cube, theirs = (
        read_grid(path := samples / "meps_ensemble_lambert.nc").squeeze(),
        xr.load_dataset(path).squeeze(),
    )
    np.testing.assert_allclose(cube["air_temperature"], theirs["air_temperature_2m"] - 273.15, atol=1e-4)
    np.testing.assert_allclose(cube["surface_temperature"], theirs["air_temperature_0m"] - 273.15, atol=1e-4)
    np.testing.assert_allclose(cube["relative_humidity"], theirs["relative_humidity_2m"] * 100, atol=1e-4)
    np.testing.assert_allclose(
        cube["wind_speed"], np.hypot(theirs["x_wind_10m"], theirs["y_wind_10m"]), atol=1e-4
    )
    np.testing.assert_array_equal(cube["run"] + cube["lead"], theirs["time"])
    for name in ("latitude", "longitude"):
        np.testing.assert_allclose(cube[name], theirs[name], atol=1e-4)
    assert cube["air_temperature"].isnull().all(["y", "x"]).any()
    assert grid_crs(cube).is_projected


def test_bare_positions_have_no_projection(data):
    cube, theirs = read_grid(path := data / "mm5-northwest" / "grid-2004012500.nc"), xr.load_dataset(path)
    assert grid_crs(cube) is None
    assert (cube.indexes["run"][0], cube.indexes["lead"][0]) == (pd.Timestamp("2004-01-25"), 48 * HOUR)
    np.testing.assert_allclose(
        cube["air_temperature"].squeeze(), theirs["air_temperature"].squeeze() - 273.15, atol=1e-4
    )


def test_a_moving_nest_is_refused_by_name(samples):
    with pytest.raises(InputError, match=r"wrf_mercator\.nc: This is a moving nest"):
        read_grid(samples / "wrf_mercator.nc")


def test_one_time_of_a_wrf_nest_is_read(samples, tmp_path):
    with xr.open_dataset(samples / "wrf_mercator.nc", decode_times=False) as whole:
        theirs = whole[["Times", "T2", "HGT", "U10", "V10", "RAINC", "RAINNC"]].isel(Time=[1]).load()
    theirs.to_netcdf(tmp_path / "wrfout")
    cube, theirs = read_grid(tmp_path / "wrfout").squeeze(), theirs.squeeze()
    assert cube["crs"].attrs["grid_mapping_name"] == "mercator"
    assert cube["run"] + cube["lead"] == np.datetime64(theirs["Times"].item().decode().replace("_", "T"))
    pairs = {"latitude": "XLAT", "longitude": "XLONG", "elevation": "HGT"}
    for ours, name in pairs.items():
        np.testing.assert_allclose(cube[ours], theirs[name], atol=1e-3)
    np.testing.assert_allclose(cube["air_temperature"], theirs["T2"] - 273.15, atol=1e-4)
    np.testing.assert_allclose(cube["wind_speed"], np.hypot(theirs["U10"], theirs["V10"]), atol=1e-4)


@pytest.mark.parametrize("converter", ["cfgrib", "cdo"])
def test_netcdf_converted_from_grib_reads_as_the_grib_does(samples, tmp_path, program, converter):
    grib, netcdf = samples / "dmi_hirlam_rotated_t2m.grib1", tmp_path / "converted.nc"
    if converter == "cdo":
        subprocess.run([program("cdo"), "-s", "-f", "nc", "copy", grib, netcdf], check=True)
    else:
        by_cfgrib(grib).to_netcdf(netcdf)
    ours, theirs = read_grid(netcdf, run="2006-07-26T06"), read_grid(grib)
    for name in ("air_temperature", "latitude", "longitude"):
        np.testing.assert_allclose(ours[name], theirs[name], atol=2e-3)
    assert ours.indexes["lead"].equals(theirs.indexes["lead"])
