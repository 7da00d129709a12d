"""However a table is spelled, it gives the cube that it was made from."""

import gzip

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from roadgrid.cubes.variables import PRECIPITATION_TYPES, ROAD_STATES
from roadgrid.formats.tables import read_forecasts, read_observations
from roadgrid.options.ingest import ReadingOptions

ZONE = "Europe/Copenhagen"
# Eight hours in which the clocks go back, and a midnight.
TIMES = pd.date_range("2023-10-28T21:00", periods=16, freq="30min", unit="ns")
STATIONS = ["06030", "Århus Syd", "E45/12"]
HEADINGS = {
    "station": ["station", "Station ID", "stn"],
    "air_temperature": ["air_temperature", "T2m", "Air Temp"],
    "wind_speed": ["wind_speed", "FF", "WindSpeed"],
    "cloud_cover": ["cloud_cover", "Total cloud cover"],
}
UNITS = {
    "air_temperature": {"°C": (1, 0), "K": (1, 273.15), "degF": (1.8, 32)},
    "wind_speed": {"m/s": (1, 0), "km/h": (3.6, 0), "knots": (3600 / 1852, 0)},
    "cloud_cover": {"%": (1, 0), "oktas": (0.08, 0), "fraction": (0.01, 0)},
}
CLOCKS = {
    "iso": lambda utc: {"time": utc.strftime("%Y-%m-%dT%H:%M:%SZ")},
    "plain": lambda utc: {"Timestamp": utc.strftime("%Y-%m-%d %H:%M")},
    "day first": lambda utc: {"DateTime": utc.strftime("%d/%m/%Y %H:%M")},
    "month first": lambda utc: {"time": utc.strftime("%m/%d/%Y %I:%M %p")},
    "compact": lambda utc: {"time": utc.strftime("%Y%m%d%H%M")},
    "date and time": lambda utc: {"Date": utc.strftime("%d.%m.%Y"), "Time": utc.strftime("%H:%M")},
    "split": lambda utc: {part: getattr(utc, part) for part in ("year", "month", "day", "hour", "minute")},
    "hour 24": lambda utc: {
        "date": (utc - pd.Timedelta("1min")).strftime("%Y-%m-%d"),
        "time": utc.strftime("%H:%M").str.replace("00:00", "24:00"),
    },
    "offset": lambda utc: {"time": [time.isoformat() for time in utc.tz_localize("UTC").tz_convert(ZONE)]},
    "local": lambda utc: {"time": utc.tz_localize("UTC").tz_convert(ZONE).strftime("%Y-%m-%d %H:%M")},
}


def either(*choices):
    return st.sampled_from(choices)


def weather(seed, **axes):
    rng, shape = np.random.default_rng(seed), [len(axis) for axis in axes.values()]
    values = {
        "air_temperature": rng.uniform(-25, 25, shape).round(1),
        "wind_speed": rng.uniform(0, 20, shape).round(1),
        "cloud_cover": rng.integers(0, 9, shape) * 12.5,
    }
    gappy = {
        name: (list(axes), np.where(rng.random(shape) < 0.1, np.nan, each)) for name, each in values.items()
    }
    return xr.Dataset(gappy, axes).sortby("station")


@st.composite
def spelled(draw, rows, labels):
    """A header, any row of units, and the cells, with the options that they need."""
    columns, units, options = {draw(either(*HEADINGS["station"])): rows["station"], **labels}, [], {}
    units, place = [""] * len(columns), draw(either("brackets", "square", "row", "flag"))
    for name, choices in UNITS.items():
        heading, unit = draw(either(*HEADINGS[name])), draw(either(*choices))
        heading += {"brackets": f" ({unit})", "square": f" [{unit}]"}.get(place, "")
        columns[heading] = (rows[name] * choices[unit][0] + choices[unit][1]).round(5)
        units.append(unit)
        options |= {name: unit} if place == "flag" else {}
    table = pd.DataFrame(columns).rename(columns=draw(either(str, str.upper, str.lower)))
    return table, units if place == "row" else None, {"units": options}


@st.composite
def written(draw, table, units, path):
    form = draw(either("text", "text", "text", "gzip", "xlsx", *["parquet"] * (units is None)))
    if form == "parquet":
        return table.to_parquet(path)
    top = [list(table), *[units] * bool(units)]
    if form == "xlsx":
        with path.open("wb") as file:
            cells = pd.DataFrame(
                [["Road weather", *[""] * (table.shape[1] - 1)], *top, *table.to_numpy(object)]
            )
            return cells.to_excel(file, header=False, index=False, engine="openpyxl")
    delimiter, missing = (
        draw(either(",", ";", "\t", " ")),
        draw(either("NA", "-99", "-99.99", "-999", "-9999", "")),
    )
    mark = draw(either(".", ","))
    numbers = table.select_dtypes(float).map(
        lambda value: (missing if np.isnan(value) else str(value)).replace(".", mark)
    )
    cells = pd.DataFrame([*top, *table.assign(**numbers).to_numpy(object)])
    cells = cells.replace("", "-") if delimiter == " " else cells
    lines = cells.to_csv(sep=delimiter, header=False, index=False).splitlines()
    lines.insert(draw(st.integers(2, len(lines))), draw(either("", "# sensor changed")))
    text = draw(either("\n", "\r\n")).join(
        draw(either([], ["Road weather, winter 2023", ""], ["# by hand"])) + lines
    )
    content = text.encode(draw(either("utf-8", "utf-8-sig", "utf-16", "cp1252")))
    return path.write_bytes(gzip.compress(content) if form == "gzip" else content)


