"""The distribution at places without observations, and at the stations of a method that issues none."""

import pickle

import numpy as np
import pytest
import xarray as xr

from roadgrid import backtest, correct_run
from roadgrid.store.store import Store
from roadgrid.workflow.correction.places import read_place_forecast, read_station_distribution
from tests.builders import simulated_history, stored

AIR = "air_temperature"


@pytest.fixture(scope="module")
def kalman(tmp_path_factory):
    history = simulated_history(days=30, stations=20, runs_a_day=1, leads=(6, 12))
    store = stored(history, tmp_path_factory.mktemp("places") / "store")
    correct_run(store, variable=AIR, method="kalman")
    return history, store


def test_a_method_without_a_distribution_gets_the_same_one_in_a_backtest_and_a_cycle(kalman):
    history, store = kalman
    tested = backtest(store, variable=AIR, methods="kalman", quantiles=[0.05]).isel(system=0, drop=True)
    issued = read_station_distribution(Store.open(store), AIR, history.runs[-1])
    late = tested.isel(run=slice(10, None))
    held = ((late["q10"] <= late["observed"]) & (late["observed"] <= late["q90"])).where(
        late["observed"].notnull()
    )

    for name in ("q10", "q50", "q90", "frost_probability"):
        np.testing.assert_allclose(issued[name], tested[name].isel(run=[-1]), atol=1e-4)
    assert 0.75 < held.mean() < 0.87


def test_the_distribution_widens_away_from_the_stations(kalman):
    history, store = kalman
    forecast = pickle.loads(pickle.dumps(read_place_forecast(Store.open(store), AIR, history.runs[-1])))
    places = history.stations[["latitude", "longitude"]]
    fields = history.forecasts.isel(run=-1, drop=True)
    beside = forecast.at(places, fields)
    far = forecast.at(places.assign(latitude=places["latitude"] + 20), fields)

    assert (far["correction"] == 0).all()
    assert (far["q90"] - far["q10"]).mean() > (beside["q90"] - beside["q10"]).mean()
    xr.testing.assert_allclose(forecast.at(places, fields.isel(lead=[1])), beside.isel(lead=[1]))
