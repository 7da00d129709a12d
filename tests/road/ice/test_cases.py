import numpy as np
import pandas as pd
import pytest
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.history import History
from roadgrid.cubes.nights import Night
from roadgrid.cubes.times import DAY, HOUR
from roadgrid.road.ice.cases import day_before, ice_cases
from roadgrid.road.ice.scoring import VerificationSet, losses
from tests.road.ice.simulated import pass_stations

RUN = pd.Timestamp("2024-01-01").as_unit("ns")
STATION = pass_stations(1)


def cube(labels, **series):
    values = {name: (list(labels), np.reshape(v, [*map(len, labels.values())])) for name, v in series.items()}
    return xr.Dataset(values, labels).astype("float32").expand_dims(station=STATION["station"], axis=-1)


def readings(step, **series):
    count = len(series["air_temperature"])
    return cube(
        {"time": pd.date_range(RUN + pd.Timedelta(step), periods=count, freq=step, unit="ns")}, **series
    )


def cases(observations, *, period=None, **forecast):
    leads = pd.timedelta_range(HOUR, periods=len(forecast["air_temperature"]), freq="h", unit="ns")
    history = History(
        cube({"run": [RUN], "lead": leads}, **forecast), observations, STATION, "air_temperature"
    )
    return ice_cases(history, history.runs, period=period, wet_from=0.254).squeeze(["run", "station"])


def test_ice_is_frost_with_a_hundredth_of_an_inch_and_the_raw_forecast_needs_any_amount():
    seen = readings("1h", air_temperature=[0, 0.1, -1, -1], precipitation=[0.254, 1, 0.25, np.nan])

    found = cases(seen, air_temperature=[0, 1, -1, -1], precipitation=[0.001, 8, 0, -0.01])

    np.testing.assert_array_equal(found["ice"], [1, 0, 0, np.nan])
    np.testing.assert_array_equal(found["raw"], [1, 0, 0, 0])
    np.testing.assert_allclose(found["wetness"], [0.1, 2, 0, 0], rtol=1e-6)


def test_a_period_takes_the_lowest_temperature_and_the_total():
    seen = readings("1h", air_temperature=[5, -1, 2, 3], precipitation=[9, 0.1, 0.1, 0.1])

    found = cases(seen, period=3 * HOUR, air_temperature=[4, 3, -2, 1], precipitation=[7, 0.5, 0.25, 0.25])

    assert found.isel(lead=3)[["forecast", "wetness", "temperature", "ice"]].to_pandas().tolist() == [
        -2,
        1,
        -1,
        1,
    ]
    assert found["wetness"][:2].isnull().all()


def test_a_rate_is_averaged_over_its_sound_readings():
    seen = readings("30min", air_temperature=[-1] * 6, precipitation_rate=[0.4, 0.2, 0.4, 0, 900, 0.1])
    seen["precipitation_rate_quality"] = (seen["precipitation_rate"] > 500).astype("uint8")

    found = cases(seen, air_temperature=[0] * 3, precipitation_rate=[0] * 3)

    assert found["wet"].values.tolist() == [1, 0, 0]


def test_a_period_that_the_steps_do_not_fill_is_refused():
    seen = readings("1h", air_temperature=[0] * 3, precipitation=[0] * 3)

    with pytest.raises(InputError, match=r"do not add up to 1\.5 h"):
        cases(seen, period=1.5 * HOUR, air_temperature=[0] * 3, precipitation=[0] * 3)


def test_an_ensemble_is_wetter_when_more_members_are_wet():
    labels = {"run": [RUN], "lead": pd.to_timedelta([1, 2], "h").as_unit("ns"), "member": [0, 1]}
    members = cube(labels, air_temperature=[-3, 1, 0, 2], precipitation=[2, 0, 1, 1])
    seen = readings("1h", air_temperature=[0, 0], precipitation=[0, 0])
    history = History(members, seen, STATION, "air_temperature")

    found = ice_cases(history, history.runs, period=None, wet_from=0.254).squeeze()

    np.testing.assert_allclose(found["forecast"], [-1, 1])
    np.testing.assert_allclose(found["wetness"], [2 ** (1 / 3) / 2, 1], rtol=1e-6)


def test_the_day_before_forecast_holds_only_readings_made_before_its_run():
    hours = np.arange(1, 97)
    seen = readings("1h", air_temperature=hours / 10, precipitation_rate=hours)

    made = day_before(seen, STATION, "air_temperature").forecasts.sel(run=RUN + DAY + 12 * HOUR).squeeze()

    np.testing.assert_allclose(made["air_temperature"], np.arange(13, 36) / 10, rtol=1e-6)
    np.testing.assert_allclose(made["precipitation"], np.arange(13, 36))


@pytest.mark.parametrize(
    ("longitude", "expected"),
    [(0, [0, 0, -1, 1, 1, 1]), (-120, [-1, 0, 0, -1, -1, 1]), (240, [-1, 0, 0, -1, -1, 1])],
)
def test_nights_follow_the_sun(longitude, expected):
    leads = xr.Dataset(coords={"run": [RUN], "lead": pd.to_timedelta([0, 8, 12, 18, 24, 30], "h")})

    assert Night.in_solar_time(18, 8, longitude=longitude).numbers(leads).values.tolist() == [expected]


@pytest.mark.parametrize(
    ("counts", "loss"), [((68, 42, 35, 130), 46.0), ((101, 111, 2, 61), 23.2), ((102, 123, 1, 49), 23.5)]
)
def test_losses_are_those_of_table_3(counts, loss):
    chance, seen = (
        xr.DataArray(np.repeat(part, counts), dims="run") for part in ([0.11, 0.9, 0.1, 0], [1.0, 0, 1, 0])
    )

    table = losses(VerificationSet(xr.Dataset({"model": chance}), seen), [0.1]).squeeze()

    assert [int(table[name]) for name in ("hits", "false_alarms", "misses")] == list(counts[:3])
    assert float(table["loss"]) == pytest.approx(loss)
