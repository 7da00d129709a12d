"""The plots of Berrocal et al. (2007), and a map of a route. They draw what they are given."""

import json
from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from roadgrid.cubes.times import HOUR, iso
from roadgrid.plot.basemap import Basemap
from roadgrid.road.alerts import commonest_cause
from roadgrid.road.ice.regression import Exponential, Variogram
from roadgrid.road.ice.results import EVENT_NAMES

_MODEL, _ALARM, _GREY = "#1769c2", "#d12b2b", "#6b7280"
_EVENTS = {"stations": "At a station", "route": "Anywhere on the route", "night": "On the route in a night"}
_TERMS = {
    "constant": "constant (°C)",
    "forecast": "forecast (°C per °C)",
    "latitude": "latitude (°C per degree)",
    "longitude": "longitude (°C per degree)",
    "elevation": "height (°C per m)",
}


def route_profile(route: xr.Dataset, stations: xr.Dataset) -> Figure:
    """One run and lead along the route, over its heights, with what the stations saw if that is known.

    - `route`: One run and lead of an `IceForecast`'s route.
    - `stations`: The same run and lead of its stations.
    """
    figure = _figure(4.4)
    axes = figure.subplots()
    if route["elevation"].notnull().any():
        ground = axes.twinx()
        low, high = float(route["elevation"].min()), float(route["elevation"].max())
        ground.fill_between(route["distance"], route["elevation"], low - 10, color="#e3e5e8")
        ground.set(ylabel="height (m, shaded)", ylim=(low - 10, high + max(0.1 * (high - low), 10)))
        axes.set(zorder=1, facecolor="none")
    axes.plot(
        route["distance"], route["ice_probability"], color=_MODEL, lw=2, label=route.attrs.get("event", "ice")
    )
    axes.axhline(route.attrs["cost_loss"], color=_ALARM, ls="--", lw=1, label="treat above")
    beside = stations.isel(station=stations["distance"].notnull().values)
    axes.plot(beside["distance"], beside["ice_probability"], "o", color=_MODEL, mfc="white", label="station")
    if "observed" in beside:
        axes.plot(beside["distance"], beside["observed"], "ko", label="observed")
    axes.set(xlabel="km along the route", ylabel=f"probability of {_event(route)}", ylim=(-0.03, 1.03))
    axes.set_title(_headline(route, route))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def route_map(route: xr.Dataset | None, stations: xr.Dataset) -> Figure:
    """One run and lead on a map: green where there is no need to treat, yellow to purple where there is.

    - `route`: One run and lead of an `IceForecast`'s route, or None.
    - `stations`: The same run and lead of its stations.
    """
    framed = stations if route is None else route
    basemap = Basemap(framed["longitude"], framed["latitude"])
    figure = Figure((10, float(np.clip(8.2 * basemap.aspect + 0.7, 4, 10))), layout="compressed")
    axes = basemap.axes(figure)
    ratio = stations.attrs["cost_loss"]
    levels = [0, ratio / 2, ratio, *(level for level in (0.2, 0.35, 0.5, 0.75) if level > ratio), 1]
    warm = colormaps["inferno"](np.linspace(0.85, 0.2, len(levels) - 3))
    colours = ListedColormap(["#bfe3c6", "#5db374", *warm]).with_extremes(bad="#d9d9d9")
    norm = BoundaryNorm(levels, colours.N, clip=True)
    if route is not None:
        points = np.column_stack(basemap.project(route["longitude"], route["latitude"]))
        joined, chance = np.diff(route["part"]) == 0, route["ice_probability"].values
        stretches = list(np.stack([points[:-1], points[1:]], axis=1)[joined])
        axes.add_collection(LineCollection(stretches, colors="#333333", lw=7, capstyle="round", zorder=3))
        painted = LineCollection(stretches, cmap=colours, norm=norm, lw=5.5, capstyle="round", zorder=4)
        painted.set_array(np.fmax(chance[:-1], chance[1:])[joined])
        axes.add_collection(painted)
    x, y = basemap.project(stations["longitude"], stations["latitude"])
    size = 70 if len(x) < 150 else 22
    style = {"s": size, "edgecolors": "black", "linewidths": 0.6, "zorder": 5, "plotnonfinite": True}
    marks = axes.scatter(x, y, c=stations["ice_probability"], cmap=colours, norm=norm, **style)
    label = f"probability of {_event(stations)}; treat above {100 * ratio:g} %"
    figure.colorbar(marks, ax=axes, label=label, format=PercentFormatter(1, decimals=0))
    axes.set_title(_headline(stations, route), parse_math=False)
    return figure


