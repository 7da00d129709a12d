"""Commands that correct forecasts at stations."""

from pathlib import Path
from typing import Any

import click

import roadgrid
from roadgrid.cli import shared
from roadgrid.cli.commands import Section, flag, flags, print_table
from roadgrid.cli.shared import take_method, take_methods
from roadgrid.options.correction import BacktestOptions, DecisionOptions, HistoryOptions, QuantileOptions
from roadgrid.store import layout

commands = Section("Correct at stations")


@commands.command("fit")
@shared.store
@shared.variable
@shared.method
@flag("--until", "TIME", "Learn from what was known at this time; from all if left out.")
@shared.settings
@flags(HistoryOptions)
@shared.on_cluster
def fit(store: Path, **given: Any) -> None:
    """Learn a method's state and keep it in the store, so that the next correction is quick.

    \b
    Example: roadgrid fit store.zarr --variable air_temperature --method kalman --until 2024-01-20
    """
    from roadgrid.workflow.correction.issuing import on_cluster

    method = take_method(given)
    state = on_cluster(roadgrid.fit, store, method, **given)
    group = layout.FITTED.group(given["variable"], method.name)
    click.echo(f"{group}: trained until {state.attrs['trained_until']}")


@commands.command("correct")
@shared.store
@shared.variable
@shared.run
@shared.method
@shared.out_file
@shared.settings
@flags(QuantileOptions)
@flags(DecisionOptions)
@shared.on_cluster
def correct(store: Path, out: Path | None = None, **given: Any) -> None:
    """Correct one run at the stations, and keep the result in the store.

    Prints the corrections, or with --out the file's name, and why the decision tree rejects any station.

    \b
    Example: roadgrid correct store.zarr --variable air_temperature --run 2024-01-25T00:00 --out run.csv
    """
    from roadgrid.correct.auto import leaning
    from roadgrid.correct.decision import rejections
    from roadgrid.formats.results import as_table, correction_columns
    from roadgrid.workflow.correction.issuing import on_cluster

    method = take_method(given)
    issued = on_cluster(roadgrid.correct_run, store, method, out=out and out.absolute(), **given)
    if out:
        click.echo(out)
    else:
        print_table(as_table(correction_columns(issued)), decimals=2)
    if words := leaning(issued):
        click.echo(f"\n{words}")
    if len(rejected := rejections(issued)):
        print_table(rejected, title=f"\nNot approved at some or all leads: {len(rejected)} stations")


@commands.command("backtest")
@shared.store
@shared.variable
@shared.methods
@shared.start
@shared.end
@shared.out_file
@flag("--verif", "DIR", "Write a file for each method in verif's text format.")
@shared.settings
@flags(BacktestOptions)
@flags(DecisionOptions)
@shared.on_cluster
def backtest(**given: Any) -> None:
    """Score methods on past runs, each corrected from what was known at its issue.

    \b
    Example: roadgrid backtest store.zarr --variable air_temperature --method auto --method kalman
    """
    methods = take_methods(given)
    print_table(roadgrid.backtest_scores(roadgrid.backtest(methods=methods, **given)).reset_index())
