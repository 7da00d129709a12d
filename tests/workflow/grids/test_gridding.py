import json
import pickle
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from roadgrid import (
    backtest_scores,
    correct_grid,
    correct_run,
    cross_validate,
    ingest,
    read_grid,
    sample_grid,
    write_grid,
)
from roadgrid.cubes.times import HOUR
from roadgrid.formats.tables import read_stations
from roadgrid.spatial import Structure, interpolate
from roadgrid.spatial.geometry import same_grid
from roadgrid.spatial.terrain import Terrain
from roadgrid.workflow.grids import gridding
from tests.builders import fingerprint, simulated_history, stations_cube, stored
from tests.grids import RUN, by_cfgrib, grib_keys, jutland, model_field, with_keys, write_corrections

AIR = {"variable": "air_temperature"}
SCALES = {"length_scale": 20, "height_scale": 200, "noise_ratio": 0.25}
KEPT = (
    "edition",
    "centre",
    "md5GridSection",
    "paramId",
    "typeOfLevel",
    "level",
    "dataDate",
    "dataTime",
    "stepRange",
)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return write_grid(model_field(jutland()), tmp_path_factory.mktemp("model"), format="grib")


@pytest.fixture
def tables(tmp_path):
    return write_corrections(tmp_path, stations_cube(), {0: [1, 2, -1, 0.5], 3: [0, 1, -2, 1]})


def flags(**options):
    return [word for name, value in options.items() for word in (f"--{name.replace('_', '-')}", value)]


def change(after, before):
    return (read_grid(after)["air_temperature"] - read_grid(before)["air_temperature"]).squeeze().compute()


