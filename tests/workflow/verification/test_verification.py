"""Verifying a store, from Python and from the command."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from roadgrid import InputError, backtest, ingest, verify_store
from roadgrid.correct.distribution import probability_below
from roadgrid.correct.kalman import Kalman
from roadgrid.cubes.pairing import pair
from roadgrid.cubes.sun import sun_position
from roadgrid.plot.report.summary import summary_lines
from roadgrid.store.transaction import writing
from roadgrid.verify import blocks, continuous_scores, crossing_scores, crps, night_minima
from tests.builders import fingerprint, simulated_history, stored
from tests.verify.persistence import add_persistence

AIR = "air_temperature"


@pytest.fixture(scope="module")
def history():
    return simulated_history(days=16, leads=range(0, 31, 3))


@pytest.fixture(scope="module")
def cases(history):
    """A correction that halves the error, with quantiles, one run lacking at one station."""
    pairs = pair(history.forecast(history.runs), history.observations[AIR])
    best = pairs["raw"] - pairs["error"] / 2
    best[5, :, 1] = np.nan
    issued = xr.Dataset(
        {"raw": pairs["raw"], "corrected": best, "q10": best - 1, "q50": best, "q90": best + 1}
    )
    return issued.assign(frost_probability=probability_below(issued, 0), observed=pairs["observed"])


@pytest.fixture(scope="module")
def store(history, cases, tmp_path_factory):
    path = stored(history, tmp_path_factory.mktemp("verified") / "store.zarr")
    with writing(path) as opened:
        opened.merge(f"corrected/{AIR}", cases.drop_vars("observed"))
    return path


@pytest.fixture(scope="module")
def verified(store):
    return verify_store(store, variable=AIR, by=["station", "month"])


def test_what_was_issued_scores_as_it_does_in_memory(verified, cases):
    systems, observed = cases[["raw", "corrected"]], cases["observed"]
    for by in ("lead", "hour"):
        xr.testing.assert_allclose(
            verified[f"by_{by}"].to_dataset(), continuous_scores(systems, observed, by=by)
        )
    near = continuous_scores(systems, observed.where(abs(observed) <= 3))
    xr.testing.assert_allclose(verified["scores"].to_dataset().sel(subset="near_zero", drop=True), near)
    np.testing.assert_allclose(verified["crossings"]["mae"].T, crossing_scores(systems, observed)["mae"])
    assert float(verified["crps"]["crps"][1]) == pytest.approx(float(crps(cases, observed).mean()))
    assert verified["grouped_money"]["total_loss"].sum() == verified["money"]["total_loss"].sum()


def test_small_blocks_give_the_same_tables(store, verified, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_CASES", 500)

    pieced = verify_store(store, variable=AIR, by=["station", "month"])

    assert pieced.attrs == verified.attrs
    assert set(pieced.children) == set(verified.children)
    for name, table in verified.children.items():
        xr.testing.assert_allclose(pieced[name].to_dataset(), table.to_dataset())


@pytest.mark.parametrize("threshold", [0, 1])
def test_treating_by_probability_follows_the_likeliest_hour_of_each_night(store, cases, threshold):
    nights = night_minima(-probability_below(cases, threshold), cases["observed"])
    treated, frozen = -nights["forecast"] > 0.2, nights["observed"] <= threshold
    missed = int((frozen & ~treated).sum())

    found = verify_store(store, variable=AIR, threshold=threshold, cost=2, loss=10)

    ours = {"system": "corrected by probability"}
    assert found["frost_nights"]["misses"].sel(ours) == missed
    assert found["money"]["total_loss"].sel(ours) == 2 * treated.sum() + 10 * missed
    printed = "\n".join(summary_lines(found)).partition("probability of frost exceeds 20%")[2]
    assert f"{missed} of {int(frozen.sum())}." in printed


def test_a_backtest_scores_as_backtest_does_and_changes_nothing(store):
    options, before = (
        {"variable": AIR, "start": "2024-01-05", "end": "2024-01-12", "delay": 4},
        fingerprint(store),
    )
    result = backtest(store, methods="kalman", **options)

    found = verify_store(store, methods="kalman", **options)

    mae = found["scores"]["mae"].sel(system="kalman")
    sizes = abs(result["corrected"] - result["observed"])
    ahead = sizes.sel(lead=slice("6h", None)).mean()
    np.testing.assert_allclose(mae.sel(subset=["all", "ahead"]), [sizes.mean(), ahead], rtol=1e-5)
    assert summary_lines(found)[-1].startswith("Leads 0 to 3 h had passed when the runs were issued")
    assert f"Off by {ahead:.2f} °C on average" in "".join(summary_lines(found))
    gains = [found[name]["difference"].sel(score="mae", system="kalman") for name in ("gain", "gain_ahead")]
    raw = found["scores"]["mae"].sel(system="raw")
    np.testing.assert_allclose(gains, (mae - raw).sel(subset=["all", "ahead"]), rtol=1e-4)
    assert fingerprint(store) == before


def test_only_causes_that_left_something_out_are_listed(verified):
    assert summary_lines(verified)[1] == "Left out: 11 forecasts that not every system made."


def test_flagged_readings_are_scored_on_request_but_train_nothing(tmp_path, cli):
    history = simulated_history(days=4, runs_a_day=1, leads=(6, 12))
    flags = xr.zeros_like(history.observations[AIR], "uint8").drop_attrs()
    flags[30, 0], history.observations[AIR][30, 0] = 1, 99
    observations = history.observations.assign({f"{AIR}_quality": flags})
    store = stored(replace(history, observations=observations), tmp_path / "store.zarr")
    words = "verify", store, "--variable", AIR, "--method", "kalman"

    printed, kept = cli(*words).out, json.loads(cli(*words, "--keep-flagged", "--json").out)

    assert "31 observed forecasts.\nLeft out: 1 forecast whose observation failed quality control" in printed
    assert "had passed" not in printed
    result = backtest(store, variable=AIR, methods="kalman", keep_flagged=True)
    assert kept["scores"][1]["count"] == 32
    assert kept["scores"][1]["mae"] == pytest.approx(
        float(abs(result["corrected"] - result["observed"]).mean())
    )


def test_json_has_null_for_what_is_undefined_and_a_count_in_every_table(store, cli):
    outcome = cli("verify", store, "--variable", AIR, "--threshold", -40, "--by", "lead,hour", "--json")

    found = json.loads(outcome.out, parse_constant=pytest.fail)
    assert found["frost_nights"][0]["detection_rate"] is None
    assert found["frost_nights"][0]["misses"] == 0
    assert [found["grouped_scores"][0][key] for key in ("lead", "hour", "system")] == [0, 0, "raw"]
    tables = [rows for rows in found.values() if isinstance(rows, list) and isinstance(rows[0], dict)]
    assert len(tables) > 15
    assert all({"count", "matched"} & set(rows[0]) for rows in tables)


def test_a_subset_is_printed_by_the_local_hour(store, cli):
    words = "--subset", "night", "--by", "hour", "--timezone", "Europe/Helsinki"

    printed = cli("verify", store, "--variable", AIR, *words).out

    rows = printed.partition("Errors (night cases only)\n")[2].partition("\n\n")[0].splitlines()[1:]
    assert sorted({int(row.split()[0]) for row in rows}) == [2, 5, 20, 23]


def test_days_are_clear_or_cloudy_by_their_observed_sunshine(tmp_path):
    history = simulated_history(days=6, stations=1, runs_a_day=1, leads=(3, 12))
    time, places = history.observations["time"], history.stations
    sun = sun_position(time, latitude=places["latitude"], longitude=places["longitude"])["elevation"]
    share = xr.DataArray([1, 0.1, 0.1, 0.4, 1, 1, 1], dims="day").isel(day=time.dt.day - 1)
    sunshine = share * 900 * np.sin(np.radians(sun)).clip(min=0)
    observations = history.observations.assign(shortwave_down=sunshine.transpose("time", "station"))

    found = verify_store(stored(replace(history, observations=observations), tmp_path / "s"), variable=AIR)

    assert found["scores"]["count"].sel(subset=["clear", "cloudy"], system="raw").values.tolist() == [6, 4]


def test_directions_are_compared_around_the_circle_and_have_no_frost(tmp_path):
    history, name = simulated_history(days=2), "wind_from_direction"
    history.forecasts[name][:] = 350
    history.observations[name] = xr.full_like(history.observations[AIR], 10).drop_attrs()

    found = verify_store(stored(history, tmp_path / "s"), variable=name)

    assert found["scores"]["bias"].sel(subset="all") == -20
    assert "frost_hours" not in found


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--timezone", "Europe/Copenhagn"], "Europe/Copenhagen"),
        (["--night", "18"], "like 18-06"),
        (["--by", "year"], "--by cannot be 'year'"),
        (["--subset", "nights"], "mean 'night'"),
        (["--cost", "9"], "nothing to decide"),
        (["--threshold", "6"], "marginal temperature above"),
        (["--report", "report.pdf"], "ends with .html"),
        (["--from", "2030-01-01"], "There is no run"),
        (["--variable", "wind_speed"], "hold no variable"),
        (["--variable", "road_state"], "lacks forecasts or observations"),
    ],
)
def test_bad_input_gets_one_clear_message(store, cli, words, message):
    outcome = cli("verify", store, "--variable", AIR, *words)

    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_a_method_cannot_take_the_place_of_the_raw_forecast(store):
    with pytest.raises(InputError, match="another label"):
        verify_store(store, variable=AIR, methods={"raw": Kalman()})


def test_runs_that_nobody_has_observed_yet_are_refused(tmp_path):
    history = simulated_history(days=3)
    early = replace(history, observations=history.observations.isel(time=slice(12)))

    with pytest.raises(InputError, match="Ingest observations"):
        verify_store(stored(early, tmp_path / "s"), variable=AIR, start="2024-01-02")


def test_timing_and_states_of_lithuanian_roads_against_yesterday(data, tmp_path, cli):
    folder, store = data / "lithuania-roads", tmp_path / "roads.zarr"
    columns = ["station", "time", "road_temperature", "road_state"]
    rows = pd.read_csv(folder / "observations.csv.gz", usecols=columns, dtype={"station": str})
    rows = rows[rows["station"].isin(rows["station"].unique()[:8]) & (rows["time"] > "2021-11-20")]
    rows.to_csv(tmp_path / "rows.csv", index=False)
    ingest(store, stations=folder / "stations.csv", observations=tmp_path / "rows.csv")
    add_persistence(store)

    found = verify_store(store, variable="road_temperature", timezone="Europe/Vilnius")

    timing, states = found["crossings"].sel(system="raw"), found["states"]["count"].to_pandas()
    assert (timing["matched"] > 10).all()
    assert (found["crossing_histogram"]["count"].sum("hours_late") == timing["matched"]).all()
    # Each observed crossing is the next day's forecast, but for those beside gaps.
    np.testing.assert_allclose(timing["false"], timing["missed"], rtol=0.25)
    cells = states.iloc[:-1, :-1].to_numpy()
    assert cells.sum() == states.loc["total", "total"] > 3000
    assert np.trace(cells) > cells.sum(0) @ cells.sum(1) / cells.sum(), "yesterday beats chance"
    printed = cli("verify", store, "--variable", "road_state", "--report", tmp_path / "states.html").out
    assert str(cells.sum()) in printed
    assert f"{cells.sum():,}" in (tmp_path / "states.html").read_text()
