"""Which plots an ice forecast gets, and the section on ice in the verification report."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from roadgrid.cubes.history import History
from roadgrid.cubes.stations import at_stations
from roadgrid.cubes.times import TimeLike, time_slice
from roadgrid.formats.whole_files import whole_file
from roadgrid.options.road import IceSettings
from roadgrid.plot import ice as plot
from roadgrid.plot.pictures import save_png
from roadgrid.plot.report.ice import ice_scores_section
from roadgrid.plot.report.sections import Section
from roadgrid.road.ice.priors import residual_variogram, search_windows
from roadgrid.road.ice.regression import fit_exponential
from roadgrid.road.ice.results import IceForecast
from roadgrid.road.ice.scoring import ice_scores, losses, verification_sets, with_observations
from roadgrid.road.ice.sites import Sites
from roadgrid.road.ice.training import YEAR, CaseArchive, Days
from roadgrid.store import layout
from roadgrid.store.histories import shortest_delay
from roadgrid.store.store import Store
from roadgrid.verify.probability import reliability_table
from roadgrid.workflow.road.ice_inputs import ice_history
from roadgrid.workflow.road.slippery import with_observed_states


def write_plots(
    forecast: IceForecast, history: History, settings: IceSettings, folder: Path, note: str = ""
) -> None:
    """Each plot that the forecast has the material for, as `ice_<name>.png`."""
    for name, figure in ice_figures(forecast, history, settings):
        if note:
            figure.suptitle("\n".join(filter(None, [figure.get_suptitle(), note])))
        with whole_file(folder / f"ice_{name}.png") as partial:
            save_png(figure, partial, dpi=110)


def ice_figures(
    forecast: IceForecast, history: History, settings: IceSettings
) -> Iterator[tuple[str, Figure]]:
    """The map and the profile are of the run and lead with the most ice; the fits are of that lead."""
    stations, route, parameters = forecast
    worst = _worst(stations if route is None else route)
    yield "map", plot.route_map(None if route is None else route.sel(worst), stations.sel(worst))
    if route is not None:
        yield "profile", plot.route_profile(route.sel(worst), stations.sel(worst))
    if settings.event == "ice":
        yield from _training_figures(history, settings, stations.indexes["run"][-1], worst["lead"])
        if parameters.sizes["run"] > 1:
            yield "coefficients", plot.coefficients_plot(parameters.sel(lead=worst["lead"]))
    if "observed" in stations:
        yield from _score_figures(forecast)


def ice_sections(
    store: Store,
    *,
    start: TimeLike | None,
    end: TimeLike | None,
    stations: pd.Index,
    loss: float,
    currency: str = "",
) -> Iterator[Section]:
    """How each event's stored probabilities at the stations turned out, once some have been observed."""
    for group in (group for group in layout.ROUTES_OF if group in store):
        issued = at_stations(store.read(group)[["ice_probability"]], stations).sel(run=time_slice(start, end))
        if not issued.sizes["station"]:
            continue
        settings = IceSettings.model_validate_json(issued.attrs["settings"]).model_copy(update={"leads": ()})
        if settings.event == "slippery":
            forecast = with_observed_states(store, issued, settings)
        else:
            history = ice_history(store, settings, delay=shortest_delay(store, settings.variable))
            forecast = with_observations(issued, history, settings)
        if forecast is not None and verification_sets(forecast):
            yield ice_scores_section(
                ice_scores(forecast).loc["stations"],
                dict(_score_figures(forecast)),
                runs=forecast.stations.indexes["run"],
                settings=settings,
                prices={"cost": round(settings.cost_loss * loss, 6), "loss": loss, "currency": currency},
            )


def _worst(cube: xr.Dataset) -> dict[str, pd.Timestamp | pd.Timedelta]:
    risk = cube["ice_probability"].mean(set(cube["ice_probability"].dims) - {"run", "lead"})
    return dict(
        zip(("run", "lead"), risk.transpose("run", "lead").to_series().fillna(-1).idxmax(), strict=True)
    )


def _training_figures(
    history: History, settings: IceSettings, run: pd.Timestamp, lead: pd.Timedelta
) -> Iterator[tuple[str, Figure]]:
    """From the year before a run."""
    cases = CaseArchive(history, settings).cases(run, run - YEAR, run).sel(lead=[lead])
    if (
        (icy := cases["ice"].sum(["run", "lead"]).where(cases["ice"].notnull().any(["run", "lead"])))
        .notnull()
        .any()
    ):
        yield "series", plot.series_plot(cases.isel(lead=0).sel(station=icy.idxmax()))
    days, sites = Days.by_lead(cases)[0], Sites.of(history.stations)
    days = days.take(days.verified_between(lead.to_timedelta64(), after=run - YEAR, by=run + history.delay))
    if len((variogram := residual_variogram(days, sites)).distance):
        yield "variogram", plot.variogram_plot(variogram, fit_exponential(variogram))
    if errors := search_windows(days, sites, lead=lead, delay=history.delay):
        yield "window", plot.window_plot(errors)


def _score_figures(backtest: IceForecast) -> Iterator[tuple[str, Figure]]:
    if not (events := verification_sets(backtest)):
        return
    about = backtest.stations.attrs
    tables = {
        event: reliability_table(systems[about["model"]], seen) for event, (systems, seen) in events.items()
    }
    yield "reliability", plot.reliability_plot(tables)
    curves = {event: losses(verification_set)["loss"] for event, verification_set in events.items()}
    yield "loss", plot.loss_plot(curves, cost_loss=about["cost_loss"])
