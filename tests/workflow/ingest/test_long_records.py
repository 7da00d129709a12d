"""A record that is read, labelled, merged and checked in many parts gives the store of one part."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from roadgrid import ingest, write_grid
from roadgrid.cubes.times import HOUR
from tests.builders import simulated_history, stations_cube, write_tables
from tests.grids import RUN, jutland, model_field

SMALL_PARTS = {
    "formats.tabular.text._BLOCK_CHARACTERS": 30_000,
    "formats.tabular.spools._BYTES_IN_MEMORY": 5000,
    "formats.tabular.labels._ROWS_AT_A_TIME": 900,
    "formats.tabular.cubes._ROWS_AT_A_TIME": 1500,
    "formats.tabular.cubes._CELLS_IN_A_BLOCK": 1000,
    "formats.grids.catalogue._FILES_A_TASK": 2,
    "formats.grids.reading._VALUES_AT_ONCE": 1,
    "formats.grids.reading._MOST_FIELDS_A_TASK": 1,
    "quality.readings._READINGS_IN_A_PART": 700,
}


@pytest.fixture
def both_ways(tmp_path, monkeypatch):
    def ingest_twice(groups, **arguments):
        whole = ingest(tmp_path / "whole", **arguments)
        for name, size in SMALL_PARTS.items():
            monkeypatch.setattr(f"roadgrid.{name}", size)
        assert str(ingest(tmp_path / "parts", **arguments)) == str(whole)
        for group in groups:
            xr.testing.assert_identical(
                *(xr.open_zarr(tmp_path / n, group=group) for n in ("parts", "whole"))
            )
        return whole

    return ingest_twice


def test_tables_in_local_time_with_repeats_and_faults(both_ways, tmp_path):
    history = simulated_history(days=26, stations=6, runs_a_day=2)
    shift = pd.Timestamp("2024-10-04") - history.runs[0]
    air = history.observations["air_temperature"].round(1)
    air[300, 1], air[400:440, 4], air[500, 5] = 30, 2.3, 99
    history = replace(
        history,
        forecasts=history.forecasts[["air_temperature"]].assign_coords(run=history.runs + shift),
        observations=xr.Dataset({"air_temperature": air, "dew_point_temperature": air * 0.9 - 0.3}),
    )
    paths = write_tables(history, tmp_path)
    rows = pd.read_csv(paths["observations"], dtype={"station": str})
    local = (pd.to_datetime(rows.pop("time")) + shift).dt.tz_convert("Europe/Copenhagen")
    rows = rows.assign(date=local.dt.strftime("%d/%m/%Y"), time=local.dt.strftime("%H:%M"))
    # Only the other stations show that the day comes first.
    rows = rows[(rows["station"] != rows["station"][0]) | (local.dt.day < 13)]
    rows.loc[1003, "time"] = "noon or so"
    pd.concat([rows, rows[2:4].assign(air_temperature=1.5)]).to_csv(paths["observations"], index=False)

    summary = both_ways(["observations", "forecasts"], **paths, timezone="Europe/Copenhagen")

    assert summary.changes["observations"].replaced == 2
    assert [report.rows_skipped for report in summary.files] == [0, 1, 0]
    assert min(summary.flagged.values()) > 2


def test_model_files_of_which_the_first_run_is_impossible(both_ways, tmp_path):
    stations_cube().to_dataframe().to_csv(tmp_path / "stations.csv")
    fields = [model_field(jutland(), leads=(0, 1), run=RUN + hours * HOUR) + hours for hours in (0, 6, 12)]
    fields[0] += np.float32(150)
    fields.append(model_field(jutland(), "road_temperature", leads=(1, 2), run=RUN + 6 * HOUR))
    files = [file for field in fields for file in write_grid(field, tmp_path / "model", format="grib")]

    summary = both_ways(["forecasts"], stations=tmp_path / "stations.csv", forecasts=files)

    assert {run for run, _ in summary.withheld} == {RUN}
    assert "3 runs, 3 leads, 4 stations" in summary.sampled
