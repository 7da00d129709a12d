"""Tables as loggers and road networks export them: each gives the right value, or advice that does."""

import bz2
import gzip
import json
import re
import shlex
import sqlite3
import zipfile

import eccodes
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from roadgrid.cubes.flags import Flag

STATIONS = "station,latitude,longitude\nA,55.5,10.0\nB,55.7,10.2\n06030,57.1,9.9\n"
T0, T1, T2 = "2023-12-20T00:00Z", "2023-12-20T01:00Z", "2023-12-20T02:00Z"


@pytest.fixture
def ingest(cli, tmp_path, monkeypatch):
    """Ingests texts or files beside the stations, and gives the outcome."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "stations.csv").write_text(STATIONS)

    def run(*flags, **given):
        words = []
        for kind, content in ({"stations": tmp_path / "stations.csv"} | given).items():
            if isinstance(content, str):
                (tmp_path / f"{kind}.txt").write_text(content)
            words += [f"--{kind}", f"{kind}.txt" if isinstance(content, str) else content]
        return cli("ingest", "s.zarr", *words, *flags)

    return run


def stored(name="air_temperature", group="observations", station="A"):
    values = xr.open_zarr("s.zarr", group=group)[name].sel(station=station).values.ravel()
    return [round(float(value), 2) for value in values if not np.isnan(value)]


def first_time():
    return f"{xr.open_zarr('s.zarr', group='observations').indexes['time'][0]:%d %H:%M}"


def advice(outcome):
    """The first flag that a refusal names, with its value."""
    assert outcome.status == 2, outcome.out
    return shlex.split(re.search(r"--[a-z-]+ ('[^']+'|[\w=]+)", outcome.err)[0])


def rows(header, *cells):
    return f"station,time,{header}\n" + "".join(
        f"A,{t},{c}\n" for t, c in zip((T0, T1, T2), cells, strict=False)
    )


#: Each holds -5 and then 0 degC at the station A.
SAME_READINGS = {
    "unit column": rows("temp,unit", "23,F", "32,F"),
    "unit that changes": rows("temp,temp_unit", "23,°F", "273.15,K"),
    "serial after the unit": rows('"Temp, °F (LGR S/N: 9, SEN S/N: 9)"', 23, 32),
    "tenths in the heading": rows("T (0.1 °C)", -50, 0),
    "times ten": rows("temp [degC*10]", -50, 0),
    "legend": "# TT : Temperature (in 0.1 degrees Celsius) at 1.5 m\n" + rows("TT", -50, 0),
    "line for all": "# All temperatures are in degrees Fahrenheit\n" + rows("temp", 23, 32),
    "quality digit": rows("temp", '"-0050,1"', '"+0000,5"', '"+9999,9"'),
    "numbered sensors": "station,time,air_temp_set_1,air_temp_set_2\n,,Fahrenheit,Fahrenheit\n"
    + f"A,{T0},23,1\nA,{T1},32,1",
    "row for each variable": "station,time,parameter,value,unit,quality\n"
    f"A,{T0},temp,23,F,1\nA,{T0},wind,3,m/s,1\nA,{T1},TEMP,0,C,1",
    "row number beside the station": f"id,site,time,temp\n1,A,{T0},-5\n2,A,{T1},0",
    "ragged": rows("temp,wind,remark", "-5", "0,2", ",3,1"),
    "station above": f"# Station: A\ntime,temp\n{T0},-5\n{T1},0",
    "json lines": f'{{"station": "A", "time": "{T0}", "temp": -5}}\n'
    f'{{"station": "A", "time": "{T1}", "temp": 0}}',
    "nested json": json.dumps(
        {
            "data": [
                {
                    "id": "A",
                    "values": [
                        {"id": 7.0, "time": t, "name": "temp", "value": v, "unit": "°F"}
                        for t, v in ((T0, 23), (T1, 32))
                    ],
                }
            ]
        }
    ),
    "json columns": json.dumps(
        {
            "station": "A",
            "hourly_units": {"temperature_2m": "°F"},
            "hourly": {"time": [T0, T1], "temperature_2m": [23, 32]},
        }
    ),
    "datex": '<payload xmlns="http://datex2.eu/schema/3/roadTrafficData">'
    + "".join(
        f'<siteMeasurements><measurementSiteReference id="A"/>'
        f"<measurementTimeDefault><timeValue>{t}</timeValue>"
        f"</measurementTimeDefault><airTemperature><dataError>{e}</dataError><temperature>{v}</temperature>"
        "</airTemperature></siteMeasurements>"
        for t, v, e in ((T0, -5, "false"), (T1, 0, "false"), (T2, 9, "true"))
    )
    + "</payload>",
}


@pytest.mark.parametrize("layout", SAME_READINGS)
def test_what_a_file_says_of_itself_is_used(ingest, layout):
    outcome = ingest(observations=SAME_READINGS[layout])

    assert outcome.status == 0, outcome.err
    assert stored() == [-5, 0]


FORECASTS = f"station,run,lead,temp\nA,{T0},0,-15\nA,{T0},1,-10\n"
REFUSED = {
    "degF in December": ({"observations": rows("temp", 32.9, 35.6)}, [0.5, 2]),
    "degF beside forecasts": ({"observations": rows("temp", 5, 14), "forecasts": FORECASTS}, [-15, -10]),
    "tenths beside forecasts": (
        {"observations": rows("temp", -150, -100), "forecasts": FORECASTS},
        [-15, -10],
    ),
    "degF beside a sister": ({"observations": rows("dewpoint (F),temp", "4,5", "12,14")}, [-15, -10]),
    "two sensors": (
        {"observations": f"station,time,lane,temp\nA,{T0},n,-5\nA,{T0},s,1\nA,{T1},n,0\nA,{T1},s,2"},
        [-5, 0],
    ),
    "day numbers": ({"observations": "station,time,temp\nA,45280.25,-5\nA,45280.5,0"}, [-5, 0]),
    "milliseconds": ({"observations": "station,time,temp\nA,1703030400000,-5\nA,1703034000000,0"}, [-5, 0]),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_refusal_gives_advice_that_leads_to_the_right_value(ingest, case):
    files, right = REFUSED[case]
    flags = advice(ingest(**files))

    if "forecasts" in files:
        assert ingest(forecasts=files["forecasts"]).status == 0
    assert ingest(*flags, observations=files["observations"]).status == 0
    assert stored() == right
    assert first_time().startswith("20 ")


def test_degf_is_caught_by_the_stations_earlier_readings_and_by_later_forecasts(ingest, cli):
    assert ingest(observations=rows("temp", 5, 14)).status == 0
    ingest(forecasts=FORECASTS)
    outcome = cli("correct", "s.zarr", "--variable", "air_temperature", "--method", "kalman", "--delay", "1h")
    assert ingest(*advice(outcome), observations=rows("temp", 5, 14)).status == 0
    assert stored() == [-15, -10]

    later = f"station,time,temp\nA,{T2},12.2\nA,2023-12-20T03:00Z,14"
    assert "beside the observations in the store" in ingest(observations=later).err


ZONES = {
    "block": "latitude,longitude,utc_offset_seconds,timezone\n55.5,10,7200,Europe/Kyiv\n\n"
    "station,time,temp\nA,2023-12-20 08:00,1",
    "comment": "# Time zone: America/Chicago\nstation,time,temp\nA,2023-12-20 00:00,1",
    "sentence": "All times are UTC+3\nstation,time,temp\nA,2023-12-20 09:00,1",
    "column": "station,time,UTCOffset,temp\nA,2023-12-20 01:00,-5:00,1\nB,2023-12-20 02:00,-4:00,1",
    "heading": "station;Tid(norsk normaltid);temp\nA;20.12.2023 07:00;1",
    "logger": 'station,"Date Time, GMT-05:00",temp\nA,2023-12-20 01:00,1',
    "abbreviation": "station,time,temp\nA,12/19/2023 11:00 PM MST,1",
}


@pytest.mark.parametrize("place", ZONES)
def test_a_zone_counts_wherever_it_is_stated(ingest, place):
    assert ingest(observations=ZONES[place]).status == 0
    assert xr.open_zarr("s.zarr", group="observations").indexes["time"].tolist() == [
        pd.Timestamp("2023-12-20 06:00")
    ]


@pytest.mark.parametrize(
    "text",
    ["station,time,temp\nA,2023-12-20 00:00 CST,1", "station,time (lokal tid),temp\nA,2023-12-20 00:00,1"],
)
def test_a_zone_that_is_only_hinted_at_must_be_named(ingest, text):
    assert "--timezone" in ingest(observations=text).err
    assert ingest("--timezone", "America/Chicago", observations=text).status == 0
    assert first_time() == "20 06:00"


def test_flags_for_one_file_spoil_no_other(ingest):
    flags = (
        "--header",
        "station,time,temp,wind",
        "--unit",
        "air_temperature=degF",
        "--timezone",
        "Europe/Oslo",
    )
    outcome = ingest(
        *flags,
        observations="A,2023-12-20 04:00,23,1",
        forecasts="station,run,lead,temp (C)\nA,2023122000,3,-4",
    )

    assert outcome.status == 0, outcome.err
    assert (stored(), first_time(), stored(group="forecasts")) == ([-5], "20 03:00", [-4])
    assert xr.open_zarr("s.zarr", group="forecasts").indexes["run"][0] == pd.Timestamp("2023-12-20")


def test_a_flag_overrules_the_only_file_that_it_can_mean_and_says_so(ingest):
    outcome = ingest("--unit", "temp=degF", observations=rows("temp (C)", 23, 32))

    assert "--unit overrules that with degF" in outcome.out
    assert stored() == [-5, 0]


def test_a_unit_that_hits_forecasts_and_readings_alike_is_refused(ingest):
    outcome = ingest(
        "--unit",
        "temp=degF",
        observations=rows("temp", 23, 32),
        forecasts=f"station,run,lead,temp\nA,{T0},0,-5\nA,{T0},1,0",
    )

    assert "Ingest the forecasts in a call of their own" in outcome.err


@pytest.mark.parametrize(
    "text",
    [
        "station,lat,lon\nA,44.9N,93.2W",
        "station,lat,lon\nA,N 44°54',W 93°12'",
        "station,Latitude (°N),Longitude (°W)\nA,44.9,93.2",
        "station,geometry\nA,POINT (-93.2 44.9)",
        '{"features": [{"geometry": {"type": "Point", "coordinates": [-93.2, 44.9]}, '
        '"properties": {"id": "A"}}]}',
    ],
)
def test_positions_as_text(ingest, text):
    assert ingest(stations=text).status == 0
    assert (stored("latitude", "stations"), stored("longitude", "stations")) == ([44.9], [-93.2])


def test_stray_stations_are_named(ingest):
    said = ingest(stations=STATIONS + "C,56,9\nD,0,0\nE,9.5,56.2\n").out

    assert re.search(
        r"D \(.* km; 0, 0 is no position\), E \(.* km; latitude and longitude seem swapped\)", said
    )


def test_a_comment_is_no_header_and_a_row_number_is_no_station(ingest):
    assert (
        "There is no header row"
        in ingest(stations="#  Name - of site\n#  Latitude - north\nA|x|55|10\nB|y|56|10").err
    )
    numbered = "id,name,lat,lon,time,temp\n" + "".join(
        f"{n},A,55.5,10,{t},-5\n" for n, t in enumerate((T0, T1, T2))
    )
    assert "--ignore id, and --column" in ingest(observations=numbered).err
    assert ingest("--ignore", "id", "--column", "name=station", observations=numbered).status == 0
    assert stored() == [-5] * 3


def test_a_column_for_each_station(ingest):
    text = f"time,A,06030\n{T0},-5,1\n{T1},0,2"

    assert "--wide" in ingest(observations=text).err
    assert "--wide" in ingest("--station", "A", observations=text).err
    assert ingest("--wide", "road_temperature", observations=text).status == 0
    assert [stored("road_temperature", station=name) for name in ("A", "06030")] == [[-5, 0], [1, 2]]


def test_a_networks_words_and_codes_for_road_states(ingest):
    assert (
        ingest(
            "--state",
            "glatt=ice",
            observations=rows("road_condition", "Chemically Wet", "Trace Moisture", "glatt"),
        ).status
        == 0
    )
    assert stored("road_state") == [3, 1, 5]
    assert (
        ingest("--state", "1=dry", "--state", "7=snow", observations=rows("road_condition", 1, 7, 7)).status
        == 0
    )
    assert stored("road_state") == [0, 6, 6]


def workbook(path):
    book = openpyxl.Workbook()
    for row in (
        ["latitude", "longitude", "elevation", "utc_offset_seconds"],
        [55.5, 10, 4, 3600],
        [],
        ["station", "time", "temp"],
    ):
        book.active.append(row)
    book.active.append(["06030", "2023-12-20 01:00", -5])
    book.save(path)


def bufr(path):
    message = eccodes.codes_bufr_new_from_samples("BUFR4")
    eccodes.codes_set(message, "numberOfSubsets", 2)
    eccodes.codes_set(message, "compressedData", 0)
    eccodes.codes_set_array(
        message, "unexpandedDescriptors", [1001, 1002, 4001, 4002, 4003, 4004, 4005, 12101]
    )
    values = {"blockNumber": 6, "stationNumber": 30, "year": 2023, "month": 12, "day": 20, "minute": 0}
    for key, value in values.items():
        eccodes.codes_set_array(message, key, [value] * 2)
    eccodes.codes_set_array(message, "hour", [1, 0])
    eccodes.codes_set_array(message, "airTemperature", [eccodes.CODES_MISSING_DOUBLE, 268.15])
    eccodes.codes_set(message, "pack", 1)
    path.write_bytes(b"ISMD01 EKMI 200000\r\r\n" + eccodes.codes_get_message(message))


def harp(path):
    with sqlite3.connect(path) as database:
        pd.DataFrame({"validdate": [1703030400], "SID": "06030", "T2m": 268.15}).to_sql(
            "SYNOP", database, index=False
        )
        pd.DataFrame({"parameter": ["T2m"], "units": "K"}).to_sql("SYNOP_params", database, index=False)


def partitioned(path):
    pd.DataFrame({"station": ["06030"], "time": T0, "temp": -5}).to_parquet(path, partition_cols=["station"])


def packed_netcdf(path):
    labels = {"time": [pd.Timestamp("2023-12-20")], "station": ["06030"]}
    xr.Dataset({"temp": (("time", "station"), [[-5.0]])}, labels).to_netcdf(path)
    path.write_bytes(bz2.compress(path.read_bytes(), 1))


def archive(path):
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("day/1.csv.gz", gzip.compress(f"station,time,temp\n06030,{T0},-5".encode()))
        file.writestr("day/2.csv", f"station,time,temp\nB,{T1},1")


@pytest.mark.parametrize("write", [workbook, bufr, harp, partitioned, packed_netcdf, archive])
def test_containers(ingest, tmp_path, write):
    write(tmp_path / "readings")

    outcome = ingest(observations=tmp_path / "readings")

    assert outcome.status == 0, outcome.err
    assert ".unpacked" not in outcome.out
    assert (stored(station="06030"), first_time()) == ([-5], "20 00:00")


def test_harps_ensemble_forecasts(ingest, tmp_path):
    row = {"SID": ["A"], "fcst_dttm": 1703030400, "lead_time": 3, "parameter": "T2m", "units": "K"}
    with sqlite3.connect(tmp_path / "fc.sqlite") as database:
        pd.DataFrame(row | {"meps_mbr000": 268.15, "meps_mbr001": 273.15}).to_sql("FC", database, index=False)

    assert ingest(forecasts=tmp_path / "fc.sqlite").status == 0
    assert stored(group="forecasts") == [-5, 0]


@pytest.mark.parametrize(("swing", "is_stuck"), [(4, True), (0.3, False)])
def test_a_road_sensor_that_rests_under_zero_is_stuck_only_if_its_neighbours_thaw(ingest, swing, is_stuck):
    times = pd.date_range("2023-12-20", periods=72, freq="h")
    thaw = swing * (1.2 + np.sin(np.arange(72) * np.pi / 12))
    readings = pd.concat(
        pd.DataFrame(
            {
                "station": f"N{n}",
                "latitude": 55.5 + n / 50,
                "longitude": 10,
                "time": times,
                "road_temp": thaw + n / 10,
            }
        )
        for n in range(1, 6)
    )
    resting = readings[:72].assign(station="A", latitude=55.5, road_temp=-0.1)

    ingest(observations=pd.concat([readings, resting]).to_csv(index=False))

    assert bool(int(stored("road_temperature_quality")[-1]) & Flag.STUCK) == is_stuck
