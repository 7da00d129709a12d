"""The checks as bits, and how CF describes them."""

from enum import IntFlag
from typing import Any

import numpy as np

from roadgrid.cubes import history


class Flag(IntFlag):
    """Each bit is a check that a reading failed, except `UNTESTED`: it had too few neighbours to ask."""

    RANGE = 1
    SPIKE = 2
    STUCK = 4
    DEW_POINT = 8
    FORECAST = 16
    NEIGHBOURS = 32
    UNTESTED = history.UNTESTED


def flag_name(variable: str) -> str:
    return f"{variable}_quality"


def flag_attributes(variable: str) -> dict[str, Any]:
    return {
        "long_name": f"checks that {variable.replace('_', ' ')} failed",
        "standard_name": "quality_flag",
        "flag_masks": np.array(list(Flag), np.uint8),
        "flag_meanings": " ".join(str(flag.name).lower() for flag in Flag),
    }
