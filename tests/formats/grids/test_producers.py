"""Model files as their producers write them, and files for the tools of the trade."""

import gzip
import subprocess
import sys
import zipfile
from pathlib import Path

import eccodes
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import roadgrid
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.variables import PRECIPITATION_TYPES
from tests.builders import simulated_history, write_tables

RUN = pd.Timestamp("2023-12-20")
AREA = {
    **{"Ni": 3, "Nj": 3, "iDirectionIncrementInDegrees": 1, "jDirectionIncrementInDegrees": 1},
    **{"latitudeOfFirstGridPointInDegrees": 57, "latitudeOfLastGridPointInDegrees": 55},
    **{"longitudeOfFirstGridPointInDegrees": 9, "longitudeOfLastGridPointInDegrees": 11},
}


def grib(code, value, *, centre=98, height=0, start=None, end=3, sample=None, **keys):
    """A message of GRIB 1 for a code like 253.11, and of GRIB 2 for one like 0.0.0. With a start, a sum."""
    parts = [int(part) for part in code.split(".")]
    message = eccodes.codes_grib_new_from_samples(sample or f"regular_ll_sfc_grib{len(parts) - 1}")
    given = {"centre": centre, **({} if sample else AREA), "dataDate": 20231220, "dataTime": 0}
    if len(parts) == 2:
        given |= {"table2Version": parts[0], "indicatorOfParameter": parts[1], "indicatorOfTypeOfLevel": 105}
        given |= (
            {"level": height, "P1": end}
            if start is None
            else {"timeRangeIndicator": 4, "P1": start, "P2": end}
        )
    else:
        given |= (
            {} if start is None else {"productDefinitionTemplateNumber": 8, "typeOfStatisticalProcessing": 1}
        )
        given |= dict(zip(("discipline", "parameterCategory", "parameterNumber"), parts, strict=True))
        given |= {"typeOfFirstFixedSurface": 103, "level": height}
        given |= {"forecastTime": end} if start is None else {"startStep": start, "endStep": end}
    for key, each in (given | {"bitsPerValue": 24} | keys).items():
        eccodes.codes_set(message, key, each)
    eccodes.codes_set_values(
        message,
        np.broadcast_to(value, eccodes.codes_get(message, "numberOfDataPoints") if sample else 9).astype(
            float
        ),
    )
    return eccodes.codes_get_message(message)


@pytest.fixture
def at_station(tmp_path, monkeypatch):
    """Ingests model files, given as bytes or Datasets, and gives the forecasts at one station."""
    monkeypatch.chdir(tmp_path)
    Path("stations.csv").write_text("station,latitude,longitude\nA,56,10\n")
    Path("corrections.csv").write_text("station,lead,correction\nA,3,1.5\nA,4,1.5\n")

    def ingest(*files, **options):
        paths = [file if isinstance(file, Path) else Path(f"model{n}") for n, file in enumerate(files)]
        for path, file in zip(paths, files, strict=True):
            if not isinstance(file, Path):
                path.write_bytes(file) if isinstance(file, bytes) else file.to_netcdf(path)
        ingest.said = str(roadgrid.ingest("s.zarr", stations="stations.csv", forecasts=paths, **options))
        cube = xr.open_zarr("s.zarr", group="forecasts")
        assert list(cube.indexes["run"]) == [RUN]
        return {name: values.values.ravel().astype(float).round(2).tolist() for name, values in cube.items()}

    return ingest


def correct(*files, **options):
    tables = {"stations": "stations.csv", "corrections": "corrections.csv"}
    return roadgrid.correct_grid(files, variable="air_temperature", out="out", **tables | options)


@pytest.mark.parametrize("centre", [82, 88, 94, 99, 233])
@pytest.mark.parametrize(
    "codes",
    [("253.11", "253.52", "253.71", "253.117", "253.153"), ("0.0.0", "0.1.192", "0.6.192", "0.4.3", "0.5.4")],
)
def test_harmonie_from_each_centre(at_station, centre, codes):
    air, humidity, cloud, sun, sky = codes
    messages = [
        grib(code, value, centre=centre, height=2) for code, value in ((air, 268.15), (humidity, 0.8))
    ]
    messages += [grib(cloud, 0.5, centre=centre), grib("0.4.7", 1e4, centre=centre, start=0)]
    messages += [
        grib(code, watts * 3 * 3600, centre=centre, start=0) for code, watts in ((sun, 90), (sky, 280))
    ]

    assert at_station(b"".join(messages)) == {
        "air_temperature": [-5],
        "relative_humidity": [80],
        "cloud_cover": [50],
        "shortwave_down": [90],
        "longwave_down": [280],
    }
    assert "Left out, unless" in at_station.said


