"""roadgrid surface"""

from pathlib import Path
from typing import Annotated

import typer

from roadgrid.cli import grid_options, options
from roadgrid.cli.printing import print_table
from roadgrid.cubes.errors import InputError

_Sources = Annotated[
    list[Path],
    typer.Argument(
        metavar="STORE_OR_FILE...",
        help="The store, or the GRIB or NetCDF files of a run.",
        show_default=False,
    ),
]
_Model = Annotated[str, typer.Option("--model", metavar="heat-balance|skin", help="The road surface model.")]
_Simulate = Annotated[bool, typer.Option("--simulate", help="Run on the observed weather alone.")]
_Until = Annotated[
    str | None,
    typer.Option("--calibrate-until", metavar="TIME", help="Fit each station to its readings until then."),
]
_Uncalibrated = Annotated[bool, typer.Option("--uncalibrated", help="Leave the stored calibration unused.")]
_Run = Annotated[str | None, typer.Option("--run", metavar="TIME", help="One run; all if left out.")]
_Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A setting or site parameter; repeat for more."),
]
_States = Annotated[bool, typer.Option("--states", help="Add states and alerts to a simulation's CSV file.")]
_Plots = Annotated[
    Path | None, typer.Option("--plots", metavar="DIR", help="Draw the last run's alert maps there.")
]
_Charts = Annotated[
    list[str] | None,
    typer.Option("--chart", metavar="STATION", help="Also draw this station; repeat for more."),
]


def command(
    sources: _Sources,
    model: _Model = "heat-balance",
    simulate: _Simulate = False,
    calibrate_until: _Until = None,
    uncalibrated: _Uncalibrated = False,
    run: _Run = None,
    start: options.Start = None,
    end: options.End = None,
    delay: options.Delay = "0",
    settings: _Settings = None,
    out: options.OutFile = None,
    states: _States = False,
    plots: _Plots = None,
    charts: _Charts = None,
    terrain: grid_options.Terrain = None,
    parameters: grid_options.Parameters = None,
) -> None:
    """Forecast road temperature, road state and ice alerts from the weather, and keep them in the store.

    Prints the files written, or else each station's coldest moment in the last run.

    \b
    Example: roadgrid surface store.zarr --calibrate-until 2024-01-20 --plots plots
    """
    from roadgrid.formats.results import as_table
    from roadgrid.road.surface.models import as_surface_model
    from roadgrid.workflow import surface, surface_fields, surface_plots

    chosen = as_surface_model(model, options.named_values(settings))
    drawn: list[Path] = []
    if len(sources) > 1 or sources[0].is_file():
        _refuse(
            "model files",
            simulate=simulate,
            calibrate_until=calibrate_until,
            chart=charts,
            states=states,
            to=end,
            **{"from": start},
        )
        if out is None and plots is None:
            raise InputError(
                "A forecast on a grid is not kept in a store. Give --out FILE.nc or --plots DIR."
            )
        road = surface_fields.surface_on_grid(
            sources, model=chosen, run=run, terrain=terrain, parameters=parameters, out=out
        )
        drawn = surface_plots.draw_alerts(road, out=plots) if plots else []
    elif simulate:
        _refuse("--simulate", run=run, plots=plots, chart=charts, terrain=terrain, parameter=parameters)
        road = surface.simulate_surface(
            sources[0],
            model=chosen,
            calibrate_until=calibrate_until,
            start=start,
            end=end,
            out=out,
            states=states,
        )
    else:
        _refuse("a store's forecasts", states=states, terrain=terrain, parameter=parameters)
        if charts and not plots:
            raise InputError("--chart needs a folder to draw in. Add --plots DIR.")
        road = surface.forecast_surface(
            sources[0],
            model=chosen,
            run=run,
            start=start,
            end=end,
            delay=delay,
            calibrate_until=calibrate_until,
            calibrated=not uncalibrated,
            out=out,
        )
        if plots:
            drawn = surface_plots.draw_surface(
                sources[0], out=plots, run=road.indexes["run"][-1], charts=charts or ()
            )
    if written := [*filter(None, [out]), *drawn]:
        typer.echo("\n".join(map(str, written)))
    else:
        print_table(as_table(surface.coldest(road)), decimals=1)


def _refuse(mode: str, **flags: object) -> None:
    for name in (name for name, value in flags.items() if value):
        raise InputError(f"--{name.replace('_', '-')} does not go with {mode}. Leave it out.")
