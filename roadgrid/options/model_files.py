"""The options for reading a weather model's gridded files."""

from typing import Literal

from roadgrid.options.base import Options, Pairs, Several, option


class SamplingOptions(Options):
    """Which fields of model files are read, and how they are taken at the stations."""

    variables: Several[str] | None = option(
        None, "V", "Take only this variable from model files.", flag="--variable"
    )
    parameters: Pairs | None = option(
        {}, "NAME=CODE[@LEVEL][:UNIT]", "Name a field of the model files.", flag="--parameter"
    )
    sampling: Literal["bilinear", "nearest", "inverse-distance"] = option(
        "bilinear", "", "How the cells around a station give its value."
    )
    prefer_land: bool = option(False, "", "Sample land cells where there are any.")
    lapse_rate: float = option(
        0.0, "K/KM", "Move temperatures to the station's height at this rate in K/km; 6.5 is usual."
    )
