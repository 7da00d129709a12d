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
