import csv

import numpy as np
import pytest
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.store.store import Store
from roadgrid.store.transaction import writing
from roadgrid.workflow.ingest.accumulations import without_bare_totals
from roadgrid.workflow.ingest.ingesting import ingest
from tests.builders import fingerprint, simulated_history, stored


@pytest.fixture
def file(tmp_path):
    def write(name, *lines):
        (tmp_path / name).write_text("\n".join(lines), encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture
def store(tmp_path, file):
    ingest(
        tmp_path / "store",
        stations=file("stations.csv", "station,lat,lon", "06030,55.68,12.57", "L,78.2,15.5"),
    )
    return tmp_path / "store"


def test_it_says_what_it_took_replaced_and_skipped(cli, store, file):
    ingest(store, observations=file("a.csv", "station,time,temp", "L,2024011506,1", "L,2024011507,2"))
    rows = [
        "L,2024011506,1",
        "L,2024011507,3",
        "L,2024011508,179",
        "L,soon,1",
        "L,2024011509,x",
        "M,2024011506,1",
        "L",
    ]
    told = cli("ingest", store, "--observations", file("b.csv", "station,time,temp", *rows)).out
    assert "4 rows of observations taken, 3 skipped" in told
    for words in (
        "line 5: row skipped: the time cannot be read",
        "line 6: value skipped: temp is not a number (found 'x')",
        "line 7: row skipped: the station is unknown",
        "line 8: row skipped: it does not have the header's 3 cells",
        "observations: 1 value added, 1 replaced, 1 already there",
        "flagged: 1 air_temperature",
    ):
        assert words in told
    np.testing.assert_array_equal(
        Store.open(store).read("observations")["air_temperature"][:3, 0], [1, 3, 179]
    )


@pytest.mark.parametrize(
    ("row", "flags", "told"),
    [
        ("6030,2024011506,1", [], "meant to be '06030'"),
        ("L,2024011506,1\nL,2024011507,x", ["--strict"], "line 3"),
        ("L,2024011506,1", ["--unit", "tmep=K"], "No file has a column 'tmep'"),
        ("L,2024011506,1", ["--unit", "temp=knots"], "not a unit of that"),
        ("L,2024011506,1", ["--unit", "air_temperature=K"], "applies to every file"),
        ("L,2024011506,1", ["--column", "temp"], "each side of '='"),
        ("L,2024011506,1", ["--timezone", "Europe/Aarhus"], "not a time zone"),
        ("L,2024011506,1", ["--step", "7min"], "divide a day"),
        ("L,2024011506,1", ["--forecasts", "absent.csv"], "no such file"),
    ],
)
def test_one_bad_file_or_flag_keeps_all_out(cli, store, file, row, flags, told):
    before, new = fingerprint(store), file("new.csv", "station,lat,lon", "N,56,10")
    outcome = cli(
        "ingest", store, "--stations", new, "--observations", file("a.csv", "id,time,temp", row), *flags
    )
    assert (outcome.status, outcome.err.count("Error"), fingerprint(store)) == (2, 1, before)
    assert told in outcome.err


@pytest.mark.parametrize("named", ["inbox", "inbox/*.csv"])
def test_a_folder_or_a_pattern_gives_its_files_in_order(store, file, tmp_path, named):
    (tmp_path / "inbox").mkdir()
    with pytest.raises(InputError, match="no file there"):
        ingest(store, observations=tmp_path / named)
    for name, value in {"b.csv": 2, "a.csv": 1, ".c.csv": 3}.items():
        file(f"inbox/{name}", "station,time,temp", f"L,2024011506,{value}")
    ingest(store, observations=tmp_path / named)
    assert Store.open(store).read("observations")["air_temperature"].item() == 2


@pytest.mark.parametrize("order", [1, -1])
def test_a_column_of_stations_is_text_once_any_of_it_is(store, file, order):
    for row in ["06030,55.68,12.57,12", "L,78.2,15.5,E4"][::order]:
        ingest(store, stations=file("a.csv", "station,lat,lon,road", row))
    assert list(xr.open_zarr(store, group="stations")["road"].values) == ["12", "E4"]


def test_times_are_rounded_up_and_the_latest_in_a_step_wins(store, file):
    rows = ["L,2024-01-15T06:08Z,2", "L,2024-01-15T06:01Z,1", "L,2024-01-15T06:10:01Z,3"]
    ingest(store, observations=file("a.csv", "station,time,temp", *rows), reading={"step": "10min"})
    readings = Store.open(store).read("observations")["air_temperature"][:, 0].to_series()
    assert dict(zip(readings.index.minute, readings, strict=True)) == {10: 2, 20: 3}


def test_totals_become_steps_in_whatever_order_the_leads_come(store, file):
    for lead, total in [(6, 2.5), (3, 1)]:
        ingest(
            store,
            forecasts=file("a.csv", "id,run,lead,accumulated_precipitation", f"L,2024011500,{lead},{total}"),
        )
    np.testing.assert_array_equal(Store.open(store).read("forecasts")["precipitation"].squeeze(), [1, 1.5])


def test_model_files_are_sampled_at_the_stations(cli, store, data):
    grib = data / "samples/grids/dmi_hirlam_rotated_t2m.grib1"
    assert (
        "air_temperature taken for 1 run, 1 lead, 1 station" in cli("ingest", store, "--forecasts", grib).out
    )
    # CDO's bilinear value there
    assert Store.open(store).read("forecasts")["air_temperature"].item() == pytest.approx(
        297.736 - 273.15, abs=0.005
    )


def test_a_lone_total_is_not_passed_off_as_a_step(tmp_path, caplog):
    history = simulated_history(days=1, leads=(0, 3, 6))

    def kept(lead):
        cube = history.forecasts[["air_temperature"]].sel(lead=[f"{lead}h"])
        cube["precipitation"] = cube["air_temperature"].assign_attrs(
            cell_methods="time: sum", period_hours=lead
        )
        return "precipitation" in without_bare_totals(cube, opened)

    with writing(stored(history, tmp_path / "store")) as opened:
        assert (kept(3), kept(6)) == (True, False)
    assert "lead before" in caplog.text


def test_text_never_becomes_a_formula_or_a_path(cli, file, tmp_path):
    ids, first, again = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "../up"], tmp_path / "first", tmp_path / "again"
    ingest(
        first,
        stations=file(
            "s.csv", "station,lat,lon,name,=note", *(f"{name},56,10,{name},{name}" for name in ids)
        ),
        observations=file("o.csv", "station,time,temp,../../x", *(f"{name},2024011506,1,2" for name in ids)),
        forecasts=file(
            "f.csv", "station,run,lead,member,temp", *(f"{name},2024011500,6,=a,2" for name in ids)
        ),
    )
    assert {path.name for path in tmp_path.iterdir()} == {"first", "s.csv", "o.csv", "f.csv"}
    exported = {group: tmp_path / f"{group}.csv" for group in ("stations", "observations", "forecasts")}
    for group, path in exported.items():
        cli("export", first, group, "--out", path)
    cli(
        "correct",
        first,
        "--variable",
        "air_temperature",
        "--method",
        "kalman",
        "--out",
        tmp_path / "issued.csv",
    )
    for path in (*exported.values(), tmp_path / "issued.csv"):
        cells = [cell for row in csv.reader(path.read_text().splitlines()) for cell in row]
        assert "'=1+1" in cells
        assert not [cell for cell in cells if cell.startswith(("=", "+", "@", "-2+"))]
    ingest(again, **exported)
    for group in exported:
        xr.testing.assert_equal(Store.open(again).read(group), Store.open(first).read(group))


def test_an_option_that_no_file_can_use_is_named(store, file, caplog):
    readings = file("a.csv", "station,time,temp", "L,2024011506,1")
    ingest(store, observations=readings, timezone="+01:00", lapse_rate=6.5)
    assert caplog.messages == ["Ignored, as no gridded model file is given: `lapse_rate`."]
    assert Store.open(store).read("observations").indexes["time"][0].hour == 5
