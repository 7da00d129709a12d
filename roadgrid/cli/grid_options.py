"""Arguments of the commands that read model files or interpolate."""

from pathlib import Path
from typing import Annotated

import typer

Terrain = Annotated[
    Path | None, typer.Option("--terrain", metavar="FILE", help="Height and land fraction, on any grid.")
]
Parameters = Annotated[
    list[str] | None,
    typer.Option("--parameter", metavar="NAME=CODE[@LEVEL][:UNIT]", help="Name a field of the model files."),
]
Rejected = Annotated[
    str, typer.Option("--rejected", metavar="omit|zero", help="What a rejected station counts as.")
]
LengthScale = Annotated[
    float | None, typer.Option("--length-scale", metavar="KM", help="Fitted if left out.")
]
HeightScale = Annotated[float | None, typer.Option("--height-scale", metavar="M", help="Fitted if left out.")]
LandScale = Annotated[float | None, typer.Option("--land-scale", metavar="FRACTION", help="0.5 if left out.")]
NoiseRatio = Annotated[float | None, typer.Option("--noise-ratio", metavar="R", help="Fitted if left out.")]
Variables = Annotated[
    list[str] | None, typer.Option("--variable", metavar="V", help="Take only this from model files; repeat.")
]
Sampling = Annotated[
    str,
    typer.Option(
        "--sampling", metavar="bilinear|nearest|inverse-distance", help="Of the cells at a station."
    ),
]
PreferLand = Annotated[bool, typer.Option("--prefer-land", help="Sample land cells where there are any.")]
LapseRate = Annotated[
    float,
    typer.Option("--lapse-rate", metavar="K/KM", help="Move temperatures to the station's height: 6.5."),
]
