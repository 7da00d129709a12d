"""What one command writes, given to the next."""

import pandas as pd
import pytest
import xarray as xr

from roadgrid import correct_grid, correct_run, export, read_grid, write_grid
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.times import DAY, iso
from tests.builders import simulated_history, stations_cube, stored
from tests.grids import RUN, jutland, model_field, write_corrections

AIR = {"variable": "air_temperature"}


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return write_grid(model_field(jutland()), tmp_path_factory.mktemp("model"), format="grib")


@pytest.fixture
def tables(tmp_path):
    return write_corrections(tmp_path, stations_cube(), {0: 1, 3: -2})


@pytest.mark.filterwarnings("error::xarray.SerializationWarning")
def test_issued_text_is_exported_to_netcdf_without_a_warning(tmp_path):
    store = stored(simulated_history(days=2), tmp_path / "store")
    correct_run(store, method="kalman", **AIR)

    issued = xr.load_dataset(export(store, "corrected/air_temperature", out=tmp_path / "issued.nc"))

    assert (issued["method"] == "kalman").all()


def test_grid_takes_its_own_run_from_a_table_as_correct_writes_it(model, tables, tmp_path):
    expected = correct_grid(model, out=tmp_path / "plain", **tables, **AIR)
    plain = pd.read_csv(tables["corrections"], dtype={"station": str})
    right = plain.assign(run=iso(RUN), raw=5, corrected=5 + plain["correction"]).drop(columns="correction")
    later = right.assign(run=iso(RUN + DAY), corrected=9)

    pd.concat([right, later]).to_csv(tables["corrections"], index=False)
    found = correct_grid(model, out=tmp_path / "issued", **tables, **AIR)
    xr.testing.assert_equal(read_grid(found), read_grid(expected))

    later.to_csv(tables["corrections"], index=False)
    with pytest.raises(InputError, match=f"the model files are of {iso(RUN)}"):
        correct_grid(model, out=tmp_path / "wrong", **tables, **AIR)


@pytest.mark.parametrize("format", ["grib", "netcdf"])
def test_correcting_a_field_twice_is_warned_of(model, tables, tmp_path, caplog, format):
    once = correct_grid(model, out=tmp_path / "once", format=format, **tables, **AIR)
    assert "corrected twice" not in caplog.text

    correct_grid(once, out=tmp_path / "twice", **tables, **AIR)
    assert "corrected twice" in caplog.text


@pytest.mark.parametrize(
    ("variable", "message"),
    [("wind_from_direction", "cannot be corrected"), ("road_temperature", "Ingest it, or choose from")],
)
def test_a_direction_or_an_absent_variable_is_not_corrected(tmp_path, variable, message):
    history = simulated_history(days=2)
    history.forecasts["wind_from_direction"][:] = 350
    history.observations["wind_from_direction"] = 0 * history.observations["air_temperature"] + 10

    with pytest.raises(InputError, match=message):
        correct_run(stored(history, tmp_path / "store"), variable=variable, method="kalman")
