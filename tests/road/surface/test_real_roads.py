"""The models on real road sensors, driven by observed weather."""

from types import SimpleNamespace

import pytest

from roadgrid import calibrate_surface
from roadgrid.road import HeatBalance
from tests.road_records import SPLITS, before, cubes, ingested, metro_case, nowcasts, rmse

ROAD = "road_temperature"
#: The RMSE of a regression for each station, fitted on the same earlier part.
REGRESSIONS = {"stockholm-street": 1.73, "colorado-roads": 2.20}


@pytest.fixture(scope="module", params=REGRESSIONS)
def record(request, data, tmp_path_factory):
    store = ingested(data / request.param, tmp_path_factory.mktemp("roads") / "store.zarr")
    observations, stations = cubes(store)
    fitted = calibrate_surface(store, until=before(request.param))
    return SimpleNamespace(name=request.param, observations=observations, stations=stations, fitted=fitted)


def test_a_simulation_beats_the_regression_by_a_fifth(record):
    weather = record.observations.drop_vars(ROAD)
    readings = record.observations[ROAD].sel(time=slice(SPLITS[record.name], None))

    errors = HeatBalance().simulate(weather, record.stations, calibration=record.fitted)[ROAD] - readings

    assert errors.count() > 0.98 * readings.count()
    assert rmse(errors) < 0.8 * REGRESSIONS[record.name]


def test_the_first_five_hours_beat_persistence_and_yesterdays_change(record):
    start = SPLITS[record.name]

    errors = nowcasts(
        HeatBalance(), record.observations, record.stations, calibration=record.fitted, start=start
    )

    scores = rmse(errors, ["run", "station"])
    assert scores.sizes["lead"] == 5
    assert (scores["heat-balance"] < scores["persistence"]).all()
    assert (scores["heat-balance"] < scores["yesterday's change"]).all()


def test_the_metro_case_has_metros_course(data):
    ours, theirs, _ = metro_case(data / "samples" / "metro")

    apart = ours[ROAD] - theirs[ROAD]

    assert apart.count() == 43
    assert rmse(apart) < 2.5
