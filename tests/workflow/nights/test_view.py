"""The duty forecaster's page, in a real browser without a network."""

import base64
import json
import shutil

import numpy as np
import pytest
import xarray as xr
from playwright.sync_api import sync_playwright
from pyproj import Geod

import roadgrid
from roadgrid.examples.demo import winter
from roadgrid.plot.basemap import Basemap
from roadgrid.plot.view import layers

NAME = """</script><b>"A" & 'B' $$x$$"""
#: Where a point of the map is in the window.
ON_SCREEN = """([x, y]) => {
    const view = Bokeh.index.get_one(model("map")), box = view.canvas_view.el.getBoundingClientRect();
    return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)];
}"""


@pytest.fixture(scope="module")
def browser(program):
    chromium = program("chromium")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=["--host-resolver-rules=MAP * ~NOTFOUND"])


@pytest.fixture
def opened(browser):
    faults, pages = [], []

    def open_page(path, width=1280):
        page = browser.new_page(offline=True, viewport={"width": width, "height": 1300})
        page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))
        page.on(
            "console", lambda message: message.type in ("error", "warning") and faults.append(message.text)
        )
        page.on("pageerror", lambda error: faults.append(error))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")
        pages.append(page)
        return page

    yield open_page
    for page in pages:
        page.close()
    assert faults == []


@pytest.fixture(scope="module")
def whole(month, tmp_path_factory):
    home = tmp_path_factory.mktemp("view")
    store = shutil.copytree(month.store, home / "store.zarr")
    table = month.sites.to_dataframe().assign(name=["", NAME, *[""] * 38])
    table.to_csv(home / "stations.csv")
    roadgrid.ingest(store, stations=home / "stations.csv")
    keywords = {"routes": month.routes, "timezone": "Europe/Copenhagen", "notices": ["<i>Late</i>"]}
    return roadgrid.write_view(store, out=home / "page.html", **month.about, **keywords)


def click(page, source, x, y, offset=0):
    point = page.evaluate(f"(d => [d.{x}, d.{y}])(model('{source}').data)")
    left, top = page.evaluate(ON_SCREEN, point)
    page.mouse.click(left + offset, top)


def test_the_answer_is_the_table_of_nights(opened, whole, month):
    page = opened(whole)
    table = roadgrid.forecast_nights(
        month.store, routes=month.routes, timezone="Europe/Copenhagen", **month.about
    )
    route = table.query("not partial and route == 'long'").iloc[0]
    cells = page.locator("tr:has-text('long') td").all_inner_texts()

    assert cells[2::2] == [f"{100 * route['frost_probability']:.0f} %", f"{route['minimum']:.1f}"]
    for words in ("This page is stale", "<i>Late</i>", "All other times are Europe/Copenhagen"):
        assert words in page.inner_text("body")


def test_the_slider_the_layer_and_a_click_give_the_stores_numbers(opened, whole, month):
    page = opened(whole)
    page.get_by_role("slider").press("End")
    page.get_by_role("slider").press("ArrowLeft")
    page.select_option("#layer", "corrected")
    click(page, "stations", "x[1]", "y[1]")
    page.wait_for_function("name => $('name').textContent.startsWith(name)", arg=NAME)
    issued = month.issued.isel(station=1)

    assert page.inner_text("#time") == "Thu 25 Jan 04:00"
    assert f"corrected {issued['corrected'][-2].item():.1f} °C" in page.inner_text("#numbers")
    np.testing.assert_allclose(page.evaluate("model('band').data.q10"), issued["q10"], atol=0.006)
    assert len(page.evaluate("model('readings').data.y")) >= 24


@pytest.mark.parametrize(("layer", "factor", "step"), [("corrected", 1, 0.15), ("frost_probability", 100, 3)])
def test_the_value_under_the_pointer_is_the_cells(opened, whole, month, layer, factor, step):
    page = opened(whole)
    page.select_option("#layer", layer)
    page.get_by_role("slider").press("End")
    click(page, "stations", "x[39]", "y[39]")
    page.wait_for_function("$('value').textContent.startsWith('Grid')")
    field = xr.open_zarr(month.store, group="fields/road_temperature")[layer].isel(month.cell)

    assert float(page.inner_text("#value").split()[1]) == pytest.approx(
        factor * float(field[0, 0, -1]), abs=step
    )


def test_a_click_on_a_route_shows_its_profile(opened, whole, month):
    page = opened(whole)
    page.select_option("#place", "station 0")
    click(page, "routes", "xs[1][45]", "ys[1][45]")
    page.wait_for_function("$('name').textContent == 'long'")

    assert page.locator("#route").is_visible()
    metres = Geod(ellps="WGS84").line_length([month.here[0], 9.6, 9.9], [month.here[1], 56.4, 56.6])
    assert page.evaluate("model('profile').data.x.at(-1)") == pytest.approx(metres / 1000, abs=0.01)


def test_a_phone_needs_no_sideways_scrolling(opened, whole):
    assert opened(whole, width=360).evaluate("document.documentElement.scrollWidth") <= 360


def test_without_grids_or_a_distribution_it_shows_the_stations(opened, cli, month, tmp_path):
    store = shutil.copytree(month.store, tmp_path / "store.zarr")
    roadgrid.correct_run(store, run=month.runs[-2], method="kalman", **month.about)
    words = "--variable", "road_temperature", "--run", month.runs[-2].isoformat()

    assert cli("view", store, *words, "--out", tmp_path / "page.html").status == 0
    assert "of 40 stations" in opened(tmp_path / "page.html").inner_text("h1")


def test_thinning_keeps_a_frost_in_one_cell(monkeypatch):
    monkeypatch.setattr(layers, "MOST_PIXELS", 200)
    grid = winter.model_grid()
    raster = layers.Raster(Basemap(grid["longitude"].values, grid["latitude"].values), grid, images=1)
    field = np.full(grid["latitude"].shape, 0.001)
    field[0, :9], field[41, 37] = 30, -0.001
    image = raster.image("corrected", field, threshold=0)
    counts = np.frombuffer(base64.b64decode(image["bytes"]), np.uint8)

    assert raster.is_thinned
    assert np.count_nonzero(image["first"] + image["step"] * counts[counts < 255] <= 0) == 1


def test_a_cycle_shares_one_decision_and_keeps_the_newest_page(month, tmp_path):
    shutil.copytree(month.store, tmp_path / "store.zarr")
    (recipe := tmp_path / "recipe.toml").write_text(
        f"""store = "store.zarr"
        out = "out"
        correct = {{ variables = ["road_temperature"], method = "kalman", first_guess = "air_temperature" }}
        nights = {{ routes = "{month.routes}", threshold = 2 }}
        report = {{ cost = 2, days = 1 }}
        view = {{}}
        notify = {{ on = ["success", "warning"], command = ["sh", "-c", "cat > message.txt"] }}"""
    )
    newest = roadgrid.run_cycle(recipe)
    roadgrid.run_cycle(recipe, run=month.runs[-3])
    page = (tmp_path / "out" / "index.html").read_text()

    assert page == (newest.folder / "index.html").read_text()
    assert "Treat above a probability of 25 %" in page
    assert "of 2 routes" in (tmp_path / "message.txt").read_text()
    assert json.loads(next(newest.folder.glob("routes_*.geojson")).read_text())["features"]
    recipe.write_text(recipe.read_text().replace("threshold = 2", "cost = 3"))
    with pytest.raises(roadgrid.InputError, match="one cost serves a whole recipe"):
        roadgrid.plan_cycle(recipe)