def series_plot(cases: xr.Dataset) -> Figure:
    """One station and lead by run: the forecast and the observed temperature, and the precipitation."""
    cases = cases.dropna("run", how="all", subset=["forecast"])
    figure = _figure(5.2)
    heat, fall = figure.subplots(2, sharex=True)
    valid = cases["run"] + cases["lead"]
    heat.plot(valid, cases["temperature"], color="black", lw=1, label="observed")
    heat.plot(valid, cases["forecast"], "--", color=_MODEL, lw=1, label="forecast")
    heat.axhline(0, color=_GREY, lw=0.8)
    heat.set_ylabel("temperature (°C)")
    heat.set_title(
        f"Station {cases['station'].item()}, lead {cases['lead'].values / HOUR:g} h", parse_math=False
    )
    # For an ensemble this is the amount that the model sees: the cube of the mean cube root.
    fall.vlines(valid, 0, cases["wetness"] ** 3, color=_MODEL, lw=2)
    wet = valid[cases["wet"] == 1]
    fall.plot(wet, np.zeros(len(wet)), "ko", ms=4, clip_on=False, label="precipitation observed")
    fall.set(ylabel="forecast precipitation (mm)", ylim=(0, None))
    fall.xaxis.set_major_formatter(dates.ConciseDateFormatter(fall.xaxis.get_major_locator()))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def variogram_plot(variogram: Variogram, model: Exponential) -> Figure:
    """The variogram of the temperature residuals, with the fitted curve."""
    figure = _figure(4.4)
    axes = figure.subplots()
    sizes = 6 + 30 * variogram.pairs / variogram.pairs.max(initial=1)
    axes.scatter(variogram.distance, variogram.semivariance, sizes, color=_GREY, label="pairs of stations")
    distance = np.linspace(0, 1.05 * variogram.distance.max(initial=1), 200)
    label = f"nugget {model.nugget:.2f}, sill {variogram.sill:.2f}, range {model.range:.0f} km"
    axes.plot(distance, model.at(distance, sill=variogram.sill), color=_MODEL, lw=2, label=label)
    axes.set(xlabel="distance (km)", ylabel="semivariance (°C²)", xlim=(0, None), ylim=(0, None))
    axes.set_title("How temperature errors part with distance")
    axes.legend(frameon=False)
    return figure


def coefficients_plot(parameters: xr.Dataset) -> Figure:
    """One lead's temperature regression from run to run: as used, by least squares, and its prior mean."""
    names = ("temperature_coefficient", "temperature_least_squares", "temperature_prior")
    panels = {
        title: [parameters[name].sel(temperature_term=term) for name in names]
        for term, title in _TERMS.items()
        if term in ("constant", "forecast") or parameters[names[1]].sel(temperature_term=term).any()
    }
    panels["variance (°C²)"] = [parameters[f"variance{end}"] for end in ("", "_least_squares", "_prior")]
    figure = _figure(0.8 + 1.5 * len(panels))
    for axes, (title, (used, plain, prior)) in zip(
        figure.subplots(len(panels), sharex=True), panels.items(), strict=True
    ):
        axes.plot(parameters["run"], used, ".-", color=_MODEL, ms=3, label="used", zorder=3)
        if parameters.attrs["model"] != "marginal":
            axes.plot(parameters["run"], plain, "k--", lw=0.8, label="least squares")
            axes.plot(parameters["run"], prior, color="#b5b9c0", lw=2, label="prior mean")
        axes.set_title(title, loc="left", fontsize=10)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.suptitle(f"The regression for temperature at lead {parameters['lead'].values / HOUR:g} h")
    return figure


