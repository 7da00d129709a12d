"""roadgrid correct"""

import typer

from roadgrid.cli import options
from roadgrid.cli.methods import chosen_methods, decided
from roadgrid.cli.printing import print_table


def command(
    store: options.Store,
    variable: options.Variable,
    run: options.Run = None,
    method: options.MethodName = None,
    out: options.OutFile = None,
    delay: options.Delay = "0",
    settings: options.Settings = None,
    quantiles: options.Quantiles = None,
    decision_option: options.DecisionOption = None,
    decision_days: options.DecisionDays = None,
    only_approved: options.OnlyApproved = False,
    off: options.Off = None,
) -> None:
    """Correct one run at the stations, and keep the result in the store.

    Prints the corrections, or with --out the file's name, and why the decision tree rejects any station.

    \b
    Example: roadgrid correct store.zarr --variable air_temperature --run 2024-01-25T00:00 --out run.csv
    """
    from roadgrid.correct.auto import leaning
    from roadgrid.correct.decision import rejections
    from roadgrid.formats.results import as_table, correction_columns
    from roadgrid.workflow.correction import correct_run

    [chosen] = chosen_methods([method] if method else None, settings)
    chosen = decided(chosen, option=decision_option, days=decision_days, only_approved=only_approved, off=off)
    issued = correct_run(
        store, variable=variable, run=run, method=chosen, delay=delay, quantiles=quantiles or (), out=out
    )
    if out:
        typer.echo(out)
    else:
        print_table(as_table(correction_columns(issued)), decimals=2)
    if words := leaning(issued):
        typer.echo(f"\n{words}")
    if len(rejected := rejections(issued)):
        print_table(rejected, title=f"\nNot approved at some or all leads: {len(rejected)} stations")
