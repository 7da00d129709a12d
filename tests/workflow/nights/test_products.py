"""The distribution on the grid: its files, and its agreement with stations and routes."""

import shutil
import subprocess

import eccodes
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import roadgrid
from roadgrid.correct import products
from roadgrid.formats.grids.product_files import read_products
from roadgrid.formats.routes import read_route
from roadgrid.spatial.routes import route_points
from roadgrid.store.histories import read_history
from roadgrid.store.store import Store
from roadgrid.workflow.road.ice_inputs import gridded_temperature

HOUR = pd.Timedelta(hours=1)


def stored(month):
    return xr.open_zarr(month.store, group="fields/road_temperature").isel(run=-1, selection=0).load()


def file_of(month, product, hours=30):
    return next((month.home / "grid" / product).glob(f"*_{hours:03d}00.grib2"))


def keys(path, *names):
    with path.open("rb") as file:
        handle = eccodes.codes_grib_new_from_file(file)
    return [eccodes.codes_get(handle, name, int) for name in names]


def test_a_cell_a_route_point_and_a_silent_station_agree(month):
    cell, station = stored(month).isel(month.cell), month.issued.isel(station=-1)
    route = pd.read_csv(month.files[11]).query("route == 'short' and distance == 0")

    assert abs(station["correction"]).max() > 5 * 0.02
    for name in ("corrected", "q10", "q90", "frost_probability"):
        np.testing.assert_allclose(cell[name], station[name], atol=0.02)
        np.testing.assert_allclose(route[name], station[name], atol=0.02)


def test_no_two_products_contradict_each_other(month):
    fields = stored(month)
    probability = fields["frost_probability"]

    assert ((fields["q10"] < fields["q50"]) & (fields["q50"] < fields["q90"])).all()
    xr.testing.assert_allclose(fields["q50"], fields["corrected"])
    for level, name in {0.1: "q10", 0.5: "corrected", 0.9: "q90"}.items():
        clear = abs(fields[name]) > 1e-4
        assert ((probability > level) == (fields[name] < 0)).where(clear, True).all()


def test_the_networks_model_corrects_land_and_leaves_the_sea(month):
    correction, land = stored(month)["correction"], month.grid["land_fraction"].values > 0

    assert (correction.values[:, ~land] == 0).all()
    assert (correction.values[:, land] != 0).mean() > 0.99


def test_grib_has_the_templates_of_a_probability_and_a_percentile(month):
    template = "productDefinitionTemplateNumber"
    limit = "probabilityType", "scaledValueOfLowerLimit", "scaleFactorOfLowerLimit"

    assert keys(file_of(month, "frost_probability"), template, *limit, "step") == [5, 0, 27315, 2, 30]
    assert keys(file_of(month, "q10"), template, "percentileValue") == [6, 10]
    assert keys(file_of(month, ""), template, "typeOfFirstFixedSurface") == [0, 187]
    for name in ("frost_probability", "q10"):
        read = read_products(file_of(month, name))[name].squeeze()
        np.testing.assert_allclose(read, stored(month)[name].sel(lead=30 * HOUR), atol=2e-3)


@pytest.mark.skipif(not shutil.which("grib_ls"), reason="needs the ecCodes tools")
def test_grib_ls_reads_the_probability_in_per_cent(month):
    command = ["grib_ls", "-p", "probabilityTypeName,lowerLimit,max", file_of(month, "frost_probability")]
    listing = subprocess.check_output(command, text=True).splitlines()[2]

    assert "below lower limit" in listing.lower()
    highest = 100 * stored(month)["frost_probability"].sel(lead=30 * HOUR).max()
    assert float(listing.split()[-1]) == pytest.approx(highest.item(), abs=0.01)


def test_cfgrib_reads_a_percentile(month):
    options = {"indexpath": "", "read_keys": ["percentileValue"]}
    field = xr.load_dataarray(file_of(month, "q90"), engine="cfgrib", backend_kwargs=options)

    assert field.attrs["GRIB_percentileValue"] == 90
    assert float(field.max()) - 273.15 == pytest.approx(stored(month)["q90"][-1].max().item(), abs=0.01)