@settings(max_examples=40)
@given(st.data(), st.integers(0, 99), either(*CLOCKS))
def test_observations_come_back(tmp_path_factory, choices, seed, clock):
    path, cube = tmp_path_factory.mktemp("table") / "readings", weather(seed, time=TIMES, station=STATIONS)
    rows = cube.to_dataframe().reset_index()
    table, units, options = choices.draw(spelled(rows, CLOCKS[clock](pd.DatetimeIndex(rows["time"]))))
    choices.draw(written(table, units, path))
    reading = ReadingOptions(strict=True, timezone=ZONE if clock == "local" else None, **options)
    xr.testing.assert_allclose(read_observations(path, reading), cube, atol=1e-4)


@given(
    st.data(),
    st.integers(0, 99),
    either("hours", "minutes", "worded", "valid time"),
    either("%Y%m%d%H", "%FT%RZ"),
)
def test_forecasts_come_back(tmp_path_factory, choices, seed, lead, clock):
    path, leads = tmp_path_factory.mktemp("table") / "run", pd.to_timedelta([0, 1.5, 36], "h").as_unit("ns")
    cube = weather(seed, run=TIMES[::6], lead=leads, station=STATIONS)
    rows = cube.to_dataframe().reset_index().sample(frac=1, random_state=seed, ignore_index=True)
    hours = rows["lead"] / pd.Timedelta("1h")
    labels = {"init_time": rows["run"].dt.strftime(clock)} | {
        "hours": {"lead": hours},
        "minutes": {"lead (min)": hours * 60},
        "worded": {"step": hours.astype(str) + "h"},
        "valid time": {"valid_time": (rows["run"] + rows["lead"]).dt.strftime("%Y-%m-%d %H:%M")},
    }[lead]
    table, units, options = choices.draw(spelled(rows, labels))
    choices.draw(written(table, units, path))
    xr.testing.assert_allclose(read_forecasts(path, ReadingOptions(strict=True, **options)), cube, atol=1e-4)


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("precipitation_type", ["none", "Light rain", "FZRA", "-SN"]),
        (
            "present_weather",
            ["Freezing fog", "Non-freezing drizzle", "Rain, freezing, slight", "Snow grains"],
        ),
        ("present_weather", ["BLSN", "-RA FZFG", "-FZDZ BR", "+SHSN BLSN"]),
        ("present_weather (ww)", [45, 61, 66, 73]),
        ("ptype", [0, 1, 3, 5]),
        ("wawa", [10, 61, 64, 71]),
        ("ww", [10, 61, 66, 73]),
    ],
)
def test_the_type_of_precipitation_in_words_and_in_each_wmo_code(tmp_path, heading, cells):
    pd.DataFrame({"station": "A", "time": TIMES[:4], heading: cells}).to_csv(tmp_path / "r.csv", index=False)

    types = read_observations(tmp_path / "r.csv")["precipitation_type"].values.ravel()

    assert [PRECIPITATION_TYPES[int(code)] for code in types] == ["none", "rain", "freezing_rain", "snow"]


@pytest.mark.parametrize("heading", ["present_weather", "precip_type"])
def test_a_code_whose_table_is_not_named_is_not_guessed(tmp_path, caplog, heading):
    table = pd.DataFrame({"station": "A", "time": TIMES[:5], heading: [0, 3, 45, 71, "No data"]})
    table.assign(air_temperature=1).to_csv(file := tmp_path / "r.csv", index=False)

    def types(**options):
        codes = read_observations(file, ReadingOptions(**options))["precipitation_type"].values.ravel()
        return [PRECIPITATION_TYPES[int(code)] if code >= 0 else None for code in codes]

    assert types() == ["none", None, None, None, None]
    assert "--unit precipitation_type=wawa" in caplog.text
    assert types(units={"precipitation_type": "wawa"}) == ["none", "none", "snow", "snow", None]
    assert types(units={"precipitation_type": "ww"}) == ["none", "none", "none", "snow", None]


def test_the_met_office_s_names_of_road_states(tmp_path):
    names = {"DAMP/MOIST": "damp", "TRACE": "damp", "WET&RAIN": "wet", "WET& TREATED": "treated"}
    names |= {"INVALID": "unknown", "FAULTY": "unknown"}
    table = pd.DataFrame({"station": "A", "time": TIMES[: len(names)], "road_state": list(names)})
    table.to_csv(tmp_path / "r.csv", index=False)

    states = read_observations(tmp_path / "r.csv")["road_state"].values.ravel()

    assert [ROAD_STATES[int(code)] for code in states] == list(names.values())
