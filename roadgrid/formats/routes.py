"""A route from GeoJSON lines, or from a table with a row for each vertex in order."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.errors import InputError
from roadgrid.formats.geojson import is_geojson
from roadgrid.formats.tabular.files import read_table, reading_errors
from roadgrid.formats.tabular.text import first_text, whole_bytes
from roadgrid.options.ingest import ReadingOptions

_LOWEST, _HIGHEST = np.array([-180, -90, -500]), np.array([360, 90, 9000])
_NOT_GEOJSON = "This is JSON but not GeoJSON. Give a LineString, or a table of vertices."
_PLAIN_TABLE = "Write the header latitude,longitude,elevation, then plain numbers like 55.49,9.47,1030."
_DEGREES = re.compile(r"CRS:?84h?$|\b(4326|4258|4979)$")


def read_route(path: Path) -> xr.Dataset:
    """`longitude`, `latitude`, `elevation` (NaN where not given) and `part` by vertex, named by the file."""
    with reading_errors(path):
        is_json = path.is_file() and (is_geojson(path) or first_text(path).lstrip().startswith(("{", "[")))
        lines = _from_geojson(path) if is_json else None
    if lines is None:
        lines = [_from_table(path)]
    columns = dict(zip(("longitude", "latitude", "elevation"), np.concatenate(lines).T, strict=True))
    columns["part"] = np.repeat(np.arange(len(lines)), [len(line) for line in lines])
    name = re.sub(r"[^\w-]+", "_", path.name.lstrip(".").split(".")[0]).strip("_") or "route"
    return xr.Dataset({key: ("vertex", values) for key, values in columns.items()}, attrs={"route": name})


def _from_table(path: Path) -> NDArray[np.float64]:
    try:
        table = read_table(path, "stations", ReadingOptions(station="vertex"))
    except InputError as error:
        # The table reader's remedies are flags of `ingest`, which a route does not have.
        raise InputError(re.sub(r"(?<=\. )[A-Z][^.]* --\w.*", _PLAIN_TABLE, str(error))) from None
    if table.report.problems:
        fault = table.report.complaints()[0].replace(
            "the station has no position (found 'vertex')", "no position"
        )
        raise InputError(
            f"{path}: At {fault}. A row left out would cut a corner off the road. {_PLAIN_TABLE}"
        )
    values = table.values
    elevation = values.get("elevation", np.full(len(values["latitude"]), np.nan))
    return np.column_stack([values["longitude"], values["latitude"], elevation])


def _from_geojson(path: Path) -> list[NDArray[np.float64]]:
    content = whole_bytes(path)
    try:
        document = json.loads(content.decode(json.detect_encoding(content), "replace"))
    except json.JSONDecodeError as error:
        raise InputError(
            f"Line {error.lineno}, column {error.colno} is not JSON ({error.msg}). Export the route again."
        ) from None
    if not isinstance(document, dict):
        raise InputError(_NOT_GEOJSON)
    system = document.get("crs") or {}
    system = str(
        (system.get("properties") or {}).get("name", "CRS84") if isinstance(system, dict) else system
    )
    if not _DEGREES.search(system):
        raise InputError(f"The coordinates are in {system}. Export the route in WGS 84 (EPSG:4326).")
    geometries = list(_geometries(document))
    lines = [line for geometry in geometries for line in _lines(geometry) if line]
    # Points beside a line are only markers; on their own they are its vertices.
    points = [geometry.get("coordinates") for geometry in geometries if geometry.get("type") == "Point"]
    if not lines and not points:
        raise InputError("There is no LineString, MultiLineString or Point. Give the road as a line.")
    return [_vertices(line, number) for number, line in enumerate(lines or [points], 1)]


def _geometries(node: Any) -> Iterator[dict[str, Any]]:
    if isinstance(node, dict):
        yield node
        for child in (node.get("geometry"), *_listed(node.get("features")), *_listed(node.get("geometries"))):
            yield from _geometries(child)


def _lines(geometry: dict[str, Any]) -> list[Any]:
    kind, coordinates = geometry.get("type"), _listed(geometry.get("coordinates"))
    if kind == "MultiLineString":
        return [_listed(line) for line in coordinates]
    return [coordinates] if kind in ("LineString", "MultiPoint") else []


def _listed(members: Any) -> list[Any]:
    if not isinstance(members, list | None):
        raise InputError(_NOT_GEOJSON)
    return members or []


def _vertices(line: list[Any], number: int) -> NDArray[np.float64]:
    vertices = np.full((len(line), 3), np.nan)
    for index, (position, vertex) in enumerate(zip(line, vertices, strict=True), 1):
        given = position[:3] if isinstance(position, list) else []
        if all(type(value) in (int, float, type(None)) for value in given):
            vertex[: len(given)] = np.array(given, float)
        if np.isnan(vertex[:2]).any() or (vertex < _LOWEST).any() or (vertex > _HIGHEST).any():
            raise InputError(
                f"Position {index} of line {number} is {str(position)[:60]}. "
                "Give longitude and latitude in degrees, in that order, and then any height in m."
            )
    # GPS and GIS programs write a height of zero throughout when they have none.
    if not np.nan_to_num(vertices[:, 2]).any():
        vertices[:, 2] = np.nan
    return vertices
