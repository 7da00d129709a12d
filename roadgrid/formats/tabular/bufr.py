"""Surface stations' reports in BUFR, through ecCodes."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import eccodes

from roadgrid.cubes.errors import InputError
from roadgrid.formats.tabular.sheets import FileReport, Sheet, sheet_of_records
from roadgrid.options.ingest import ReadingOptions

#: Each column's unit, and the keys that may hold it. Of a key that is repeated, the first counts.
_COLUMNS = {
    "latitude": ("degree", "latitude"),
    "longitude": ("degree", "longitude"),
    "elevation": ("m", "heightOfStationGroundAboveMeanSeaLevel heightOfStation"),
    "air_temperature": ("K", "airTemperatureAt2M airTemperature"),
    "dew_point_temperature": ("K", "dewpointTemperatureAt2M dewpointTemperature"),
    "road_temperature": ("K", "roadSurfaceTemperature"),
    "relative_humidity": ("%", "relativeHumidity"),
    "surface_air_pressure": ("Pa", "nonCoordinatePressure"),
    "cloud_cover": ("%", "cloudCoverTotal"),
    "wind_speed": ("m s-1", "windSpeedAt10M windSpeed"),
    "wind_from_direction": ("degree", "windDirectionAt10M windDirection"),
}
_IDS = (
    "wigosLocalIdentifierCharacter nationalStationNumber shortStationName stationOrSiteName longStationName"
)
#: Table A: land, sea, and no category.
_AT_THE_SURFACE = (0, 1, 255)
_SKY_OBSCURED = 113


def open_bufr(path: Path, options: ReadingOptions, report: FileReport) -> Sheet:
    records: list[dict[str, Any]] = []
    with path.open("rb") as file:
        while (message := eccodes.codes_bufr_new_from_file(file)) is not None:
            with ExitStack() as stack:
                stack.callback(eccodes.codes_release, message)
                if eccodes.codes_get(message, "dataCategory") in _AT_THE_SURFACE:
                    records += map(_record, _subsets(message))
    if not records:
        raise InputError("This BUFR file has no report of a surface station. Give one with SYNOP reports.")
    report.place = "report"
    return sheet_of_records(records, {name: unit for name, (unit, _) in _COLUMNS.items()})


def _subsets(message: int) -> Iterator[int]:
    """Each station's report as an unpacked message of its own."""
    eccodes.codes_set(message, "unpack", 1)
    if (count := eccodes.codes_get(message, "numberOfSubsets")) == 1:
        yield message
        return
    for number in range(1, count + 1):
        with ExitStack() as stack:
            stack.callback(eccodes.codes_release, copy := eccodes.codes_clone(message))
            for key, value in {"unpack": 1, "extractSubset": number, "doExtractSubsets": 1}.items():
                eccodes.codes_set(copy, key, value)
            stack.callback(eccodes.codes_release, subset := eccodes.codes_clone(copy))
            eccodes.codes_set(subset, "unpack", 1)
            yield subset


def _record(subset: int) -> dict[str, Any]:
    block, number = _first(subset, "blockNumber"), _first(subset, "stationNumber")
    station = _first(subset, _IDS) if None in (block, number) else f"{block:02d}{number:03d}"
    clock = [_first(subset, part) for part in ("year", "month", "day", "hour")]
    minute = _first(subset, "minute") or 0
    time = "" if None in clock else "{:04d}-{:02d}-{:02d}T{:02d}:{:02d}Z".format(*clock, minute)
    values = {name: _first(subset, keys) for name, (_, keys) in _COLUMNS.items()}
    if values["cloud_cover"] == _SKY_OBSCURED:
        values["cloud_cover"] = 100
    return {"station": station, "time": time} | {
        name: each for name, each in values.items() if each is not None
    }


def _first(subset: int, keys: str) -> Any:
    missing = (eccodes.CODES_MISSING_LONG, eccodes.CODES_MISSING_DOUBLE, "")
    for key in (f"#1#{key}" for key in keys.split()):
        if eccodes.codes_is_defined(subset, key) and (value := eccodes.codes_get(subset, key)) not in missing:
            return value.strip() if isinstance(value, str) else round(value, 6)
    return None