@pytest.mark.parametrize(("centre", "value", "cover"), [(98, 0.5, 0.5), (94, 0.5, 50), (94, 50, 50)])
def test_cloud_is_a_fraction_only_from_the_centres_that_write_it_so(at_station, centre, value, cover):
    assert at_station(grib("0.6.1", value, centre=centre)) == {"cloud_cover": [cover]}


def test_nceps_own_code_for_the_boundary_layer(at_station):
    assert at_station(grib("0.3.196", 300, centre=7)) == {"boundary_layer_height": [300]}


def test_short_buckets_beside_totals_lose_no_rain_and_alone_are_named(at_station, caplog):
    buckets = [grib("0.1.8", 1, centre=7, start=end - 1, end=end) for end in (3, 6)]
    totals = [grib("0.1.8", end, centre=7, start=0, end=end) for end in (3, 6)]

    assert at_station(b"".join(buckets)) == {"precipitation": [1, 1]}
    assert "at lead 6 h covers less than" in caplog.text
    assert at_station(b"".join(buckets + totals)) == {"precipitation": [3, 3]}


def test_steps_that_grow_leave_no_period_and_a_long_bucket_alone_stops_nothing(at_station):
    at_station(*(grib("0.1.8", end, start=0, end=end) for end in (1, 2)))
    at_station(*(grib("0.1.8", end, start=0, end=end) for end in (1, 2, 5)))
    found = at_station(grib("0.1.8", 9, start=2, end=8) + grib("0.0.0", 268.15, height=2, end=8))

    np.testing.assert_array_equal(found["precipitation"], [1, 1, 3, np.nan])
    assert found["air_temperature"][-1] == -5
    assert "period_hours" not in xr.open_zarr("s.zarr", group="forecasts")["precipitation"].attrs


def test_impossible_cells_are_missing_and_a_wrong_unit_gets_advice_that_works(at_station):
    with pytest.raises(InputError, match="2t@2:degC"):
        at_station(grib("0.0.0", -5, height=2))
    assert at_station(grib("0.0.0", -5, height=2), parameters={"air_temperature": "2t@2:degC"}) == {
        "air_temperature": [-5]
    }

    assert at_station(grib("0.0.0", [9999, *[270.15] * 8], height=2)) == {"air_temperature": [-3]}
    written = roadgrid.read_grid(correct("model0"))["air_temperature"].values.ravel()
    assert np.isnan(written).tolist() == [True] + [False] * 8


def test_a_grid_beyond_the_limit_is_refused_from_its_header(at_station):
    message = eccodes.codes_new_from_message(grib("0.0.0", 270, height=2))
    for key, value in {"Ni": 20_000, "Nj": 20_000, "numberOfDataPoints": 400_000_000}.items():
        eccodes.codes_set(message, key, value)

    with pytest.raises(InputError, match="400,000,000 cells, and the limit is 100,000,000"):
        at_station(eccodes.codes_get_message(message))


def test_a_corrected_file_is_no_raw_forecast_unless_the_user_insists(at_station):
    at_station(grib("0.0.0", 268.15, height=2))
    (written,) = correct("model0")

    for file in (written, written.read_bytes()):
        with pytest.raises(InputError, match="would be corrected twice"):
            at_station(file)
    assert at_station(written, post_processed=True)["air_temperature"][0] > -4.5


def icon_cells(code, values, **keys):
    grid = {"gridDefinitionTemplateNumber": 101, "numberOfDataPoints": 16, "numberOfGridUsed": 47}
    return grib(code, values, centre=78, sample="GRIB2", **grid, **keys)


def test_an_unstructured_grid_is_placed_by_its_own_fields(at_station):
    north, east = (
        np.random.default_rng(0).permutation(np.mgrid[55.85:56.2:0.1, 9.85:10.2:0.1].reshape(2, -1).T).T
    )
    air = icon_cells("0.0.0", 268.15 + north - 56, height=2)
    with pytest.raises(InputError, match="CLAT and CLON"):
        at_station(air)

    assert at_station(air, icon_cells("0.191.1", north), icon_cells("0.191.2", east)) == {
        "air_temperature": [-5]
    }
    (written,) = correct("model0", "model1", "model2")
    added = eccodes.codes_get_values(eccodes.codes_new_from_message(written.read_bytes())) - (
        268.15 + north - 56
    )
    assert 0.5 < added.max() < 1.5


