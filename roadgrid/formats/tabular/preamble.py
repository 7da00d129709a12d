"""What the lines above a table say of it: its station and zone, and a legend of its columns."""

import re
from dataclasses import replace
from itertools import pairwise

from roadgrid.cubes.units import unit_in
from roadgrid.formats.tabular import zones
from roadgrid.formats.tabular.names import TEMPERATURES, recognise, squeeze
from roadgrid.formats.tabular.sheets import Heading, Sheet

_ENTRY = re.compile(r"[#\s\"]*([^:=,;\t]{1,40}?)\"?\s*(?:[:=,;\t]| - )\s*(.*?)[\s,;\"]*")
_STATION_KEYS = ("station", "stationid", "stationnumber", "siteid")
#: What a legend's words mean. The first that matches is taken.
_DESCRIPTIONS = {
    r"minimum|maximum|gust|duration|quality|occurrence|indicator|soil|sea|wet.?bulb": None,
    r"dew.?point": "dew_point_temperature",
    r"(road|pavement)( surface)? temperature": "road_temperature",
    r"^(air )?temperature": "air_temperature",
    r"relative.*humidity": "relative_humidity",
    r"^(hourly )?(precipitation|rainfall)": "precipitation",
    r"wind direction": "wind_from_direction",
    r"wind speed": "wind_speed",
}
_IMPERIAL = re.compile(r"(?i)\bunits?\b.*\b(english|imperial)\b")
_ABOUT_TIMES = re.compile(r"(?i)\b(times|timestamps?|dates)\b|\btime (is|in)\b")


def with_preamble(sheet: Sheet, lines: list[str], rows: list[list[str]]) -> Sheet:
    """The sheet with what the lines above its header say. `rows` are those lines, cut into cells."""
    entries = {squeeze(found[1]): found[2] for line in lines if (found := _ENTRY.fullmatch(line))}
    for keys, values in pairwise([cell for cell in row if cell] for row in rows):
        if len(keys) == len(values) > 2:  # a small table of its own
            entries |= dict(zip(map(squeeze, keys), values, strict=True))
    zone = next((zones.zone_of_cell(entries[key]) for key in zones.KEYS if entries.get(key)), None)
    zone = zone or next(filter(None, map(zones.zone_in, filter(_ABOUT_TIMES.search, lines))), None)
    station = next(
        (entries[key] for key in _STATION_KEYS if re.fullmatch(r"[\w.-]+", entries.get(key, ""))), None
    )
    scale = _temperature_unit(lines, sheet.headings)
    headings = [
        _explained(heading, entries.get(squeeze(heading.text), ""), scale) for heading in sheet.headings
    ]
    return replace(
        sheet, headings=headings, zone=zone, labels=sheet.labels | ({"station": station} if station else {})
    )


def _temperature_unit(lines: list[str], headings: list[Heading]) -> str | None:
    """The unit that a line gives to all temperatures."""
    columns = {squeeze(heading.text) for heading in headings}
    for line in lines:
        if (entry := _ENTRY.fullmatch(line)) and squeeze(entry[1]) in columns:
            continue
        if _IMPERIAL.search(line):
            return "degF"
        unit = unit_in(line) if re.search(r"(?i)temp|\bunits?\b", line) else None
        if unit and unit.split()[-1] in ("degC", "degF", "K"):
            return unit
    return None


def _explained(heading: Heading, description: str, temperature_unit: str | None) -> Heading:
    name, unit = recognise(heading.text, heading.unit)
    meant = next(
        (name for words, name in _DESCRIPTIONS.items() if re.search(words, description.lower())), None
    )
    unit = unit or unit_in(description) or (temperature_unit if (meant or name) in TEMPERATURES else None)
    if name in ("time", "valid_time", "hour", "date"):
        return replace(heading, unit=heading.unit or zones.zone_in(description))
    return replace(heading, unit=unit, described=meant if meant != name else None)
