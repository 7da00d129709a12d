import socket
import warnings
from functools import partial

import numpy as np
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import imread

from roadgrid import correct_grid, correct_run, draw_maps, ingest, write_grid
from roadgrid.correct.decision import APPROVED
from roadgrid.plot.map_writer import MapWriter
from roadgrid.plot.maps import Colouring, GridMaps
from roadgrid.spatial.geometry import bare_grid
from tests.builders import simulated_history, stations_cube, write_tables
from tests.grids import jutland, model_field, write_corrections

TITLE_ROWS = 60
STEPS = [(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1)]


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("a map tried the network"))


def colour_at(maps, figure, longitude, latitude):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    x, y = figure.axes[0].transData.transform(np.ravel(maps.basemap.project(longitude, latitude)))
    return np.asarray(canvas.buffer_rgba())[-round(y), round(x), :3].astype(int)


@pytest.mark.parametrize("west", [0, 177, -40], ids=["north sea", "date line", "atlantic"])
def test_a_correction_is_blue_white_and_red_in_the_right_places(west):
    longitude, latitude = np.meshgrid(west + np.linspace(0, 6, 61), np.linspace(57, 55, 21))
    steps = np.select([longitude < west + 2, longitude < west + 4], [-1.2, 0.09], 1.2)
    grid = bare_grid(latitude, longitude)
    maps = GridMaps(grid)
    figure = maps.correction(xr.DataArray(steps, dims=("y", "x")))

    cooled, kept, warmed = (colour_at(maps, figure, west + east, 56) for east in (1, 3, 5))
    assert cooled[2] > cooled[0] + 50
    assert kept.tolist() == [255, 255, 255]
    assert warmed[0] > warmed[2] + 50


def test_a_global_field_and_an_empty_one_can_be_drawn():
    longitude, latitude = np.meshgrid(np.arange(0, 360, 4), np.arange(88, -89, -4))
    maps = GridMaps(bare_grid(latitude, longitude))
    field = xr.DataArray(30 - abs(latitude), dims=("y", "x"), attrs={"units": "degC"})

    assert colour_at(maps, maps.field(field), -140, 0)[0] > 150
    assert colour_at(maps, maps.field(field * np.nan), -140, 0).tolist() == [217] * 3


def test_a_written_map_is_the_drawn_one_whatever_was_written_before(tmp_path):
    grid, stations = jutland(), stations_cube()
    field = (grid["latitude"] - 56).where(grid["longitude"] < 10).assign_attrs(units="degC")
    maps = MapWriter(grid, stations=stations)
    kinds = [
        (field, None, lambda **title: maps.field(field, **title)),
        (9 * field, None, lambda **title: maps.field(9 * field, **title)),
        (field, Colouring.of_correction(field), lambda **title: maps.correction(field, **title)),
        (100 * field, Colouring.of_probability(0.2), partial(maps.probability, field, treat_above=0.2)),
    ]
    for number, (values, colouring, draw) in enumerate(kinds):
        title = f"Air temperature\nmap {number}"
        maps.mark(stations.isel(station=slice(number, None)))
        maps.write(tmp_path / "written.png", values, colouring, title=title)
        draw(title=title).savefig(tmp_path / "drawn.png")

        written, drawn = (imread(tmp_path / f"{name}.png") for name in ("written", "drawn"))
        # The edge of a cell may fall on the next pixel.
        nearest = np.min([abs(np.roll(written, step, (0, 1)) - drawn).max(axis=-1) for step in STEPS], axis=0)
        assert nearest[TITLE_ROWS:].max() < 0.1
        assert (1 - written[:TITLE_ROWS]).sum() == pytest.approx((1 - drawn[:TITLE_ROWS]).sum(), rel=0.01)


