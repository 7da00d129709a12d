"""Quality flags: the checks as bits, how CF describes them, and which readings they rule out."""

from enum import IntFlag
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from roadgrid.cubes.derived import required_inputs

_Flags = TypeVar("_Flags", xr.DataArray, np.ndarray)
_ENDING = "_quality"


class Flag(IntFlag):
    """Each bit is a check that a reading failed, except `UNTESTED`: it had too few neighbours to ask."""

    RANGE = 1
    SPIKE = 2
    STUCK = 4
    DEW_POINT = 8
    FORECAST = 16
    NEIGHBOURS = 32
    UNTESTED = 128


def flag_name(variable: object) -> str:
    return f"{variable}{_ENDING}"


def flagged_variable(name: object) -> str | None:
    """The variable whose flags have this name; None for any other name."""
    return str(name).removesuffix(_ENDING) if str(name).endswith(_ENDING) else None


def flag_attributes(variable: str) -> dict[str, Any]:
    return {
        "long_name": f"checks that {variable.replace('_', ' ')} failed",
        "standard_name": "quality_flag",
        "flag_masks": np.array(list(Flag), np.uint8),
        "flag_meanings": " ".join(str(flag.name).lower() for flag in Flag),
    }


def is_flagged(flags: _Flags) -> _Flags:
    """Whether a reading failed any check."""
    # No bit operation: flags turn to floats when a station without readings is added.
    return (flags > 0) & (flags != Flag.UNTESTED.value)


def mask_flagged(observations: xr.Dataset, name: str) -> xr.Dataset:
    """The observations needed for one variable, blank where a reading is flagged."""
    kept = observations[[needed for needed in required_inputs(name) if needed in observations]]
    for needed in list(kept.data_vars):
        if (flags := observations.get(flag_name(needed))) is not None:
            kept[needed] = kept[needed].where(~is_flagged(flags))
    return kept