def stations_in(cube):
    """Four stations on cells of any grid."""
    cells = {"y": cube.sizes["y"] // 2, "x": slice(cube.sizes["x"] // 2 - 2, cube.sizes["x"] // 2 + 2)}
    return stations_cube().assign(
        {n: ("station", cube[n].isel(cells).values) for n in ("latitude", "longitude")}
    )


@pytest.fixture
def danish(data, tmp_path):
    """Corrects DMI's real field at the real road stations."""
    field, terrain = data / "samples/grids/dmi_hirlam_rotated_t2m.grib1", data / "denmark/terrain.nc"
    stations = read_stations(data / "denmark/road-stations.csv")

    def corrected(correction):
        tables = write_corrections(tmp_path, stations, {6: correction(stations)})
        return correct_grid(field, **AIR, **tables, terrain=terrain, out=tmp_path / "out")[0]

    return field, terrain, corrected


def test_dmis_field_is_corrected_on_land_only_and_other_programs_read_it(danish, program):
    field, terrain, corrected = danish
    out = corrected(lambda stations: stations["longitude"].values - 10.5)
    assert out.name == "air_temperature_200607260600_00600.grib1"
    assert grib_keys(out, *KEPT) == grib_keys(field, *KEPT)
    assert grib_keys(out, "generatingProcessIdentifier") != grib_keys(field, "generatingProcessIdentifier")
    grid, added = read_grid(field), (by_cfgrib(out) - by_cfgrib(field)).values
    land = Terrain(grid, read_grid(terrain)).of_cells("land_fraction", slice(None), slice(None))
    assert not added[land == 0].any()
    jutland = (land == 1) & (abs(grid["latitude"] - 56) < 0.5) & (abs(grid["longitude"] - 9.2) < 0.6)
    np.testing.assert_allclose(added[jutland], grid["longitude"].values[jutland] - 10.5, atol=0.1)
    assert "rotated_ll" in subprocess.check_output([program("grib_ls"), out], text=True)
    by_cdo = subprocess.check_output([program("cdo"), "-s", "-outputf,%.4f", out], text=True)
    np.testing.assert_allclose(np.array(by_cdo.split(), float), by_cfgrib(out).values.ravel(), atol=1e-3)


def test_zero_corrections_give_back_dmis_field(danish):
    field, _, corrected = danish
    np.testing.assert_array_equal(by_cfgrib(corrected(lambda stations: 0.0)), by_cfgrib(field))


@pytest.mark.parametrize(
    ("file", "spelling"),
    [
        ("arome_arctic_lambert_003.grib1", "air_temperature"),
        ("nam_lambert.grib2", "air_temperature"),
        ("nam_lambert.grib2", "relative_humidity"),
        ("ecmwf_alternate_scan_t2m.grib2", "air_temperature"),
        ("aifs_global_ccsds_t2m.grib2", "air_temperature"),
        ("fmi_polarstereo_steps.grib2", "local=192.0.4"),
        ("hrrr_lambert_15min.grib2", "echo=refc"),
        ("ifs_ens50_gust.grib1", "gust=10fg6"),
        ("meps_ensemble_lambert.nc", "air_temperature"),
    ],
)
def test_real_files_come_back_in_their_own_form_with_the_correction(data, tmp_path, file, spelling):
    path, name = data / "samples/grids" / file, spelling.partition("=")[0]
    parameters = [spelling] * ("=" in spelling)
    before = read_grid(path, variables=[name], parameters=parameters)
    stations, leads = stations_in(before)[["latitude", "longitude"]], before.indexes["lead"] / HOUR
    land = before.coords.to_dataset().drop_vars(["run", "lead", "member"], errors="ignore")
    land.assign(
        land_fraction=xr.ones_like(land["latitude"]).assign_attrs(
            units="1", standard_name="land_area_fraction"
        )
    ).to_netcdf(tmp_path / "land.nc")
    tables = write_corrections(tmp_path, stations, dict.fromkeys(leads, -1.0))
    out = correct_grid(
        path,
        variable=name,
        parameters=parameters,
        **tables,
        terrain=tmp_path / "land.nc",
        height_scale=np.inf,
        out=tmp_path / "out",
    )
    assert {each.suffix for each in out} == {path.suffix}
    after = read_grid(out, variables=[name], parameters=parameters)
    assert same_grid(after, before)
    expected = before[name] + interpolate(
        -xr.ones_like(stations["latitude"]), stations, land, structure=Structure()
    )
    np.testing.assert_allclose(after[name], expected, atol=0.002)
    assert abs(after[name] - before[name]).max() > 0.5
    if path.suffix == ".grib2":
        assert grib_keys(out[0], "typeOfGeneratingProcess") == [{"typeOfGeneratingProcess": 13}]
    if path.suffix != ".nc":
        assert grib_keys(out[0], *KEPT)[0] in grib_keys(path, *KEPT)


@pytest.mark.parametrize(
    "keys",
    [
        {"packingType": "grid_jpeg"},
        {"packingType": "grid_complex_spatial_differencing"},
        {"packingType": "grid_ieee"},
        {"bitsPerValue": 6},
        {"decimalScaleFactor": 1, "bitsPerValue": 8},
        {"edition": 1},
    ],
)
def test_any_packing_comes_out_fine_and_missing_stays_missing(tmp_path, model, tables, keys):
    values = grib_keys(model[0], "values")[0]["values"]
    values[600:630] = 9999
    path = tmp_path / "packed"
    path.write_bytes(with_keys(model[0], centre=94, **keys, bitmapPresent=1, values=values))
    plain, packed = (
        change(correct_grid(file, **AIR, **tables, **SCALES, out=tmp_path / "out"), file)
        for file in (model[0], path)
    )
    assert np.flatnonzero(packed.isnull()).tolist() == list(range(600, 630))
    np.testing.assert_allclose(packed.fillna(plain), plain, atol=0.002)


def test_either_format_becomes_the_other(tmp_path, model, tables, cli):
    status, out, _ = cli(
        "grid", *model, *flags(**AIR, **tables, out=tmp_path / "a", format="netcdf"), "--variance"
    )
    assert status == 0
    netcdf = xr.load_dataset(out.split()[1])
    assert (netcdf["air_temperature"].units, netcdf["air_temperature"].grid_mapping) == ("K", "crs")
    np.testing.assert_allclose(change(out.split()[1], model[1]), netcdf["correction"], atol=1e-4)
    assert netcdf["analysis_variance"].min() < 0.3 < netcdf["analysis_variance"].max() == 1
    grib = correct_grid(out.split(), **AIR, **tables, format="grib", out=tmp_path / "b")
    np.testing.assert_allclose(change(grib[1], out.split()[1]), netcdf["correction"], atol=1e-3)


def test_a_netcdf_ensemble_becomes_grib(data, tmp_path):
    before = read_grid(path := data / "samples/grids/meps_ensemble_lambert.nc")
    tables = write_corrections(tmp_path, stations_in(before), {0: 0.0, 1: 0.0})
    after = read_grid(correct_grid(path, **AIR, **tables, format="grib", out=tmp_path / "out"))
    assert same_grid(after, before)
    np.testing.assert_allclose(after["air_temperature"], before["air_temperature"], atol=1e-3)


def test_a_lead_without_corrections_is_unchanged_and_said_to_be(tmp_path, model, caplog):
    tables = write_corrections(tmp_path, stations_cube(1), {3: 1.0})
    added = change(correct_grid(model, **AIR, **tables, out=tmp_path / "out"), model)
    assert (abs(added[0]).max(), added[1].max()) == pytest.approx((0, 0.8), abs=0.01)
    assert "At lead 0 h no station" in caplog.text


def test_a_correction_stops_at_what_is_possible(tmp_path):
    humid = (model_field(jutland(), "relative_humidity") * 0 + 95).rename("relative_humidity")
    tables = write_corrections(tmp_path, stations_cube(), {0: 20.0, 3: 20.0})
    files = write_grid(humid, tmp_path / "model")
    out = correct_grid(files, variable="relative_humidity", **tables, format="grib", out=tmp_path / "out")
    assert by_cfgrib(out[0]).max() == pytest.approx(100, abs=1e-3)


def test_bands_and_repeated_tasks_give_the_same_bytes(tmp_path, tables, monkeypatch):
    def shipped_twice(_, function, *arguments):
        function(*arguments)
        return function(*pickle.loads(pickle.dumps(arguments)))

    model = write_grid(model_field(jutland(rows=80)), tmp_path / "model", format="grib")
    whole = correct_grid(model, **AIR, **tables, out=tmp_path / "whole")
    monkeypatch.setattr(gridding, "_BAND_VALUES", 1)
    monkeypatch.setattr("roadgrid.cluster.tasks.result_or_error", shipped_twice)
    banded = correct_grid(model, **AIR, **tables, out=tmp_path / "banded")
    assert [file.read_bytes() for file in banded] == [file.read_bytes() for file in whole]


def test_a_route_gets_the_corrected_forecast_at_its_points(tmp_path, model, tables, cli):
    (tmp_path / "a13.geojson").write_text(
        json.dumps({"type": "LineString", "coordinates": [[9, 55.9], [9.3, 56.3]]})
    )
    options = flags(
        **AIR, **tables, **SCALES, route=tmp_path / "a13.geojson", spacing=5, out=tmp_path / "out"
    )
    *fields, table = cli("grid", *model, *options).out.split()
    assert table.endswith("air_temperature_202401150600_a13.csv")
    rows = pd.read_csv(table).query("lead == 3")
    assert (len(rows), rows["distance"].max()) == pytest.approx((11, 48.3), abs=0.1)
    points = rows[["latitude", "longitude"]].rename_axis("station").to_xarray()
    sampled = sample_grid(fields[1], points)["air_temperature"].squeeze()
    np.testing.assert_allclose(rows["corrected"], sampled, atol=0.05)
    np.testing.assert_allclose(rows["corrected"] - rows["raw"], rows["correction"], atol=1e-4)
    assert rows["correction"].abs().max() > 0.3


@pytest.fixture(scope="module")
def corrected_store(tmp_path_factory):
    history = simulated_history(days=15, runs_a_day=4, leads=(0, 3))
    path = stored(history, tmp_path_factory.mktemp("corrected") / "store.zarr")
    correct_run(path, **AIR, method="kalman", run=RUN)
    return path


@pytest.fixture
def store(corrected_store, tmp_path):
    return shutil.copytree(corrected_store, tmp_path / "store.zarr")


def test_fields_of_each_selection_go_to_their_folder_and_the_store(tmp_path, model, store):
    how = {"store": store, "selection": ["all", "approved"], "out": tmp_path / "out"}
    files = correct_grid(model, **AIR, **how, variance=True, store_corrected=True)
    assert [file.parent.name for file in files] == ["all", "all", "approved", "approved"]
    fields = xr.open_zarr(store, group="fields/air_temperature").sel(run=RUN).load()
    assert fields["correction"].dims == ("selection", "lead", "y", "x")
    for place, some in enumerate((files[:2], files[2:])):
        np.testing.assert_allclose(fields["correction"][place], change(some, model), atol=1e-3)
        np.testing.assert_allclose(
            fields["corrected"][place], read_grid(some)["air_temperature"][0], atol=1e-3
        )
    assert abs(fields["correction"]).max() > 0.3
    correct_grid(model, **AIR, **how)
    assert xr.open_zarr(store, group="fields/air_temperature")["corrected"].isnull().all()


def bad_file(kind, folder, model):
    grid, path = jutland(), folder / "bad.grib2"
    fields = {
        "variable": model_field(grid, "wind_speed", leads=[6]),
        "grid": model_field(jutland("lambert"), leads=[6]),
        "run": model_field(grid, leads=[6], run=RUN + 6 * HOUR),
    }
    if kind == "truncated":
        path.write_bytes(model[1].read_bytes()[:-100])
    elif kind != "absent":
        write_grid(fields[kind], folder, format="grib")[0].rename(path)
    return path


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("truncated", "is truncated"),
        ("variable", "holds no air_temperature"),
        ("grid", "different grid"),
        ("run", "different runs"),
        ("absent", "No such file"),
    ],
)
def test_a_bad_file_gets_one_message_and_no_output(tmp_path, model, tables, cli, kind, cause):
    files = [model[0], bad_file(kind, tmp_path, model)]
    status, out, err = cli("grid", *files, *flags(**AIR, **tables, out=tmp_path / "out"))
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert "bad.grib2" in err
    assert cause in err
    assert not (tmp_path / "out").exists()


