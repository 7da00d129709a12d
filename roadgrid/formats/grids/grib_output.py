"""GRIB messages for corrected fields: a copy of the input's with new values, or one made from nothing."""

from math import ceil, log2
from typing import Any, NamedTuple

import eccodes
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.physics import ZERO_CELSIUS
from roadgrid.cubes.times import HOUR, MINUTE
from roadgrid.formats.grids.grib_grids import definition_keys, read_definition
from roadgrid.formats.grids.grib_messages import MISSING, POST_PROCESSED, GribField, handle_of, scanned
from roadgrid.formats.grids.quantities import Field, Label
from roadgrid.formats.grids.records import ZERO
from roadgrid.spatial.geometry import same_grid

#: The coarsest packing step, about 0.001 of the file's unit.
_STEP = 2.0**-10
_TABLES = 30
_BELOW_LOWER_LIMIT = 0  # code table 4.9
_EVENT_PROBABILITY = 8  # code table 1.4
_FORECAST = 2  # code table 4.3
_SURFACE, _CLOUD_BASE, _TOP, _ABOVE_GROUND, _ROAD, _NONE = 1, 2, 8, 103, 187, 255  # code table 4.5
_STATISTICS = {"mean": 0, "sum": 1, "maximum": 2, "minimum": 3}  # code table 4.10
_PARTS_OF_A_TIME = ("year", "month", "day", "hour", "minute", "second")


class _Code(NamedTuple):
    """A parameter of discipline 0. `factor` and `offset` take roadgrid's unit to GRIB's."""

    category: int
    number: int
    surface: int = _SURFACE
    height: int | None = None
    up_to: int = _NONE
    factor: float = 1.0
    offset: float = 0.0


_CODES = {
    "air_temperature": _Code(0, 0, _ABOVE_GROUND, 2, offset=ZERO_CELSIUS),
    "dew_point_temperature": _Code(0, 6, _ABOVE_GROUND, 2, offset=ZERO_CELSIUS),
    "surface_temperature": _Code(0, 0, offset=ZERO_CELSIUS),
    "road_temperature": _Code(0, 0, _ROAD, offset=ZERO_CELSIUS),
    "relative_humidity": _Code(1, 1, _ABOVE_GROUND, 2),
    "specific_humidity": _Code(1, 0, _ABOVE_GROUND, 2),
    "surface_air_pressure": _Code(3, 0),
    "cloud_cover": _Code(6, 1, up_to=_TOP),
    "cloud_base_height": _Code(6, 11, _CLOUD_BASE),
    "boundary_layer_height": _Code(3, 18),
    "wind_speed": _Code(2, 1, _ABOVE_GROUND, 10),
    "wind_from_direction": _Code(2, 0, _ABOVE_GROUND, 10),
    "shortwave_down": _Code(4, 7),
    "longwave_down": _Code(5, 3),
    "precipitation": _Code(1, 52),
    "precipitation_rate": _Code(1, 7, factor=1 / 3600),
}


def variable_of(handle: int) -> str | None:
    """The variable that `template` gave a message."""
    keys = ("parameterCategory", "parameterNumber", "typeOfFirstFixedSurface")
    found = tuple(eccodes.codes_get(handle, key, int) for key in keys)
    return next((name for name, code in _CODES.items() if code[:3] == found), None)


def in_own_unit(values: NDArray, variable: str) -> NDArray:
    return (values - _CODES[variable].offset) / _CODES[variable].factor


def edition_of(message: bytes) -> int:
    """The eighth byte of a message holds its edition."""
    return message[7]


def corrected_copy(field: Field, decoded: NDArray, correction: NDArray) -> bytes:
    """The field's own message, with the correction added to its `decoded` values."""
    assert isinstance(field.record.source, GribField)
    with field.record.source.opened() as handle:
        step = packing_step(handle)
        return repack(handle, field.corrected(decoded, np.rint(correction / step) * step))


def packing_step(handle: int) -> float:
    """A step that divides the message's own, so that a cell without a correction keeps its exact value."""
    keys = ("bitsPerValue", "decimalScaleFactor", "binaryScaleFactor")
    if not all(eccodes.codes_is_defined(handle, key) for key in keys):
        return _STEP
    bits, decimal, binary = (eccodes.codes_get(handle, key) for key in keys)
    return min(_STEP, 2.0**binary) if bits and not decimal else _STEP


def repack(handle: int, values: NDArray, *, marked: bool = True) -> bytes:
    """The message with other values, by row and column, and if `marked` with the mark of post-processing."""
    step = packing_step(handle)
    values = scanned(handle, values).astype(float, copy=False)
    missing = np.isnan(values)
    present = values[~missing] if missing.any() else values
    # Sixteen bits at least, for quantities whose whole range is under a step, as rain in kg m-2 s-1 is.
    bits = max(ceil(log2(np.ptp(present) / step + 2)) if len(present) else 0, 16)
    if eccodes.codes_get(handle, "packingType") not in ("grid_simple", "grid_ccsds"):
        eccodes.codes_set(handle, "packingType", "grid_simple")
    if marked:
        eccodes.codes_set(handle, *POST_PROCESSED[eccodes.codes_get(handle, "edition")])
    # Whole bytes pack several times faster than odd widths.
    _set(handle, {"decimalScaleFactor": 0, "bitsPerValue": min(8 * ceil(bits / 8), 32)})
    if missing.any():
        _set(handle, {"missingValue": MISSING, "bitmapPresent": 1})
        values = np.where(missing, MISSING, values)
    eccodes.codes_set_values(handle, values)
    return eccodes.codes_get_message(handle)


