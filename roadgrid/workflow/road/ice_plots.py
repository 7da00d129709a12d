"""Which plots an ice forecast gets, and the section on ice in the verification report."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from roadgrid.cubes.history import History
from roadgrid.cubes.times import TimeLike, iso, time_slice
from roadgrid.formats.whole_files import whole_file
from roadgrid.plot import ice as plot
from roadgrid.plot.pictures import save_png
from roadgrid.plot.report.sections import Chart, ReportTable, Section
from roadgrid.plot.report.wording import money
from roadgrid.road.ice.learning import search_windows
from roadgrid.road.ice.priors import residual_variogram
from roadgrid.road.ice.results import IceForecast, with_naive
from roadgrid.road.ice.scoring import ice_scores, losses, verification_sets
from roadgrid.road.ice.settings import IceSettings
from roadgrid.road.ice.sites import Sites
from roadgrid.road.ice.training import YEAR, Archive, Days
from roadgrid.road.ice.variogram import fit_exponential
from roadgrid.store import layout
from roadgrid.store.histories import shortest_delay
from roadgrid.store.store import Store
from roadgrid.verify.probability import reliability_table
from roadgrid.workflow.road.ice import ice_history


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
    yield from _training_figures(history, settings, stations.indexes["run"][-1], worst["lead"])
    if parameters.sizes["run"] > 1:
        yield "coefficients", plot.coefficients_plot(parameters.sel(lead=worst["lead"]))
    if "observed" in stations:
        yield from _score_figures(forecast)


def ice_section(
    store: Store, *, start: TimeLike | None, end: TimeLike | None, cost: float, loss: float
) -> Section | None:
    """How the stored probabilities at the stations turned out; None until some have been observed."""
    if layout.ICE not in store:
        return None
    issued = store.read(layout.ICE)[["ice_probability"]].sel(run=time_slice(start, end))
    settings = IceSettings.model_validate_json(issued.attrs["settings"]).model_copy(update={"leads": ()})
    history = ice_history(store, settings, delay=shortest_delay(store, settings.variable))
    runs, archive = issued.indexes["run"].intersection(history.runs), Archive(history, settings)
    if runs.empty:
        return None
    groups = [archive.cases(group[0], group[0], group[-1]).sel(run=group) for group in archive.groups(runs)]
    cases = xr.concat([group[["ice", "raw"]] for group in groups], "run").sortby("run").rename(ice="observed")
    stations = cases.assign(issued.load().data_vars).assign_attrs(
        issued.attrs, model="issued", cost_loss=cost / loss
    )
    forecast = with_naive(IceForecast(stations, None, xr.Dataset()), archive, settings)
    if not verification_sets(forecast):
        return None
    figures, scores = dict(_score_figures(forecast)), ice_scores(forecast).loc["stations"]
    spent = [money(each * loss, {"cost": cost, "loss": loss, "currency": ""}) for each in scores["loss"]]
    first = "the day before's readings" if settings.persistence else "the raw forecast"
    return Section(
        "Ice",
        [
            f"Ice is {settings.variable.replace('_', ' ')} at or below 0 °C with at least "
            f"{settings.wet_from:g} mm of precipitation. The probabilities issued for the runs from "
            f"{iso(runs[0])} to {iso(runs[-1])} stand beside a yes or no from {first}, and beside a naive "
            "forecast that always gives the usual frequency.",
            ReportTable(
                f"A lower Brier score is better. The counts and the loss are those of treating above "
                f"{100 * cost / loss:.3g} %, at a cost of {cost:g} against a loss of {loss:g}.",
                scores.assign(loss=spent).rename(columns=lambda name: name.replace("_", " ")),
            ),
            Chart("On the diagonal, ice came as often as the forecast said.", figures["reliability"]),
            Chart("What following each forecast would have cost; lower is better.", figures["loss"]),
        ],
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
    cases = Archive(history, settings).cases(run, run - YEAR, run).sel(lead=[lead])
    days, sites = Days.by_lead(cases)[0], Sites.of(history.stations)
    days = days.take(days.verified(lead.to_timedelta64(), after=run - YEAR, by=run + history.delay))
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
    curves = {event: losses(contest)["loss"] for event, contest in events.items()}
    yield "loss", plot.loss_plot(curves, cost_loss=about["cost_loss"])