def test_a_reduced_gaussian_grid_at_a_station_and_corrected(at_station):
    sample = "reduced_gg_pl_160_grib2"
    north = eccodes.codes_get_array(eccodes.codes_grib_new_from_samples(sample), "latitudes")
    raw = 268.15 + (north - 56) / 4

    assert at_station(grib("0.0.0", raw, height=2, sample=sample))["air_temperature"] == pytest.approx(
        [-5], abs=0.05
    )
    added = (
        roadgrid.read_grid(correct("model0", length_scale=100))["air_temperature"].values.ravel()
        + 273.15
        - raw
    )
    assert north[added.argmax()] == pytest.approx(56, abs=0.6)
    assert 0.8 < added.max() < 1.5
    assert abs(added[north < 0]).max() < 0.01


@pytest.mark.parametrize("packing", ["gzip", "zip"])
def test_packed_grib_is_ingested_and_corrected(at_station, packing):
    message = grib("0.0.0", 268.15, height=2)
    Path("packed").write_bytes(gzip.compress(message))
    if packing == "zip":
        with zipfile.ZipFile("packed", "w") as archive:
            archive.writestr("a/model.grib2", message)

    assert at_station(Path("packed")) == {"air_temperature": [-5]}
    assert correct("packed") == list(Path("out").iterdir())


def cf_file(values, *, name="t2m", units="K", time=None, **more):
    """Values by time and any further dimension, the same in all cells."""
    values = np.asarray(values, float)
    time = time or (np.arange(len(values)), {"units": "hours since 2023-12-20"})
    field = values[..., None, None] * np.ones((3, 3))
    axes = {
        "lat": ("lat", [55.0, 56, 57], {"units": "degrees_north"}),
        "lon": ("lon", [9.0, 10, 11], {"units": "degrees_east"}),
    }
    return xr.Dataset(
        {name: (("time", *more, "lat", "lon"), field, {"units": units})},
        {"time": ("time", *time), **axes, **more},
    )


NAN = np.nan
SAME_TEMPERATURES = {
    "year one": cf_file(
        [268.15, 273.15], time=([738875, 738875 + 1 / 24], {"units": "days since 1-1-1 00:00:0.0"})
    ),
    "single precision": cf_file(
        [268.15, 273.15], time=(np.float32([1703030400, 1703034000]), {"units": "seconds since 1970-01-01"})
    ),
    "wgrib2": cf_file(
        [268.15, 273.15],
        time=(
            [1703041200, 1703044800],
            {"units": "seconds since 1970-01-01", "reference_time": 1703030400.0},
        ),
    ),
    "expver": cf_file([[268.15, NAN], [NAN, 273.15]], expver=[1, 5]),
    "percentiles": cf_file([[260, 268.15, 280], [260, 273.15, 280]], percentile=[10, 50, 90]),
    "spelling": cf_file([23, 32], units="degrees Fahrenheit"),
}


@pytest.mark.parametrize("habit", SAME_TEMPERATURES)
def test_cf_as_producers_write_it(at_station, habit):
    assert at_station(SAME_TEMPERATURES[habit]) == {"air_temperature": [-5, 0]}
    assert xr.open_zarr("s.zarr", group="forecasts")["lead"].diff("lead") == np.timedelta64(1, "h")


def test_a_grid_in_zarr_and_a_dimension_that_must_be_chosen(at_station):
    cf_file([[268.15, 200]], tile=["land", "sea"]).to_zarr("model.zarr", consolidated=False)

    with pytest.raises(InputError, match="by tile: name it as t2m@LEVEL"):
        at_station(Path("model.zarr"))
    assert at_station(Path("model.zarr"), parameters={"air_temperature": "t2m@land"}) == {
        "air_temperature": [-5]
    }


def test_sums_without_bounds_are_told_by_their_values(at_station):
    assert at_station(cf_file([0, 2, 3, 3], name="tp", units="mm"))["precipitation"][1:] == [2, 1, 0]
    assert at_station(cf_file([0, 2, 2, 0.5], name="tp", units="mm"))["precipitation"][1:] == [2, 2, 0.5]
    assert at_station(cf_file([24, 1, 3, 6], name="tp", units="mm"))["precipitation"][1:] == [1, 2, 3]


