"""HARMONIE's `vfld` forecasts and `vobs` observations, versions 4 and 5.

The first line counts the surface stations and the soundings; then come the parameters, one a line with its
hours of accumulation, and a line for each surface station. The times are only in the file's name.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from roadgrid.cubes.errors import InputError
from roadgrid.formats.tabular import limits
from roadgrid.formats.tabular.delimited import Layout, pieces
from roadgrid.formats.tabular.sheets import FileReport, Heading, Sheet
from roadgrid.formats.tabular.text import whole_bytes
from roadgrid.options.ingest import ReadingOptions
from roadgrid.options.spelling import spell

_TIME = r"((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d[0-2]\d)"
_ENDING = r"(?:\.[A-Za-z]\w*)*$"
_PARAMETERS = {
    "TT": ("air_temperature", "K"),
    "TD": ("dew_point_temperature", "K"),
    "RH": ("relative_humidity", "%"),
    "FF": ("wind_speed", "m s-1"),
    "DD": ("wind_from_direction", "degree"),
    "NN": ("cloud_cover", "okta"),
    "CH": ("cloud_base_height", "m"),
    "LC": ("low_cloud_cover", "okta"),
    "PS": ("sea_level_pressure", "hPa"),
    "PSS": ("surface_air_pressure", "hPa"),
    "QQ": ("specific_humidity", "1"),
    "VI": ("visibility", "m"),
    "GX": ("wind_gust", "m s-1"),
    "TX": ("maximum_temperature", "K"),
    "TN": ("minimum_temperature", "K"),
}


def open_harmonie(path: Path, options: ReadingOptions, report: FileReport) -> Sheet:
    lines = whole_bytes(path).decode("utf-8-sig", "replace").splitlines()
    stations, _, version = map(int, lines[0].split())
    if version not in (4, 5):
        raise InputError(f"This vfld or vobs file has version {version}. Write it as version 4 or 5.")
    start = 2 + int(lines[1])
    limits.check(start, limits.COLUMNS, what="parameters", remedy="Check line 2.")
    if len(lines) < start + stations:
        raise InputError(f"It ends at line {len(lines)}, before its {stations} stations do. Fetch it again.")
    forecast = path.name.startswith("vfld") or (
        report.kind == "forecasts" and not path.name.startswith("vobs")
    )
    if report.kind != "stations" and forecast != (report.kind == "forecasts"):
        kind = "forecasts" if forecast else "observations"
        raise InputError(f"This file holds {kind}. Give it with {spell(kind)}.")
    parameters = [_parameter(line, number, forecast) for number, line in enumerate(lines[2:start], 3)]
    place = [Heading("station"), Heading("latitude"), Heading("longitude")]
    # A vfld file has the model's height in the place of the station's, or as the parameter FI.
    if not (forecast and version == 4 and "FI" in [heading.text for heading in parameters]):
        place.append(Heading("height", "m", "model_elevation" if forecast else "elevation"))
    layout = Layout(" ", place + parameters, {len(place + parameters)}, start)
    rows = _with_wmo_numbers(pieces([lines[: start + stations]], layout, report))
    if report.kind == "stations":
        kept = [h if h in place or h.name == "model_elevation" else Heading("") for h in layout.headings]
        return Sheet(kept, rows)
    return Sheet(layout.headings, rows, _labels(path.name, forecast, options))


def _parameter(line: str, number: int, forecast: bool) -> Heading:
    found = re.fullmatch(r"\s*(\w+) +(-?\d+)\s*", line)
    if found is None:
        raise InputError(f"Line {number} should have a parameter and its hours, like 'TT 0'. Fetch it again.")
    code, hours = found[1], int(found[2])
    if code == "FI":
        return Heading(code, "m", "model_elevation")
    if code == "PE" and forecast:
        return Heading(code, "mm", "accumulated_precipitation")
    if re.fullmatch(r"PE\d*", code):
        period = {"cell_methods": "time: sum", "period_hours": float(hours)}
        return Heading(code, "mm", f"precipitation_{hours}h", period)
    name, unit = _PARAMETERS.get(code, (None, None))
    return Heading(code, unit, name)


def _with_wmo_numbers(rows: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """vobs pads a station's number to seven digits and vfld to five."""
    for piece in rows:
        piece[0] = piece[0].str.lstrip("0").str.zfill(5)
        yield piece


def _labels(name: str, forecast: bool, options: ReadingOptions) -> dict[str, str]:
    if not forecast and (found := re.search(_TIME + _ENDING, name)):
        return {"time": f"{found[1]}Z"}
    if forecast and (found := re.search(_TIME + r"(\d{2,3})" + _ENDING, name)):
        member = re.search(r"mbr(\d{3})", name)
        return {"run": f"{found[1]}Z", "lead": found[2]} | ({"member": str(int(member[1]))} if member else {})
    if options.run and options.lead:
        return {}
    pattern = "vfld<experiment>YYYYMMDDHHLL" if forecast else "vobsYYYYMMDDHH"
    raise InputError(
        f"Its name does not give its time. Name it {pattern}, or give {spell('run')} and {spell('lead')}."
    )
