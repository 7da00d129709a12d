import json

import numpy as np
import pytest

from roadgrid.cubes.errors import InputError
from roadgrid.formats.routes import read_route

LINE = [[9.5, 55.5, 10], [9.75, 56, 80]]


def shape(kind, coordinates, **more):
    return {"type": kind, "coordinates": coordinates, **more}


def collection(*geometries):
    return {"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": g} for g in geometries]}


def read(tmp_path, content, *, name="e45.geojson", encoding="utf-8"):
    (path := tmp_path / name).write_text(
        content if isinstance(content, str) else json.dumps(content), encoding
    )
    return read_route(path)


def rows(route):
    return route[["longitude", "latitude", "elevation"]].to_dataframe().values.tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "content",
    [
        shape("LineString", LINE),
        collection(None, shape("Point", [1, 1]), shape("MultiLineString", [LINE])),
        collection(*(shape("Point", position) for position in LINE)),
        "lat,lon,elevation\n55.5,9.5,10\n56,9.75,80\n",
        "Longitude;Latitude;Elevation\r\n9,5;55,5;10\r\n9,75;56;80\r\n",
    ],
    ids=["line", "line and marker", "points", "csv", "spreadsheet"],
)
def test_every_form_gives_the_same_vertices(tmp_path, content, encoding):
    route = read(tmp_path, content, name="E45 north.txt", encoding=encoding)

    assert rows(route) == LINE
    assert route.attrs["route"] == "E45_north"


def test_a_table_keeps_its_order_and_a_road_that_returns(tmp_path):
    latitudes = [56 + step / 100 for step in (*range(12), 3, 0)]

    route = read(tmp_path, "latitude,longitude\n" + "".join(f"{y},9\n" for y in latitudes), name="loop.csv")

    np.testing.assert_allclose(route["latitude"], latitudes)


def test_lines_are_parts_and_heights_of_zero_throughout_are_none(tmp_path):
    route = read(tmp_path, shape("MultiLineString", [LINE, [[9, 57, 0], [9, 58, 0]]]))

    assert route["part"].values.tolist() == [0, 0, 1, 1]
    np.testing.assert_array_equal(route["elevation"], [10, 80, np.nan, np.nan])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"type": "LineString",', "Line 1, column 23 is not JSON"),
        (LINE, "not GeoJSON"),
        (shape("Polygon", [LINE]), "no LineString"),
        (shape("LineString", [[9, 56], [512000, 6200000]]), "Position 2 of line 1"),
        (shape("LineString", [[9, 56], ["9", "56"]]), "Position 2 of line 1"),
        (shape("LineString", 5), "not GeoJSON"),
        (shape("MultiLineString", [9, 56]), "not GeoJSON"),
        ({"features": 5}, "not GeoJSON"),
        (shape("LineString", LINE, crs={"properties": {"name": "EPSG:25832"}}), "in EPSG:25832"),
        (shape("LineString", LINE, crs="EPSG:25832"), "in EPSG:25832"),
        ("// exported\n{}", "Line 1, column 1 is not JSON"),
    ],
)
def test_a_bad_route_gets_one_error_with_its_file_and_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"(?s)e45.geojson.*{cause}"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("latitude,longitude\n56,9\n56.1,\n56.2,9\n", "line 3: row skipped: no position"),
        ("latitude\n56\n", "longitude"),
        ("56.1,9.5\n56.2,9.6\n", "no header"),
    ],
)
def test_a_bad_table_names_no_flag_that_the_command_lacks(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"e45.csv.*{cause}") as error:
        read(tmp_path, content, name="e45.csv")

    assert " --" not in str(error.value)


def test_a_route_keeps_its_name_however_short_or_spaced(tmp_path):
    rows = "route,latitude,longitude\nE 20,55,9\nE\u00a020,55.1,9\n,55.2,9\nbridge,56,10\n"
    assert list(read(tmp_path, rows, name="roads.csv")["route"].values) == ["E 20"] * 3 + ["bridge"]
