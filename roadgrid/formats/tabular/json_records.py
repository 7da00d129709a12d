"""JSON and JSON Lines: a list of records however deep it lies, GeoJSON points, or a list for each column."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from roadgrid.cubes.errors import InputError, join_names
from roadgrid.formats.tabular.sheets import FileReport, Sheet, sheet_of_records
from roadgrid.formats.tabular.text import whole_bytes
from roadgrid.options.ingest import ReadingOptions
from roadgrid.options.spelling import spell

Record = dict[str, Any]


def open_json(path: Path, options: ReadingOptions, report: FileReport) -> Sheet:
    content = whole_bytes(path)
    text = content.decode(options.encoding or json.detect_encoding(content)).lstrip("\ufeff")
    units: dict[str, str] = {}
    records = [record for item in _documents(text) for record in _records(item, options.sheet, units)]
    report.place = "record"
    return sheet_of_records(records, units)


def _documents(text: str) -> Iterator[Any]:
    """One document, or one a line."""
    decoder, position = json.JSONDecoder(), 0
    while (position := json.decoder.WHITESPACE.match(text, position).end()) < len(text):  # type: ignore[attr-defined]
        try:
            document, position = decoder.raw_decode(text, position)
        except ValueError as error:
            raise InputError(f"It is not whole JSON ({error}). Fetch it again, or save it as CSV.") from None
        yield document


def _records(item: Any, chosen: str | None, units: dict[str, str]) -> Iterator[Record]:
    """The innermost records, each with the plain values of those around it. Stated `units` are noted."""
    if isinstance(item, list):
        for each in item:
            yield from _records(each, chosen, units)
        return
    if not isinstance(item, dict):
        raise InputError("This JSON holds no records with named values. Save the table as CSV.")
    own, lists = _plain_values(item, units), _lists(item)
    if chosen in lists:
        lists = {chosen: lists[chosen]}
    if len(lists) > 1:
        raise InputError(
            f"The lists {join_names(lists)} each hold records. Choose one with {spell('sheet')}."
        )
    if not lists:
        yield own
    for inner in lists.values():
        for record in _records(inner, chosen, units):
            if "id" in own and "id" in record and "value" in record:  # a station's, and its sensor's
                record["sensor"] = record.pop("id")
            yield own | record


def _plain_values(item: Record, units: dict[str, str]) -> Record:
    values: Record = {}
    for key, value in item.items():
        if key == "geometry" and isinstance(value, dict) and value.get("type") == "Point":
            values |= dict(zip(("longitude", "latitude"), value["coordinates"], strict=False))
        elif key.endswith("units") and isinstance(value, dict):
            units |= {name: unit for name, unit in value.items() if isinstance(unit, str) and name != "time"}
        elif isinstance(value, dict) and "value" in value:
            values[key] = value["value"]
            if unit := next((value[name] for name in ("unit", "units", "unitCode") if value.get(name)), None):
                values[f"{key}_unit"] = str(unit).rpartition(":")[2]
        elif isinstance(value, dict):
            inner = _plain_values(value, units)
            values |= (
                inner if key == "properties" else {f"{key}_{name}": each for name, each in inner.items()}
            )
        elif not isinstance(value, list) and not (key == "type" and str(value).startswith("Feature")):
            values[key] = value
    return values


def _lists(item: Record) -> dict[str, list]:
    found = {}
    for key, value in item.items():
        if isinstance(value, list) and value and isinstance(value[0], dict) and key != "links":
            found[key] = value
        elif isinstance(value, dict) and key != "geometry":
            found |= {key if name == "" else name: inner for name, inner in _lists(value).items()}
    columns = {key: value for key, value in item.items() if isinstance(value, list) and key not in found}
    columns = {key: value for key, value in columns.items() if key not in ("bbox", "links", "coordinates")}
    if len(columns) > 1 and len({len(value) for value in columns.values()}) == 1:
        found[""] = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return found
