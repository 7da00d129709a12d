"""Scores for one site and for each winter, and a cycle's statistics and places."""

from dataclasses import replace

import pandas as pd
import pytest
import xarray as xr

import roadgrid
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.times import DAY, iso
from tests.builders import simulated_history, stored

AIR = "air_temperature"


@pytest.fixture(scope="module")
def history():
    return simulated_history(days=12, runs_a_day=1, leads=(6, 21, 24, 27, 30))


def test_one_station_is_scored_as_among_all(history, tmp_path):
    store, keywords = stored(history, tmp_path / "store.zarr"), {"variable": AIR, "methods": "kalman"}

    one = roadgrid.verify_store(store, stations=["06031"], report=tmp_path / "report.html", **keywords)

    among_all = roadgrid.verify_store(store, **keywords)["by_station"].to_dataset().sel(station="06031")
    for name in ("count", "mae", "improved", "within_limit"):
        assert one["scores"][name].sel(subset="all").values == pytest.approx(
            among_all[name].values, nan_ok=True
        )
    assert one["scatter"]["count"].sel(system="raw").sum() == one["frost_nights"]["count"][0] <= 12
    assert "at 06031" in (tmp_path / "report.html").read_text()
    with pytest.raises(InputError, match=r"no station '6031'.*06031"):
        roadgrid.verify_store(store, stations=["6031"], **keywords)


@pytest.mark.parametrize(("side", "winters"), [(1, [2023, 2024]), (-1, [2024])])
def test_july_parts_the_winters_in_the_north_only(history, tmp_path, side, winters):
    later = 176 * DAY
    summer = replace(
        history,
        forecasts=history.forecasts.assign_coords(run=history.runs + later),
        observations=history.observations.assign_coords(time=history.observations.indexes["time"] + later),
        stations=history.stations.assign(latitude=side * history.stations["latitude"]),
    )

    scores = roadgrid.verify_store(stored(summer, tmp_path / "store.zarr"), variable=AIR, by=["winter"])

    assert scores["by_winter"]["winter"].values.tolist() == winters
    assert scores["by_winter"]["count"].sum() == scores["frost_nights"]["count"].sum()
    assert scores["grouped_money"]["value_index"].values == pytest.approx(
        scores["by_winter"]["value_index"].values, nan_ok=True
    )


def test_a_cycle_writes_its_statistics_and_its_places(history, tmp_path, cli):
    store = stored(history, tmp_path / "store.zarr")
    first = history.stations.isel(station=0)
    (tmp_path / "cities.csv").write_text(
        f"city,lat,lon\nÅby,{first['latitude']:.6f},{first['longitude']:.6f}\n"
    )
    for run in history.runs[-4:-2]:
        roadgrid.correct_run(store, variable=AIR, method="svd", run=run)
    (tmp_path / "recipe.toml").write_text(
        f'store = "store.zarr"\nout = "out"\n[correct]\nvariables = ["{AIR}"]\nmethod = "svd"\n'
        '[places]\nfile = "cities.csv"\n[statistics]\nselection = ["all", "approved"]\n'
    )

    cli("run", tmp_path / "recipe.toml", "--run", iso(history.runs[-2]))

    pairs = roadgrid.read_pairs(store, variable=AIR).sel(run=history.runs[-4], lead="6h")
    (one_day,) = map(pd.read_csv, tmp_path.glob("out/2*/one_day_*_all_*.csv"))
    row = one_day.set_index(["run", "lead", "stage"]).loc[iso(history.runs[-4]), 6, "new"]
    assert row["mae"] == pytest.approx(float(abs(pairs["corrected_error"]).mean()))
    assert list(tmp_path.glob("out/2*/one_day_*_all_*.png"))
    assert not list(tmp_path.glob("out/2*/multi_day_*"))  # two days are too few
    (cities,) = map(pd.read_csv, tmp_path.glob("out/2*/places_*.csv"))
    at_station = xr.open_zarr(store, group=f"corrected/{AIR}").isel(run=-1, station=0)
    assert set(cities["place"]) == {"Åby"}
    assert (cities["q10"] < cities["corrected"]).all()
    assert cities["corrected"].to_numpy() == pytest.approx(at_station["corrected"].values, abs=1)
