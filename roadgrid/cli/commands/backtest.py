"""roadgrid backtest"""

from pathlib import Path
from typing import Annotated

import typer

from roadgrid.cli import options
from roadgrid.cli.methods import chosen_methods, decided
from roadgrid.cli.printing import print_table


def command(
    store: options.Store,
    variable: options.Variable,
    method: options.MethodNames = None,
    start: options.Start = None,
    end: options.End = None,
    out: options.OutFile = None,
    verif: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a file for each method in verif's text format.")
    ] = None,
    delay: options.Delay = "0",
    settings: options.Settings = None,
    quantiles: options.Quantiles = None,
    keep_flagged: options.KeepFlagged = False,
    decision_option: options.DecisionOption = None,
    decision_days: options.DecisionDays = None,
    only_approved: options.OnlyApproved = False,
    off: options.Off = None,
) -> None:
    """Score methods on past runs, each corrected from what was known at its issue.

    \b
    Example: roadgrid backtest store.zarr --variable air_temperature --method auto --method kalman
    """
    from roadgrid.workflow.backtest import backtest, backtest_scores

    methods = [
        decided(each, option=decision_option, days=decision_days, only_approved=only_approved, off=off)
        for each in chosen_methods(method, settings)
    ]
    result = backtest(
        store,
        variable=variable,
        methods=methods,
        start=start,
        end=end,
        delay=delay,
        quantiles=quantiles or (),
        keep_flagged=keep_flagged,
        out=out,
        verif=verif,
    )
    print_table(backtest_scores(result).reset_index())