def test_a_probability_is_never_read_as_a_temperature(month):
    with pytest.raises(roadgrid.InputError):
        roadgrid.read_grid(file_of(month, "frost_probability"), variables=["road_temperature"])


@pytest.fixture
def grid(month, tmp_path):
    store = shutil.copytree(month.store, tmp_path / "store.zarr")
    usual = month.inputs | {"store": store, "out": tmp_path / "out"}
    return lambda files=month.model, **more: roadgrid.correct_grid(files, **usual | more)


def test_netcdf_names_each_product_and_its_threshold(month, grid, tmp_path):
    files = grid(product=["frost_probability", "q2.5"], threshold=3, format="netcdf")
    probability = xr.load_dataset(files[10])["frost_probability"]

    assert {file.parent.name for file in files} == {"frost_probability", "q2.5"}
    assert (probability.attrs["threshold"], probability.attrs["units"]) == (3, "1")
    assert (probability.values >= stored(month)["frost_probability"][-1].values).all()
    assert (xr.load_dataset(files[-1])["q2.5"].values < stored(month)["q10"][-1].values).all()
    drawn = roadgrid.draw_maps([files[10], files[-1]], out=tmp_path / "maps")
    assert [path.stem.split("03000_")[1] for path in drawn] == ["frost_probability", "q2.5"]


def test_map_draws_an_export_of_the_fields(month, tmp_path):
    export = roadgrid.export(month.store, "fields/road_temperature", out=tmp_path / "fields.nc")
    drawn = roadgrid.draw_maps(export, out=tmp_path, leads=[30])

    assert {path.stem.split("03000_")[1] for path in drawn} == {"correction", *month_products(month)}
    assert drawn[0].name.startswith("road_temperature_")


def month_products(month):
    return {file.parent.name.replace("grid", "corrected") for file in month.files}


def test_files_without_the_predictors_get_plain_interpolation(month, grid, caplog):
    surface = [file for file in month.model if file.name.startswith("surface")]
    files = grid(surface, product=["corrected", "q10"], format="netcdf")

    assert "Only the stations' corrections are interpolated" in caplog.text
    corrected, low = (xr.load_dataset(files[at]) for at in (10, -1))
    assert 0.2 < abs(corrected["correction"]).max() < 10
    assert (low["q10"].values < corrected["road_temperature"].values - 273.15).all()


def test_a_gridded_product_is_one_row(month, grid, monkeypatch):
    spread = products.Product(
        "spread",
        "width of the 80 % interval of {variable}",
        lambda forecast, _: forecast["q90"] - forecast["q10"],
        units="difference",
        needs_distribution=True,
    )
    monkeypatch.setattr(products, "PRODUCTS", [*products.PRODUCTS, spread])
    field = xr.load_dataset(grid(product="spread")[-1])["spread"]

    assert field.attrs["units"] == "K"
    np.testing.assert_allclose(field, (stored(month)["q90"] - stored(month)["q10"])[-1], atol=1e-4)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"product": "frost"}, "frost_probability"),
        ({"product": "q100"}, "q1 to q99"),
        ({"product": "q2.5", "format": "grib"}, "GRIB has no code"),
        ({"product": "q10", "store": None, "stations": "a", "corrections": "b"}, "record of errors"),
    ],
)
def test_a_product_that_cannot_be_made_is_refused(grid, tmp_path, keywords, words):
    with pytest.raises(roadgrid.InputError, match=words):
        grid(**keywords)
    assert not (tmp_path / "out").exists()


def test_the_points_of_an_ice_route_take_the_grid(month):
    store = Store.open(month.store)
    points = route_points(read_route(month.routes), spacing=5)
    history = read_history(store, "road_temperature")

    found = gridded_temperature(store, history, month.run, points)

    # The first point is at the station without readings, which stands on a cell's centre.
    for name in ("raw", "q10", "q50", "q90"):
        np.testing.assert_allclose(
            found[name].isel(point=0).squeeze(), month.issued[name].isel(station=-1), atol=0.05
        )
