import os

import pandas as pd

import roadgrid
from tests.grids import RUN, jutland, model_field


def test_a_file_that_is_written_anew_with_the_same_size_and_time_is_read_anew(tmp_path):
    file, runs = tmp_path / "latest.grib2", [RUN, RUN + pd.Timedelta("6h")]
    for run in runs:
        (written,) = roadgrid.write_grid(model_field(jutland(), leads=[3], run=run), tmp_path, format="grib")
        file.write_bytes(written.read_bytes())
        os.utime(file, (0, 0))

        assert roadgrid.read_grid(file).indexes["run"].tolist() == [run]
