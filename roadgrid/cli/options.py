"""Arguments that several commands share, so that one thing has one spelling."""

from pathlib import Path
from typing import Annotated

import typer

from roadgrid.cubes.errors import InputError

Store = Annotated[Path, typer.Argument(metavar="STORE", help="The Zarr store.", show_default=False)]
Variable = Annotated[str, typer.Option("--variable", metavar="V", help="For example air_temperature.")]
MethodName = Annotated[str | None, typer.Option("--method", metavar="M", help="The correction method.")]
MethodNames = Annotated[
    list[str] | None, typer.Option("--method", metavar="M", help="A correction method; repeat to compare.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="[M.]KEY=VALUE", help="A setting of the method; repeat for more."),
]
Run = Annotated[str | None, typer.Option("--run", metavar="TIME", help="The run; the newest if left out.")]
Start = Annotated[str | None, typer.Option("--from", metavar="TIME", help="The first run, included.")]
End = Annotated[str | None, typer.Option("--to", metavar="TIME", help="The last run, included.")]
Delay = Annotated[
    str, typer.Option("--delay", metavar="DURATION", help="From a run's start to its issue, like 4h.")
]
OutFile = Annotated[Path | None, typer.Option("--out", metavar="FILE", help="Write a .csv or .nc file.")]
OutFolder = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write to.")]
Quantiles = Annotated[
    list[float] | None,
    typer.Option(
        "--quantile", metavar="LEVEL", help="A further quantile of auto, like 0.05; repeat for more."
    ),
]
KeepFlagged = Annotated[
    bool, typer.Option("--keep-flagged", help="Score against flagged readings too; they still train nothing.")
]
DecisionOption = Annotated[
    int | None,
    typer.Option("--decision-option", metavar="1|2|3", help="Which criteria approve a station's correction."),
]
DecisionDays = Annotated[
    int | None,
    typer.Option("--decision-days", metavar="N", help="Days of record that the decision looks at."),
]
OnlyApproved = Annotated[
    bool, typer.Option("--only-approved", help="Leave uncorrected what the decision tree rejects.")
]
Off = Annotated[
    list[str] | None,
    typer.Option("--off", metavar="STATION", help="Never correct this station; repeat for more."),
]


def named_values(settings: list[str] | None) -> dict[str, str]:
    """The words of --set by their keys, in which a hyphen stands for an underscore."""
    parts = [setting.partition("=") for setting in settings or ()]
    for key in (key for key, equals, _ in parts if not equals):
        raise InputError(f"--set {key} is not KEY=VALUE. Give it a value, as in --set {key}=30.")
    return {key.replace("-", "_"): value for key, _, value in parts}