def test_a_late_failure_leaves_the_store_and_the_folder_as_they_were(tmp_path, model, store, cli):
    before, out = fingerprint(store), tmp_path / "out"
    out.mkdir()
    (tmp_path / "far.csv").write_text("latitude,longitude\n9,56\n9.1,56\n")
    status, _, err = cli("grid", *model, *flags(**AIR, store=store, route=tmp_path / "far.csv", out=out))
    assert status == 2
    assert "far.csv: It lies outside" in err
    assert (fingerprint(store), list(out.iterdir())) == (before, [])


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (["--store", "store.zarr"], "one source"),
        (["--selection", "approved"], "holds no decisions"),
        (["--format", "gribb"], "Did you mean 'grib'"),
        (["--length-scale", "0"], "--length-scale cannot be"),
        (["--variance"], "no place for the variance"),
        (["--run", "2020-01-01"], "No file has the run"),
    ],
)
def test_bad_options_are_explained(tmp_path, model, tables, cli, more, cause):
    status, _, err = cli("grid", *model, *flags(**AIR, **tables, out=tmp_path / "out"), *more)
    assert status == 2
    assert cause in err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("idle", [["--rejected", "zero"], ["--spacing", "5"]])
def test_a_flag_without_effect_is_remarked_on(tmp_path, model, tables, cli, idle):
    status, _, err = cli("grid", *model, *flags(**AIR, **tables, out=tmp_path / "out"), *idle)
    assert status == 0
    assert f"{idle[0]} has no effect" in err


