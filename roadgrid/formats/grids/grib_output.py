"""GRIB messages for corrected fields: a copy of the input's with new values, or one made from nothing."""

from math import ceil, log2
from typing import Any

import eccodes
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.errors import InputError, listed
from roadgrid.cubes.times import HOUR, MINUTE
from roadgrid.cubes.units import convert
from roadgrid.cubes.variables import VARIABLES
from roadgrid.formats.grids.grib_grids import definition_keys, read_definition
from roadgrid.formats.grids.grib_messages import MISSING, handle_of, scanned
from roadgrid.formats.grids.quantities import Label
from roadgrid.spatial.geometry import same_grid

#: The coarsest packing step, about 0.001 of the file's unit.
_STEP = 2.0**-10
#: Code table 4.3 of GRIB 2 has "post-processed forecast". GRIB 1 has only the number of the process.
POST_PROCESSED_FORECAST, GRIB1_PROCESS = 13, 213
#: Category and number in discipline 0, the height above ground, and the unit.
_PARAMETERS = {
    "air_temperature": (0, 0, 2, "K"),
    "dew_point_temperature": (0, 6, 2, "K"),
    "surface_temperature": (0, 0, 0, "K"),
    "road_temperature": (0, 17, 0, "K"),  # WMO has no code for a road; this is the skin temperature
    "relative_humidity": (1, 1, 2, "%"),
    "cloud_cover": (6, 1, 0, "%"),
    "wind_speed": (2, 1, 10, "m s-1"),
}


def packing_step(handle: int) -> float:
    """A step that divides the message's own, so that a cell without a correction keeps its exact value."""
    keys = ("bitsPerValue", "decimalScaleFactor", "binaryScaleFactor")
    if not all(eccodes.codes_is_defined(handle, key) for key in keys):
        return _STEP
    bits, decimal, binary = (eccodes.codes_get(handle, key) for key in keys)
    return min(_STEP, 2.0**binary) if bits and not decimal else _STEP


def repacked(handle: int, values: NDArray) -> bytes:
    """The message with other values, by row and column, and marked as post-processed."""
    step, values = packing_step(handle), scanned(handle, values).astype(float, copy=False)
    missing = np.isnan(values)
    present = values[~missing] if missing.any() else values
    bits = ceil(log2(np.ptp(present) / step + 2)) if len(present) else 16
    if eccodes.codes_get(handle, "packingType") not in ("grid_simple", "grid_ccsds"):
        eccodes.codes_set(handle, "packingType", "grid_simple")
    first_edition = eccodes.codes_get(handle, "edition") == 1
    mark = (
        {"generatingProcessIdentifier": GRIB1_PROCESS}
        if first_edition
        else {"typeOfGeneratingProcess": POST_PROCESSED_FORECAST}
    )
    # Whole bytes pack several times faster than odd widths.
    _set(handle, mark | {"decimalScaleFactor": 0, "bitsPerValue": min(8 * ceil(bits / 8), 32)})
    if missing.any():
        _set(handle, {"missingValue": MISSING, "bitmapPresent": 1})
        values = np.where(missing, MISSING, values)
    eccodes.codes_set_values(handle, values)
    return eccodes.codes_get_message(handle)


def template(grid: xr.Dataset, variable: str) -> bytes:
    """A GRIB 2 message with the grid and the parameter, for `from_template` to fill."""
    if variable not in _PARAMETERS:
        raise InputError(f"it has no code here for {variable}, only for {listed(_PARAMETERS)}")
    category, number, height, _ = _PARAMETERS[variable]
    level = {"typeOfLevel": "heightAboveGround", "level": height} if height else {"typeOfLevel": "surface"}
    handle = eccodes.codes_grib_new_from_samples("GRIB2")
    try:
        _set(
            handle,
            {
                "centre": 255,
                "tablesVersion": 21,
                "typeOfProcessedData": 1,
                "generatingProcessIdentifier": 255,
            },
        )
        _set(handle, definition_keys(grid))
        _set(handle, {"discipline": 0, "parameterCategory": category, "parameterNumber": number} | level)
        eccodes.codes_set_values(handle, np.zeros(grid["latitude"].size))
        if not same_grid(grid, read_definition(handle)):
            raise InputError("the grid's cells are not evenly spaced in a projection that it knows")
        return eccodes.codes_get_message(handle)
    finally:
        eccodes.codes_release(handle)


def from_template(
    message: bytes, values: NDArray, *, variable: str, label: Label, members: list[str]
) -> bytes:
    """A whole message for values in roadgrid's unit. Members with names are numbered in their order."""
    whole_hours = not label.lead % HOUR
    keys = {
        "dataDate": int(f"{label.run:%Y%m%d}"),
        "dataTime": int(f"{label.run:%H%M}"),
        "indicatorOfUnitOfTimeRange": int(whole_hours),
        "forecastTime": label.lead // (HOUR if whole_hours else MINUTE),
    }
    if label.member is not None:
        numbered = all(member.isdigit() and int(member) < 255 for member in members)
        number = int(label.member) if numbered else members.index(label.member)
        ensemble = {"perturbationNumber": number, "numberOfForecastsInEnsemble": len(members)}
        keys = {"productDefinitionTemplateNumber": 1} | ensemble | keys
    with handle_of(message) as handle:
        _set(handle, keys)
        units = {"source": VARIABLES[variable].units, "target": _PARAMETERS[variable][3]}
        return repacked(handle, convert(values.astype(float), **units))


def _set(handle: int, keys: dict[str, Any]) -> None:
    for key, value in keys.items():
        eccodes.codes_set(handle, key, value)
