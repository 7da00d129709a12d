import pandas as pd
import pytest

from roadgrid.cubes.errors import InputError
from roadgrid.formats import inputs
from roadgrid.formats.tabular.sheets import Heading, Sheet
from roadgrid.store.store import Store
from roadgrid.workflow.ingest.ingesting import ingest


def open_telegrams(path, options, report):
    """A made-up format: the word TELEGRAM, then a line of station/time/kelvin for each reading."""
    rows = [line.split("/") for line in path.read_text().splitlines()[1:]]
    headings = [Heading("station"), Heading("time", "UTC"), Heading("ts", "K", "road_temperature")]
    return Sheet(headings, [pd.DataFrame(rows, index=range(2, len(rows) + 2))])


def test_a_new_format_is_one_reader_and_one_row(tmp_path, monkeypatch):
    row = inputs.Format(
        "telegram", lambda start: start.text.startswith("TELEGRAM"), f"{__name__}:open_telegrams"
    )
    monkeypatch.setattr(inputs, "FORMATS", [row, *inputs.FORMATS])
    (tmp_path / "stations").write_text("station,lat,lon\nA,56,10")
    (tmp_path / "readings").write_text("TELEGRAM\nA/2024011506/271.15")
    ingest(tmp_path / "store", stations=tmp_path / "stations", observations=tmp_path / "readings")
    assert Store.open(tmp_path / "store").read("observations")["road_temperature"].item() == -2


def test_every_reader_in_the_table_exists():
    names = [name for each in inputs.FORMATS for name in (each.tables, each.grids) if name]
    assert all(callable(inputs.load_reader(name)) for name in names)


@pytest.mark.parametrize(
    ("content", "grid"),
    [
        (b"header\r\nGRIB\0\0\0\x02", True),
        (b"\x89HDF cut short", True),
        (b"\x1f\x8b cut", False),
        (b"GRIB,a\n1,2", False),
    ],
)
def test_a_damaged_file_counts_as_a_grid_by_its_format(tmp_path, content, grid):
    (tmp_path / "file").write_bytes(content)
    assert inputs.is_grid(tmp_path / "file") == grid


def test_an_error_carries_the_file_at_fault(tmp_path):
    (tmp_path / "good").write_text("station,lat,lon\nA,56,10")
    (tmp_path / "bad").write_text("station,time,temp\nB,2024011506,1")
    with pytest.raises(InputError) as raised:
        ingest(tmp_path / "store", stations=tmp_path / "good", observations=tmp_path / "bad")
    assert raised.value.path == tmp_path / "bad"
