"""The XML files of METRo, Environment Canada's road model: station, observation, forecast and roadcast."""

from pathlib import Path
from xml.etree.ElementTree import Element

import pandas as pd
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import ParseError, fromstring

from roadgrid.cubes.errors import InputError
from roadgrid.formats.tabular import limits
from roadgrid.formats.tabular.columns import mentions
from roadgrid.formats.tabular.sheets import FileReport, Heading, Sheet
from roadgrid.formats.tabular.text import whole_bytes
from roadgrid.options.ingest import ReadingOptions
from roadgrid.options.spelling import spell

_KINDS = {
    "station": "stations",
    "observation": "observations",
    "forecast": "forecasts",
    "roadcast": "forecasts",
}
_ELEMENTS = {
    "observation-time": ("time", "UTC"),
    "forecast-time": ("valid_time", "UTC"),
    "roadcast-time": ("valid_time", "UTC"),
    "at": ("air_temperature", "degC"),
    "td": ("dew_point_temperature", "degC"),
    "ws": ("wind_speed", "km h-1"),
    "cc": ("cloud_cover", "okta"),
    "ap": ("surface_air_pressure", "hPa"),
    "pi": ("precipitation_indicator", None),
    "sf": ("shortwave_down", "W m-2"),
    "ir": ("longwave_down", "W m-2"),
    "st": ("road_temperature", "degC"),
    "sst": ("subsurface_temperature", "degC"),
    "sc": ("road_state", None),
    "rc": ("road_state", None),
}
# METRo counts a centimetre of snow as a millimetre of water. In a roadcast, ra and sn lie on the road.
_PRECIPITATION = {
    "forecast": dict.fromkeys(("ra", "sn"), ("accumulated_precipitation", "mm")),
    "roadcast": dict.fromkeys(("qp-ra", "qp-sn"), ("precipitation_rate", "mm h-1")),
}
_STATES = {
    "sc": {"dry": "33", "wet": "34 36 39 41 42", "ice": "35 37 38", "frost": "40 43"},
    "rc": {"dry": "1", "wet": "2", "ice": "3 8", "slush": "4 6", "damp": "5", "frost": "7"},
}
_MISSING = r"9999(?:\.0*)?"


def open_metro(path: Path, options: ReadingOptions, report: FileReport) -> Sheet:
    root = _parse_xml(path)
    if root.tag not in _KINDS:
        raise InputError(f"This XML begins with <{root.tag[:40]}>, and is not METRo's. Save the data as CSV.")
    if report.kind != (kind := _KINDS[root.tag]):
        raise InputError(f"This METRo file holds {kind}. Give it with {spell(kind)}.")
    report.place = "record"
    station = (root.findtext("header/road-station") or root.findtext("header/station-id") or "").strip()
    labels = {"station": station} if station else {}
    if root.tag == "station":
        cells = {tag: (root.findtext(f"header//{tag}") or "").strip() for tag in ("latitude", "longitude")}
        cells["bridge"] = str(int((root.findtext("header/station-type") or "").strip() == "bridge"))
        row = pd.DataFrame([list(cells.values())], [1], dtype="str")
        return Sheet([Heading(tag) for tag in cells], [row], labels)
    elements = _ELEMENTS | _PRECIPITATION.get(root.tag, {})
    table = _records(root, set(elements))
    # The production date is when the file was written, which for a rerun is years later.
    if len(times := table.filter(["forecast-time", "roadcast-time"]).stack().dropna()):
        labels["run"] = times.iloc[0]
    for tag in ("latitude", "longitude"):
        if text := root.findtext(f"header//{tag}"):
            table[tag] = text.strip()
            elements |= {tag: (tag, None)}
    headings = [Heading(tag, elements[tag][1], elements[tag][0]) for tag in table]
    # The snow is part of the precipitation, and tells its kind too. Under one heading, both take its options.
    if root.tag == "forecast" and "sn" in table and not any(mentions(word, "sn") for word in options.columns):
        headings.append(Heading("sn", "mm", "accumulated_snowfall"))
        table = table.assign(snow=table["sn"])
    return Sheet(headings, [table.set_axis(range(len(headings)), axis=1)], labels)


def _parse_xml(path: Path) -> Element:
    try:
        return fromstring(whole_bytes(path).lstrip())
    except DefusedXmlException:
        raise InputError("The XML declares entities, which are never expanded. Remove its DOCTYPE.") from None
    except ParseError as error:
        raise InputError(f"The XML is broken: {error}. Repair it, or fetch it again.") from None


def _records(root: Element, tags: set[str]) -> pd.DataFrame:
    records = [*root.iterfind("measure-list/measure"), *root.iterfind("prediction-list/prediction")]
    if not records:
        raise InputError("It has no <measure> or <prediction>. Check the program that wrote it.")
    limits.check(len(records), limits.AXES["time"], what="records", remedy="Split the file.")
    cells = [
        {each.tag: (each.text or "").strip() for each in record if each.tag in tags} for record in records
    ]
    table = pd.DataFrame(cells, range(1, len(cells) + 1), dtype="str")
    for tag in table:
        table[tag] = table[tag].mask(table[tag].str.fullmatch(_MISSING))
        if tag in _STATES:
            words = {code: state for state, codes in _STATES[tag].items() for code in codes.split()}
            table[tag] = table[tag].map(words).fillna(table[tag].mask(table[tag].notna(), "unknown"))
    return table
