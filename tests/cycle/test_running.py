import json
import logging
import os
import pty
import shutil
import sys
import tarfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from roadgrid import InputError, backtest, catch_up, export, plan_cycle, run_cycle
from roadgrid.cli.progress import showing_progress
from roadgrid.cubes.times import DAY
from roadgrid.cycle import feeds
from roadgrid.examples.demo import winter
from roadgrid.formats.grids.reading import read_grid
from roadgrid.formats.grids.writing import write_grid
from roadgrid.formats.results import write_result
from roadgrid.options.spelling import spell
from roadgrid.workflow.ingest.ingesting import ingest_files
from tests.builders import fingerprint, simulated_history, write_tables
from tests.cycle.site import EARLIER, GRID, NEWEST, checksums, model_file, recipe


def test_the_manifest_comes_last_and_vouches_for_every_product(undisturbed):
    folder = undisturbed / "products" / "202401120000"
    manifest = json.loads((folder / "manifest.json").read_text())

    assert {name: said["sha256"] for name, said in manifest["products"].items()} == checksums(undisturbed)
    assert len(manifest["products"]) == 1 + 2 * 3
    assert (manifest["status"], manifest["warnings"], manifest["run"]) == (
        "complete",
        [],
        "2024-01-12T00:00Z",
    )
    assert {str(model_file(undisturbed, NEWEST, 6)), str(undisturbed / "observations.csv")} < {
        *manifest["inputs"]
    }
    assert manifest["settings"]["correct"][0]["settings"]["memory"] == 500
    assert (
        max(file.stat().st_mtime_ns for file in folder.rglob("*.*"))
        == (folder / "manifest.json").stat().st_mtime_ns
    )


def test_the_grid_holds_the_model_plus_the_stored_correction(undisturbed):
    made = undisturbed / "products/202401120000/grid/all/air_temperature_202401120000_00300.grib2"
    raw, corrected = (
        read_grid(file)["air_temperature"] for file in (model_file(undisturbed, NEWEST, 3), made)
    )
    fields = xr.open_zarr(undisturbed / "store.zarr", group="fields/air_temperature")
    stored = fields["correction"].sel(selection="all").isel(run=0, lead=1).values

    assert abs(stored).max() > 0.3
    np.testing.assert_allclose((corrected - raw).values[0, 0], stored, atol=0.01)


def test_a_repeat_changes_nothing_until_a_product_a_file_or_a_setting_does(office, undisturbed):
    path = recipe(office, GRID)
    first = run_cycle(path)
    before = fingerprint(office)

    assert not run_cycle(path).is_new
    assert fingerprint(office) == before

    table, written = first.products[0], first.products[0].stat().st_mtime_ns
    first.products[-1].unlink()
    assert run_cycle(path).is_new
    assert (checksums(office), table.stat().st_mtime_ns) == (checksums(undisturbed), written)

    os.utime(model_file(office, NEWEST, 3))
    assert "correct air_temperature" in plan_cycle(path)

    run_cycle(recipe(office, "[grid]"))
    assert checksums(office) == {
        name: sum for name, sum in checksums(undisturbed).items() if "approved" not in name
    }

    model_file(office, NEWEST, 3).unlink()
    assert "nothing to make" in plan_cycle(path)
    assert "grid air_temperature" in plan_cycle(path, force=True)


def test_a_model_may_write_a_file_for_each_variable(office, undisturbed):
    air = read_grid(model_file(office, NEWEST, 3))["air_temperature"]
    [wind] = write_grid(xr.ones_like(air).drop_attrs(deep=False).rename("wind_speed"), office, format="grib")
    wind.rename(office / "model/2024011200+003.wind")
    path = recipe(office, GRID)
    path.write_text(path.read_text().replace(".grib2", ".*"))

    assert run_cycle(path).failures == []
    assert checksums(office) == checksums(undisturbed)


def test_forecasts_at_stations_in_netcdf_are_not_taken_for_the_models_field(office, undisturbed):
    run_cycle(recipe(office))
    export(office / "store.zarr", "forecasts", start=NEWEST, out=office / "points/2024011200.nc")
    path = recipe(office, GRID)
    feeds = '[[forecasts]]\nfiles = "points/{run:%Y%m%d%H}.nc"\n\n[[forecasts]]'
    path.write_text(path.read_text().replace("[forecasts]", feeds))

    assert run_cycle(path).failures == []
    assert checksums(office) == checksums(undisturbed)


