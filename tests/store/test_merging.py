import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st

from roadgrid.cubes.errors import InputError, StoreBusyError
from roadgrid.store import arrays
from roadgrid.store.store import Store
from roadgrid.store.transaction import writing
from roadgrid.workflow.ingest.ingesting import ingest
from tests.builders import simulated_history, stored

# Whole days and hours come first, and a short id before a long one, to catch an encoding fixed too early.
ROWS = [
    ("7", "2024-01-02T00:00Z", 1, 1.0),
    ("7", "2024-01-02T06:00Z", 1, 2.0),
    ("7", "2024-01-02T06:30Z", 1, 3.0),
    ("7", "2024-01-01T00:00Z", 1, 4.0),
    ("06030", "2024-01-02T00:00Z", 1, 5.0),
    ("a much longer id", "2024-01-02T06:00Z", 1, 6.0),
    ("06030", "2024-01-02T06:30Z", 0.5, 7.0),
    ("7", "2024-01-01T00:00Z", 36, 8.0),
]
TABLE = pd.DataFrame(ROWS, columns=["station", "run", "lead", "air_temperature"])
TABLE["time"] = pd.to_datetime(TABLE["run"]) + pd.to_timedelta(TABLE["lead"], "h")
TABLE["latitude"] = TABLE["longitude"] = 50 + TABLE["station"].str.len()
COLUMNS = {
    "stations": ["station", "latitude", "longitude"],
    "forecasts": ["station", "run", "lead", "air_temperature"],
    "observations": ["station", "time", "air_temperature"],
}


def ingested(folder, pieces):
    for piece in pieces:
        files = {group: folder / f"{group}.csv" for group in COLUMNS}
        for group, columns in COLUMNS.items():
            TABLE.loc[piece, columns].drop_duplicates().to_csv(files[group], index=False)
        ingest(folder / "store", **files)
    return {group: xr.open_zarr(folder / "store", group=group).load() for group in COLUMNS}


@st.composite
def pieces(draw):
    rows = draw(
        st.permutations([*TABLE.index, *draw(st.lists(st.sampled_from(list(TABLE.index)), max_size=4))])
    )
    return np.split(rows, sorted(draw(st.sets(st.integers(1, len(rows) - 1), max_size=3))))


@pytest.fixture(scope="module")
def at_once(tmp_path_factory):
    return ingested(tmp_path_factory.mktemp("at_once"), [TABLE.index])


@settings(max_examples=8)
@given(pieces())
@example([[row] for row in TABLE.index])
def test_any_order_pieces_and_repeats_give_the_same_store(tmp_path_factory, at_once, pieces):
    for group, cube in ingested(tmp_path_factory.mktemp("pieces"), pieces).items():
        xr.testing.assert_identical(cube, at_once[group])


def test_every_row_is_at_its_label(at_once):
    values = at_once["forecasts"]["air_temperature"]
    assert values.count() == len(ROWS)
    for station, run, lead, value in ROWS:
        assert values.sel(station=station, run=run[:-1], lead=pd.Timedelta(hours=lead)) == value


@settings(max_examples=6)
@given(st.permutations(range(4)))
def test_values_move_across_chunks_when_runs_and_stations_are_slotted_in(tmp_path_factory, order):
    whole = simulated_history(days=20, runs_a_day=1, leads=(1, 2)).forecasts[["air_temperature"]]
    parts = [whole.isel(run=slice(start, None, 3), station=[3, 0, 1]) for start in range(3)]
    parts.append(whole.isel(station=[2]))
    path = tmp_path_factory.mktemp("chunks") / "store"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(arrays, "CHUNK_VALUES", 1)
        for part in order:
            with writing(path, create=True) as store:
                store.merge("forecasts", parts[part])

    xr.testing.assert_equal(Store.open(path).read("forecasts"), whole)


def test_the_last_value_wins_and_a_missing_one_erases_nothing(tmp_path):
    def cube(values):
        return xr.Dataset({"elevation": ("station", values)}, coords={"station": list("abcd")})

    with writing(tmp_path / "store", create=True) as store:
        store.merge("stations", cube([1.0, 2.0, 3.0, np.nan]))
        changes = store.merge("stations", cube([1.0, 0.0, np.nan, 4.0]))

    assert (changes.added, changes.replaced, changes.unchanged) == (1, 1, 1)
    assert Store.open(tmp_path / "store").read("stations")["elevation"].values.tolist() == [1, 0, 3, 4]


def test_plain_xarray_reads_it_without_a_warning(tmp_path):
    history = simulated_history(days=3)
    stored(history, tmp_path / "store")
    with warnings.catch_warnings(action="error"):
        forecasts = xr.open_zarr(tmp_path / "store", group="forecasts").load()
        tree = xr.open_datatree(tmp_path / "store", engine="zarr")

    np.testing.assert_array_equal(forecasts["air_temperature"], history.forecasts["air_temperature"])
    assert forecasts["air_temperature"].attrs["units"] == "degC"
    assert forecasts.indexes["lead"].equals(history.forecasts.indexes["lead"])
    assert set(tree.children) == {"stations", "forecasts", "observations"}


def test_adding_the_newest_run_rewrites_no_earlier_chunk(tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "CHUNK_VALUES", 200)
    forecasts = simulated_history().forecasts[["air_temperature"]]
    with writing(tmp_path / "store", create=True) as store:
        store.merge("forecasts", forecasts.isel(run=slice(-1)))
    with writing(tmp_path / "store") as store:
        store.merge("forecasts", forecasts.isel(run=[-1]))
        chunks = [
            file for file in store.staging.written.glob("forecasts/air_temperature/c/**/*") if file.is_file()
        ]

    assert len(chunks) == 1


def test_a_variable_cannot_change_its_meaning(tmp_path):
    history = simulated_history(days=1)
    with writing(stored(history, tmp_path / "store")) as store, pytest.raises(InputError, match="member"):
        store.merge("forecasts", history.forecasts.expand_dims(member=["a"]))


def test_a_long_read_notices_a_back_fill_but_not_a_newer_run(tmp_path):
    forecasts = simulated_history(days=3).forecasts
    with writing(tmp_path / "store", create=True) as store:
        store.merge("forecasts", forecasts.isel(run=[1]))
    reader = Store.open(tmp_path / "store")

    with writing(tmp_path / "store") as store:
        store.merge("forecasts", forecasts.isel(run=[2]))
    reader.check_steady()
    with writing(tmp_path / "store") as store:
        store.merge("forecasts", forecasts.isel(run=[0]))
    with pytest.raises(StoreBusyError, match="while it was being read"):
        reader.check_steady()


def test_a_road_forecast_outdates_only_what_was_learned_from_the_road(tmp_path):
    history = simulated_history(days=2)
    state = xr.Dataset({"bias": ("place", [1.0])}, attrs={"trained_until": "2024-01-02", "outdated": 0})
    groups = [f"fitted/{variable}/kalman" for variable in ("air_temperature", "road_temperature")]

    with writing(stored(history, tmp_path / "store")) as store:
        for group in groups:
            store.replace(group, state)
        store.merge("road", history.forecasts["air_temperature"].to_dataset(name="road_temperature"))

        assert [store.attributes(group)["outdated"] for group in groups] == [0, 1]
