"""Damaged, ambiguous and oversized files get our own error, with the cause and the remedy."""

import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from roadgrid.cubes.errors import InputError
from roadgrid.formats.tables import read_forecasts, read_observations, read_stations
from roadgrid.formats.tabular import limits
from roadgrid.options.ingest import ReadingOptions

HEADER = "station,time,air_temperature\n"
SOUND = HEADER + "".join(f"A,2024-01-15T{hour:02d}:00Z,-1.{hour}\n" for hour in range(6))
TEXTS = [
    (read_observations, SOUND),
    (read_stations, 'station;name;lat;lon\n1;"a;b";55,5;9,5\n2;c;56;10\n'),
    (read_forecasts, "station run lead member t2m[K]\nA 2024011500 3 0 270.1\nA 2024011500 6 1 271\n"),
    (
        read_forecasts,
        "# variable: T\n# units: C\ndate leadtime location obs fcst\n20120101 0 415 -6.5 -6.8\n",
    ),
    (
        read_observations,
        '"TOA5","R1"\n"TIMESTAMP","AirTC"\n"TS","Deg C"\n"","Avg"\n"2024-01-15 06:00:00",-1.5\n',
    ),
    (read_observations, " 1 0 4\n 2\n TT 0\n FF 0\n06030 57.1 9.8 3 270.5 4.0\n"),
    (
        read_observations,
        "<observation><header><road-station>A</road-station></header><measure-list><measure>"
        "<observation-time>2004-01-28T19:47Z</observation-time><at>-4.6</at></measure></measure-list></observation>",
    ),
]
SCRAPS = [*'",;\t \n#-:/<>0', "\0", "\xff", "é", "1e999", "9" * 30, "nan", "24", "time", "lead", "[K]", ""]


@pytest.fixture(scope="module")
def sound_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    (folder / "a.csv").write_text(SOUND)
    pd.read_csv(folder / "a.csv").to_excel(folder / "a.xlsx", index=False)
    pd.read_csv(folder / "a.csv").to_parquet(folder / "a.parquet")
    read_observations(folder / "a.csv").to_netcdf(folder / "a.nc", format="NETCDF3_CLASSIC")
    packed = [(folder / name).read_bytes() for name in ("a.xlsx", "a.parquet", "a.nc")]
    binary = [(read_observations, content) for content in (*packed, gzip.compress(SOUND.encode(), mtime=0))]
    return [(read, text.encode()) for read, text in TEXTS] + binary


@settings(max_examples=100)
@given(
    st.integers(0, len(TEXTS) + 3),
    st.lists(
        st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 2, 9, 10**6]), st.sampled_from(SCRAPS)), max_size=3
    ),
)
def test_any_damage_gives_a_cube_or_our_own_error(tmp_path_factory, sound_files, which, damages):
    (read, content), path = sound_files[which], tmp_path_factory.mktemp("damaged") / "vobs2024011506"
    for share, length, scrap in damages:
        at = int(share * len(content))
        content = content[:at] + scrap.encode("latin-1") + content[at + length :]
    path.write_bytes(content)
    try:
        outcome = read(path)
    except InputError as error:
        outcome = error
    if isinstance(outcome, InputError):
        assert damages
        assert str(outcome).startswith(f"{path}: ")
        # Only a library's parser may fail in ways that the message merely passes on.
        assert outcome.__cause__ is None or which >= len(TEXTS) or "--encoding" in str(outcome)
    else:
        assert outcome.sizes["station"] >= 1


