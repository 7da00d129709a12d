import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from roadgrid.correct.tables.levels import LEVELS, apply_hierarchy
from tests.correct import dmi_loops
from tests.correct.dmi_loops import DIRECTION

SIGNS, STATISTICS = ["negative", "zero", "positive"], ["mean", "median", "mode"]
RUN, LEAD = pd.DatetimeIndex(["2024-01-10T03"], dtype="M8[ns]"), pd.to_timedelta([3], "h").as_unit("ns")
#: By sign and statistic. No forecast matches two of them.
TABLES = {
    "error": [[-0.9, -0.7, -0.4], [0, 0, 0], [1.1, 0.8, 0.5]],
    "cloud_cover": [[60, 76, 100], [5, 5, 5], [40, 30, 20]],
    "wind_speed": [[5, 4, 3], [20, 20, 20], [7, 9, 12]],
    DIRECTION: [[355, 40, 80], [300, 300, 300], [140, 180, 220]],
    "air_difference": [[-1, -2, -3], [9, 9, 9], [1, 2, 3]],
    "dew_point_difference": [[1, 2, 3], [9, 9, 9], [4, 5, 7]],
}
UNLIKE_ANY = dict(zip(LEVELS[1:], (50, 1, 260, 0, 0), strict=True))


def issue(share, tables, forecast, backed=lambda cube: cube, **options):
    """The hierarchy for one run and lead; each argument begins with the station."""
    stations = [f"{number:03d}" for number in range(len(share))]
    cube = xr.Dataset(
        {name: (("station", "interval", "statistic"), np.float32(table)) for name, table in tables.items()}
        | {"share": (("station", "interval"), np.float32(share))}
        | {"count": (("station", "interval"), np.int32(np.multiply(share, 20)))},
        {"station": stations, "interval": SIGNS, "statistic": STATISTICS},
    ).expand_dims(month=[1], hour=[6], lead=LEAD)
    weather = xr.Dataset(
        {name: ("station", np.float32(values)) for name, values in forecast.items()}, {"station": stations}
    ).expand_dims(run=RUN, lead=LEAD)
    return apply_hierarchy(backed(cube), backed(weather), **options).squeeze(["run", "lead"])


def words(flags):
    return np.array(flags.attrs["flag_meanings"].split())[flags.values - 1].tolist()


def decide(forecast, *, share=(0.6, 0.1, 0.3), **options):
    weather = {name: [value] for name, value in (UNLIKE_ANY | forecast).items()}
    found = issue([share], {name: [table] for name, table in TABLES.items()}, weather, **options)
    numbers = [bit + 1 for bit in range(len(LEVELS)) if found["levels"].item() >> bit & 1]
    return (
        round(found["correction"].item(), 3),
        *words(found["interval"]),
        *words(found["statistic"]),
        numbers,
    )


@pytest.mark.parametrize(
    ("share", "forecast", "expected"),
    [
        ((0.6, 0.1, 0.3), {"cloud_cover": 62, DIRECTION: 5}, (0.9, "negative", "mean", [1, 2, 4])),
        (
            (0.45, 0.2, 0.35),
            {"cloud_cover": 75, "wind_speed": 4.1, "air_difference": -2, "dew_point_difference": 2.1},
            (0.7, "negative", "median", [2, 3, 5, 6]),
        ),
        (
            (0.45, 0.2, 0.35),
            {"cloud_cover": 95, "wind_speed": 3.3, DIRECTION: 90, "air_difference": -2.9},
            (0.4, "negative", "mode", [2, 3, 4, 5]),
        ),
        (
            (0.45, 0.2, 0.35),
            {"cloud_cover": 60, "wind_speed": 9, DIRECTION: 180},
            (-0.8, "positive", "median", [3, 4]),
        ),
    ],
    ids=["case 1", "case 2", "case 3", "case 4"],
)
def test_table_2_2_1(share, forecast, expected):
    assert decide(forecast, share=share) == expected


def test_level_1_alone_corrects_nothing():
    assert decide({}) == (0, "negative", "none", [])


def test_a_dominating_zero_interval_corrects_nothing():
    assert decide({"cloud_cover": 60, "wind_speed": 5}, share=(0.3, 0.5, 0.2)) == (0, "zero", "none", [])


def test_too_few_cases_correct_nothing():
    assert decide({"cloud_cover": 60}, minimum_count=21) == (0, "too_few_cases", "none", [])


@pytest.mark.parametrize(
    ("wind", "statistic"), [(2.69, "none"), (2.7, "mode"), (3.3, "mode"), (3.31, "none")]
)
def test_a_mode_of_3_matches_from_2_7_to_3_3(wind, statistic):
    assert decide({"wind_speed": wind})[2] == statistic


def test_the_tolerance_can_be_set_and_an_overlap_goes_to_the_mode():
    between_median_and_mode = {"wind_speed": 3.5, "cloud_cover": np.nan}
    assert decide(between_median_and_mode)[2] == "none"
    assert decide(between_median_and_mode, tolerance=0.17)[2] == "mode"


def test_the_weights_can_be_set():
    forecast = {"cloud_cover": 60, "wind_speed": 4}
    assert decide(forecast)[2] == "mean"
    assert decide(forecast, weights=(5, 20, 10, 5, 5))[2] == "median"
    assert decide(forecast, weights=(0, 0, 10, 5, 5))[2] == "none"


@settings(max_examples=8)
@given(seed=st.integers(0, 10_000))
def test_the_hierarchy_equals_a_plain_loop(backed, no_compute, seed):
    rng, count = np.random.default_rng(seed), 24
    share = rng.multinomial(8, [0.42, 0.16, 0.42], count) / 8
    values = {name: [0, 0, 1, 1.1, 1.25, 2, np.nan] for name in LEVELS[1:]} | {DIRECTION: [0, 18, 40, 345]}
    tables = {name: rng.choice(some, (count, 3, 3)) for name, some in values.items()}
    forecast = {name: rng.choice(some, count) for name, some in values.items()}
    errors = rng.normal(size=(count, 3, 3))

    with no_compute():
        found = issue(share, tables | {"error": errors}, forecast, backed)

    for at, correction in enumerate(found["correction"].values):
        usual = {
            name: {
                sign: dict(zip(STATISTICS, row, strict=True))
                for sign, row in zip(SIGNS, table[at], strict=True)
            }
            for name, table in tables.items()
        }
        today = {name: part[at] for name, part in forecast.items()}
        choice = dmi_loops.hierarchy(dict(zip(SIGNS, share[at], strict=True)), usual, today)
        expected = -errors[at, SIGNS.index(choice[0]), STATISTICS.index(choice[1])] if choice else 0
        assert correction == pytest.approx(expected, abs=1e-6)


def test_one_odd_day_does_not_decide():
    like_the_odd_day = {"cloud_cover": 62, DIRECTION: 5}

    assert decide(like_the_odd_day, share=(0.05, 0, 0.95))[0] == 0
    assert decide(like_the_odd_day, share=(0.4, 0, 0.6))[0] == 0.9
