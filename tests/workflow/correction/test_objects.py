"""A caller's own xarray objects give the numbers of a store."""

from dataclasses import replace

import cfgrib
import eccodes
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import roadgrid
from roadgrid.correct import Kalman
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.physics import wrap_angle
from roadgrid.cubes.times import HOUR
from roadgrid.formats import ReadingOptions
from tests.builders import simulated_history, write_tables
from tests.grids import MAPPINGS, jutland, slope

AIR = "air_temperature"
HISTORY = simulated_history(days=6, leads=(3, 6, 24))
HISTORY.observations[AIR][20:32, 0] = 99
FORECAST, OBSERVED, STATIONS = HISTORY.forecasts[AIR], HISTORY.observations[AIR], HISTORY.stations


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("objects")
    roadgrid.ingest(folder / "store.zarr", **write_tables(HISTORY, folder))
    return folder / "store.zarr"


@pytest.fixture(scope="module")
def of_the_store(store):
    return roadgrid.backtest(store, variable=AIR, methods="kalman").sel(system="kalman")


def assert_alike(found, expected):
    names = ["raw", "corrected", "observed"]
    xr.testing.assert_allclose(
        found[names].drop_vars("system"), expected[names].drop_vars("system"), atol=1e-3
    )


def as_from_cfgrib(forecast):
    kelvin = (forecast + 273.15).rename("t2m").rename(run="time", lead="step").drop_attrs()
    return kelvin.assign_attrs(units="K", GRIB_gridType=None).assign_coords(heightAboveGround=2.0)


