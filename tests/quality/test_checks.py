import numpy as np
import pandas as pd
import pytest
import xarray as xr

from roadgrid.cubes.flags import Flag
from roadgrid.quality.checks import quality_flags
from tests.builders import simulated_history

AIR, ROAD = "air_temperature", "road_temperature"


@pytest.fixture(scope="module")
def history():
    return simulated_history(days=30, stations=8, leads=range(37))


@pytest.fixture
def network(history):
    """Eight stations that share their weather, for 30 days."""
    shared = history.observations.isel(station=0, drop=True)
    noise = np.random.default_rng(0).normal(0, 0.4, history.observations[AIR].shape)
    return (shared.broadcast_like(history.observations).transpose("time", "station") + noise).astype(
        "float32"
    )


def faults(observations, name=AIR, **witnesses):
    flags = quality_flags(observations, **witnesses)[f"{name}_quality"]
    return flags.values & ~np.uint8(Flag.UNTESTED)


def lone(start="2024-01-15", **series):
    hours = pd.date_range(start, periods=len(next(iter(series.values()))), freq="h", unit="ns")
    columns = {name: (("time", "station"), np.float32(values)[:, None]) for name, values in series.items()}
    return xr.Dataset(columns, {"time": hours, "station": ["A"]})


def test_sound_readings_pass(history, network):
    assert not faults(network, stations=history.stations).any()
    assert not faults(history.observations, forecasts=history.forecasts).any()


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1.1, 1.2, 179, 1.3], [0, 0, Flag.RANGE, 0]),
        ([1.1, 1.2, 14, 1.3, 1.4], [0, 0, Flag.SPIKE, 0, 0]),
        ([1.1, 1.2, -12, -12.1, -12.2], [0, 0, Flag.SPIKE, 0, 0]),
        ([1.1, 1.2, 34.3, 34.5, 35.1, 1.9, 2.1], [0, 0, *[Flag.SPIKE] * 4, 0]),
        ([1.1, 1.2, -17.8, -17.7, -17.9, 1.3, 1.4, 1.5], [0, 0, Flag.SPIKE, 0, 0, Flag.SPIKE, 0, 0]),
        ([2.3] * 14 + [2.4], [0] * 12 + [Flag.STUCK] * 2 + [0]),
        ([2] * 20, [0] * 20),
    ],
    ids=["range", "spike", "front", "degF", "cold spell", "stuck", "whole degrees"],
)
def test_a_sensor_against_itself(values, expected):
    assert list(faults(lone(air_temperature=values)).ravel()) == expected


def test_a_dew_point_above_the_air_temperature():
    readings = lone(air_temperature=[1.1, 1.2, 1.3], dew_point_temperature=[1, 1.9, 4])
    assert list(faults(readings, "dew_point_temperature").ravel()) == [0, 0, Flag.DEW_POINT]


def test_neighbours_see_an_offset_and_a_lone_station_is_untested(history, network):
    network[AIR][:, 2] += 12
    stations = history.stations.copy(deep=True)
    stations["latitude"][7] = 60
    flags = quality_flags(network, stations=stations)[f"{AIR}_quality"].values
    assert (flags == [0, 0, Flag.NEIGHBOURS, 0, 0, 0, 0, Flag.UNTESTED]).all()


def test_a_frost_hollow_and_a_summit_are_real(history, network):
    network[AIR][:, 2] -= 8
    network[AIR][:, 3] -= 13
    stations = history.stations.copy(deep=True)
    stations["elevation"][3] = 2000
    assert not faults(network, stations=stations).any()


def test_the_forecast_sees_a_new_offset_but_not_its_own_usual_error(history):
    readings = history.observations + np.float32(14)
    readings[AIR][500:560, 1] += 19
    flagged = faults(readings, forecasts=history.forecasts) & Flag.FORECAST > 0
    assert flagged[500:560, 1].all()
    assert flagged.sum() == 60


def test_witnesses_give_a_stuck_sensor_away_sooner(history, network):
    network[AIR][100:111, 1] = 2.3
    assert not faults(network)[100:111, 1].any()
    assert (faults(network, stations=history.stations)[106:111, 1] & Flag.STUCK).all()


def test_a_melting_road_is_real(history, network):
    roads = (network / 2).rename({AIR: ROAD})
    roads[ROAD][100:172, 1] = 0
    assert not faults(roads, ROAD, stations=history.stations).any()


@pytest.mark.parametrize(("peak_hour", "real"), [(13, True), (1, False)])
def test_a_road_40_degrees_above_the_others_is_real_only_in_sunshine(history, network, peak_hour, real):
    roads = network.rename({AIR: ROAD}).assign_coords(time=network["time"] + np.timedelta64(170, "D"))
    roads[ROAD][:, 1] += 40 * np.cos((roads["time"].dt.hour.values - peak_hour) * np.pi / 12).clip(0)
    assert faults(roads, ROAD, stations=history.stations).any() != real


@pytest.mark.parametrize("hour", [230, 417, 600])
def test_no_flag_depends_on_later_readings_or_runs(history, network, hour):
    rng = np.random.default_rng(hour)
    network[AIR][hour - 30 : hour + 30, 1] = 2.3
    network[AIR] += np.float32(15) * (rng.random(network[AIR].shape) < 0.02)
    moment = network["time"].values[hour]
    whole = faults(network, stations=history.stations, forecasts=history.forecasts)
    forecasts = history.forecasts.sel(run=slice(None, moment - np.timedelta64(6, "h")))
    known = faults(network.sel(time=slice(None, moment)), stations=history.stations, forecasts=forecasts)
    assert known.any()
    np.testing.assert_array_equal(known, whole[: hour + 1])


def test_a_dew_point_is_checked_against_one_that_follows_from_the_forecast_humidity(history):
    forecasts = history.forecasts[[AIR]].assign(relative_humidity=xr.full_like(history.forecasts[AIR], 100))
    observations = (
        history.observations.rename({AIR: "dew_point_temperature"}).isel(station=[0]).copy(deep=True)
    )
    observations["dew_point_temperature"][-48] -= 40

    flags = faults(observations, "dew_point_temperature", forecasts=forecasts)

    assert np.flatnonzero(flags & Flag.FORECAST).tolist() == [len(flags) - 48]
