"""The look-up cube in the store, as text and on a grid."""

import errno
from dataclasses import replace
from functools import partial
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from zarr.storage import LocalStore

from roadgrid import build_lookup, build_lookup_fields, correct_run, write_grid
from roadgrid.correct import apply_hierarchy
from roadgrid.correct.tables.cases import predictors
from roadgrid.correct.tables.cube import lookup_tables
from roadgrid.correct.tables.fields import SolvedTable, table_field
from roadgrid.spatial import Structure, interpolate
from roadgrid.store import arrays
from roadgrid.store.transaction import writing
from tests.builders import fingerprint, simulated_history, stations_cube, stored, with_road
from tests.grids import jutland, model_field

AIR = {"variable": "air_temperature"}
FLAGS = ("--variable", "air_temperature")


def small_history(days):
    history = simulated_history(days=days, runs_a_day=1, leads=(6, 30))
    return replace(history, forecasts=history.forecasts[["air_temperature", "wind_speed"]])


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A store with tables, and a model file."""
    folder = tmp_path_factory.mktemp("lookup")
    store = stored(small_history(12), folder / "store")
    build_lookup(store, **AIR)
    return store, write_grid(model_field(jutland(), leads=[0]), folder)[0]


def assert_holds(store, history, **options):
    """The stored cube, read by plain xarray, equals one made in memory from nothing."""
    expected = lookup_tables(history, months=[1, 2], **options)
    cube = xr.open_zarr(store, group="lookup/air_temperature", chunks=None).load()
    assert cube["error"].dims == ("period", "station", "month", "hour", "lead", "interval", "statistic")
    xr.testing.assert_allclose(cube.reindex_like(expected), expected)
    assert cube["count"].sum() == expected["count"].sum() > 0


def test_the_stored_cube_follows_time_late_readings_and_a_new_model_version(tmp_path):
    history = small_history(40)
    late = history.observations["time"].dt.day == 20
    early = replace(history, observations=history.observations.where(~late))
    store = stored(early, tmp_path / "store")

    build_lookup(store, until="2024-01-25", **AIR)
    build_lookup(store, until="2024-02-05T09:00", refit="day", **AIR)
    assert_holds(store, early, until="2024-02-05")

    before = fingerprint(store)
    build_lookup(store, until="2024-02-05T15:00", refit="day", **AIR)
    assert fingerprint(store) == before

    with writing(store) as opened:
        opened.merge("observations", history.observations)
    build_lookup(store, until="2024-02-06", **AIR)
    assert_holds(store, history, until="2024-02-06")

    build_lookup(store, until="2024-02-06", since="2024-02-01", **AIR)
    assert_holds(store, history, until="2024-02-06", since="2024-02-01")


def test_a_year_later_old_cases_leave_the_previous_year(tmp_path):
    history = small_history(385)
    history = replace(history, forecasts=history.forecasts.isel(run=history.runs.month == 1))
    store = stored(history, tmp_path / "store")
    for until in ("2025-01-05", "2025-01-15"):
        build_lookup(store, until=until, **AIR)
    assert_holds(store, history, until="2025-01-15")


def test_each_station_gets_a_text_table(built, cli, tmp_path):
    store, _ = built
    assert "4 tables" in cli("lookup", store, *FLAGS, "--out", tmp_path).out

    rows = pd.read_csv(tmp_path / "air_temperature_06031.csv").query("period == 'multi-year' and lead == 30")
    cell = build_lookup(store, **AIR).sel(period="multi-year", station="06031", month=1, hour=6, lead="30h")
    cell = cell.sel(interval=["negative", "zero", "positive"])
    assert rows["interval"].tolist() == cell["interval"].values.tolist()
    assert rows["count"].tolist() == cell["count"].values.tolist()
    np.testing.assert_allclose(
        rows["wind_speed_median"], cell["wind_speed"].sel(statistic="median"), atol=1e-3
    )


def test_one_run_reads_only_its_slice_of_the_tables(tmp_path, monkeypatch):
    history = simulated_history(days=2, stations=400, runs_a_day=24, leads=(1, 2, 3, 4, 5))
    history = replace(history, forecasts=history.forecasts[["air_temperature", "wind_speed"]])
    store, runs = stored(history, tmp_path / "store"), history.runs[[-10, -9]]
    cube = build_lookup(store, **AIR).sel(period="multi-year")
    correct_run(store, run=runs[0], method="hierarchy", **AIR)
    keys, get = [], LocalStore.get
    monkeypatch.setattr(
        LocalStore, "get", lambda self, key, *rest, **more: keys.append(key) or get(self, key, *rest, **more)
    )

    apply_hierarchy(cube, predictors(history, runs[1:]))
    correct_run(store, run=runs[1], method="hierarchy", **AIR)

    for table in ("lookup/air_temperature/error", "fitted/air_temperature/hierarchy/method__error"):
        read = {key for key in keys if key.startswith(f"{table}/c/")}
        held = [file for file in (store / table / "c").rglob("*") if file.is_file()]
        # Five of the 24 hours, in chunks of three.
        assert 0 < len(read) <= 3 < 8 <= len(held), table


@pytest.mark.parametrize("method", ["lookup", "hierarchy"])
def test_tables_are_written_again_only_after_a_refit(method, tmp_path):
    history = simulated_history(days=3, runs_a_day=4, leads=(1, 3))
    store = stored(history, tmp_path / "store")
    chunks = store / f"fitted/air_temperature/{method}/method__count/c"

    def written_for(run):
        issued = correct_run(store, run=run, method=method, **AIR)
        assert not any("checksum" in values.attrs for values in issued.values())
        return {file.stat().st_mtime_ns for file in chunks.rglob("*") if file.is_file()}

    noon = written_for("2024-01-02T12")
    assert written_for("2024-01-02T18") == noon
    assert written_for("2024-01-03T12").isdisjoint(noon)


def test_fields_are_the_optimal_interpolation_of_the_tables(built):
    store, model = built
    scales = {"length_scale": 20, "height_scale": np.inf, "land_scale": np.inf, "noise_ratio": 0.25}
    build_lookup_fields(
        store, model, quantities=["mean_error", "error"], statistics=["mode"], **AIR, **scales
    )

    fields = xr.open_zarr(store, group="lookup_fields/air_temperature")
    assert fields["error"].dims == ("period", "month", "hour", "lead", "interval", "statistic", "y", "x")
    cell = {"period": "multi-year", "month": 1, "hour": 6, "lead": "30h"}
    table = build_lookup(store, **AIR)["mean_error"].sel(cell).load()
    expected = interpolate(table, stations_cube(), jutland(), structure=Structure(**scales))
    field = fields["mean_error"].sel(cell).values
    land = ~np.isnan(field)
    assert land.mean() > 0.5
    np.testing.assert_allclose(field[land], expected.values[land], atol=1e-4)


def test_climate_adds_to_what_is_stored_and_a_failed_call_loses_nothing(tmp_path, monkeypatch):
    history = simulated_history(days=40, runs_a_day=2, leads=(6, 30))
    history = replace(history, forecasts=history.forecasts[["air_temperature"]])
    store, (model,) = (
        stored(history, tmp_path / "store"),
        write_grid(model_field(jutland(), leads=[0]), tmp_path),
    )
    build_lookup(store, **AIR)
    monkeypatch.setattr(arrays, "CHUNK_VALUES", 2**12)
    add = partial(build_lookup_fields, store, model, length_scale=20, **AIR)
    choices = [
        {"months": [2], "hours": [18], "leads": [30]},
        {"months": [1], "quantities": ["mean_error", "error"], "intervals": ["positive"]},
        {"months": [2], "hours": [6], "quantities": ["share", "interval"], "height_scale": np.inf},
    ]
    made = [add(**choice).load() for choice in choices]

    before = fingerprint(store)
    with monkeypatch.context() as patch:
        patch.setattr(SolvedTable, "at", Mock(side_effect=OSError(errno.ENOSPC, "No space left on device")))
        with pytest.raises(OSError, match="No space"):
            add(periods=["previous-year"])
    assert fingerprint(store) == before
    fields = xr.load_dataset(store, group="lookup_fields/air_temperature", engine="zarr")
    add(**choices[-1])
    xr.testing.assert_identical(xr.open_zarr(store, group="lookup_fields/air_temperature"), fields)

    for part in made:
        assert all(part[name].notnull().any() for name in part)
        xr.testing.assert_equal(fields[list(part)].sel(part.indexes), part)
    assert fields.count().to_array().sum() == sum(part.count().to_array().sum() for part in made)
    assert made[1]["interval"].values.tolist() == ["positive"]
    assert len(fields.attrs["history"].splitlines()) == 3
    assert "height_scale" not in fields.attrs
    shares, usual = made[2]["share"], made[2]["usual_interval"]
    for flag, interval in enumerate(usual.attrs["flag_meanings"].split(), 1):
        assert (shares.sel(interval=interval) == shares.max("interval")).where(usual == flag, True).all()
    # February has too few cases for this, and its fields must not stay as they were.
    assert add(minimum_count=20)["mean_error"].sel(month=2).isnull().all()
    build_lookup(store, until="2024-01-20", **AIR)
    assert add(months=[1]).attrs["trained_until"] == fields.attrs["trained_until"]


def test_a_map_and_the_table_of_a_cell_each_read_a_small_share_of_the_chunks():
    sizes = {"period": 1, "month": 7, "hour": 24, "lead": 49, "y": 818, "x": 970}
    chunk = dict(zip(sizes, arrays.chunk_shape(list(sizes), list(sizes.values())), strict=True))
    for dims in (["y", "x"], ["month", "hour", "lead"]):
        assert np.prod([chunk[dim] / sizes[dim] for dim in dims]) < 0.02


def test_far_from_stations_errors_fade_to_zero_and_the_weather_to_its_mean():
    stations, grid = stations_cube(), jutland(columns=120)

    def in_the_corner(name, values):
        table = xr.DataArray(values, {"station": stations["station"]}, name=name)
        return table_field(table, stations, grid, structure=Structure(length_scale=10))[0, 0]

    assert in_the_corner("mean_error", [1.0, 2, 3, 4]) == pytest.approx(0, abs=1e-3)
    assert in_the_corner("wind_speed", [1.0, 2, 3, 4]) == pytest.approx(2.5, abs=1e-3)
    assert in_the_corner("wind_from_direction", [350.0, 350, 20, 20]) == pytest.approx(5, abs=1e-2)


def test_climate_draws_each_month_and_hour(built, cli, tmp_path):
    assert "1 maps" in cli("climate", *built, *FLAGS, "--out", tmp_path).out
    assert (tmp_path / "air_temperature_mean_error_multi-year_month01_hour06.png").read_bytes()[1:4] == b"PNG"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("lookup --since 2030-01-01", "no run since"),
        ("lookup --until 2020-01-01", "nothing to learn"),
        ("lookup --refit week", "day, season"),
        ("lookup --season-start 13", "--season-start cannot be"),
        ("climate --quantity eror", "Did you mean 'error'"),
        ("climate --lead 7", "no lead 7. Choose from: 6, 30"),
        ("climate --month 7", "No chosen table has 7 cases"),
        ("climate --variable wind_speed", "Make them with lookup"),
    ],
)
def test_bad_input_is_explained_and_changes_nothing(built, cli, words, message):
    command, *flags = words.split()
    before = fingerprint(built[0])
    outcome = cli(command, *built[: 1 + (command == "climate")], *FLAGS, *flags)
    assert outcome.status == 2
    assert message in outcome.err
    assert fingerprint(built[0]) == before


def test_tables_are_built_for_a_road_that_was_forecast_with_a_delay(tmp_path):
    store = with_road(stored(small_history(10), tmp_path / "store.zarr"), delay_hours=4)

    road, air = (build_lookup(store, variable=name) for name in ("road_temperature", "air_temperature"))

    assert road["count"].any()
    np.testing.assert_array_equal(road["mean_error"], air["mean_error"])