def test_a_run_that_is_not_corrected_names_the_command_that_does_it(tmp_path, store, cli):
    files = write_grid(model_field(jutland(), run=RUN - 24 * HOUR), tmp_path / "model")
    assert "roadgrid correct" in cli("grid", *files, *flags(**AIR, store=store, out=tmp_path / "out")).err


def test_a_real_run_goes_from_tables_to_a_corrected_field(data, tmp_path):
    folder, store = data / "mm5-northwest", tmp_path / "store.zarr"
    tables = {name: folder / f"{name}.csv.gz" for name in ("forecasts", "observations")}
    ingest(store, stations=folder / "stations.csv", **tables)
    correct_run(store, **AIR, method="kalman", run="2004-01-25T00:00")
    (file,) = correct_grid(raw := folder / "grid-2004012500.nc", **AIR, store=store, out=tmp_path / "out")
    assert file.name == "air_temperature_200401250000_04800.nc"
    correction = xr.load_dataset(file)["correction"]
    np.testing.assert_allclose(change(file, raw), correction, atol=1e-4)
    assert 1 < abs(correction).max() < 5
    scores = backtest_scores(cross_validate(store, **AIR, method="kalman", start="2004-01-29"))["mae"]
    assert scores["kalman"] < scores["left_out"] < 2.25 < 2.5 < scores["raw"]
