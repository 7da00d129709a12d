"""Files as they were found give the values of the cleaned data sets, or a message that leads there."""

import numpy as np
import pandas as pd
import pytest

from roadgrid.cubes.errors import InputError
from roadgrid.formats.tables import read_forecasts, read_observations, read_stations
from roadgrid.options.ingest import ReadingOptions as Reading


@pytest.fixture(scope="module")
def samples(data):
    return data / "samples"


def cleaned(folder, kind, *, rows=None):
    table = pd.read_csv(folder / f"{kind}.csv.gz", dtype={"station": str}, nrows=rows)
    for name in {"time", "run"} & set(table):
        table[name] = pd.to_datetime(table[name]).dt.tz_convert(None)
    if "lead" in table:
        table["lead"] = pd.to_timedelta(table["lead"], unit="h")
    return table


def assert_agrees(cube, table, names, *, rows):
    both = cube[names].to_dataframe().dropna(how="all").reset_index().merge(table, on=list(cube.dims))
    assert len(both) >= rows
    for name in names:
        np.testing.assert_allclose(both[f"{name}_x"], both[f"{name}_y"], atol=0.0051)


@pytest.mark.parametrize(
    ("read", "name", "options", "remedy"),
    [
        (read_forecasts, "tables/arome-decimal-commas.csv", {}, "--column HEADING=run"),
        (read_forecasts, "tables/seoul-semicolons.csv", {"columns": {"Date": "run"}}, "--lead"),
        (read_stations, "tables/denmark-stations-no-header.csv", {}, "no header row.*--header"),
        (read_observations, "tables/stockholm-units-in-header.txt", {}, "--station"),
        (read_observations, "tables/canada-pavement.xlsx", {"station": "A"}, "row 25.*--midnight end"),
        (read_forecasts, "metro/forecast.xml", {}, "--station"),
        (read_forecasts, "metro/observation.xml", {}, "--observations"),
        (read_observations, "harmonie/vfldMEPS_prodmbr000201902170003", {}, "--forecasts"),
    ],
)
def test_what_a_file_leaves_open_is_asked_for(samples, read, name, options, remedy):
    with pytest.raises(InputError, match=f"{name}: .*{remedy}"):
        read(samples / name, Reading(**options))


def test_decimal_commas_beside_decimal_points(samples, data):
    reading = Reading(columns={"date": "run", "tH2": "air_temperature", "ddH10_rose4": "wind_sector"})
    cube = read_forecasts(samples / "tables/arome-decimal-commas.csv", reading).sel(station=["6088001"])
    table = cleaned(data / "arome-france", "forecasts", rows=6000).replace({"station": {"07690": "6088001"}})
    assert_agrees(cube, table, ["air_temperature", "wind_sector"], rows=14)


def test_semicolons_and_day_first_dates(samples, data):
    reading = Reading(
        columns={"Date": "run", "LDAPS_Tmin_lapse": "air_temperature"}, lead="24", timezone="-12"
    )
    cube = read_forecasts(samples / "tables/seoul-semicolons.csv", reading)
    assert_agrees(cube, cleaned(data / "seoul-minimum", "forecasts"), ["air_temperature"], rows=100)


def test_no_header_and_longitude_first(samples):
    reading = Reading(header=("station", "name", "longitude", "latitude"))
    stations = read_stations(samples / "tables/denmark-stations-no-header.csv", reading).to_dataframe()
    assert len(stations) == 509
    assert stations.loc["1003"].to_dict() == {"name": "Gørløse", "longitude": 12.19152, "latitude": 55.872879}


def test_units_in_the_header_and_minus_99(samples, data):
    reading = Reading(station="hornsgatan", timezone="+01:00")
    cube = read_observations(samples / "tables/stockholm-units-in-header.txt", reading)
    names = ["road_temperature", "air_temperature", "relative_humidity", "wind_speed"]
    assert_agrees(cube, cleaned(data / "stockholm-street", "observations"), names, rows=200)
    assert cube[["cloud_cover", "pressure", "longwave_down"]].to_dataarray().isnull().all()