def test_the_main_job_on_a_real_model(cli, data, tmp_path):
    folder, store = data / "mm5-northwest", tmp_path / "store"
    tables = [
        word for kind in ("forecasts", "observations") for word in (f"--{kind}", folder / f"{kind}.csv.gz")
    ]
    air = ("--variable", "air_temperature")
    assert cli("ingest", store, "--stations", folder / "stations.csv", *tables).status == 0
    assert cli("correct", store, *air, "--method", "kalman", "--run", "2004-01-25T00:00").status == 0
    assert "grid --store" in cli("map", store, "--out", tmp_path / "maps").err
    assert (
        cli("grid", folder / "grid-2004012500.nc", *air, "--store", store, "--out", tmp_path / "grid").status
        == 0
    )

    from_files = cli("map", tmp_path / "grid", "--out", tmp_path / "maps").out.split()
    from_store = cli("map", store, "--out", tmp_path / "stored").out.split()

    stem = "air_temperature_200401250000_04800"
    assert from_files == [
        str(tmp_path / "maps" / f"{stem}_{kind}.png") for kind in ("corrected", "correction")
    ]
    # They differ only in the stations marked.
    assert (imread(from_files[1]) == imread(from_store[0])).mean() > 0.95
    assert "Choose from: 48" in cli("map", store, "--lead", "6", "--out", tmp_path / "maps").err


def test_terrain_is_no_forecast_to_draw(cli, data, tmp_path):
    assert "holds no forecast field" in cli("map", data / "denmark/terrain.nc", "--out", tmp_path).err


def test_a_file_is_corrected_by_its_mark_and_a_note_may_be_in_any_script(cli, tmp_path):
    (raw,) = write_grid(model_field(jutland(), leads=[3]), tmp_path / "model", format="grib")
    tables = write_corrections(tmp_path, stations_cube(), {3: 1.0})
    (corrected,) = correct_grid(raw, variable="air_temperature", **tables, out=tmp_path / "out")
    renamed = corrected.rename(tmp_path / "latest.grib2")

    with warnings.catch_warnings(action="error"):
        status, out, err = cli(
            "map", raw, renamed, "--note", "路面", "--run", "2020-01-01", "--out", tmp_path
        )

    assert status == 0
    assert [path.rpartition("_")[2] for path in out.split()] == ["corrected.png", "forecast.png"]
    assert "--run chooses only in a store" in err


def test_a_lead_with_few_stations_does_not_cut_the_other_leads_maps(tmp_path):
    places = {"latitude": [56.1, 56.15, 55.6, 56.6], "longitude": [9.1, 9.15, 8.0, 10.2]}
    stations = stations_cube().assign({name: ("station", values) for name, values in places.items()})
    files = write_grid(model_field(jutland()), tmp_path / "model", format="netcdf")
    tables = write_corrections(tmp_path, stations, {0: [1, 1, np.nan, np.nan], 3: [1, 1, -2, 2]})
    written = correct_grid(files, variable="air_temperature", **tables, out=tmp_path / "out")

    together, alone = draw_maps(written, out=tmp_path / "all"), draw_maps(written[1], out=tmp_path / "one")

    np.testing.assert_array_equal(imread(together[-1]), imread(alone[-1]))


def test_a_store_s_map_from_approved_stations_marks_only_those(tmp_path, monkeypatch):
    history = simulated_history(days=12, leads=(3, 6))
    history.observations["air_temperature"][:, 0] = np.nan
    ingest(store := tmp_path / "store.zarr", **write_tables(history, tmp_path))
    issued = correct_run(store, variable="air_temperature", method="kalman")
    files = write_grid(model_field(jutland(), leads=[3], run=history.runs[-1]), tmp_path, format="grib")
    correct_grid(files, variable="air_temperature", store=store, selection=["all", "approved"], out=tmp_path)
    marked = []
    monkeypatch.setattr(
        MapWriter, "_station_layers", lambda self: marked.append(len(self._stations[0])) or []
    )

    draw_maps(store, out=tmp_path / "maps")

    approved = (issued["decision"].sel(lead="3h") == APPROVED).sum().item()
    assert 0 < approved < 4
    assert marked == [4, approved]
