"""Writing and reading back, quantities over time, and files that must be refused."""

import eccodes
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.times import HOUR
from roadgrid.formats.grids.grib_output import _CODES
from roadgrid.formats.grids.reading import read_grid
from roadgrid.formats.grids.writing import write_grid
from roadgrid.spatial.geometry import bare_grid, projected_grid, same_grid
from tests.grids import MAPPINGS, RUN, by_cfgrib, grib_keys, jutland, model_field, with_keys


@pytest.fixture(scope="module")
def field():
    return model_field(jutland())


@pytest.mark.parametrize("format", ["grib", "netcdf"])
@pytest.mark.parametrize("kind", MAPPINGS)
@pytest.mark.parametrize("step", [1, -1])
def test_every_projection_comes_back_as_it_was_written(tmp_path, kind, format, step):
    field = model_field(jutland(kind).isel(y=slice(None, None, step)), leads=(0, 0.25, 100))
    field[1, 2, 3] = np.nan
    files = write_grid(field, tmp_path, format=format)
    cube = read_grid(files)
    assert same_grid(cube, field.to_dataset())
    assert cube.indexes["lead"].equals(field.indexes["lead"])
    np.testing.assert_allclose(cube["air_temperature"].sel(run=RUN), field, atol=1e-3)
    assert sorted(tmp_path.iterdir()) == files
    if format == "grib" and step == 1:
        theirs = by_cfgrib(files[0])
        for name in ("latitude", "longitude"):
            everywhere = theirs[name].broadcast_like(theirs).values.reshape(field[name].shape)
            np.testing.assert_allclose(everywhere, field[name], atol=1e-3)


@pytest.mark.parametrize("name", _CODES)
def test_every_variable_has_a_grib_code_that_reads_back(tmp_path, name):
    field = model_field(jutland(), name, leads=(3, 6))
    field = field.copy(
        data=(field.values + 5) * {"specific_humidity": 1e-3, "surface_air_pressure": 1e3}.get(name, 1)
        + 9e4 * (name == "surface_air_pressure")
    )
    files = write_grid(field.assign_attrs(period_hours=3), tmp_path, format="grib")
    np.testing.assert_allclose(read_grid(files)[name].sel(run=RUN), field, rtol=2e-4)
    assert grib_keys(files[0], "shortName")[0]["shortName"] != "unknown"


@pytest.mark.parametrize("format", ["grib", "netcdf"])
def test_members_and_periods_survive(tmp_path, format):
    rain = abs(model_field(jutland(), "precipitation", leads=(0.5, 1))).assign_attrs(period_hours=0.5)
    rain = rain.expand_dims(member=["0", "2", "10"]).transpose("lead", ...)
    back = read_grid(write_grid(rain, tmp_path, format=format))["precipitation"].sel(run=RUN)
    assert list(back["member"].values) == ["0", "2", "10"]
    assert (back.attrs["cell_methods"], back.attrs["period_hours"]) == ("time: sum", 0.5)
    np.testing.assert_allclose(back, rain, atol=1e-3)


def since_the_start(tmp_path, values, **keys):
    """A GRIB file for each lead in hours, with a statistic since the run's start."""
    rain = model_field(jutland(), "precipitation", leads=[1]).assign_attrs(period_hours=1)
    (template,), files = write_grid(rain, tmp_path / "template", format="grib"), []
    for lead, value in values.items():
        files.append(tmp_path / f"{lead}.grib2")
        files[-1].write_bytes(
            with_keys(template, **keys, stepRange=f"0-{lead}", values=np.full(1200, float(value)))
        )
    return files


@pytest.mark.parametrize(
    ("keys", "values", "name", "expected"),
    [
        ({}, {1: 1, 2: 1, 4: 5}, "precipitation", [1, 0, 4]),
        ({"parameterNumber": 8}, {1: 1, 2: 3}, "precipitation", [1, 2]),
        ({"shortName": "ssrd"}, {1: 36e3, 2: 108e3, 4: 108e3}, "shortwave_down", [10, 20, 0]),
        (
            {"parameterCategory": 5, "parameterNumber": 3, "typeOfStatisticalProcessing": 0},
            {1: 300, 2: 310, 4: 280},
            "longwave_down",
            [300, 320, 250],
        ),
        ({}, {24: 9, 25: 10}, "precipitation", [np.nan, 1]),
    ],
)
def test_totals_and_means_since_the_start_become_those_of_each_step(tmp_path, keys, values, name, expected):
    cube = read_grid(since_the_start(tmp_path, values, **keys))
    np.testing.assert_allclose(cube[name].isel(run=0, y=0, x=0), expected, atol=1e-3)


def test_a_maximum_is_not_taken_for_the_temperature(tmp_path, field):
    highest = field.assign_attrs(cell_methods="time: maximum", period_hours=3)[1]
    (file,) = write_grid(highest, tmp_path, format="grib")
    with pytest.raises(InputError, match="holds no air_temperature"):
        read_grid(file, variables=["air_temperature"])


