"""`roadgrid surface` on a store and on model files, and what follows from a road forecast."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.image import imread

import roadgrid
from roadgrid.cubes.times import DAY, HOUR
from roadgrid.cubes.variables import with_cf_attributes
from roadgrid.formats.results import write_result
from roadgrid.plot.alert_maps import AlertMaps
from roadgrid.plot.station_chart import station_chart
from roadgrid.road import HeatBalance
from roadgrid.store.transaction import writing
from roadgrid.workflow.road import surface, surface_fields, surface_plots
from tests.builders import fingerprint
from tests.grids import jutland
from tests.road.surface.scenes import RUN, observed_weather, perfect_forecasts, points, steady_forecast

ROAD, LAST, UNTIL = "road_temperature", RUN + 9 * DAY, "2024-01-20"
PLACES = points(3, latitude=[55.7, 55.5, 55.4], longitude=[12.5, 12.0, 11.5])


@pytest.fixture(scope="module")
def inputs():
    """Perfect weather forecasts without a road temperature, for roads warmer than the default one."""
    weather = observed_weather(3, days=10)
    road = HeatBalance().simulate(weather, PLACES.assign(traffic_heat=35.0))[[ROAD, "road_state"]]
    return {"stations": PLACES, "forecasts": perfect_forecasts(weather), "observations": weather.assign(road)}


def stored(path, cubes):
    with writing(path, create=True) as store:
        for group, cube in cubes.items():
            store.merge(group, with_cf_attributes(cube))
    return path


@pytest.fixture(scope="module")
def original(inputs, tmp_path_factory):
    return stored(tmp_path_factory.mktemp("surface") / "store.zarr", inputs)


@pytest.fixture
def store(original, tmp_path):
    return shutil.copytree(original, tmp_path / "store.zarr")


@pytest.mark.filterwarnings("error")
def test_the_command_stores_every_half_hour_and_prints_the_coldest(store, cli):
    outcome = cli("surface", store)

    road = xr.open_zarr(store, group="road")
    assert dict(road[ROAD].sizes) == {"run": 10, "lead": 49, "station": 3}
    assert road["road_state"].attrs["flag_meanings"].startswith("dry damp")
    assert outcome.out.splitlines()[1].split()[:2] == ["a", f"{road[ROAD][-1, :, 0].min().values:.1f}"]


def test_runs_off_the_half_hour_and_readings_of_other_things_do_no_harm(inputs, tmp_path, cli):
    forecasts = inputs["forecasts"].assign_coords(run=inputs["forecasts"]["run"] + HOUR / 6)
    other = inputs["observations"][[ROAD]].rename({ROAD: "friction"})

    outcome = cli("surface", stored(tmp_path / "s", inputs | {"forecasts": forecasts, "observations": other}))

    assert [line.split()[0] for line in outcome.out.splitlines()] == ["station", "a", "b", "c"]


def test_one_run_or_all_in_any_tiles_give_the_same(store, monkeypatch):
    together = roadgrid.forecast_surface(store, delay="2h").load()
    monkeypatch.setattr(surface, "TILE", 100)

    alone = roadgrid.forecast_surface(store, start=LAST - DAY, delay="2h")

    xr.testing.assert_allclose(alone, together.isel(run=slice(-2, None)), atol=1e-4)


def test_a_stored_calibration_serves_later_runs(store, inputs, cli):
    def error(*words):
        assert cli("surface", store, "--run", LAST, *words).status == 0
        road = xr.open_zarr(store, group="road")[ROAD].sel(run=LAST, lead=DAY)
        return abs(road - inputs["observations"][ROAD].sel(time=LAST + DAY)).mean().values

    assert error("--calibrate-until", UNTIL) == error() < error("--uncalibrated") / 2
    assert "outdated" not in cli("surface", store, "--from", RUN, "--to", RUN).err + cli("info", store).out
    assert "made with another albedo" in cli("surface", store, "--run", LAST, "--set", "albedo=0.3").err


def test_another_model_leaves_nothing_of_the_first(store):
    roadgrid.forecast_surface(store, run=LAST)

    road = roadgrid.forecast_surface(store, run=LAST, model="skin")

    assert road.attrs["model"] == "skin"
    assert road["water"].isnull().all()


def test_a_network_is_warned_once_however_it_is_tiled(inputs, tmp_path, cli, monkeypatch):
    forecasts = inputs["forecasts"].copy(deep=True)
    forecasts["precipitation_rate"].loc[{"station": ["a", "c"], "run": LAST}] = np.nan
    monkeypatch.setattr(surface, "TILE", 100)

    outcome = cli(
        "surface", stored(tmp_path / "s", {"stations": PLACES, "forecasts": forecasts}), "--from", LAST - DAY
    )

    assert outcome.err.startswith("WARNING: There is no precipitation at a, c ")
    assert len(outcome.err.splitlines()) == 1


def test_a_simulation_sees_no_later_road_and_changes_no_store(inputs, store, tmp_path, cli):
    readings = inputs["observations"]
    spoiled = readings.assign({ROAD: readings[ROAD].where(readings["time"] <= np.datetime64(UNTIL), 30)})
    other, untouched = stored(tmp_path / "other", inputs | {"observations": spoiled}), fingerprint(store)

    for each in (store, other):
        cli("surface", each, "--simulate", "--calibrate-until", UNTIL, "--out", f"{each}.csv")

    table = pd.read_csv(f"{store}.csv")
    assert list(table) == ["station", "time", ROAD]
    assert len(table) == 3 * (10 * 48 + 1)
    pd.testing.assert_frame_equal(table, pd.read_csv(f"{other}.csv"))
    assert fingerprint(store) == untouched


def test_a_simulation_can_give_its_states_and_parameters(store, tmp_path, cli):
    cli("surface", store, "--simulate", "--from", LAST, "--states", "--out", tmp_path / "road.csv")
    cli("surface", store, "--simulate", "--calibrate-until", UNTIL, "--out", tmp_path / "road.nc")

    table = pd.read_csv(tmp_path / "road.csv")
    assert table["time"].min() == "2024-01-24T00:00Z"
    assert "dry" in set(table["road_state"])
    assert set(table["ice_alert"]) <= {"none", "low", "medium", "high"}
    assert (xr.load_dataset(tmp_path / "road.nc")["traffic_heat"] > 10).all()


def test_the_road_is_corrected_verified_and_drawn_like_any_forecast(
    store, inputs, tmp_path, cli, monkeypatch
):
    cli("surface", store)
    charted = []
    monkeypatch.setattr(
        surface_plots, "station_chart", lambda road, **more: charted.append(road) or station_chart(road)
    )

    issued = roadgrid.correct_run(store, variable=ROAD, method="kalman").sel(station="a").squeeze()
    verified = cli("verify", store, "--variable", "road_state", "--json")
    roadgrid.draw_surface(store, out=tmp_path, maps=False, charts=["a"])

    errors = abs(issued[["raw", "corrected"]].sel(lead=DAY) - inputs["observations"][ROAD][-1, 0])
    assert errors["corrected"] < errors["raw"]
    assert "dry" in json.dumps(json.loads(verified.out)["states"])
    np.testing.assert_array_equal(charted[0][ROAD], issued["corrected"])


def write_recipe(folder, cubes, *, surface):
    for name, cube in cubes.items():
        write_result(with_cf_attributes(cube), folder / f"{name}.csv")
    (folder / "recipe.toml").write_text(f"""
        store = "store.zarr"
        out = "products"
        stations.files = "stations.csv"
        forecasts.files = "forecasts.csv"
        observations.files = "observations.csv"
        surface = {surface}
        correct = {{ variables = "road_temperature", method = "kalman" }}
    """)


def test_every_alert_of_a_cycle_follows_the_corrected_temperature(inputs, tmp_path):
    readings = inputs["observations"]
    colder = inputs | {"observations": readings.assign({ROAD: readings[ROAD] - 4})}
    write_recipe(tmp_path, colder, surface="{ maps = false }")

    cycle = roadgrid.run_cycle(tmp_path / "recipe.toml")

    table = pd.read_csv(next(cycle.folder.glob("road_2*.csv")))
    frost = table["corrected_road_temperature"] < -0.001
    assert (frost & (table[ROAD] > 0)).any()
    assert (table["ice_alert"][frost] != "none").all()
    assert (table["ice_alert"][table["corrected_road_temperature"] > 0] == "none").all()
    alerts = xr.open_zarr(tmp_path / "store.zarr", group="road")["ice_alert"].isel(run=-1)
    assert (alerts > 0).sum() == (table["ice_alert"] != "none").sum()


def test_a_recipe_calibrates_forecasts_corrects_and_draws(inputs, tmp_path, cli):
    table = '{ calibrate_every = "2d", maps_every = "24h", charts = ["b"], settings.freezing_point = -2 }'
    write_recipe(tmp_path, inputs, surface=table)

    outcome = cli("run", tmp_path / "recipe.toml")

    assert outcome.status == 0, outcome.err
    pictures = sorted(tmp_path.glob("products/*/road/*"))
    names = [file.stem.replace("_202401240000", "") for file in pictures]
    assert names == ["ice_alert_00000", "ice_alert_02400", "ice_alert_worst", "road_b"]
    assert all(imread(file).std() > 0.05 for file in pictures)


def test_a_grid_gives_what_its_cells_would_as_stations_and_no_road_at_sea(tmp_path, cli, monkeypatch):
    grid, weather = jutland(), steady_forecast(hours=6, air_temperature=-2)
    land = (grid["longitude"] > grid["longitude"].median()).astype("float32").drop_attrs(deep=False)
    write_result(with_cf_attributes(grid.assign(land_fraction=land)), tmp_path / "terrain.nc")
    for name, field in with_cf_attributes(weather.squeeze("station", drop=True) + 0 * land).items():
        roadgrid.write_grid(field, tmp_path / name, format="netcdf")
    monkeypatch.setattr(surface_fields, "TILE", 50_000)
    files, out = sorted(tmp_path.glob("*/*.nc")), tmp_path / "road.nc"

    outcome = cli(
        "surface", *files, "--terrain", tmp_path / "terrain.nc", "--out", out, "--plots", tmp_path / "maps"
    )

    assert outcome.status == 0, outcome.err
    road, corner = xr.load_dataset(out), {"y": -1, "x": -1}
    place = points(**{name: grid[name].isel(corner).item() for name in ("latitude", "longitude")})
    expected = HeatBalance().forecast(weather, place)[ROAD].squeeze()
    np.testing.assert_allclose(road[ROAD].isel(corner).squeeze(), expected, atol=1e-4)
    np.testing.assert_array_equal(road["ice_alert"].notnull().all(["run", "lead"]), land)
    assert road[ROAD].attrs["grid_mapping"] in road
    assert len(list(tmp_path.glob("maps/*.png"))) == 4


def test_harmonies_own_files_drive_a_road(data, caplog):
    road = roadgrid.surface_on_grid(sorted(data.glob("samples/grids/arome_arctic_lambert_*.grib1")))

    assert road.indexes["lead"][-1] == 3 * HOUR
    assert -45 < road[ROAD].min() < road[ROAD].max() < 30
    assert not caplog.records


def test_a_station_without_an_alert_is_not_drawn_as_safe():
    figure = AlertMaps(PLACES).draw(xr.DataArray([0, 3, np.nan]))

    labels = [text.get_text() for text in figure.legends[0].texts]
    assert labels == ["0 none (1)", "1 low (0)", "2 medium (0)", "3 high (1)", "no forecast (1)"]


def test_a_chart_has_road_air_dew_point_the_freezing_line_and_the_states():
    road = HeatBalance().simulate(observed_weather(days=3), points()).squeeze()

    axes, strip = station_chart(road, others={"rival": road[ROAD] + 1}).axes

    assert [line.get_label() for line in axes.lines[:-1]] == ["road", "air", "dew point", "rival"]
    assert list(axes.lines[-1].get_ydata()) == [0, 0]
    assert len(strip.collections) == len(np.unique(road["road_state"])) > 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--run 2024-01-16 --from 2024-01-16", "Give --run, or --from and --to"),
        ("--run 2030-01-01", "There is no run 2030"),
        ("--calibrate-until 2020-01-01", "nothing can be calibrated"),
        ("--simulate --from 2030-01-01", "no observations between those times"),
        ("--simulate --plots maps", "--plots does not go with --simulate"),
        ("--states", "--states does not go with"),
        ("--chart a", "Add --plots DIR"),
        ("--out road.txt", "End it with .csv"),
    ],
)
def test_a_wrong_request_changes_nothing(store, cli, words, message):
    untouched = fingerprint(store)

    outcome = cli("surface", store, *words.split())

    assert (outcome.status, fingerprint(store)) == (2, untouched)
    assert message in outcome.err


def test_a_road_forecast_is_never_used_before_its_own_issue(store):
    roadgrid.forecast_surface(store, delay="2h")

    with pytest.raises(roadgrid.InputError, match=r"Give delay=.2h"):
        roadgrid.backtest(store, variable=ROAD, methods="kalman")
    roadgrid.correct_run(store, variable=ROAD, run=LAST - DAY, method="kalman", delay="2h")
    assert roadgrid.verify_store(store, variable=ROAD).attrs["delay_hours"] == 2


def test_a_station_that_has_never_reported_gets_a_forecast(inputs, tmp_path):
    readings = inputs["observations"].isel(station=[0, 1])
    readings[f"{ROAD}_quality"] = xr.zeros_like(readings[ROAD], np.uint8).drop_attrs(deep=False)
    store = stored(tmp_path / "store.zarr", inputs | {"observations": readings})

    assert surface.forecast_surface(store, run=LAST)[ROAD].notnull().all()


def test_a_forecast_s_columns_have_a_fixed_order(store, tmp_path):
    surface.forecast_surface(store, run=LAST, out=tmp_path / "road.csv")

    columns = list(pd.read_csv(tmp_path / "road.csv"))
    assert columns == ["station", "run", "lead", *sorted(columns[3:-2]), "ice_warning", "precipitation_type"]