@pytest.mark.parametrize(
    ("text", "told", "options", "time", "value"),
    [
        (HEADER + "A,01/02/2020 06:00,1", "--date-order", {"date_order": "day-first"}, "2020-02-01T06", 1),
        (HEADER + "A,01/02/20 06:00,1", "two digits", {"date_order": "month-first"}, "2020-01-02T06", 1),
        (
            HEADER + "A,2020-01-02,274.15",
            "--unit air_temperature=K",
            {"units": {"air_temperature": "K"}},
            "2020-01-02",
            1,
        ),
        ("A,2020-01-02,1\n", "--header", {"header": ["station", "time", "temp"]}, "2020-01-02", 1),
        (
            "station,time (local),temp\nA,2020-01-02,1",
            "--timezone",
            {"timezone": "+01:00"},
            "2020-01-01T23",
            1,
        ),
        ("id,time,t2m,temp\nA,2020-01-02,1,2", "both mean", {"ignore": ["t2m"]}, "2020-01-02", 2),
        (
            "id,when,temp\nA,2020-01-02,1",
            "--column HEADING=time",
            {"columns": {"when": "time"}},
            "2020-01-02",
            1,
        ),
        ("id,run,lead,t\nA,2020-01-02,6,1", "--forecasts", {"columns": {"t": "temp"}}, "2020-01-02T06", 1),
        (HEADER + "Москва,2020-01-02,1", "--encoding", {"encoding": "cp1251"}, "2020-01-02", 1),
        (
            HEADER + "A,43832.25,1",
            "line 2.*--unit",
            {"units": {"time": "days since 1899-12-30"}},
            "2020-01-02T06",
            1,
        ),
    ],
)
def test_an_ambiguous_file_is_refused_until_a_flag_settles_it(tmp_path, text, told, options, time, value):
    (path := tmp_path / "a.csv").write_text(text, encoding="cp1251")
    with pytest.raises(InputError, match=told):
        read_observations(path)
    assert (
        read_observations(path, ReadingOptions(**options))["air_temperature"].sel(time=np.datetime64(time))
        == value
    )


def test_a_comma_that_may_mark_thousands_is_asked_about(tmp_path):
    (path := tmp_path / "a.csv").write_text('station,lat,lon,elevation\nA,46.5,8.1,"1,203"')
    with pytest.raises(InputError, match=r"line 2.*--decimal"):
        read_stations(path)
    assert read_stations(path, ReadingOptions(decimal="point"))["elevation"] == 1203


@pytest.mark.parametrize("frost", ["-1.5", "\N{MINUS SIGN}1.5", "1.5-", "-1.5 °C", "-15e-1"])
def test_no_spelling_of_a_frost_is_lost(tmp_path, frost):
    (path := tmp_path / "a.csv").write_text(f"{HEADER}A,2020-01-02,{frost}", encoding="utf-8")
    assert read_observations(path)["air_temperature"] == -1.5


def test_a_mistyped_year_or_lead_adds_at_most_one_label(tmp_path, caplog):
    rows = [
        f"A,{year}-01-{day},{lead},1"
        for year, day, lead in [
            (2024, 15, 3),
            (2024, 16, 3),
            (2024, 17, 3),
            (1924, 15, 3),
            (2124, 15, 3),
            (2024, 15, 3e7),
        ]
    ]
    (path := tmp_path / "a.csv").write_text("\n".join(["station,run,lead,temp", *rows]))
    assert dict(read_forecasts(path).sizes) == {"run": 4, "lead": 1, "station": 1}
    for told in ("line 5 is far from all others", "line 6: row skipped", "line 7: row skipped"):
        assert told in caplog.text


@pytest.mark.parametrize(
    ("limit", "size", "told"),
    [
        ("FILE_BYTES", 100, "bytes"),
        ("LINE_CHARACTERS", 20, "characters in a line"),
        ("COLUMNS", 2, "columns"),
        ("CELLS", 10, "cells"),
        ("AXES", limits.AXES | {"time": 5}, "different times"),
        ("CELLS_IN_A_CUBE", 5, "cells in the cube"),
    ],
)
def test_each_limit_is_refused_by_name(tmp_path, monkeypatch, limit, size, told):
    (path := tmp_path / "a.csv").write_text(SOUND)
    monkeypatch.setattr(limits, limit, size)
    with pytest.raises(InputError, match=f"{told} are more than the limit"):
        read_observations(path)


def test_xml_entities_are_not_expanded(tmp_path):
    (path := tmp_path / "a.xml").write_text(
        '<!DOCTYPE station [<!ENTITY id "A">]><station><header>'
        "<road-station>&id;</road-station></header></station>"
    )
    with pytest.raises(InputError, match="never expanded"):
        read_stations(path)