def window_plot(errors: Mapping[int, float]) -> Figure:
    """The error of the temperature regression against the length of its training window."""
    figure = _figure(3.6)
    axes = figure.subplots()
    axes.plot(list(errors), list(errors.values()), "o-", color=_MODEL)
    axes.set(xlabel="days of training", ylabel="RMSE of temperature (°C)", xticks=list(errors))
    axes.set_title("The length of the training window")
    return figure


def reliability_plot(tables: Mapping[str, xr.Dataset]) -> Figure:
    """For each event, a reliability table's curve over the number of forecasts in each bin."""
    figure = _figure(5.2, width=min(5.5 * len(tables), 11))
    grid = figure.subplots(2, len(tables), squeeze=False, sharex=True, sharey="row", height_ratios=[3, 1])
    for (curve, counts), (event, table) in zip(grid.T, tables.items(), strict=True):
        filled = table.isel(bin=(table["count"] > 0).values)
        curve.plot([0, 1], [0, 1], color=_GREY, lw=0.8)
        curve.plot(filled["probability"], filled["frequency"], "o-", color=_MODEL, clip_on=False)
        curve.set(title=_EVENTS[event], xlim=(0, 1), ylim=(0, 1))
        bars = counts.bar(table["bin"], table["count"] / table["count"].sum(), 0.09, color="#b5b9c0")
        counts.bar_label(bars, [f"{count:.0f}" for count in table["count"].values], fontsize=7)
        counts.set(xlabel="forecast probability", yticks=[], ylim=(0, 1.2))
    grid[0, 0].set_ylabel("observed frequency")
    grid[1, 0].set_ylabel("cases")
    return figure


def loss_plot(losses: Mapping[str, xr.DataArray], *, cost_loss: float) -> Figure:
    """For each event, the total loss by system and cost-loss ratio; the model is the last system."""
    figure = _figure(4.4, width=min(7 * len(losses), 11))
    row = figure.subplots(1, len(losses), squeeze=False)[0]
    for axes, (event, loss) in zip(row, losses.items(), strict=True):
        _loss_curves(axes, loss)
        axes.axvline(cost_loss, color=_ALARM, ls=":", lw=1, label="the ratio in use")
        axes.set(title=_EVENTS[event], xlabel="cost-loss ratio C / L", xlim=(0, 1), ylim=(0, None))
    row[0].set_ylabel("total loss, in units of L")
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def _loss_curves(axes: Axes, loss: xr.DataArray) -> None:
    styles = (("#c2570c", "-"), (_GREY, "--"), (_MODEL, "-"))
    for system, (colour, dashes) in zip(loss["system"].values, styles, strict=True):
        axes.plot(loss["cost_loss_ratio"], loss.sel(system=system), dashes, color=colour, label=system)


def _headline(cube: xr.Dataset, route: xr.Dataset | None) -> str:
    run, lead = cube["run"].values.flat[0], cube["lead"].values.flat[0]
    source = ", from the day before's observations" if cube.attrs["forecast"] == "day before" else ""
    if cube.attrs["forecast"] == "persistence" and json.loads(cube.attrs["settings"])["persistence"]:
        source = ", from observations alone"
    when = f"{_event(cube).capitalize()} at {iso(run + lead)} (run {iso(run)} + {lead / HOUR:g} h{source})"
    # The map and the profile of one route must name the same cause.
    causes = (cube if route is None else route).get("cause")
    if causes is not None and (cause := commonest_cause(causes, *map(str, causes.dims)).item()) != "none":
        when += f", mostly by {cause.replace('_', ' ')}"
    if route is None or route["route_probability"].isnull():
        return when
    verdict = "treat" if route["route_treat"] else "no need to treat"
    return (
        f"{when}\nAnywhere on {route.attrs['route']}: {100 * route['route_probability']:.0f} %, so {verdict}"
    )


def _event(cube: xr.Dataset) -> str:
    return EVENT_NAMES[cube.attrs.get("event", "ice")]


def _figure(height: float, *, width: float = 10) -> Figure:
    return Figure((width, height), layout="constrained")
