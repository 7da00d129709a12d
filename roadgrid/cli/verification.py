"""Commands that score forecasts."""

import json
from typing import Any

import click

import roadgrid
from roadgrid.cli import shared
from roadgrid.cli.commands import Section, flag, flags, print_lines, print_table
from roadgrid.cli.shared import take_methods
from roadgrid.options.verification import VerificationOptions

commands = Section("Verify")


@commands.command("verify")
@shared.store
@shared.variable
@shared.methods
@shared.start
@shared.end
@flag("--report", "FILE.html", "Also write a report.")
@flag("--json", "", "Print every table as JSON.", name="as_json")
@flag("--station", "ID", "Score only this station.", name="stations", multiple=True)
@flags(VerificationOptions)
@shared.stored_delay
@shared.first_guess
@shared.keep_flagged
@shared.settings
def verify(as_json: bool = False, by: tuple[str, ...] = (), **given: Any) -> None:
    """Score what was issued, or with --method a backtest: errors, frost, money, and how sure the gain is.

    \b
    Example: roadgrid verify store.zarr --variable road_temperature --method auto --report report.html
    """
    from roadgrid.plot.report.summary import summary_lines, summary_tables
    from roadgrid.verify.tables import as_plain

    methods = take_methods(given) if "methods" in given or "settings" in given else None
    groups = [name for names in by for name in names.split(",")]
    verification = roadgrid.verify_store(methods=methods, by=groups, **given)
    if as_json:
        click.echo(json.dumps(as_plain(verification), indent=1, allow_nan=False))
        return
    print_lines(summary_lines(verification))
    for title, table in summary_tables(verification):
        print_table(table, title=f"\n{title}")
    if "report" in given:
        click.echo(f"\nReport: {given['report']}")
