"""When a threshold is crossed, and the table of road states."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from roadgrid.verify import crossing_scores, state_table
from roadgrid.verify.crossings import FURTHEST, matched_errors


def track(*values):
    return xr.DataArray(np.array(values, float), {"lead": pd.to_timedelta(range(len(values)), "h")})


def counts(found, direction):
    return [int(found[name].sel(direction=direction)) for name in ("matched", "missed", "false")]


@pytest.mark.parametrize("threshold", [0, 2.5])
def test_crossings_are_interpolated_and_kept_apart_by_direction(threshold):
    observed, forecast = track(1, -3, -3, -3, -1, 1), track(3, 2, 1, -1, 3, 3)

    found = crossing_scores(forecast + threshold, observed + threshold, threshold=threshold)

    assert found["bias"].to_series().to_dict() == {"down": 2.25, "up": -1.25}
    assert found["histogram"].idxmax("hours_late").values.tolist() == [2, -1]


def test_of_two_frosts_in_a_night_the_nearer_is_matched_and_the_other_counted():
    twice, once = track(1, -1, 1, 1, 1, -1, -1, -1), track(1, 1, 1, 1, -1, -1, -1, -1)

    found, reverse = crossing_scores(once, twice), crossing_scores(twice, once)

    assert (counts(found, "down"), counts(found, "up")) == ([1, 1, 0], [0, 1, 0])
    assert (counts(reverse, "down"), counts(reverse, "up")) == ([1, 0, 1], [0, 0, 1])
    assert found["bias"].sel(direction="down") == -1
    assert found["bias"].sel(direction="up").isnull()


def test_crossings_far_apart_are_different_events():
    assert counts(crossing_scores(track(1, *[-1] * 9), track(*[1] * 9, -1)), "down") == [0, 1, 1]


def test_no_crossing_is_made_up_over_a_long_gap_or_between_stations():
    gap = track(1, np.nan, np.nan, np.nan, -1)
    apart = xr.concat([track(1, 1), track(-1, -1)], "station")

    assert counts(crossing_scores(track(1, -1, -1, -1, -1), gap), "down") == [0, 0, 0]
    assert counts(crossing_scores(apart, apart), "down") == [0, 0, 0]


crossings = st.lists(st.integers(0, 30), min_size=1, max_size=5, unique=True).map(sorted)


@given(crossings, crossings)
def test_matching_gives_the_most_pairs_and_then_the_closest(said, seen):
    choices = [
        abs(np.subtract(ours, theirs))
        for size in range(6)
        for ours in combinations(said, size)
        for theirs in combinations(seen, size)
    ]
    best = max((len(apart), -apart.sum()) for apart in choices if (apart <= FURTHEST).all())

    errors = matched_errors(np.array([[*said, np.nan]]), np.array([[*seen, np.nan]]))

    assert (len(errors), -abs(errors).sum()) == best


def test_the_sensor_and_the_model_may_know_different_states():
    observed = xr.DataArray([1, 1, 2, 9, 9, np.nan, 7], attrs={"flag_meanings": "dry moist trace"})
    observed.attrs["flag_values"] = [1, 2, 9]
    forecast = xr.DataArray([0, 1, 1, 1, np.nan, 0, 0], attrs={"flag_meanings": "dry ice"})

    table = state_table(forecast, observed).to_pandas()

    assert table.index.tolist() == ["dry", "moist", "trace", "total"]
    assert table.to_dict("list") == {"dry": [1, 0, 0, 1], "ice": [1, 1, 1, 3], "total": [2, 1, 1, 4]}
