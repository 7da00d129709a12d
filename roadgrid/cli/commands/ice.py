"""roadgrid ice"""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from roadgrid.cli import options
from roadgrid.cli.printing import print_table
from roadgrid.cubes.errors import InputError


def command(
    store: options.Store,
    model: Annotated[str | None, Option(metavar="NAME", help="auto (default), marginal or spatial.")] = None,
    route: Annotated[Path | None, Option(metavar="FILE", help="A road, as GeoJSON or CSV.")] = None,
    run: options.Run = None,
    start: options.Start = None,
    end: options.End = None,
    out: Annotated[list[Path] | None, Option(metavar="FILE", help="A .csv, .nc or .geojson file.")] = None,
    plots: Annotated[Path | None, Option(metavar="DIR", help="Draw a map and plots here.")] = None,
    variable: options.Variable = "air_temperature",
    cost_loss: Annotated[float | None, Option(metavar="R", help="Treat above this; 0.1 unless set.")] = None,
    delay: options.Delay = "0",
    persistence: Annotated[bool, Option("--persistence", help="Forecast from the day before.")] = False,
    keep: Annotated[bool, Option("--keep", help="Store a backtest as if it had been issued.")] = False,
    settings: Annotated[
        list[str] | None, Option("--set", metavar="KEY=VALUE", help="A setting, like spacing=1 or period=3h.")
    ] = None,
) -> None:
    """Forecast the probability of ice and whether to treat. With --from or --to, score past runs.

    \b
    Example: roadgrid ice store.zarr --route e45.geojson --out ice.geojson --plots plots
    """
    from roadgrid.road.ice.scoring import contests, ice_outlook, ice_scores
    from roadgrid.workflow.ice import backtest_ice, forecast_ice, ice_settings

    if run and (start or end):
        raise InputError("--run forecasts one run and --from or --to scores many. Give one or the other.")
    given: dict[str, Any] = {
        "model": model,
        "variable": variable,
        "cost_loss": cost_loss,
        "persistence": persistence,
    }
    given |= options.named_values(settings)
    given = dict(ice_settings(given), route=route, delay=delay, out=out, plots=plots)
    if not (start or end):
        print_table(ice_outlook(forecast_ice(store, run=run, **given)))
        return
    result = backtest_ice(store, start=start, end=end, keep=keep, **given)
    print_table(ice_scores(result).reset_index() if contests(result) else ice_outlook(result))
