"""The ordinary mishaps of a winter, one at a time."""

import shutil
from copy import deepcopy

import pandas as pd
import pytest
import xarray as xr

from roadgrid import read_grid
from roadgrid.cubes.times import DAY, HOUR, iso, now
from roadgrid.cycle.present import reaching_back
from tests.conftest import Outcome, exit_status
from tests.cycle.service import START, Service

RUNS = pd.date_range(START, periods=12, freq="6h")
KEEPING = '[grid]\n[archive]\nkeep_products = "2d"\nkeep_fields = "2d"\nkeep_record = "40d"'


def started(folder, cli, **recipe):
    service = Service(folder, cli, **recipe)
    service.deliver(RUNS[0])
    assert service.cycle()[0] == 0
    return service


@pytest.fixture(scope="module")
def _first_cycle(tmp_path_factory):
    folder = tmp_path_factory.mktemp("started")
    service = started(folder, lambda *words: Outcome(exit_status(*words), "", ""))
    return service, shutil.copytree(folder, tmp_path_factory.mktemp("kept") / "started")


@pytest.fixture
def service(_first_cycle, cli):
    """As `started` with the usual recipe. It is put back in its folder, as a cycle knows files by path."""
    first, kept = _first_cycle
    shutil.rmtree(first.folder)
    shutil.copytree(kept, first.folder)
    service = deepcopy(first)
    service.cli = cli
    return service


@pytest.mark.parametrize("wrong", [START + 366 * DAY, now().floor("D") + 2 * DAY], ids=["year", "clock"])
def test_a_run_dated_ahead_is_set_aside_and_told_once(tmp_path, cli, wrong):
    service = started(tmp_path, cli, tables=KEEPING)
    service.model_run(wrong)

    status, told = service.cycle()

    assert status == 0
    assert iso(wrong) in told
    assert "set aside" in told
    assert service.cycle() == (0, "")
    service.deliver(RUNS[1])
    assert service.cycle()[0] == 0
    assert [len(service.gribs(run)) for run in (*RUNS[:2], wrong)] == [3, 3, 0]
    assert service.read("forecasts").indexes["run"][-1] == RUNS[1]


def test_a_wrong_year_that_was_made_and_that_readings_share_prunes_and_blocks_nothing(tmp_path, cli):
    service = started(tmp_path, cli, tables=KEEPING + "\n[view]")
    service.deliver(START + 366 * DAY)
    assert service.cycle()[0] == 0
    assert service.gribs(START + 366 * DAY)

    for run in RUNS[1:3]:
        service.deliver(run)
        assert service.cycle()[0] == 0

    assert [len(service.gribs(run)) for run in RUNS[:3]] == [3, 3, 3]
    assert service.read("fields/air_temperature")["correction"].sel(run=RUNS[:3]).notnull().all()
    assert service.read("forecasts").indexes["run"][0] == START - 10 * DAY
    page = tmp_path / "products" / f"{RUNS[2]:%Y%m%d%H%M}" / "index.html"
    assert (tmp_path / "products" / "index.html").read_bytes() == page.read_bytes()


def test_after_a_summer_the_service_goes_on(service):
    service.deliver(autumn := START + 200 * DAY)

    assert service.cycle()[0] == 0
    assert len(service.gribs(autumn)) == 3


def test_readings_from_the_future_are_set_aside_and_the_rest_of_their_file_is_read(service):
    tomorrow, station = now().floor("h") + DAY, service.stations.index[0]
    rows = [f"{station},{time},1.5" for time in (START + 4 * HOUR, tomorrow, tomorrow + HOUR)]
    (service.folder / "readings" / "odd.csv").write_text("\n".join(["station,time,air_temperature", *rows]))

    status, told = service.cycle()

    assert status == 0
    assert f"2 rows set aside, as {iso(tomorrow)} is in the future" in told
    assert service.read("observations").indexes["time"][-1] == START + 4 * HOUR
    assert service.cycle() == (0, "")


def test_pruning_counts_no_pause_and_trusts_no_lone_date():
    runs = pd.date_range(START, periods=10, freq="D")

    assert reaching_back(3 * DAY, runs[-1], runs, runs) == runs[-4]
    assert reaching_back(3 * DAY, runs[-1] + 5 * DAY, runs, runs) == runs[-3]
    late = pd.DatetimeIndex([runs[-1] + 300 * DAY])
    assert reaching_back(3 * DAY, late[0], runs.union(late), late) == runs[-4]