def test_local_time_across_a_clock_change(samples, data, caplog):
    cube = read_observations(
        samples / "tables/lithuania-clock-change.csv", Reading(timezone="Europe/Vilnius")
    )
    table = cleaned(data / "lithuania-roads", "observations", rows=400_000)
    table = table.drop_duplicates(["station", "time"], keep="last")
    assert_agrees(cube, table, ["road_temperature", "air_temperature", "wind_speed"], rows=10_000)
    # The file has the repeated hour once, and nothing tells which pass that was.
    assert cube.sel(time=slice("2021-10-31T00:00", "2021-10-31T01:59")).sizes["time"] == 0
    assert "--repeated-hour" in caplog.text


def test_a_workbook_whose_hour_0_ends_the_day(samples):
    cube = read_observations(samples / "tables/canada-pavement.xlsx", Reading(station="A", midnight="end"))
    assert cube.sizes["time"] == 10_896
    assert cube.indexes["time"][:72].equals(pd.date_range("2009-11-01T01", periods=72, freq="h"))
    first = cube.isel(time=0, station=0)
    assert [first["air_temperature"], first["road_temperature"]] == pytest.approx([8.4, 9.3333], abs=1e-4)


def test_verif_text(samples):
    forecasts, observations = (
        read(samples / "tables/verif-text.txt") for read in (read_forecasts, read_observations)
    )
    assert dict(forecasts.sizes) == {"run": 8, "lead": 25, "station": 1}
    assert forecasts["air_temperature"].sel(run="2012-01-01", lead="3h").item() == pytest.approx(-4.4)
    assert observations["air_temperature"].sel(time="2012-01-01T03").item() == pytest.approx(-5.2)


@pytest.mark.parametrize("lead", [3, 6])
def test_vfld(samples, data, lead):
    cube = read_forecasts(samples / f"harmonie/vfldMEPS_prodmbr0002019021700{lead:02d}").sel(
        member=0, drop=True
    )
    names = ["air_temperature", "dew_point_temperature", "wind_speed"]
    assert_agrees(cube, cleaned(data / "meps-nordic", "forecasts"), names, rows=880)


def test_vobs(samples, data):
    cube = read_observations(samples / "harmonie/vobs2019021706")
    names = ["air_temperature", "dew_point_temperature", "wind_speed", "wind_from_direction"]
    assert_agrees(cube, cleaned(data / "meps-nordic", "observations"), names, rows=700)


def test_metro(samples):
    def first(cube, names):
        return [cube[name].values.flat[0] for name in names]

    assert first(read_stations(samples / "metro/station.xml"), ["station", "longitude"]) == ["rsy", -60.28]
    observations = read_observations(samples / "metro/observation.xml")
    assert observations.sizes["time"] == 126
    assert first(observations, ["road_temperature", "wind_speed"]) == pytest.approx([-0.2, 6 / 3.6])
    forecasts = read_forecasts(samples / "metro/forecast.xml", Reading(station="rsy"))
    at_one = forecasts.sel(run="2004-01-30T12", lead="1h")
    assert first(at_one, ["air_temperature", "cloud_cover", "surface_air_pressure"]) == [-10, 87.5, 98_800]
    roadcast = read_forecasts(samples / "metro/roadcast_reference.xml")
    assert roadcast.indexes["run"][0] == pd.Timestamp("2004-01-30T20")
    assert first(roadcast, ["road_temperature", "longwave_down"]) == pytest.approx([-0.83, 282.5], abs=0.05)


def test_metro_s_snow_is_both_precipitation_and_snowfall_under_the_same_options(samples, tmp_path):
    file = tmp_path / "forecast.xml"
    file.write_text((samples / "metro/forecast.xml").read_text().replace("<sn>0.00", "<sn>0.40"))

    def totals(**options):
        cube = read_forecasts(file, Reading(station="rsy", **options))
        return [
            cube.get(f"accumulated_{name}", np.zeros(1)).max().item()
            for name in ("precipitation", "snowfall")
        ]

    total, snow = totals()

    assert snow > 0
    assert totals(units={"sn": "cm"}) == pytest.approx([total + 9 * snow, 10 * snow])
    assert totals(ignore=["sn"]) == pytest.approx([total - snow, 0])
