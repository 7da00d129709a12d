"""The options for reading a weather model's gridded files."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

from pydantic import field_validator

from roadgrid.options.base import Options, Pairs, Several, option

Weighting = Literal["bilinear", "nearest", "inverse-distance"]


class SamplingOptions(Options):
    """Which fields of model files are read, and how they are taken at the stations."""

    variables: Several[str] | None = option(
        None, "V", "Take only this variable from model files.", flag="--variable"
    )
    parameters: Pairs | None = option(
        {},
        "NAME=CODE[@LEVEL][:UNIT]",
        "Name a field that is not recognised, like road_temperature=192.0.4:K.",
        flag="--parameter",
    )
    sampling: Weighting = option("bilinear", "", "How the cells around a station give its value.")
    post_processed: bool = option(
        False, "", "Accept files that are marked as corrected, and take them as raw forecasts."
    )
    prefer_land: bool = option(
        False, "", "Sample only cells that are at least half land, where there are any."
    )
    lapse_rate: float = option(
        0.0,
        "K/KM",
        "Move temperatures to the station's height at this rate in K/km; 6.5 is usual.",
        gt=-100,
        lt=100,
    )

    @field_validator("parameters", mode="before")
    @classmethod
    def _list_words(cls, given: Any) -> Any:
        return list(given) if isinstance(given, Iterable) and not isinstance(given, Mapping | str) else given