@pytest.mark.parametrize("name", ["{run:%Y%m%d%H}+{lead:03d}.grib2", "*.grib2"])
def test_a_new_grid_is_delivered_at_once_and_the_old_fields_stay(tmp_path, cli, name):
    service = started(tmp_path, cli, name=name)
    before = service.read("fields/air_temperature")
    service.step = 0.08
    service.deliver(RUNS[1])

    status, told = service.cycle()

    assert status == 0
    assert "new grid" in told
    assert read_grid(service.gribs(RUNS[1])).sizes["x"] == 32
    assert service.read("fields/air_temperature").identical(before)
    assert service.read("fields/air_temperature.grid2")["correction"].min() < -1.5
    for run in RUNS[:2]:
        assert (
            cli("map", service.store, "--run", iso(run), "--lead", 3, "--out", tmp_path / "maps").status == 0
        )


def test_a_run_that_the_newest_has_passed_is_made_named_and_completed(service):
    service.deliver(RUNS[1], leads=(3, 9))
    assert service.cycle() == (0, "")
    service.deliver(RUNS[3])

    status, told = service.cycle()

    assert status == 0
    newest, late = told.split("\f")[:2]
    assert f"The run {iso(RUNS[1])} is made late, after the run {iso(RUNS[3])}, without lead 6 h." in newest
    assert f"have not come: {iso(RUNS[2])}" in newest
    assert f"{iso(RUNS[1])}: incomplete" in late
    assert service.cycle() == (0, "")
    service.model_run(RUNS[1], leads=[6])
    service.deliver(RUNS[2])
    assert f"{iso(RUNS[2])} is made late" in service.cycle()[1]
    assert [service.manifest(run)["status"] for run in RUNS[:4]] == ["complete"] * 4


def test_runs_that_are_too_old_are_named_with_a_remedy_that_works(tmp_path, cli):
    service = started(tmp_path, cli, tables="")
    for run in RUNS[1:]:
        service.deliver(run)

    told = service.cycle()[1]

    assert f"skipped: {iso(RUNS[1])}, {iso(RUNS[2])}." in told
    assert [bool(service.manifest(run)) for run in RUNS[1:]] == [False] * 2 + [True] * 9
    assert service.cycle(*told.partition("run RECIPE ")[2].splitlines()[0].split())[0] == 0
    assert all(map(service.manifest, RUNS))


def test_at_the_deadline_what_has_come_goes_out_and_is_completed_later(tmp_path, cli, clock):
    clock.set(RUNS[0] + 3 * HOUR)
    service = started(tmp_path, cli, keys='deadline = "4h"')
    service.deliver(RUNS[1], leads=(3, 6))
    clock.set(RUNS[1] + 3.9 * HOUR)
    assert service.cycle() == (0, "")

    clock.set(RUNS[1] + 4 * HOUR)
    status, told = service.cycle()

    assert (status, len(service.gribs(RUNS[1]))) == (3, 2)
    assert "lacks lead 9 h" in told
    service.model_run(RUNS[1], leads=[9])
    assert (service.cycle()[0], len(service.gribs(RUNS[1]))) == (0, 3)
    clock.set(RUNS[2] + 4 * HOUR)
    assert f"Nothing of these runs had come by the deadline: {iso(RUNS[2])}" in service.cycle()[1]
    assert service.cycle() == (0, "")


def test_an_impossible_lead_is_withheld_and_the_others_go_out(service):
    service.deliver(RUNS[1])
    service.model_run(RUNS[1], leads=[6], value=-273.15)

    status, told = service.cycle()

    assert status == 3
    assert "at lead 6 h is impossible (-273.15 degC), and is withheld" in told
    assert [file.stem[-5:] for file in service.gribs(RUNS[1])] == ["00300", "00900"]
    issued = service.read("corrected/air_temperature")["corrected"].sel(run=RUNS[1])
    assert issued.notnull().all("station").values.tolist() == [True, False, True]
    scales = service.read("fields/air_temperature")["length_scale"].sel(run=RUNS[1])
    assert scales.notnull().values.tolist() == [[True, False, True]]
    service.model_run(RUNS[1], leads=[6])
    assert (service.cycle()[0], len(service.gribs(RUNS[1]))) == (0, 3)