def template(grid: xr.Dataset, variable: str, like: Field | None = None) -> bytes:
    """A GRIB 2 message with the grid and the parameter, for `from_template` to fill.

    It keeps the producer and the grid's definition of the field that it is `like`, if that is GRIB 2.
    """
    if variable not in _CODES:
        raise InputError(f"it has no code here for {variable}, only for {join_names(_CODES, most=20)}")
    code = _CODES[variable]
    parameter = {"discipline": 0, "parameterCategory": code.category, "parameterNumber": code.number}
    parameter |= {"typeOfFirstFixedSurface": code.surface, "typeOfSecondFixedSurface": code.up_to}
    if code.height:
        parameter |= {"scaleFactorOfFirstFixedSurface": 0, "scaledValueOfFirstFixedSurface": code.height}
    if like is not None and isinstance(like.record.source, GribField):
        with like.record.source.opened() as handle:
            if eccodes.codes_get(handle, "edition") == 2:
                _set(handle, {"deleteLocalDefinition": 1, "productDefinitionTemplateNumber": 0})
                for key in ("scaleFactorOfFirstFixedSurface", "scaledValueOfFirstFixedSurface"):
                    eccodes.codes_set_missing(handle, key)
                _set(handle, {"tablesVersion": _TABLES, "typeOfProcessedData": 1} | parameter)
                return repack(handle, np.zeros(grid["latitude"].shape), marked=False)
    keys = {"centre": 255, "tablesVersion": _TABLES, "typeOfProcessedData": 1}
    keys |= {"generatingProcessIdentifier": 255} | definition_keys(grid) | parameter
    handle = eccodes.codes_grib_new_from_samples("GRIB2")
    try:
        _set(handle, keys)
        eccodes.codes_set_values(handle, np.zeros(grid["latitude"].size))
        message = eccodes.codes_get_message(handle)
    finally:
        eccodes.codes_release(handle)
    with handle_of(message) as handle:  # only a new handle has the keys that follow from the earth's shape
        if not same_grid(grid, read_definition(handle)):
            raise InputError("the grid's cells are not evenly spaced in a projection that it knows")
    return message


def from_template(
    message: bytes,
    values: NDArray,
    *,
    variable: str,
    label: Label,
    members: list[str],
    statistic: str | None = None,
    period: pd.Timedelta | None = None,
    marked: bool = True,
    probability_below: float | None = None,
    percentile: float | None = None,
) -> bytes:
    """A whole message for values in roadgrid's unit. Members with names are numbered in their order.

    The values may be a `percentile` of the variable, or the probability (0 to 1) that it is below a limit.
    """
    code = _CODES[variable]
    keys: dict[str, Any] = {
        "dataDate": int(f"{label.run:%Y%m%d}"),
        "dataTime": int(f"{label.run:%H%M}"),
        "productDefinitionTemplateNumber": _product_template(label, statistic),
        "typeOfGeneratingProcess": _FORECAST,
    }
    factor, offset = code.factor, code.offset
    if percentile is not None:
        keys |= {
            "productDefinitionTemplateNumber": 10 if statistic else 6,
            "percentileValue": int(percentile),
        }
    if probability_below is not None:
        limit = round(100 * (probability_below * factor + offset))
        keys |= {"productDefinitionTemplateNumber": 9 if statistic else 5}
        keys |= {"typeOfProcessedData": _EVENT_PROBABILITY, "probabilityType": _BELOW_LOWER_LIMIT}
        keys |= {"forecastProbabilityNumber": 1, "totalNumberOfForecastProbabilities": 1}
        keys |= {"scaleFactorOfLowerLimit": 2, "scaledValueOfLowerLimit": limit}
        factor, offset = 100, 0  # WMO's probabilities are in per cent
    if label.member is not None:
        numbered = all(member.isdigit() and int(member) < 255 for member in members)
        keys["perturbationNumber"] = int(label.member) if numbered else members.index(label.member)
        keys["numberOfForecastsInEnsemble"] = len(members)
    start = max(label.lead - period, ZERO) if statistic and period else label.lead
    unit_code, unit = (0, MINUTE) if label.lead % HOUR or start % HOUR else (1, HOUR)
    keys |= {"indicatorOfUnitOfTimeRange": unit_code, "forecastTime": start // unit}
    if statistic:
        end = label.run + label.lead
        keys |= {f"{part}OfEndOfOverallTimeInterval": getattr(end, part) for part in _PARTS_OF_A_TIME}
        keys |= {"typeOfStatisticalProcessing": _STATISTICS[statistic], "typeOfTimeIncrement": 2}
        keys |= {"indicatorOfUnitForTimeRange": unit_code, "lengthOfTimeRange": (label.lead - start) // unit}
    with handle_of(message) as handle:
        _set(handle, keys)
        if probability_below is not None:
            eccodes.codes_set_missing(handle, "scaleFactorOfUpperLimit")
            eccodes.codes_set_missing(handle, "scaledValueOfUpperLimit")
        return repack(handle, values.astype(float) * factor + offset, marked=marked)


def _product_template(label: Label, statistic: str | None) -> int:
    """Code table 4.0: a single forecast or a member, at an instant or over a period."""
    if label.member is None:
        return 8 if statistic else 0
    return 11 if statistic else 1


def _set(handle: int, keys: dict[str, Any]) -> None:
    for key, value in keys.items():
        eccodes.codes_set(handle, key, value)
