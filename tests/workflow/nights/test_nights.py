"""Nights at stations and along routes."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import multivariate_normal, norm

import roadgrid
from roadgrid.correct.correlation import ErrorCorrelation
from roadgrid.correct.nights import at_places, nights_of
from roadgrid.cubes.nights import Night
from roadgrid.formats.routes import read_route
from tests.workflow.nights.conftest import line, write_routes

HOUR = pd.Timedelta(hours=1)
RUN = pd.Timestamp("2024-01-10")


def nights(month, **keywords):
    return roadgrid.forecast_nights(month.store, **month.about | keywords)


def one_place(median, hours):
    median = xr.DataArray(
        np.array(median, float)[:, None], {"lead": pd.to_timedelta(hours, "h"), "station": ["a"]}
    )
    return xr.Dataset({"q10": median - 1, "q50": median, "q90": median + 1})


def learned(hours, scale):
    wanted = np.exp(-abs(hours[:, None] - hours) / scale)
    errors = np.random.default_rng(0).multivariate_normal(0 * hours, wanted, (28, 150)).swapaxes(1, 2)
    return wanted, ErrorCorrelation(errors + 3, hours, xr.Dataset())


@pytest.mark.parametrize("scale", [2, 12])
def test_the_night_follows_the_correlation_of_its_hours(scale):
    hours = np.arange(18.0, 31, 3)
    wanted, correlation = learned(hours, scale)
    (leads,) = nights_of(one_place([2, 1, 0.6, 0.5, 0.7], hours), RUN, Night(18, 6), 0)
    row = at_places(leads, correlation, 0).iloc[0]

    np.testing.assert_allclose(correlation.between_leads(hours), wanted, atol=0.06)
    exact = 1 - multivariate_normal(cov=wanted, seed=0).cdf(-norm.ppf(leads.hourly[:, 0]))
    assert row["frost_probability"] == pytest.approx(exact, abs=0.025)


def test_a_sure_frost_begins_and_ends_with_its_hours():
    hours = np.arange(18.0, 31, 3)
    (leads,) = nights_of(one_place([9, 9, -9, -9, 9], hours), RUN, Night(18, 6), 0)
    row = at_places(leads, learned(hours, 6)[1], 0).iloc[0]

    assert (row["freezing_from"], row["freezing_until"]) == (RUN + 24 * HOUR, RUN + 27 * HOUR)
    assert -9.6 < row["minimum"] < -9


@pytest.mark.parametrize(
    ("hours", "partial"),
    [(range(18, 31), False), (range(18, 31, 6), False), (range(18, 28), True), (range(20, 31), True),
     ([18, 19, 20, 28, 29, 30], True), ([24], True)],
)  # fmt: skip
def test_a_night_that_is_covered_in_part_is_marked(hours, partial):
    (leads,) = nights_of(one_place([1] * len(hours), list(hours)), RUN, Night(18, 6), 0)
    assert leads.partial.tolist() == [partial]


def test_a_night_agrees_with_its_hours(month):
    table = nights(month, threshold=1)
    night = table[table["night"] == month.run].set_index("station").to_xarray()
    hours = month.issued.sel(lead=slice(18 * HOUR, None))
    hourly = roadgrid.correct.probability_below(hours, 1)

    assert table.groupby("night")["partial"].all().tolist() == [True, False]
    assert (night["frost_probability"] >= hourly.max("lead") - 1e-6).all()
    assert (night["frost_probability"] <= hourly.sum("lead") + 1e-6).all()
    assert (night["minimum"] <= hours["corrected"].min("lead") + 1e-6).all()
    assert ((night["q10"] < night["minimum"]) & (night["minimum"] < night["q90"])).all()
    assert (night["treat"] == (night["frost_probability"] > 1 / 8)).all()
    assert (night["treat"] == night["freezing_from"].notnull()).all()


@pytest.mark.parametrize("routes", [False, True])
def test_a_backtest_gives_what_was_issued(month, routes):
    more = {"routes": month.routes} if routes else {}
    issued = nights(month, **more, **({"method": "auto"} if routes else {}))
    replayed = nights(month, start=month.runs[-2], **more)

    pd.testing.assert_frame_equal(
        replayed[replayed["run"] == month.run].reset_index(drop=True), issued, atol=1e-4
    )


def test_verify_scores_the_same_decision(month):
    period = {"start": month.runs[-8], "end": month.runs[-3], "threshold": 1}
    table = nights(month, **period).query("not partial")
    # A night is scored if it has readings at four of its five leads.
    counts = month.readings["road_temperature"].transpose("time", ...).to_pandas().notna()
    counts = counts.reindex(columns=table["station"].unique(), fill_value=False)
    hours = pd.to_timedelta(range(18, 31, 3), "h")
    table = table[[counts.loc[row.run + hours, row.station].sum() >= 4 for row in table.itertuples()]]
    scores = roadgrid.verify_store(month.store, methods="auto", keep_flagged=True, **month.about, **period)[
        "frost_nights"
    ]
    decided = scores.isel(system=-1)

    assert 0 < table["treat"].sum() < len(table)
    assert decided["hits"] + decided["false_alarms"] == table["treat"].sum()


@pytest.mark.parametrize("source", ["store", "files", "stations"])
def test_each_route_has_its_row_and_a_point_is_like_its_station(month, source):
    more = {"store": {}, "files": {"grids": [*month.model]}, "stations": {"method": "auto"}}[source]
    table = nights(month, routes=month.routes, **more).query("not partial").set_index("route")
    station = nights(month).query("not partial").iloc[-1]

    assert table.loc["short", "minimum"] == pytest.approx(station["minimum"], abs=0.1)
    assert table.loc["short", "frost_probability"] == pytest.approx(station["frost_probability"], abs=0.04)
    assert table.loc["long", "minimum"] < table.loc["short", "minimum"] - 0.1
    assert table.loc["long", "frost_probability"] >= table.loc["short", "frost_probability"]


def test_a_thermal_map_sets_the_coldest_stretch(month, tmp_path):
    road = [[9.2 + step / 50, 56.1] for step in range(9)]
    cold = [0, 0, 0, 0, 0, 0, -6, 0, 0]
    routes = write_routes(tmp_path / "r.json", line("plain", *road), line("mapped", *road, offset=cold))
    nights(month, routes=routes, out=tmp_path / "nights.geojson")
    *_, plain, mapped = json.loads((tmp_path / "nights.geojson").read_text())["features"]

    assert mapped["geometry"]["coordinates"] == [road]
    plain, mapped = plain["properties"], mapped["properties"]
    assert 4 < plain["minimum"] - mapped["minimum"] < 6.1
    assert mapped["longitude"] == pytest.approx(9.32, abs=0.01)
    assert 6.5 < mapped["coldest_from_km"] <= mapped["coldest_to_km"] < 8.5


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("route,lat,lon\n007,56,9\n007,56.1,9\nE45,55,9\nE45,55.1,9\n", ["007", "007", "E45", "E45"]),
        ("route;lat;lon\n12;56;9\n;56,1;9\n13;55;9\n;55,1;9\n", ["12", "12", "13", "13"]),
        ("name,lat,lon\nVejle,56,9\nHorsens,56.1,9\nAarhus,56.2,9\n", ["road"] * 3),
    ],
)
def test_a_table_names_its_routes(tmp_path, text, names):
    (tmp_path / "road.csv").write_text(text)
    assert read_route(tmp_path / "road.csv")["route"].values.tolist() == names


def test_the_command_writes_the_columns_and_says_where_to_treat(cli, month, tmp_path):
    status, out, _ = cli("nights", month.store, "--variable", "road_temperature", "--out", tmp_path / "n.csv")

    assert (status, "of 40 stations" in out) == (0, True)
    assert (
        (tmp_path / "n.csv")
        .read_text()
        .startswith(
            "station,run,night,minimum,q10,q90,frost_probability,freezing_from,freezing_until,treat,partial\n"
        )
    )


def test_crossvalidate_gives_what_a_station_without_readings_gets(month):
    found = roadgrid.cross_validate(month.store, start=month.run, **month.about).isel(run=0, station=-1)
    for name in ("corrected", "q10", "q90", "frost_probability"):
        np.testing.assert_allclose(found[name].sel(system="left_out"), month.issued[name][:, -1], atol=1e-5)
