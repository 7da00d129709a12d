"""What `auto`, `ridge` and `boosted` promise beyond tests/correct/test_every_method.py. Simulated data shows
that the mechanisms work; benchmarks/skill.py shows how good they are."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from roadgrid.correct import Auto, Boosted, Kalman, Ridge, leaning
from roadgrid.correct.learning import trainer, trees
from roadgrid.correct.method import start_of_record
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.history import History, Span
from roadgrid.cubes.pairing import valid_times
from roadgrid.cubes.times import DAY, MINUTE
from roadgrid.store.store import Store
from roadgrid.workflow.correction.backtest import backtest
from roadgrid.workflow.correction.issuing import correct_run
from roadgrid.workflow.ingest.ingesting import ingest
from tests.builders import simulated_history, stored

LEADS = (3, 6, 12, 18, 24, 36)
CHANGE = pd.Timestamp("2024-04-10")


def observed_as(history, errors):
    """The history with readings that make these errors; the model says the same of a time in every run."""
    readings = history.observations["air_temperature"].copy()
    readings.loc[{"time": valid_times(history.forecasts)}] = history.forecasts["air_temperature"] - errors
    return replace(history, observations=readings.to_dataset())


def noise(history, seed=1):
    shape = history.forecasts["air_temperature"]
    return shape.copy(data=np.random.default_rng(seed).normal(size=shape.shape).astype("float32"))


def with_forecasts(history, **changed):
    return replace(history, forecasts=history.forecasts.assign(changed))


def residuals(history, issued, column="corrected"):
    return issued[column] - history.pairs(issued.indexes["run"])["observed"]


def mae(history, issued, column="corrected", **cases):
    return abs(residuals(history, issued, column)).sel(cases).mean().item()


def inside(history, issued):
    below, above = residuals(history, issued, "q10"), residuals(history, issued, "q90")
    return ((below <= 0) & (above >= 0)).where(below.notnull())


@cache
def weather_case():
    """Errors that follow the site and the cloud, with noise that is wider when calm and at one station."""
    history = simulated_history(days=150, stations=8, runs_a_day=1, leads=LEADS[:-1])
    weather = history.forecasts
    site = xr.DataArray(np.linspace(-2, 2, 8), dims="station")
    width = xr.where(weather["wind_speed"] < 3, 1.0, 0.4) * xr.DataArray([2.0] + [1.0] * 7, dims="station")
    history = observed_as(history, site + (60 - weather["cloud_cover"]) / 40 + width * noise(history))
    state = Auto().fit(history, until=CHANGE - MINUTE)
    return history, state, Auto().apply(history, state=state)


def test_it_learns_the_weather_that_a_running_bias_cannot():
    history, _, issued = weather_case()

    assert mae(history, issued) < 0.65 * mae(history, Kalman().apply(history), run=slice(CHANGE, None))
    assert issued["weight"].sel(component=["ridge", "boosted", "network"]).sum("component").mean() > 0.9
    assert leaning(issued).startswith(("auto leans on ridge", "auto leans on boosted"))


def test_weights_are_shares():
    weight = weather_case()[2]["weight"]

    assert weight.dims == ("run", "lead", "component")
    assert list(weight["component"].values) == ["raw", "lookup", "kalman", "ridge", "boosted", "network"]
    assert weight.min() >= 0
    np.testing.assert_allclose(weight.sum("component"), 1, atol=1e-6)


def test_the_interval_holds_four_in_five_and_follows_weather_and_station():
    history, _, issued = weather_case()
    width, calm = issued["q90"] - issued["q10"], history.forecasts["wind_speed"] < 3

    assert 0.77 < inside(history, issued).mean() < 0.83
    assert width.where(calm).mean() > 1.3 * width.where(~calm).mean()
    assert width.isel(station=0).mean() > 1.3 * width.isel(station=slice(1, None)).mean()
    assert (issued["q10"] < issued["q50"]).all()
    assert (issued["q50"] < issued["q90"]).all()
    np.testing.assert_allclose(issued["q50"], issued["corrected"], atol=1e-5)


def test_the_interval_follows_lead_and_hour():
    history = simulated_history(days=40, stations=8, runs_a_day=2, leads=(1, 2, 12))
    hour = valid_times(history.forecasts).dt.hour
    history = observed_as(history, noise(history) * xr.where(hour % 12, 0.4, xr.where(hour == 0, 2.0, 1.0)))
    issued = Auto().apply(history).isel(run=slice(-20, None))
    width = (issued["q90"] - issued["q10"]).mean("station")
    at_midnight, at_noon = (width.where(hour == which).mean() for which in (0, 12))

    assert at_midnight > 1.3 * at_noon > 2 * width.isel(lead=0).mean()


def test_frost_probability_beats_yes_or_no():
    history, _, issued = weather_case()
    froze = history.pairs(issued.indexes["run"])["observed"] <= 0
    wrong = ((issued["corrected"] <= 0) != froze).mean()

    assert ((issued["frost_probability"] - froze) ** 2).mean() < 0.85 * wrong


@pytest.mark.parametrize(("stations", "runs_a_day"), [(4, 1), (20, 2)])
def test_with_nothing_to_correct_it_does_no_harm(stations, runs_a_day):
    history = simulated_history(days=45, stations=stations, runs_a_day=runs_a_day, leads=LEADS)
    history = observed_as(history, noise(history))
    issued = Auto().apply(history)

    assert mae(history, issued) < 1.01 * mae(history, issued, "raw")
    assert leaning(issued.isel(run=[-1])).startswith("auto leans on the raw forecast")


def test_it_recovers_within_weeks_from_a_model_upgrade():
    history, state, unchanged = weather_case()
    shift = xr.DataArray(np.random.default_rng(0).normal(0.5, 1.2, 8), dims="station")
    air = history.forecasts["air_temperature"]
    upgraded = with_forecasts(history, air_temperature=air + shift * (air["run"] >= CHANGE))
    issued = Auto().apply(upgraded, state=state)
    first_days, later = slice(CHANGE, CHANGE + 2 * DAY), slice(CHANGE + 28 * DAY, None)

    assert mae(upgraded, issued, run=first_days) > 1.3 * mae(history, unchanged, run=first_days)
    assert mae(upgraded, issued, run=later) < 1.15 * mae(history, unchanged, run=later)


@pytest.mark.parametrize("fault", ["absent", "missing", "absurd"])
def test_a_lost_predictor_costs_little_more_than_never_having_it(fault):
    history, state, _ = weather_case()
    history = history.known_at(CHANGE + 15 * DAY)
    cloud = history.forecasts["cloud_cover"]
    if fault == "absent":
        broken = replace(history, forecasts=history.forecasts.drop_vars("cloud_cover"))
    else:
        lost = cloud.where(cloud["run"] < CHANGE, np.nan if fault == "missing" else 9e20)
        broken = with_forecasts(history, cloud_cover=lost)
    without = mae(history, Kalman().apply(history), run=slice(CHANGE, None))

    assert mae(history, Auto().apply(broken, state=state)) < 1.1 * without


def test_one_broken_sensor_does_not_spoil_the_others():
    history, state, sound = weather_case()
    readings = history.observations
    faulty = (readings["station"] == readings["station"][3]) & (readings["time"] > CHANGE)
    issued = Auto().apply(replace(history, observations=readings.where(~faulty, 179)), state=state)
    others = {"station": np.delete(readings["station"].values, 3)}

    assert mae(history, issued, **others) < 1.15 * mae(history, sound, **others)


def test_a_new_station_borrows_from_its_neighbours():
    history = simulated_history(days=25, stations=40, runs_a_day=1, leads=(12, 24))
    regional = 10 * (history.stations["latitude"] - 56.1)
    history = observed_as(history, regional + 0.3 * noise(history))
    newcomers = history.stations["station"].values[np.argsort(regional.values)[[1, -2]]]
    new = history.forecasts["station"].isin(newcomers)
    last = history.runs[-1]
    forecasts = history.forecasts.where(~new | (history.forecasts["run"] == last))
    issued = Auto().apply(replace(history, forecasts=forecasts)).sel(run=[last], station=newcomers)

    np.testing.assert_allclose(
        issued["correction"].mean("lead")[0], -regional.sel(station=newcomers), rtol=0.35
    )


def test_trees_find_what_a_line_cannot():
    history = simulated_history(days=60, stations=30, runs_a_day=1, leads=LEADS[:-1])
    layer = history.forecasts["boundary_layer_height"]
    history = observed_as(history, 2.0 * (abs(layer - 600) < 150) + 0.3 * noise(history))
    boosted, ridge = (mae(history, m.apply(history), run=history.runs[-10:]) for m in (Boosted(), Ridge()))

    assert boosted < 0.8 * ridge


def test_a_skilful_member_counts_for_more_than_the_mean():
    history = simulated_history(days=30, stations=10, runs_a_day=1, leads=(24,))
    history = observed_as(history, 0.2 * noise(history))
    air = history.forecasts["air_temperature"]
    members = xr.concat([air, air + 2 * noise(history, 2), air + 2 * noise(history, 3)], "member")
    history = with_forecasts(history, air_temperature=members.assign_coords(member=["a", "b", "c"]))
    issued = Ridge().apply(history).isel(run=slice(-10, None))

    assert mae(history, issued) < 0.5 * mae(history, issued, "raw")


def test_results_repeat_exactly_and_the_state_is_arrays_and_text():
    history, state, issued = weather_case()

    xr.testing.assert_identical(Auto().apply(history).sel(run=issued["run"]), issued)
    assert state["trainer__boosted__trees"].any()
    assert all(part.dtype.kind != "O" or isinstance(part.values.flat[0], str) for part in state.values())


@pytest.mark.parametrize("old", ["trainer__ridge__by_band", "trainer__training__age"])
def test_a_renamed_field_of_the_state_is_not_lost_in_silence(old):
    history, state, _ = weather_case()
    if old in state:
        state = state.rename({old: f"{old}_as_it_was"})
    else:
        state = state.assign_attrs({f"{old}_as_it_was": state.attrs[old]})

    with pytest.raises(InputError, match=f"{old.removeprefix('trainer__')}_as_it_was"):
        Auto().apply(history, state=state)


def test_the_state_stops_growing(monkeypatch):
    monkeypatch.setattr(trees.Trees, "sample_cases", 300)
    monkeypatch.setattr(trees, "_FRESH_CASES", 50)
    history = simulated_history(days=60, runs_a_day=1)
    month, later = (Boosted().fit(history, until=history.runs[day]) for day in (29, 59))

    assert later["boosted__sample"].shape == month["boosted__sample"].shape
    assert later.nbytes < 1.05 * month.nbytes


def test_wind_stays_possible_and_has_no_frost():
    history = simulated_history(days=15, runs_a_day=1, leads=(12, 24))
    calmer = (history.forecasts["wind_speed"].isel(lead=0) - 4).clip(min=0)
    readings = calmer.assign_coords(run=calmer["run"] + calmer["lead"]).rename(run="time").drop_vars("lead")
    issued = Auto().apply(History(history.forecasts, readings.to_dataset(), history.stations, "wind_speed"))

    assert issued["q10"].min() == 0
    assert "frost_probability" not in issued


def test_a_perfect_forecast_is_left_alone():
    history = observed_as(simulated_history(days=12, runs_a_day=1), 0)
    issued = Auto().apply(history)

    assert abs(issued["correction"]).max() < 1e-4
    assert issued[["q10", "q90", "frost_probability"]].to_dataarray().notnull().all()


def test_leaning_is_silent_about_other_methods():
    assert leaning(Kalman().apply(simulated_history(days=2))) == ""


def test_daily_corrections_equal_the_backtest_across_refits(tmp_path):
    history = simulated_history(days=17, stations=6, runs_a_day=1)
    store = stored(history, tmp_path / "store")
    expected = backtest(store, variable="air_temperature").sel(system="auto")

    for run in history.runs[14:17]:
        issued = correct_run(store, variable="air_temperature", run=run)
        for name in ("corrected", "q10", "q90", "frost_probability", "weight"):
            np.testing.assert_array_equal(issued[name], expected[name].sel(run=[run]))
    state = Store.open(store).attributes("fitted/air_temperature/auto")
    assert state["method__trainer__boosted__fitted_at"] == 14


def test_hourly_runs_of_a_large_network_teach_by_sample_wherever_time_is_cut(monkeypatch):
    monkeypatch.setattr(trainer, "_SAMPLES_A_RUN", 15)
    history = simulated_history(days=9, stations=6, runs_a_day=24, leads=(1, 2, 6))
    history = observed_as(history, (60 - history.forecasts["cloud_cover"]) / 20)
    silent = history.observations["station"] == history.observations["station"][0]
    history = replace(history, observations=history.observations.where(~silent))
    runs, state, parts = history.runs, None, []
    whole = Auto().advance(history, Span(start_of_record(history), runs[-1] + DAY), None).issued

    for start, end in pairwise([start_of_record(history), *runs[[100, 101, 103, 200, 201]], runs[-1] + DAY]):
        part, state = Auto().advance(history.known_at(end), Span(start, end), state)
        parts.append(part[["correction", "q10"]])

    for name, values in xr.concat(parts, "run").items():
        np.testing.assert_array_equal(values, whole[name].transpose(*values.dims))
        assert values.notnull().all()
    whole["raw"] = history.forecast(runs)
    assert mae(history, whole, "q50", run=runs[-48:]) < 0.6 * mae(history, whole, "raw", run=runs[-48:])


def test_other_quantiles_from_the_command_line(cli, tmp_path):
    store, out = stored(simulated_history(days=3), tmp_path / "store"), tmp_path / "run.csv"
    words = ["correct", store, "--variable", "air_temperature", "--out", out, "--quantile"]

    assert cli(*words, 0.05, "--quantile", 0.975).status == 0
    table = pd.read_csv(out)
    assert (table[["q5", "q10", "q50", "q90", "q97.5"]].diff(axis=1).iloc[:, 1:] > 0).all(axis=None)
    refused = cli(*words, 95)
    assert refused.status == 2
    assert "between 0 and 1" in refused.err


def test_on_real_forecasts_it_beats_the_reference_with_an_honest_interval(data, tmp_path):
    source, store = data / "seoul-minimum", tmp_path / "store"
    tables = {kind: source / f"{kind}.csv.gz" for kind in ("forecasts", "observations")}
    ingest(store, stations=source / "stations.csv", **tables)
    result = backtest(store, variable="air_temperature", start="2015-01-01", keep_flagged=True)
    observed = result["observed"].where(result["raw"].notnull())
    held = ((result["q10"] <= observed) & (observed <= result["q90"])).where(observed.notnull())

    assert abs(result["corrected"] - observed).mean() <= 0.708
    assert 0.77 <= held.mean() <= 0.83


def test_a_few_lucky_cases_do_not_make_it_certain():
    history = simulated_history(days=3, stations=4, leads=(3, 24))
    lucky = observed_as(history, 0 * noise(history))
    first_hours = lucky.observations.where(lucky.observations["time"] <= history.runs[0] + DAY / 8)

    issued = Auto().apply(replace(lucky, observations=first_hours))

    assert (issued["q90"] - issued["q10"]).min() > 2
