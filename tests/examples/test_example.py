import functools
import http.server
import shutil
import socket
import threading
import zipfile

import numpy as np
import pandas as pd
import pooch
import pytest
import rdata
import xarray as xr

from roadgrid import InputError
from roadgrid.examples import hrrr_roads, mm5_northwest


@pytest.fixture
def source(data):
    return data / "mm5-northwest" / "source"


@pytest.fixture
def served(source, monkeypatch):
    """The source files on a web server on loopback, in place of the public one."""
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=source)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(mm5_northwest, "ADDRESS", f"http://127.0.0.1:{server.server_port}/")
        yield
        server.shutdown()


def test_the_example_ends_with_a_gain_maps_and_a_report(cli, source, tmp_path):
    outcome = cli("example", "mm5-northwest", "--source", source, "--out", tmp_path)

    assert outcome.status == 0
    assert "is more accurate than the raw one" in outcome.out
    assert len(list(tmp_path.glob("maps/*.png"))) == 3
    assert "University of Washington" in (tmp_path / "report.html").read_text()


def test_the_download_converts_to_the_reference_tables(served, source, tmp_path):
    mm5_northwest.write_inputs(tmp_path, source=None)

    # A station that moves may be pinned to any one of its places.
    cases = rdata.read_rda(source / "srft.rda", default_encoding="ascii")["srft"]
    places = cases.groupby(cases["station"].astype(str).str.strip())[["latitude", "longitude"]].nunique()
    fixed = places.index[places.max(axis="columns") == 1]
    assert len(fixed) > 900

    def rows(path):
        table = pd.read_csv(path, dtype={"station": str})
        return table[table["station"].isin(fixed)].sort_values(list(table), ignore_index=True)

    for name in ("stations.csv", "forecasts.csv.gz", "observations.csv.gz"):
        pd.testing.assert_frame_equal(rows(tmp_path / name.removesuffix(".gz")), rows(source.parent / name))
    field, reference = (
        xr.load_dataset(path) for path in (tmp_path / "model.nc", source.parent / "grid-2004012500.nc")
    )
    np.testing.assert_allclose(field["air_temperature"] + 273.15, reference["air_temperature"], atol=1e-3)


def test_a_failed_download_says_how_to_do_without(monkeypatch, tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(mm5_northwest, "ADDRESS", f"http://127.0.0.1:{deaf.getsockname()[1]}/")
        with pytest.raises(InputError, match=r"could not be fetched.*`source`"):
            mm5_northwest.write_inputs(tmp_path, source=None)


def test_a_changed_source_file_is_refused(cli, source, tmp_path):
    shutil.copyfile(source / "srftGrid.rda", tmp_path / "srft.rda")

    outcome = cli("example", "mm5-northwest", "--source", tmp_path, "--out", tmp_path / "out")

    assert outcome.status == 2
    assert "checksum differs" in outcome.err
    assert not (tmp_path / "out").exists()


def test_the_road_example_reads_the_published_table(data, tmp_path, monkeypatch):
    """The first rows of the reference tables, put back into the authors' form."""
    folder = data / "hrrr-roads"
    forecasts = pd.read_csv(folder / "forecasts.csv.gz", nrows=200)
    valid = pd.to_datetime(forecasts["run"]) + pd.Timedelta("2h")
    readings = pd.read_csv(folder / "observations.csv.gz", parse_dates=["time"])
    rows = forecasts.assign(time=valid).merge(readings).merge(pd.read_csv(folder / "stations.csv"))
    names = {"time": "date", "latitude": "lat", "longitude": "lon", "road_temperature": "obs_rt"}
    names |= {ours: theirs for theirs, ours in hrrr_roads._FORECASTS.items()}
    published = rows.assign(time=rows["time"].dt.tz_localize(None))[list(names)].rename(columns=names)
    with zipfile.ZipFile(wheel := tmp_path / hrrr_roads.WHEEL, "w") as archive:
        archive.writestr(hrrr_roads._TABLE, published.to_csv(index=False))
    with pytest.raises(InputError, match="checksum differs"):
        hrrr_roads.write_inputs(tmp_path, source=tmp_path)
    monkeypatch.setattr(hrrr_roads, "CHECKSUM", pooch.file_hash(str(wheel)))

    hrrr_roads.write_inputs(tmp_path, source=tmp_path)

    written = pd.read_csv(tmp_path / "forecasts.csv").drop(columns="station")
    pd.testing.assert_frame_equal(written, forecasts[list(written)])
    assert list(pd.read_csv(tmp_path / "observations.csv")["road_temperature"]) == list(
        rows["road_temperature"]
    )
