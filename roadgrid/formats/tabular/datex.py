"""DATEX II measured data, versions 2 and 3: the XML in which European road networks publish readings."""

from pathlib import Path
from typing import Any

from roadgrid.cubes.errors import InputError
from roadgrid.formats.tabular.sheets import FileReport, Sheet, sheet_of_records
from roadgrid.formats.tabular.text import whole_bytes
from roadgrid.options.ingest import ReadingOptions

#: By an element and the one within it that has the number, the column and its unit.
_QUANTITIES = {
    ("airTemperature", "temperature"): ("air_temperature", "degC"),
    ("dewPointTemperature", "temperature"): ("dew_point_temperature", "degC"),
    ("roadSurfaceTemperature", "temperature"): ("road_temperature", "degC"),
    ("relativeHumidity", "percentage"): ("relative_humidity", "%"),
    ("windSpeed", "speed"): ("wind_speed", "km h-1"),
    ("windSpeed", "windSpeed"): ("wind_speed", "m s-1"),
    ("windDirectionBearing", "directionBearing"): ("wind_from_direction", "degree"),
    ("precipitationIntensity", "millimetresPerHourIntensity"): ("precipitation_rate", "mm h-1"),
}


def open_datex(path: Path, options: ReadingOptions, report: FileReport) -> Sheet:
    from defusedxml.ElementTree import fromstring

    root = fromstring(whole_bytes(path))
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    units: dict[str, str] = {}
    records = [_record(site, units) for site in root.iter("siteMeasurements")]
    if not records:
        raise InputError("This DATEX II file has no measurements. Give a MeasuredDataPublication.")
    report.place = "site"
    return sheet_of_records(records, units)


def _record(site: Any, units: dict[str, str]) -> dict[str, Any]:
    """A site's second sensor of a kind becomes a column like road_temperature_2."""
    time = site.findtext("measurementTimeDefault/timeValue") or site.findtext("measurementTimeDefault", "")
    record = {"station": site.find("measurementSiteReference").get("id"), "time": time.strip()}
    for (outer, inner), (name, unit) in _QUANTITIES.items():
        elements = [element for element in site.iter(outer) if element.find(inner) is not None]
        for number, element in enumerate(elements, 1):
            column = name if number == 1 else f"{name}_{number}"
            is_faulty = element.findtext("dataError", "").strip() in ("true", "1")
            record[column], units[column] = "" if is_faulty else element.findtext(inner).strip(), unit
    if state := site.findtext(".//weatherRelatedRoadConditionType"):
        record["road_state"] = state.strip()
    return record
