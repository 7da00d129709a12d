"""Commands that show roadgrid at work."""

import json
from typing import Any

import click

import roadgrid
from roadgrid.cli.commands import (
    Section,
    argument,
    flag,
    print_lines,
    print_table,
)
from roadgrid.cli.progress import showing_progress

commands = Section("Try it")


@commands.command("demo")
@argument("out", "[DIR]", required=False)
def demo(**given: Any) -> None:
    """Take a simulated Danish winter from CSV and GRIB files to tonight's frost, maps and a report.

    DIR is a new or empty folder; demo if left out.

    \b
    Example: roadgrid demo my-demo
    """
    with showing_progress():
        result = roadgrid.run_demo(**given)
    folder = result.grids.parents[1]
    steps = json.loads((folder / "manifest.json").read_bytes())["steps"]
    click.echo(f"Tonight's page: {folder.parent / 'index.html'}\n")
    print_lines([line for facts in steps.values() for line in facts.get("tonight", ())[:6]] + [""])
    _print_result(result)


@commands.command("example")
@click.argument("name", metavar="NAME")
@flag("--out", "DIR", "The folder to work in; NAME if left out.")
@flag("--source", "DIR", "Take the source files from here, and download nothing.")
def example(**given: Any) -> None:
    """Fetch real forecasts and observations, correct them, draw maps and write a report.

    NAME is the data set: hrrr-roads (road temperature) or mm5-northwest (air temperature, with maps).

    \b
    Example: roadgrid example hrrr-roads
    """
    _print_result(roadgrid.run_example(**given))


def _print_result(result: Any) -> None:
    """The verdict and the scores, then where the results are."""
    from roadgrid.plot.report.summary import summary_lines
    from roadgrid.plot.report.verdict import headline_scores

    scores = headline_scores(result.verification)
    print_lines([*summary_lines(result.verification), ""])
    print_table(
        scores[["count", "bias", "mae", "rmse", "within_1"]].to_dataframe().reset_index(),
        title="Errors in {variable}, degC ({note})".format_map(result.verification.attrs),
    )
    click.echo()
    for part in ("store", "grids", "maps", "report"):
        if (path := getattr(result, part)).exists():
            click.echo(f"{part.capitalize() + ':':<8}{path}")
