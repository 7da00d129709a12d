"""Commands that forecast the road surface and its ice."""

import logging
from pathlib import Path
from typing import Any

import roadgrid
from roadgrid.cli import shared
from roadgrid.cli.commands import (
    Section,
    argument,
    flag,
    flags,
    parse_settings,
    print_lines,
    print_table,
    take,
)
from roadgrid.cubes.errors import InputError
from roadgrid.options.road import IceOptions, SaltOptions
from roadgrid.options.spelling import spell

commands = Section("Forecast the road")
log = logging.getLogger(__name__)


@commands.command("surface")
@argument("sources", "STORE_OR_FILE...")
@flag("--model", "heat-balance|skin", "The road surface model; heat-balance if left out.")
@flag("--simulate", "", "Run on the observed weather alone.")
@flag("--calibrate-until", "TIME", "Fit each station to its observations until this time.")
@flag("--uncalibrated", "", "Leave the stored calibration unused.")
@flag("--run", "TIME", "The time of one run, in UTC; all runs if left out.")
@shared.start
@shared.end
@shared.delay
@flag("--set", "KEY=VALUE", "A setting or a site parameter.", name="settings", multiple=True)
@shared.out_file
@flag("--states", "", "Add states and alerts to a simulation's CSV file.")
@flag("--plots", "DIR", "Draw the last run's alert maps in this folder.")
@flag("--chart", "STATION", "Also draw this station.", name="charts", multiple=True)
@shared.terrain
@shared.parameters
@shared.on_cluster
def surface(sources: tuple[Path, ...], **given: Any) -> None:
    """Forecast road temperature, road state and ice alerts from the weather, and keep them in the store.

    Takes a store, or the GRIB or NetCDF files of a run. Prints the files written, or else each station's
    coldest moment in the last run.

    \b
    Example: roadgrid surface store.zarr --calibrate-until 2024-01-20 --plots plots
    """
    from roadgrid.formats.results import as_table
    from roadgrid.road.alerts import coldest_moments
    from roadgrid.road.surface.models import as_surface_model

    given["model"] = as_surface_model(given.get("model"), parse_settings(given.pop("settings", ())))
    if len(sources) > 1 or sources[0].is_file():
        road, drawn = _surface_on_grid(sources, given)
    elif given.pop("simulate", False):
        _check_flags(given, "--simulate", takes={"calibrate_until", "start", "end", "states"})
        road, drawn = roadgrid.simulate_surface(sources[0], **given), []
    else:
        road, drawn = _surface_at_stations(sources[0], given)
    if written := [given["out"], *drawn] if "out" in given else drawn:
        print_lines(written)
    else:
        print_table(as_table(coldest_moments(road)), decimals=1)


def _surface_on_grid(files: tuple[Path, ...], given: dict[str, Any]) -> tuple[Any, list[Path]]:
    from roadgrid.workflow.road.surface_plots import draw_alerts

    _check_flags(given, "model files", takes={"run", "terrain", "parameters", "plots"})
    plots = given.pop("plots", None)
    if plots is None and "out" not in given:
        raise InputError("A forecast on a grid is not kept in a store. Give --out FILE.nc or --plots DIR.")
    road = roadgrid.surface_on_grid(files, **given)
    return road, draw_alerts(road, out=plots) if plots else []


def _surface_at_stations(store: Path, given: dict[str, Any]) -> tuple[Any, list[Path]]:
    takes = {"run", "start", "end", "delay", "calibrate_until", "uncalibrated", "plots", "charts"}
    _check_flags(given, "a store's forecasts", takes=takes)
    plots, charts = given.pop("plots", None), given.pop("charts", ())
    if charts and not plots:
        raise InputError("--chart needs a folder to draw in. Add --plots DIR.")
    calibrated = not given.pop("uncalibrated", False)
    road = roadgrid.forecast_surface(store, calibrated=calibrated, **given)
    last_run = road.indexes["run"][-1]
    return road, roadgrid.draw_surface(store, out=plots, run=last_run, charts=charts) if plots else []


def _check_flags(given: dict[str, Any], mode: str, *, takes: set[str]) -> None:
    for name in [name for name in given if name not in {"model", "out", *takes}]:
        # Scripts may pass these two in every mode, so they must not fail.
        if name not in ("delay", "uncalibrated"):
            raise InputError(f"{spell(name)} does not go with {mode}. Leave it out.")
        log.warning("%s has no effect with %s. Leave it out.", spell(name), mode)
        del given[name]


@commands.command("ice")
@shared.store
@flags(IceOptions)
@flag("--route", "FILE", "A road, as GeoJSON or CSV.")
@shared.run
@shared.start
@shared.end
@flag("--out", "FILE", "Write a .csv, .nc or .geojson file.", multiple=True)
@flag("--plots", "DIR", "Draw a map and plots in this folder.")
@shared.delay
@flag("--keep", "", "Store a backtest as if it had been issued.")
@flag("--set", "KEY=VALUE", "A setting, like spacing=1 or period=3h.", name="settings", multiple=True)
@shared.on_cluster
def ice(store: Path, **given: Any) -> None:
    """Forecast the probability of ice and whether to treat. With --from or --to, score past runs.

    \b
    Example: roadgrid ice store.zarr --route e45.geojson --out ice.geojson --plots plots
    """
    from roadgrid.road.ice.scoring import ice_outlook, ice_scores, verification_sets
    from roadgrid.workflow.road.ice_inputs import ice_settings

    settings = IceOptions.of(**take(given, IceOptions)).keywords(IceOptions)
    given |= dict(ice_settings(settings | parse_settings(given.pop("settings", ()))))
    if "start" not in given and "end" not in given:
        if given.pop("keep", False):
            log.warning("--keep has no effect without --from or --to: one run's forecast is always stored.")
        print_table(ice_outlook(roadgrid.forecast_ice(store, **given)))
        return
    if "run" in given:
        raise InputError("--run forecasts one run and --from or --to scores many. Give one or the other.")
    result = roadgrid.backtest_ice(store, **given)
    print_table(ice_scores(result).reset_index() if verification_sets(result) else ice_outlook(result))


@commands.command("salt")
@flag("--depression", "DEGREES", "How far to lower the freezing point, in degC.", type=float, required=True)
@flags(SaltOptions)
def salt(**given: Any) -> None:
    """Work out the dose and the cost of salt that lowers the freezing point.

    \b
    Example: roadgrid salt --depression 2 --water 10 --length 2000
    """
    import pandas as pd

    from roadgrid.road.salt import salt_dose

    print_table(pd.DataFrame([salt_dose(**given)]))