def test_a_projection_in_kilometres_with_a_false_origin_and_the_new_name_of_its_meridian(at_station):
    mapping = {
        "grid_mapping_name": "polar_stereographic",
        "latitude_of_projection_origin": 90,
        "standard_parallel": 60,
    }
    mapping |= {"longitude_of_projection_origin": 10, "false_easting": 500, "earth_radius": 6371000}
    y = -6371 * (1 + np.sin(np.radians(60))) * np.tan(np.radians(17))
    axes = {
        "y": ("y", y + np.array([-9, 0, 9]), {"units": "km"}),
        "x": ("x", [491, 500, 509], {"units": "km"}),
    }
    model = cf_file([268.15]).rename(lat="y", lon="x").assign_coords(axes).assign(crs=((), 0, mapping))

    assert at_station(model.assign(t2m=model["t2m"] + xr.Variable("x", [-3, 0, 3]))) == {
        "air_temperature": [-5]
    }


def test_cdo_joins_the_leads_and_the_producers_metadata_stay(at_station, program):
    model = (
        cf_file([270] * 5)
        .assign_coords(height=((), 1.5, {"units": "m"}))
        .assign_attrs(institution="Met office")
    )
    model.isel(time=[3, 4]).to_netcdf("model.nc")
    with xr.open_dataset(correct("model.nc", run=RUN)[0]) as usual:
        assert (usual["air_temperature"].dims, usual["height"], usual.institution) == (
            ("y", "x"),
            1.5,
            "Met office",
        )

    files = correct("model.nc", run=RUN, cf=True)

    subprocess.run([program("cdo"), "-s", "mergetime", *files, "all.nc"], check=True)
    with xr.open_dataset("all.nc") as joined:
        assert joined["air_temperature"].dims == ("time", "lat", "lon")
        assert list(joined.indexes["time"]) == [RUN + pd.Timedelta(hours=hours) for hours in (3, 4)]
    assert roadgrid.read_grid(files).indexes["lead"][-1] == pd.Timedelta(hours=4)
    assert roadgrid.draw_maps(files[:1], out="maps")


@pytest.mark.parametrize("group", ["observations", "forecasts", "stations", "corrected/air_temperature"])
def test_exports_pass_the_ioos_checker(tmp_path, group):
    store = tmp_path / "s.zarr"
    history = simulated_history(days=3)
    roadgrid.ingest(store, **write_tables(history, tmp_path))
    roadgrid.correct_run(store, variable="air_temperature", method="kalman")

    file = roadgrid.export(store, group, out=tmp_path / "export.nc", cf=True)

    checker = Path(sys.executable).with_name("compliance-checker")
    checked = subprocess.run(
        [checker, "--test=cf:1.11", "--criteria=lenient", file], capture_output=True, text=True
    )
    assert checked.returncode == 0, checked.stdout
    if group != "corrected/air_temperature":
        roadgrid.ingest(tmp_path / "again.zarr", **write_tables(history, tmp_path) | {group: file})
        xr.testing.assert_allclose(
            *(xr.open_zarr(each, group=group) for each in (store, tmp_path / "again.zarr"))
        )


@pytest.mark.parametrize(
    ("fields", "kind"),
    [
        ({"0.1.19": 3}, "freezing_rain"),
        ({"0.1.19": 5}, "snow"),
        ({"0.1.19": [1, 1, 1, 1, 12, 5, 5, 5, 5]}, "freezing_rain"),
        ({"0.1.192": 0, "0.1.193": 1, "0.1.194": 0, "0.1.195": 1}, "freezing_rain"),
        ({"0.1.192": 1, "0.1.193": 0, "0.1.194": 0, "0.1.195": 1}, "sleet"),
        ({"0.1.33": 0, "0.1.34": 0, "0.1.35": 0, "0.1.36": 0}, "none"),
    ],
)
def test_the_type_of_precipitation_from_wmo_s_code_or_ncep_s_flags(at_station, fields, kind):
    centre, surface = 7 if len(fields) > 1 else 98, {"typeOfFirstFixedSurface": 1}
    messages = [grib(code, value, centre=centre, **surface) for code, value in fields.items()]

    found = at_station(b"".join([grib("0.0.0", 272.15, centre=centre, height=2), *messages]))

    assert found == {"air_temperature": [-1], "precipitation_type": [PRECIPITATION_TYPES.index(kind)]}


@pytest.mark.parametrize(("table", "centre"), [(2, 7), (1, 82), (253, 233), (253, 94)])
def test_the_snow_on_the_ground_is_no_snowfall(at_station, table, centre):
    air, pack = grib(f"{table}.11", 268.15, centre=centre, height=2), grib(f"{table}.65", 40, centre=centre)

    assert at_station(air + pack) == {"air_temperature": [-5]}