@settings(max_examples=6)
@given(
    seed=st.integers(0, 1000),
    chunk=st.sampled_from([None, 1, 5]),
    whole_hours=st.booleans(),
    grib=st.booleans(),
)
def test_any_order_and_any_chunks_give_the_store_s_numbers(of_the_store, seed, chunk, whole_hours, grib):
    rng = np.random.default_rng(seed)

    def shuffled(cube):
        cube = cube.isel({dim: rng.permutation(size) for dim, size in cube.sizes.items()})
        cube = cube.transpose(*rng.permutation(list(cube.dims)))
        return cube.chunk(chunk) if chunk else cube

    forecast = FORECAST.assign_coords(lead=FORECAST["lead"] // HOUR) if whole_hours else FORECAST
    forecast = as_from_cfgrib(forecast) if grib else forecast

    found = roadgrid.correct_forecasts(*map(shuffled, (forecast, OBSERVED, STATIONS)), method="kalman")

    assert_alike(found, of_the_store)
    assert (found["correction"] != 0).any()


def test_auto_and_its_scores(store):
    expected = roadgrid.backtest(store, variable=AIR, start=HISTORY.runs[-2])

    found = roadgrid.correct_forecasts(
        HISTORY.forecasts, HISTORY.observations, STATIONS.to_dataframe(), variable=AIR, start=HISTORY.runs[-2]
    )

    assert_alike(found, expected.sel(system="auto"))
    pd.testing.assert_frame_equal(
        roadgrid.backtest_scores(found), roadgrid.backtest_scores(expected), atol=1e-3
    )


def test_herbie_s_points_and_readings_in_a_time_zone(of_the_store):
    columns = {f"point_{name}": ("point", values.values) for name, values in STATIONS.items()}
    columns |= {"point_stid": ("point", STATIONS["station"].values), "latitude": ("point", np.zeros(4))}
    points = as_from_cfgrib(FORECAST).drop_vars("station").rename(station="point").assign_coords(columns)
    local = OBSERVED.assign_coords(time=OBSERVED.indexes["time"].tz_localize("UTC").tz_convert("Asia/Tokyo"))

    runs = [points.sel(time=run) for run in HISTORY.runs]
    assert_alike(roadgrid.correct_forecasts(runs, local, method="kalman"), of_the_store)


def test_a_grid_is_sampled_at_the_stations():
    grid = jutland("regular")
    field = (slope(grid) + 0 * FORECAST.isel(station=0, drop=True)).assign_attrs(units="degC")

    found = roadgrid.correct_forecasts(as_from_cfgrib(field), OBSERVED, STATIONS, method="kalman")

    np.testing.assert_allclose(found["raw"].isel(run=0, lead=0), slope(STATIONS), atol=0.01)


def with_namesakes_only(file, copy):
    """Temperatures, winds and pressures at all levels. cfgrib reads a file anew for each of its variables."""
    with file.open("rb") as given, copy.open("wb") as kept:
        while message := eccodes.codes_grib_new_from_file(given):
            if eccodes.codes_get(message, "shortName") in ("t", "2t", "u", "10u", "v", "10v", "pres", "sp"):
                eccodes.codes_write(message, kept)
            eccodes.codes_release(message)
    return copy


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("name", ["arome_arctic_lambert_003.grib1", "nam_lambert.grib2"])
def test_cfgrib_s_datasets_give_the_fields_of_their_file_and_none_from_aloft(data, name, tmp_path):
    file = data / "samples" / "grids" / name
    middle = roadgrid.read_grid(file).isel(y=[9], x=9)
    places = xr.Dataset(
        {key: ("station", middle[key].values) for key in ("latitude", "longitude")}, {"station": ["a"]}
    )
    wanted = {"variables": [AIR, "wind_speed", "wind_from_direction", "surface_air_pressure"]}

    datasets = cfgrib.open_datasets(
        with_namesakes_only(file, tmp_path / name), backend_kwargs={"indexpath": ""}
    )

    found = roadgrid.sample_grid(datasets, places, **wanted)

    xr.testing.assert_allclose(found, roadgrid.sample_grid(file, places, **wanted), atol=0.05)


def test_kelvin_that_is_not_declared_is_refused_with_a_remedy_that_works(of_the_store):
    bare = as_from_cfgrib(FORECAST).drop_attrs()

    with pytest.raises(InputError, match=r"^forecasts: The values of 't2m' look like K.* units=\{'air_t"):
        roadgrid.correct_forecasts(bare, OBSERVED, STATIONS, method="kalman")
    found = roadgrid.correct_forecasts(bare, OBSERVED, STATIONS, method="kalman", units={AIR: "K"})
    assert_alike(found, of_the_store)


def test_cfgrib_s_table_a_series_and_the_model_s_name_for_the_variable(of_the_store):
    table, reading = as_from_cfgrib(FORECAST).to_dataframe(), {"units": {"t2m": "K"}}

    found = roadgrid.correct_forecasts(
        table, OBSERVED.to_series(), STATIONS, variable="t2m", method="kalman", reading=reading
    )

    assert_alike(found, of_the_store)


def test_members_that_were_joined_by_hand_and_stacked_dimensions(of_the_store):
    one = as_from_cfgrib(FORECAST)
    members = xr.concat([one - 1, one + 1], pd.Index([0, 1], name="number"))
    members = members.assign_attrs(units="K", nested=[[1], [2, 3]]).stack(case=("time", "step"))

    assert_alike(roadgrid.correct_forecasts(members, OBSERVED, STATIONS, method="kalman"), of_the_store)


def test_readings_of_another_year_get_a_warning(caplog):
    earlier = OBSERVED.assign_coords(time=OBSERVED["time"] - 9000 * HOUR)

    roadgrid.correct_forecasts(FORECAST, earlier, STATIONS, method="kalman")

    assert "so nothing can be learned" in caplog.text


@pytest.mark.parametrize(
    ("wrong", "said"),
    [
        ({"forecasts": {AIR: FORECAST}}, "of the type dict"),
        ({"method": ["kalman", "svd"]}, "Give one method"),
    ],
)
def test_an_argument_of_the_wrong_kind_is_named(wrong, said):
    with pytest.raises(InputError, match=said):
        roadgrid.correct_forecasts(**{"forecasts": FORECAST, "observations": OBSERVED} | wrong)


def test_a_history_that_runs_backwards_is_put_in_order_and_another_form_is_refused():
    backwards = replace(HISTORY, observations=HISTORY.observations.isel(time=slice(None, None, -1)))

    xr.testing.assert_equal(Kalman().apply(backwards), Kalman().apply(HISTORY))
    with pytest.raises(InputError, match="need a dimension lead of durations"):
        replace(HISTORY, forecasts=HISTORY.forecasts.assign_coords(lead=[3, 6, 24]))


def test_a_store_s_pairs_are_lazy_and_those_that_are_scored(store, of_the_store, no_compute):
    issued = roadgrid.correct_run(store, variable=AIR, method="kalman", run=HISTORY.runs[5])

    with no_compute():
        pairs = roadgrid.read_pairs(store, variable=AIR)

    xr.testing.assert_equal(pairs["observed"], of_the_store["observed"].drop_vars("system"))
    xr.testing.assert_equal(pairs["error"], pairs["raw"] - pairs["observed"])
    np.testing.assert_array_equal(
        pairs["corrected"].dropna("run", how="all").squeeze(), issued["corrected"].squeeze()
    )
    assert (
        roadgrid.read_pairs(store, variable=AIR, keep_flagged=True)["observed"].count()
        > pairs["observed"].count()
    )


def test_a_time_zone_is_that_of_readings_without_one(of_the_store):
    local = OBSERVED.assign_coords(time=OBSERVED["time"] - 7 * HOUR)

    found = roadgrid.correct_forecasts(FORECAST, local, STATIONS, method="kalman", timezone="America/Denver")

    assert_alike(found, of_the_store)


def test_a_list_of_members_is_an_ensemble_and_other_repeats_get_a_warning(of_the_store, caplog):
    one = as_from_cfgrib(FORECAST).astype("float64")
    twice = [(one + shift).assign_attrs(units="K") for shift in (-2, 2)]
    members = [each.assign_coords(number=number) for number, each in enumerate(twice)]

    assert_alike(roadgrid.correct_forecasts(members, OBSERVED, STATIONS, method="kalman"), of_the_store)
    assert "given twice" not in caplog.text
    roadgrid.correct_forecasts(twice, OBSERVED, STATIONS, method="kalman")
    assert "values of the forecasts are given twice" in caplog.text


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("seed", [None, 0])
def test_a_grid_that_is_cut_across_greenwich_or_shuffled_has_its_own_values(signed, seed):
    east, north = np.r_[0:3:0.5, 350:360:0.5], np.arange(54.0, 49, -1)
    axes = {"latitude": north, "longitude": wrap_angle(east) if signed else east}
    field = xr.DataArray(north[:, None] - 50 + wrap_angle(east), axes, name=AIR, attrs={"units": "degC"})
    if seed is not None:
        rng = np.random.default_rng(seed)
        field = field.isel({dim: rng.permutation(size) for dim, size in field.sizes.items()})
    places = {"latitude": ("station", [51.5] * 3), "longitude": ("station", [-0.1, 1.3, 12.5])}

    found = roadgrid.sample_grid(field, xr.Dataset(places, {"station": list("abc")}), run=HISTORY.runs[0])

    np.testing.assert_allclose(found[AIR].squeeze(), [1.4, 2.8, np.nan], atol=1e-3)


def test_a_grid_s_bare_time_beside_leads_is_refused():
    field = slope(jutland("regular")) + 0 * FORECAST.isel(station=0, drop=True)

    with pytest.raises(InputError, match="Rename it to run or to valid_time"):
        roadgrid.sample_grid(
            field.rename(AIR).drop_attrs().assign_attrs(units="degC").rename(run="time"), STATIONS
        )


def test_half_precision_and_a_unit_in_a_name():
    forecasts = xr.Dataset(
        {AIR: FORECAST.astype("float16"), "wind (m/s)": (0 * FORECAST + 3).drop_attrs(deep=False)}
    )

    found = roadgrid.correct_forecasts(
        forecasts, OBSERVED, STATIONS, method="kalman", reading=ReadingOptions()
    )

    np.testing.assert_allclose(found["raw"], FORECAST, atol=0.01)


def test_a_rotated_grid_across_its_own_zero_meridian(tmp_path):
    along, across = np.arange(-5, 5.1, 0.5), np.arange(-3, 3.1, 0.5)
    found = []
    for rlon in (along, along % 360):
        field = xr.DataArray(
            0 * across[:, None] + along, {"rlat": across, "rlon": rlon}, attrs={"units": "degC"}
        )
        cube = xr.Dataset({AIR: field, "pole": ((), 0, MAPPINGS["rotated"])})
        places = xr.Dataset(
            {"latitude": ("station", [56.0]), "longitude": ("station", [8.9])}, {"station": ["a"]}
        )
        found.append(roadgrid.sample_grid(cube, places, run=HISTORY.runs[0])[AIR].item())

    assert found == pytest.approx([-0.056] * 2, abs=0.001)


def test_a_time_that_is_called_initial_is_the_run():
    field = (slope(jutland("regular")) + 0 * FORECAST.isel(station=0, drop=True)).rename(AIR).drop_attrs()
    field = field.assign_attrs(units="degC").rename(run="time")
    field["time"].attrs["long_name"] = "initial time of forecast"

    assert roadgrid.sample_grid(field, STATIONS).indexes["run"].equals(HISTORY.runs)
