from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from roadgrid.correct import Kalman, Method, Progress, with_decision
from roadgrid.correct.criteria import failed_criteria
from roadgrid.correct.decision import APPROVED, OFF, REJECTED, rejections, selected_corrections
from roadgrid.correct.method import start_of_record
from roadgrid.correct.past_days import latest_days
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.history import Span
from roadgrid.cubes.times import DAY, MINUTE
from tests.builders import simulated_history
from tests.correct import dmi_loops

HELPED, HARMED, THIRD = "06030", "06031", "06032"


class Cooling(Method):
    name = "cooling"

    def advance(self, history, span, state):
        raw = history.forecast(history.issued_in(span))
        issued = {"correction": xr.full_like(raw, -1), "q10": raw - 2, "frost_probability": raw * 0}
        return Progress(xr.Dataset(issued), xr.Dataset())


@cache
def biased():
    """The model is 1 degC too warm, too cold and too warm at three stations."""
    history = simulated_history(days=10, stations=3, runs_a_day=1, leads=(6, 30))
    forecasts = xr.zeros_like(history.forecasts) + xr.Variable("station", np.float32([1, -1, 1]))
    return replace(history, forecasts=forecasts, observations=xr.zeros_like(history.observations))


def letters(reasons):
    return "".join(letter for bit, letter in enumerate("ABCDE") if int(reasons) >> bit & 1)


def assert_as_the_loop(reasons, errors, *, delay, days, option):
    """`errors` has `old`, `new` and `observed`."""
    reasons, errors = dmi_loops.series(reasons.to_dataset(name="reasons")), dmi_loops.series(errors)
    for (station, lead), rows in reasons.items():
        for run, row in rows.items():
            records = {
                other: [(d["old"], d["new"]) for d in dmi_loops.verified_days(past, run, other, delay, days)]
                for (place, other), past in errors.items()
                if place == station
            }
            expected = [x for x in dmi_loops.failed_criteria(records, lead) if x in "ABCDE"[: option + 2]]
            assert letters(row["reasons"]) == "".join(expected)


@pytest.mark.parametrize("option", [1, 2, 3])
@settings(max_examples=2)
@given(seed=st.integers(0, 10_000), days=st.integers(8, 12))
def test_the_criteria_equal_a_plain_loop(backed, no_compute, option, seed, days):
    history = simulated_history(
        days=16, stations=3, runs_a_day=1, leads=(1, 6, 12, 27, 36), delay=4, seed=seed
    )
    rng, pairs = np.random.default_rng(seed), history.pairs(history.runs)
    pairs = pairs.where(rng.random(pairs["error"].shape) > 0.1)
    new = 0.7 * pairs["error"] + rng.normal(0, 0.5, pairs["error"].shape).astype(np.float32)

    with no_compute():
        past = latest_days(
            backed(pairs["verified"]), history.runs, delay=history.delay, days=days, within=days
        )
        reasons = failed_criteria(backed(pairs["error"]), backed(new), past, option=option)

    errors = pairs[["observed"]].assign(old=pairs["error"], new=new)
    assert_as_the_loop(reasons.compute(), errors, delay=history.delay, days=days, option=option)


def test_a_real_method_is_judged_by_its_own_record_wherever_time_is_cut():
    history = simulated_history(days=16, stations=2, leads=(3, 12, 36), delay=4)
    tree, state, parts = with_decision(Kalman(), option=3, days=8), None, []
    cuts = [start_of_record(history), history.runs[5], history.runs[26] + 7 * MINUTE, history.runs[-1] + DAY]
    for start, end in pairwise(cuts):
        part, state = tree.advance(history.known_at(end), Span(start, end), state)
        parts.append(part["reasons"])

    pairs = history.pairs(history.runs)
    new = Kalman().apply(history)["corrected"] - pairs["observed"]
    errors = pairs[["observed"]].assign(old=pairs["error"], new=new)
    assert_as_the_loop(xr.concat(parts, "run"), errors, delay=history.delay, days=8, option=3)


def test_a_station_is_approved_after_seven_verified_days_if_it_was_helped():
    issued = with_decision(Cooling()).apply(biased())

    approved = (issued["decision"] == APPROVED).sum("run")
    assert approved.sel(station=HELPED).values.tolist() == [3, 2]
    assert not approved.sel(station=HARMED).any()
    assert (issued["correction"] == -1).all()


def test_what_is_withheld_is_still_judged_and_loses_its_distribution():
    issued = with_decision(Cooling(), only_approved=True).apply(biased()).isel(lead=0)

    assert issued["correction"].sel(station=HELPED).values.tolist() == [0] * 7 + [-1] * 3
    assert (issued["proposed_correction"] == -1).all()
    for name in ("q10", "frost_probability"):
        assert (issued[name].isnull() == (issued["decision"] == REJECTED)).all()


@pytest.mark.parametrize("only_approved", [False, True])
def test_the_corrections_of_both_fields(only_approved):
    issued = (
        with_decision(Cooling(), only_approved=only_approved, off=[THIRD])
        .apply(biased())
        .isel(run=-1, lead=0)
    )
    assert issued["decision"].values.tolist() == [APPROVED, REJECTED, OFF]
    assert issued["correction"].sel(station=THIRD) == 0

    np.testing.assert_equal(selected_corrections(issued).values, [-1, -1, np.nan])
    np.testing.assert_equal(selected_corrections(issued, selection="approved").values, [-1, np.nan, np.nan])
    zeroed = selected_corrections(issued, selection="approved", rejected="zero")
    np.testing.assert_equal(zeroed.values, [-1, 0, np.nan])


def test_rejections_are_put_in_words():
    issued = with_decision(Cooling(), off=THIRD).apply(biased()).isel(run=[-1])
    assert rejections(issued).to_numpy().tolist() == [
        [HARMED, 2, 2, "B last day not improved (2), C mean error not improved (2)"],
        [THIRD, 2, 2, "switched off (2)"],
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"option": 4}, "`option` cannot be 4"),
        ({"days": 6}, "`days` cannot be 6"),
        ({"off": ["6030"]}, "'06030'"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        with_decision(Cooling(), **options).apply(biased())


def test_corrections_without_a_decision_have_no_approved_stations():
    with pytest.raises(InputError, match="without a decision"):
        selected_corrections(Cooling().apply(biased()), selection="approved")


def test_a_wide_network_is_judged_alike_in_blocks_of_stations(monkeypatch):
    method = with_decision(Cooling(), option=3)
    whole = method.apply(biased())
    monkeypatch.setattr("roadgrid.correct.decision._STATIONS_AT_A_TIME", 2)

    xr.testing.assert_identical(method.apply(biased()), whole)
