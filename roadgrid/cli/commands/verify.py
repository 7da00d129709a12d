"""roadgrid verify"""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from roadgrid.cli import options
from roadgrid.cli.methods import chosen_methods
from roadgrid.cli.printing import print_table


def _option(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=text)


def command(
    store: options.Store,
    variable: options.Variable,
    method: options.MethodNames = None,
    start: options.Start = None,
    end: options.End = None,
    report: Annotated[Path | None, _option("--report", "FILE.html", "Also write a report.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every table as JSON.")] = False,
    by: Annotated[
        list[str] | None, _option("--by", "GROUP", "station, lead, hour or month; repeat to mix.")
    ] = None,
    subset: Annotated[
        str, _option("--subset", "NAME", "Print only night, near_zero, clear, cloudy or ahead.")
    ] = "all",
    threshold: Annotated[float, _option("--threshold", "DEGC", "Frost is at or below this.")] = 0.0,
    timezone: Annotated[str, _option("--timezone", "ZONE", "Of nights, hours and months.")] = "UTC",
    night: Annotated[str, _option("--night", "HH-HH", "The first and last hour of a night.")] = "18-06",
    marginal: Annotated[float, _option("--marginal", "DEGC", "A marginal night falls to this.")] = 5.0,
    cost: Annotated[float, _option("--cost", "C", "Of treating one station's roads for a night.")] = 1.0,
    loss: Annotated[float, _option("--loss", "L", "From one untreated frost.")] = 8.0,
    currency: Annotated[str, _option("--currency", "NAME", "The unit of cost and loss, like EUR.")] = "",
    note: Annotated[str, _option("--note", "TEXT", "A notice at the top of the report.")] = "",
    delay: Annotated[
        str | None,
        typer.Option(metavar="DURATION", help="From a run's start to its issue; by default as issued, or 0."),
    ] = None,
    keep_flagged: options.KeepFlagged = False,
    settings: options.Settings = None,
) -> None:
    """Score what was issued, or with --method a backtest: errors, frost, money, and how sure the gain is.

    \b
    Example: roadgrid verify store.zarr --variable road_temperature --method auto --report report.html
    """
    from roadgrid.plot.report.summary import summary_lines, summary_tables
    from roadgrid.verify.records import as_plain
    from roadgrid.workflow.verification import verify_store

    verification = verify_store(
        store,
        variable=variable,
        methods=chosen_methods(method, settings) if method or settings else None,
        start=start,
        end=end,
        delay=delay,
        keep_flagged=keep_flagged,
        by=[name for names in by or () for name in names.split(",")],
        subset=subset,
        threshold=threshold,
        timezone=timezone,
        night=night,
        marginal=marginal,
        cost=cost,
        loss=loss,
        currency=currency,
        report=report,
        note=note,
    )
    if as_json:
        typer.echo(json.dumps(as_plain(verification), indent=1, allow_nan=False))
        return
    typer.echo("\n".join(summary_lines(verification)))
    for title, table in summary_tables(verification):
        print_table(table, title=f"\n{title}")
    if report:
        typer.echo(f"\nReport: {report}")
