"""A flag is used or refused, and means the same everywhere."""

import warnings

import pytest

from roadgrid import write_grid
from roadgrid.examples.demo import winter


@pytest.fixture
def model(tmp_path):
    grid = winter.model_grid().isel(y=slice(None, None, 8), x=slice(None, None, 8))
    runs = winter.LEADS[:1].rename("run") + winter.START
    field = winter.forecast(grid, runs)["air_temperature"].assign_coords(grid.coords)
    return write_grid(field, tmp_path / "model", format="grib")


@pytest.mark.parametrize("flag", [["--delay", "nonsense"], ["--uncalibrated"]])
def test_surface_does_not_ignore_a_flag_on_model_files(cli, model, tmp_path, flag):
    _, _, err = cli("surface", *model, "--out", tmp_path / "road", *flag)
    assert flag[0] in err


def test_a_lead_may_be_written_as_in_a_table(cli, model, tmp_path):
    status, out, _ = cli("map", *model, "--lead", "06:00", "--out", tmp_path)
    assert (status, out.strip().endswith("_00600_forecast.png")) == (0, True)


def test_a_note_in_japanese_prints_no_python_warning(cli, model, tmp_path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        status, _, _ = cli("map", model[0], "--note", "路面温度", "--out", tmp_path)

    assert status == 0
    assert not [each for each in caught if "Glyph" in str(each.message)]