def test_a_parameter_names_a_local_code_or_borrows_a_variable(tmp_path, field):
    (file,) = write_grid(field[0].rename("surface_temperature"), tmp_path, format="grib")
    borrowed = read_grid(file, parameters={"road_temperature": "surface_temperature"})
    file.write_bytes(with_keys(file, parameterNumber=222))
    with pytest.raises(InputError, match=r"It holds 0\.0\.222@surface"):
        read_grid(file)
    with pytest.raises(InputError, match=r"road_temperature.*CODE:UNIT"):
        read_grid(file, parameters=["road_temperature=0.0.222"])
    with pytest.raises(InputError, match="cannot be read"):
        read_grid(file, parameters=["0.0.222"])
    for cube in (borrowed, read_grid(file, parameters=["road_temperature=0.0.222@surface:K"])):
        np.testing.assert_allclose(cube["road_temperature"].squeeze(), field[0], atol=1e-3)


def test_two_fields_for_one_time_are_not_guessed_between(tmp_path, field):
    one, other = (write_grid(field[0] + n, tmp_path / str(n), format="grib")[0] for n in (0, 1))
    one.write_bytes(one.read_bytes() + with_keys(other, level=3))
    with pytest.raises(InputError, match="several different fields"):
        read_grid(one, parameters=["air_temperature=0.0.0"])
    chosen = read_grid(one, parameters=["air_temperature=0.0.0@3"])
    np.testing.assert_allclose(chosen["air_temperature"].squeeze(), field[0] + 1, atol=1e-3)


def plain_netcdf(path, *, units="degF", **options):
    """As a small script would write it: descending latitudes, x before y, packed values and no run."""
    values = np.arange(32, 56.0).reshape(2, 4, 3)
    coords = {"time": [RUN + HOUR, RUN + 2 * HOUR], "lon": [8.0, 9, 10, 11], "lat": [57.0, 56, 55]}
    packed = {"t2m": {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -9999}}
    xr.Dataset({"t2m": (tuple(coords), values, {"units": units})}, coords).to_netcdf(
        path, encoding=packed, **options
    )
    return path


def test_a_file_without_a_run_takes_the_one_given(tmp_path, caplog):
    path = plain_netcdf(tmp_path / "plain.nc")
    cube = read_grid(path, run=RUN)
    assert list(cube.indexes["lead"]) == [HOUR, 2 * HOUR]
    np.testing.assert_allclose(cube["air_temperature"][0, 0, :, 0], [0, 5 / 9, 10 / 9], atol=1e-4)
    assert not caplog.text
    assert read_grid(path).indexes["run"][0] == RUN + HOUR
    assert "states no run" in caplog.text
    with pytest.raises(InputError, match="times before its run"):
        read_grid(path, run=RUN + pd.Timedelta("1D"))


def test_a_temperature_without_a_unit_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match=r"plain\.nc: The unit of air_temperature is not stated"):
        read_grid(plain_netcdf(tmp_path / "plain.nc", units=""), run=RUN)


@pytest.mark.parametrize("format", ["grib", "NETCDF4", "NETCDF3_CLASSIC", "NETCDF3_64BIT"])
@pytest.mark.parametrize("kept", [6, 0.3, 0.7, -6])
def test_a_file_cut_anywhere_is_called_truncated(tmp_path, field, format, kept):
    path = tmp_path / "cut"
    if format == "grib":
        path.write_bytes(b"".join(file.read_bytes() for file in write_grid(field, tmp_path, format="grib")))
    else:
        plain_netcdf(path, format=format)
    content = path.read_bytes()
    path.write_bytes(content[: kept if isinstance(kept, int) else int(kept * len(content))])
    with pytest.raises(InputError, match=r"cut: It is .*truncated"):
        read_grid(path, run=RUN)


@pytest.mark.parametrize(
    ("content", "cause"), [(b"", "is empty"), (b"<html>404", "is neither GRIB nor NetCDF")]
)
def test_other_files_are_refused(tmp_path, content, cause):
    (tmp_path / "run.grib2").write_bytes(content)
    with pytest.raises(InputError, match=f"run.grib2: It {cause}"):
        read_grid(tmp_path / "run.grib2")


def test_a_spectral_grid_is_refused_by_name(tmp_path):
    handle = eccodes.codes_grib_new_from_samples("sh_sfc_grib2")
    eccodes.codes_set(handle, "shortName", "2t")
    (tmp_path / "ifs.grib2").write_bytes(eccodes.codes_get_message(handle))
    eccodes.codes_release(handle)
    with pytest.raises(InputError, match=r"ifs\.grib2: The grid type sh is not supported"):
        read_grid(tmp_path / "ifs.grib2")


def test_a_grid_that_grib_cannot_describe_is_refused(tmp_path, field):
    uneven = projected_grid(MAPPINGS["regular"], x=[0, 1, 5], y=[0, 1])
    for grid, cause in (
        (bare_grid(field["latitude"], field["longitude"]), "no projection"),
        (uneven, "evenly"),
    ):
        with pytest.raises(InputError, match=f"{cause}.*netcdf"):
            write_grid(model_field(grid), tmp_path, format="grib")
    assert not list(tmp_path.iterdir())