@pytest.mark.parametrize("how", ["date", "row"])
def test_a_retired_station_is_no_longer_issued_until_it_returns(tmp_path, cli, how):
    service = started(tmp_path, cli, tables='[grid]\nformat = "netcdf"')
    stations, gone = service.stations, service.stations.index[2]
    dated = stations.assign(retired=["2024-01-11 05:00" if name == gone else "" for name in stations.index])
    (dated if how == "date" else stations.drop(gone)).to_csv(tmp_path / "stations.csv")
    service.deliver(RUNS[1])

    assert service.cycle()[0] == 0

    folder = tmp_path / "products" / f"{RUNS[1]:%Y%m%d%H%M}"
    assert set(pd.read_csv(next(folder.glob("*.csv")), dtype=str)["station"]) == set(stations.index) - {gone}
    with xr.open_dataset(next(folder.rglob("*.nc"))) as field:
        assert set(field["station"].values) == set(stations.index) - {gone}
    (stations.assign(retired="") if how == "date" else stations).to_csv(tmp_path / "stations.csv")
    service.deliver(RUNS[2])
    service.cycle()
    assert service.read("corrected/air_temperature")["corrected"].sel(run=RUNS[2]).notnull().all()


def test_a_table_of_stations_that_is_cut_short_retires_nobody(service):
    service.stations[:3].to_csv(service.folder / "stations.csv")
    service.deliver(RUNS[1])

    assert "seems cut short" in service.cycle()[1]
    assert service.read("corrected/air_temperature")["corrected"].notnull().all()


def test_a_move_is_told_with_the_next_run_and_early_readings_are_read_once_their_station_is_known(service):
    stations = service.stations.copy()
    stations.loc["new"] = 56.0, 9.0
    service.readings(START + 3 * HOUR, START + 5 * HOUR, stations=stations)
    service.cycle()
    stations.iloc[0, 0] += 0.1
    stations.to_csv(service.folder / "stations.csv")

    assert service.cycle() == (0, "")

    assert service.read("observations")["air_temperature"].sel(station="new").count() == 2
    service.deliver(RUNS[1])
    assert f"have moved: {stations.index[0]} (11.1 km)" in service.cycle()[1]


def test_what_was_removed_stays_out_until_its_file_is_put_right(service, cli):
    hours = START + 3 * HOUR, START + 6 * HOUR
    warm = service.readings(*hours, offset=3)
    service.deliver(RUNS[1])
    (service.folder / "readings" / f"{RUNS[1] + 3 * HOUR:%Y%m%d%H}.csv").unlink()
    service.cycle()
    gone = service.stations.index[0]
    for words in (
        ["observations", "--from", hours[0] + HOUR],
        ["forecasts", "--from", RUNS[1]],
        ["stations", "--station", gone],
    ):
        assert cli("remove", service.store, *words).status == 0
    before = {group: service.read(group) for group in ("stations", "observations", "forecasts")}

    for file in [
        *service.folder.glob("*.csv"),
        *service.folder.glob("readings/*"),
        *service.folder.glob("model/*"),
    ]:
        file.touch()
    service.cycle()

    for group, cube in before.items():
        xr.testing.assert_identical(service.read(group), cube)
    assert service.readings(*hours) == warm
    service.cycle()
    assert service.read("observations").indexes["time"][-1] == hours[1]


def test_a_recipe_bounds_the_record_and_changes_no_number(tmp_path, cli):
    service = started(tmp_path, cli, tables='[archive]\nkeep_record = "31d"')
    for run in pd.date_range(START + 5 * DAY, periods=7, freq="5D"):
        service.readings(run - 5 * DAY + 3 * HOUR, run + 3 * HOUR)
        service.model_run(run)
    assert service.cycle()[0] == 0
    issued = service.read("corrected/air_temperature")["corrected"][-1]

    assert service.cycle("--force")[0] == 0

    xr.testing.assert_identical(service.read("corrected/air_temperature")["corrected"][-1], issued)
    assert service.read("observations").indexes["time"][0] == run - 31 * DAY
    assert service.read("forecasts").indexes["run"][0] == START + 5 * DAY
    service.write_recipe(tables="[archive]\nkeep_record = 365")
    assert "keep_record must be 31 days or more" in service.cycle()[1]
