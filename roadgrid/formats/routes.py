"""Routes from GeoJSON lines, or from a table with a row for each vertex in order."""

import json
import logging
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.errors import InputError
from roadgrid.formats.geojson import is_geojson
from roadgrid.formats.tabular.files import read_table, reading_errors
from roadgrid.formats.tabular.text import first_text, whole_bytes
from roadgrid.options.ingest import ReadingOptions

log = logging.getLogger(__name__)

#: The properties or columns that name a route, and that hold a thermal map's offsets.
_NAMES = ("route", "route_name", "route_id", "name", "ref")
_OFFSETS = ("offset", "thermal_offset", "temperature_offset")
_LARGEST_OFFSET = 15.0
_LOWEST, _HIGHEST = np.array([-180, -90, -500]), np.array([360, 90, 9000])
_NOT_GEOJSON = "This is JSON but not GeoJSON. Give a LineString, or a table of vertices."
_PLAIN_TABLE = "Write the header latitude,longitude,elevation, then plain numbers like 55.49,9.47,1030."
_DEGREES = re.compile(r"CRS:?84h?$|\b(4326|4258|4979)$")


class _Line(NamedTuple):
    """Longitude, latitude, elevation and offset by vertex, and the name of the route that it is part of."""

    vertices: NDArray[np.float64]
    name: str = ""


def read_route(path: Path) -> xr.Dataset:
    """All lines of a file, named by it: `longitude`, `latitude`, `elevation`, `part` and `route` by vertex.

    `route` is the line's own name, or else the file's. `offset` is there if the file has a thermal map.
    """
    with reading_errors(path):
        is_json = path.is_file() and (is_geojson(path) or first_text(path).lstrip().startswith(("{", "[")))
        lines = _from_geojson(path) if is_json else None
    if lines is None:
        lines = _from_table(path)
    name = re.sub(r"[^\w-]+", "_", path.name.lstrip(".").split(".")[0]).strip("_") or "route"
    values = np.concatenate([line.vertices for line in lines]).T
    columns = dict(zip(("longitude", "latitude", "elevation", "offset"), values, strict=True))
    columns["part"] = np.repeat(np.arange(len(lines)), [len(line.vertices) for line in lines])
    columns["route"] = np.array([line.name or name for line in lines], object)[columns["part"]]
    if (abs(columns["offset"]) > _LARGEST_OFFSET).any():
        log.warning(
            "%s has offsets beyond %g K, which no thermal map has. None is used.", path, _LARGEST_OFFSET
        )
        del columns["offset"]
    elif np.isnan(columns["offset"]).all():
        del columns["offset"]
    return xr.Dataset({key: ("vertex", values) for key, values in columns.items()}, attrs={"route": name})


def _from_table(path: Path) -> list[_Line]:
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
    blank = np.full(len(values["latitude"]), np.nan)
    offset = next((values[key] for key in _OFFSETS if key in values), blank)
    if offset.dtype == object:
        raise InputError("The offsets are not all numbers. Write them in K, like -1.5.", path=path)
    vertices = np.column_stack(
        [values["longitude"], values["latitude"], values.get("elevation", blank), offset]
    )
    names = _route_names(values)
    return [_Line(vertices[names == name], str(name)) for name in dict.fromkeys(names)]


def _route_names(columns: Mapping[str, NDArray]) -> NDArray:
    """The route of each row, where a blank means the same as above."""
    for key in _NAMES[:4]:
        if key in columns:
            names = pd.Series(columns[key]).map(_text)
            filled = names.where(names != "").ffill().fillna("")
            # A column `name` may name the places along one road instead. A route has two rows or more.
            if key != "name" or filled.value_counts().min() > 1:
                return filled.to_numpy()
    return np.full(len(columns["latitude"]), "")


def _text(name: Any) -> str:
    """A name as it was written, although a column of numbers is read as floating point."""
    if isinstance(name, float):
        return "" if np.isnan(name) else f"{name:.15g}"
    return "" if name is None else " ".join(str(name).split())


def _from_geojson(path: Path) -> list[_Line]:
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
    geometries = list(_geometries(document, {}))
    lines = [(line, about) for geometry, about in geometries for line in _lines(geometry) if line]
    # Points beside a line are only markers; on their own they are its vertices.
    points = [geometry.get("coordinates") for geometry, _ in geometries if geometry.get("type") == "Point"]
    if not lines and not points:
        raise InputError("There is no LineString, MultiLineString or Point. Give the road as a line.")
    return [_line(line, about, number) for number, (line, about) in enumerate(lines or [(points, {})], 1)]


def _geometries(node: Any, about: dict[str, Any]) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Each object in the document, with the properties of its feature."""
    if isinstance(node, dict):
        if isinstance(node.get("properties"), dict):
            about = {key.lower(): value for key, value in node["properties"].items()}
        yield node, about
        for child in (node.get("geometry"), *_listed(node.get("features")), *_listed(node.get("geometries"))):
            yield from _geometries(child, about)


def _line(positions: list[Any], about: dict[str, Any], number: int) -> _Line:
    offset = next((about[key] for key in _OFFSETS if about.get(key) is not None), np.nan)
    try:
        offsets = np.broadcast_to(np.array(offset, float), len(positions))
    except (TypeError, ValueError):
        raise InputError(
            f"The offset of line {number} is {str(offset)[:60]}. "
            f"Give one number in K, or one for each of its {len(positions)} positions."
        ) from None
    name = next((text for key in _NAMES if (text := _text(about.get(key)))), "")
    return _Line(np.column_stack([_vertices(positions, number), offsets]), name)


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