def test_a_dry_run_shows_the_plan_and_writes_nothing(office, cli):
    shutil.rmtree(office / "store.zarr")
    path = recipe(office, GRID + "[maps]\n[cluster]\nkind = 'local'\nworkers = 3")
    model_file(office, NEWEST, 6).unlink()
    before = sorted(office.rglob("*"))

    status, out, _ = cli("run", path, "--dry-run")

    assert status == 0
    assert "cluster: 3 local workers" in out
    assert "ingest forecasts: 4 new of 6 files" in out
    assert out.endswith(
        "202401110000\n  correct air_temperature\n  grid air_temperature\n  maps air_temperature\n"
    )
    assert sorted(office.rglob("*")) == before


def test_an_incomplete_run_waits_unless_it_is_asked_for_and_is_mended_later(office, cli, undisturbed):
    path, late = recipe(office, GRID), model_file(office, NEWEST, 6)
    whole = late.read_bytes()
    late.write_bytes(whole[: len(whole) // 2])

    status, out, err = cli("run", path)
    assert (status, out[:17]) == (0, "2024-01-11T00:00Z")
    assert f"Left out: {late}" in err
    assert "The run 2024-01-12T00:00Z lacks lead 6 h" in err

    status, out, _ = cli("run", path, "--run", "2024011200")
    manifest = json.loads((office / "products/202401120000/manifest.json").read_text())
    assert (status, manifest["status"], manifest["missing_leads"]) == (3, "incomplete", [6])
    assert len(checksums(office)) == 1 + 2 * 2

    late.write_bytes(whole)
    assert cli("run", path).status == 0
    assert checksums(office) == checksums(undisturbed)


def test_late_and_unreadable_observations_give_a_warning_and_a_correction(office):
    shutil.rmtree(office / "store.zarr")
    readings = pd.read_csv(office / "observations.csv", dtype=str)
    readings[readings["time"] < "2024-01-11T12"].to_csv(office / "observations.csv", index=False)
    (office / "observations-new.csv").write_bytes(b"\x00\x01 not a table")

    cycle = run_cycle(recipe(office))

    table = pd.read_csv(cycle.products[0])
    assert cycle.is_complete
    assert f"Left out: {office / 'observations-new.csv'}" in cycle.warnings[0]
    assert "Observations are late: 6 of 6 stations" in cycle.warnings[1]
    assert abs(table["corrected"] - table["raw"]).mean() > 0.3


def test_a_message_names_options_by_their_keys_and_one_bad_table_spoils_no_other(office, monkeypatch):
    def ingest_or_refuse(store, given, options, **keywords):
        if office / "observations-2.csv" in given.get("observations", ()):
            raise InputError(f"Set {spell('timezone', 'UTC')}.")
        return ingest_files(store, given, options, **keywords)

    monkeypatch.setattr(feeds, "ingest_files", ingest_or_refuse)
    for number in range(4):
        (office / f"observations-{number}.csv").write_text(
            f"station,time,air_temperature\n06030,2024-01-12T0{number + 1}:00Z,1\n"
        )

    cycle = run_cycle(recipe(office))

    times = xr.open_zarr(office / "store.zarr", group="observations").indexes["time"]
    assert list(times[times > NEWEST].hour) == [1, 2, 4]
    assert cycle.warnings == ['Left out: Set observations.timezone = "UTC".']


def test_the_status_tells_what_has_not_come_from_what_is_wrong(office, cli):
    def ended(*words, keys=""):
        status, _, err = cli("run", recipe(office, keys=keys), *words)
        return status, err.splitlines()[-1]

    for words, keys, status, said in [
        (("--run", "2024-01-13"), "", 75, "has not come"),
        ((), "stale_after = '1d'", 75, "stale_after is 24 h"),
        (("--run", "2024-01-11T06"), "", 2, "The nearest is 2024-01-11T00:00Z"),
        (("--run", "2024-01-11", "--from", "2024-01-10"), "", 2, "Give --run, or --from"),
        (("--run", "2024-01-11"), "run_hours = 12", 2, "run_hours are 12"),
    ]:
        outcome = ended(*words, keys=keys)
        assert (outcome[0], said in outcome[1]) == (status, True), outcome
    assert not list((office / "products").glob("2*"))


def test_a_failed_step_stops_only_those_that_need_it_and_a_range_goes_on(office, cli):
    # The run of the 10th is in the table alone, so it has no grid.
    status, out, _ = cli(
        "run", recipe(office, "[grid]\n[maps]\nleads = 3"), "--from", "2024-01-10", "--to", "2024-01-11"
    )

    failures = json.loads((office / "products/202401100000/manifest.json").read_text())["failures"]
    assert status == 3
    assert [line.split()[1] for line in out.splitlines()] == ["incomplete,", "complete,"]
    assert "No model file of the run 2024-01-10T00:00Z" in failures["grid air_temperature"]
    assert failures["maps air_temperature"] == "It needs the step grid air_temperature."
    assert list(checksums(office, EARLIER - DAY)) == ["air_temperature_202401100000.csv"]
    assert {name for name in checksums(office, EARLIER) if name.endswith(".png")} == {
        f"maps/all/air_temperature_202401110000_00300_{kind}.png" for kind in ("correction", "corrected")
    }


def test_a_cycle_that_makes_nothing_raises_and_has_no_manifest(office):
    path = recipe(office)
    path.write_text(path.read_text().replace('"air_temperature"', '"air_temprature"'))

    with pytest.raises(InputError, match="Did you mean 'air_temperature'"):
        run_cycle(path)

    assert not list(office.rglob("manifest.json"))


def test_retention_removes_only_what_a_cycle_made_and_archived(office):
    rule = (
        "[grid]\n[archive]\nfolder = 'tape'\nkeep_products = '12h'\nkeep_fields = '12h'\nkeep_archives = '9d'"
    )
    kept = [
        office / "products/202301010000/notes.txt",
        office / "tape/notes.tar",
        office / "tape/202401050000.tar",
    ]
    for file in [*kept, office / "tape/202401010000.tar"]:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.touch()

    earlier, newest = catch_up(recipe(office, rule), start=EARLIER)

    with tarfile.open(office / "tape/202401110000.tar") as tar:
        assert tar.getnames() == [
            f"202401110000/{name}" for name in [*earlier.manifest["products"], "manifest.json"]
        ]
    assert (earlier.folder.exists(), newest.folder.exists()) == (False, True)
    assert all(file.exists() for file in kept)
    assert not (office / "tape/202401010000.tar").exists()
    fields = xr.open_zarr(office / "store.zarr", group="fields/air_temperature")["correction"]
    assert list(fields.notnull().any(["selection", "lead", "y", "x"]).values) == [False, True]
    # Lead 0 had passed at the issue, so two leads of the six stations count.
    assert newest.manifest["steps"]["correct air_temperature"]["last_week"]["pairs"] == 2 * 6
    assert "already archived" in str(run_cycle(office / "recipe.toml", run=EARLIER))


def test_files_are_read_as_the_recipe_says_and_may_leave_their_run_to_their_name(tmp_path):
    history = simulated_history(days=4, stations=3, runs_a_day=1, leads=(0, 6))
    tables = write_tables(history, tmp_path)
    for run in history.runs:
        write_result(history.forecasts.sel(run=run, drop=True), tmp_path / f"fc{run:%Y%m%d}.csv")
    readings = pd.read_csv(tables["observations"], dtype={"station": str})
    local = pd.to_datetime(readings["time"]).dt.tz_convert("Europe/Oslo").dt.tz_localize(None)
    kelvin = readings.pop("air_temperature") + 273.15
    readings.assign(time=local, TT=kelvin).to_csv(tables["observations"], index=False)
    (tmp_path / "recipe.toml").write_text("""
        store = "store.zarr"
        out = "products"
        stations.files = "stations.csv"
        forecasts.files = "fc{run:%Y%m%d}.csv"
        [observations]
        files = "observations.csv"
        columns.TT = "air_temperature"
        units.TT = "K"
        timezone = "Europe/Oslo"
        [correct]
        variables = "air_temperature"
        method = "lookup"
        format = "netcdf"
        settings.minimum_count = 1
        [decision]
        off = "06031"
    """)

    cycle = run_cycle(tmp_path / "recipe.toml")

    stored = xr.open_zarr(tmp_path / "store.zarr", group="observations")["air_temperature"]
    np.testing.assert_allclose(stored, history.observations["air_temperature"], atol=1e-3)
    np.testing.assert_array_equal(stored["time"], history.observations["time"])
    with xr.open_dataset(cycle.products[0], decode_timedelta=True) as issued:
        assert list((issued["correction"] != 0).any(["run", "lead"]).values) == [True, False, True]
    assert cycle.failures == []
    assert (
        xr.open_zarr(tmp_path / "store.zarr", group="lookup/air_temperature").attrs["trained_until"]
        == "2024-01-04T00:00Z"
    )


def test_a_recipe_makes_the_road_forecast_ice_and_a_report(tmp_path):
    runs, sites = pd.date_range(winter.START, periods=8, unit="ns", name="run"), winter.road_stations(4)
    weather = winter.forecast(sites, runs).drop_vars("road_temperature").isel(lead=slice(3))
    for name, cube in {
        "stations": sites,
        "forecasts": weather,
        "observations": winter.observe(sites, runs[-1]),
    }.items():
        write_result(cube, tmp_path / f"{name}.csv")
    sites[["latitude", "longitude"]].to_dataframe()[:2].to_csv(tmp_path / "road.csv", index=False)
    (tmp_path / "recipe.toml").write_text("""
        store = "store.zarr"
        out = "products"
        note = "made-up weather"
        stations.files = "stations.csv"
        forecasts.files = "forecasts.csv"
        observations.files = "observations.csv"
        surface = { model = "skin", calibrate_every = "2d", maps_every = 0, charts = [1000] }
        correct = { variables = "road_temperature", method = "kalman" }
        ice = { model = "marginal", route = "road.csv", plots = false, settings.spacing = 20 }
        report = { methods = "kalman", timezone = "Europe/Copenhagen", loss = 10 }
    """)

    cycle = run_cycle(tmp_path / "recipe.toml")

    assert cycle.failures == []
    assert [name.replace("_202401080000", "") for name in cycle.manifest["products"]] == [
        "road_temperature.csv",
        "road.csv",
        "ice.csv",
        "ice.geojson",
        "road/ice_alert_worst.png",
        "road/road_1000.png",
        "report_road_temperature.html",
    ]
    assert "made-up weather" in cycle.products[-1].read_text()
    assert xr.open_zarr(tmp_path / "store.zarr", group="road").sizes["run"] == 8
    assert (
        xr.open_zarr(tmp_path / "store.zarr", group="fitted/road_temperature/skin").attrs["trained_until"]
        >= "2024-01-07"
    )


def test_thirty_daily_cycles_issue_what_the_backtest_does(data, tmp_path):
    source, runs = data / "arome-france", pd.date_range("2014-02-01", periods=30, tz="UTC")
    forecasts, readings = (
        pd.read_csv(source / f"{kind}.csv.gz", dtype=str) for kind in ("forecasts", "observations")
    )
    forecasts = forecasts[["station", "run", "lead", "air_temperature"]]
    (tmp_path / "recipe.toml").write_text(f"""
        store = "store.zarr"
        out = "products"
        delay = "4h"
        stations.files = "{source / "stations.csv"}"
        forecasts.files = "forecasts-*.csv"
        observations.files = "readings-*.csv"
        correct = {{ variables = "air_temperature", method = "kalman" }}
    """)
    issued, last_run, last_issue = [], "", ""
    for run in runs:
        this_run, issue = f"{run:%Y-%m-%dT%H:%M}Z", f"{run:%Y-%m-%d}T04:00Z"
        for name, table, times, after, until in [
            ("forecasts", forecasts, forecasts["run"], last_run, this_run),
            ("readings", readings, readings["time"], last_issue, issue),
        ]:
            table[(times > after) & (times <= until)].to_csv(tmp_path / f"{name}-{run:%j}.csv", index=False)
        issued.append(pd.read_csv(run_cycle(tmp_path / "recipe.toml").products[0], dtype=str))
        last_run, last_issue = this_run, issue

    out = tmp_path / "backtest.csv"
    backtest(
        tmp_path / "store.zarr", variable="air_temperature", methods="kalman", start=runs[0], delay=4, out=out
    )

    expected, cycles = pd.read_csv(out, dtype=str), pd.concat(issued, ignore_index=True)
    assert (cycles["run"].nunique(), len(cycles)) == (30, 30 * 30 * 7)
    assert (cycles["corrected"] != cycles["raw"]).mean() > 0.99
    pd.testing.assert_frame_equal(cycles[expected.columns], expected)


def test_a_terminal_gets_a_bar_and_a_log_gets_lines(monkeypatch, capsys):
    log = logging.getLogger("roadgrid.cycle")
    with showing_progress():
        log.warning("maps", extra={"progress": (2, 5)})
    assert capsys.readouterr().err.endswith("Z WARNING: maps\n")

    screen, device = pty.openpty()
    with os.fdopen(screen, "rb", buffering=0) as shown, os.fdopen(device, "w", encoding="utf-8") as terminal:
        monkeypatch.setattr(sys, "stderr", terminal)
        monkeypatch.setenv("TERM", "xterm")
        with showing_progress():
            log.warning("maps", extra={"progress": (2, 5)})
        terminal.write("end\n")
        terminal.flush()
        text = b""
        while b"end" not in text:
            text += shown.read(4096)

    assert b"2/5" in text
    assert b"WARNING" not in text
