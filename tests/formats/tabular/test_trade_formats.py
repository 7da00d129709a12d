import numpy as np
import pandas as pd
import pytest
import xarray as xr

from roadgrid.formats.tables import read_forecasts, read_observations, read_stations
from roadgrid.formats.tabular import text
from roadgrid.formats.tabular.verif import write_verif
from roadgrid.options.ingest import ReadingOptions
from tests.builders import simulated_history, write_tables


@pytest.fixture(scope="module")
def history():
    return simulated_history(days=2)


def test_toa5(tmp_path):
    (path := tmp_path / "logger.dat").write_text(
        '"TOA5","Bridge 12","CR1000","1","os","program","1","Hourly"\n'
        '"TIMESTAMP","RECORD","AirTF_Avg","WS_ms_Avg","AirTF_Max"\n'
        '"TS","RN","Deg F","meters/second","Deg F"\n"","","Avg","Avg","Max"\n'
        '"2024-01-15 23:00:00",1,23,4.5,25\n"2024-01-15 24:00:00",2,"NAN",-7999,26\n'
    )
    cube = read_observations(path, ReadingOptions(timezone="+01:00")).sel(station="Bridge 12")
    assert list(cube.indexes["time"].hour) == [22, 23]
    np.testing.assert_array_equal(
        cube[["air_temperature", "wind_speed"]].to_dataarray(), [[-5, np.nan], [4.5, np.nan]]
    )


@pytest.mark.parametrize("write", ["to_netcdf", "to_zarr"])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_station_cubes(tmp_path, history, write):
    for kind, read in {
        "forecasts": read_forecasts,
        "observations": read_observations,
        "stations": read_stations,
    }.items():
        getattr(getattr(history, kind), write)(tmp_path / kind)
        xr.testing.assert_allclose(read(tmp_path / kind), getattr(history, kind))


@pytest.mark.parametrize(
    "ragged",
    [("site", [2, 1], {"sample_dimension": "obs"}), ("obs", [0, 0, 1], {"instance_dimension": "site"})],
)
def test_cf_ragged_time_series(tmp_path, ragged):
    xr.Dataset(
        {
            "code": ("site", np.array([b"06030", b"06041"]), {"cf_role": "timeseries_id"}),
            "rows": ragged,
            "time": ("obs", pd.to_datetime(["2024-01-15T06", "2024-01-15T07", "2024-01-15T06"])),
            "tas": ("obs", [273.15, 274.15, 270.15], {"standard_name": "air_temperature", "units": "K"}),
        }
    ).to_netcdf(tmp_path / "a.nc")
    cube = read_observations(tmp_path / "a.nc")["air_temperature"].sel(station=["06030", "06041"])
    np.testing.assert_array_equal(cube, [[0, -3], [1, np.nan]])


@pytest.mark.parametrize("ids", [["06030", "06031", "06032", "06033"], ["=1+1", "A b", "x/../y", "Århus"]])
def test_verif_text_comes_back(tmp_path, history, ids):
    pairs = history.pairs(history.runs).assign_coords(station=np.array(ids, object))
    issued = (pairs["raw"] - 1).expand_dims(system=["../mine"])
    result = pairs[["raw", "observed"]].assign(corrected=issued, q10=issued - 2, frost_probability=issued * 0)
    stations = history.stations.assign_coords(station=pairs["station"])
    raw, mine = write_verif(result, tmp_path, stations=stations, variable="air_temperature")
    assert (raw, mine) == (tmp_path / "raw.txt", tmp_path / "mine.txt")
    table = pd.read_csv(mine, sep=" ", comment="#")
    assert set(table) == {
        "unixtime",
        "leadtime",
        "location",
        "lat",
        "lon",
        "altitude",
        "fcst",
        "obs",
        "q0.1",
        "p0",
    }
    assert table.select_dtypes("number").shape == table.shape
    xr.testing.assert_allclose(read_forecasts(mine)["air_temperature"], pairs["raw"] - 1)
    xr.testing.assert_allclose(read_stations(raw), stations)
    first = read_observations(raw)["air_temperature"].isel(time=0)
    np.testing.assert_array_equal(first, history.observations["air_temperature"][0])


def test_a_file_read_in_pieces_gives_the_same_cube_and_line_numbers(tmp_path, history, monkeypatch, caplog):
    path = write_tables(history, tmp_path)["observations"]
    lines = path.read_text().splitlines()
    path.write_text("\n".join([*lines[:200], "broken", *lines[200:]]))
    monkeypatch.setattr(text, "_BLOCK_CHARACTERS", 2000)
    xr.testing.assert_allclose(read_observations(path), history.observations)
    assert "line 201: row skipped" in caplog.text
