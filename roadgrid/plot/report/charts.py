"""The report's charts. They draw scores and work out none."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator, NullFormatter, PercentFormatter, StrMethodFormatter

from roadgrid.cubes.times import HOUR
from roadgrid.plot.basemap import Basemap
from roadgrid.plot.report.wording import number, percent, station_names, whole
from roadgrid.verify.partial_sums import BY_PROBABILITY

STYLE: dict[Any, Any] = {
    "font.size": 11,
    "axes.titlesize": 12,
    "axes.titleweight": "bold",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # a station may have dollars in its name
}

#: The traffic lights of Coulson, Evans and Skea (2012): each outcome's name and colour.
LIGHTS = {
    "hits": ("Frost caught", "#1b8a4c"),
    "misses": ("Frost missed", "#d12b2b"),
    "false_alarms": ("False alarm", "#eda200"),
    "correct_rejections": ("Rightly no frost", "#858b93"),
}
_RAW_COLOUR = "#6b7280"
_COLOURS = ("#1769c2", "#c2570c", "#7c3aed", "#0f8f84", "#be185d", "#8a7500", "#111827")
_MOST_NAMED = 15
#: A scattergram with cases near the threshold shows this many degrees on either side of it.
REACH = 10


def scattergram(
    cells: xr.DataArray, table: xr.Dataset, line: xr.Dataset, *, threshold: float, title: str
) -> Figure:
    """Forecast against observed for one system, coloured by outcome, with its regression line and pie."""
    figure = _figure(5.4)
    axes, pie = figure.subplots(1, 2, width_ratios=[3, 2])
    limits = _limits(cells, threshold)
    _zones(axes, limits, threshold)
    shown = slice(*limits)
    _dots(axes, cells.sel(system=table["system"], forecast=shown, observed=shown), threshold)
    axes.axline((0, 0), slope=1, color="black", linestyle=":", linewidth=1, label="Perfect")
    if line["slope"].notnull():
        label = f"Fitted: slope {number(line['slope'])}, offset {number(line['intercept'], signed=True)}"
        axes.axline((0, float(line["intercept"])), slope=float(line["slope"]), color=_COLOURS[0], label=label)
    axes.set(
        xlim=limits, ylim=limits, xlabel="Observed (°C)", ylabel="Forecast (°C)", title=title, aspect="equal"
    )
    axes.locator_params(integer=True)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=2, fontsize=10)
    _pie(pie, table)
    pie.set_title(
        f"Bias {number(line['bias'], signed=True)} °C, RMSE {number(line['rmse'])} °C", fontweight="normal"
    )
    return figure


def sky_scattergrams(cells: Mapping[str, xr.DataArray], lines: xr.Dataset, *, threshold: float) -> Figure:
    """Forecast against observed for one system, on each kind of day; `lines` has the scores by `subset`."""
    figure = _figure(5)
    row = figure.subplots(1, len(cells), squeeze=False, sharex=True, sharey=True)[0]
    for axes, (sky, counts) in zip(row, cells.items(), strict=True):
        line = lines.sel(subset=sky)
        _dots(axes, counts, threshold)
        axes.axline((threshold, threshold), slope=1, color="black", linestyle=":", linewidth=1)
        if line["slope"].notnull():
            through = (threshold, float(line["intercept"] + line["slope"] * threshold))
            axes.axline(through, slope=float(line["slope"]), color=_COLOURS[0])
        title = f"{sky.capitalize()} days: RMSE {number(line['rmse'])} °C, R² {number(line['r2'])}"
        axes.set(xlabel="Observed (°C)", ylabel="Forecast (°C)", title=title)
    low, high = min(axes.get_xlim() + axes.get_ylim()), max(axes.get_xlim() + axes.get_ylim())
    axes.set(xlim=(low, high), ylim=(low, high))
    return figure


def winter_bars(scores: xr.Dataset) -> Figure:
    """The Peirce score and the Value Index of each system, winter by winter."""
    figure = _figure(3.8)
    titles = {"peirce": "Peirce skill score", "value_index": "Value Index"}
    places, width = np.arange(scores.sizes["winter"]), 0.8 / scores.sizes["system"]
    for axes, (name, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        for place, system in enumerate(scores["system"].values):
            colour = _colour(system, scores["system"].values)
            axes.bar(
                places - 0.4 + (place + 0.5) * width,
                scores[name].sel(system=system),
                width,
                color=colour,
                label=system,
            )
        axes.set_xticks(places, scores["winter"].values)
        axes.set(title=title, xlabel="Year in which the winter began")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _limits(cells: xr.DataArray, threshold: float) -> tuple[float, float]:
    """The four zones and the cases, as far as `REACH` from the threshold; the same for every system."""
    met = [cells[side][cells.any(set(cells.dims) - {side})] for side in ("forecast", "observed")]
    distances = np.concatenate(met) - threshold
    reach = REACH if (abs(distances) < REACH / 2).any() else np.inf
    return threshold - np.clip(1 - distances.min(), 3, reach), threshold + np.clip(
        1 + distances.max(), 3, reach
    )


def _zones(axes: Axes, limits: tuple[float, float], threshold: float) -> None:
    low, high = limits
    corners = {
        "hits": (low, low),
        "misses": (low, high),
        "false_alarms": (high, low),
        "correct_rejections": (high, high),
    }
    for outcome, (x, y) in corners.items():
        zone = Rectangle((threshold, threshold), x - threshold, y - threshold, alpha=0.11, linewidth=0)
        axes.add_patch(zone).set_facecolor(LIGHTS[outcome][1])
    axes.text(0.02, 0.98, LIGHTS["misses"][0], transform=axes.transAxes, va="top", color="#a31d1d")
    axes.text(0.98, 0.02, LIGHTS["false_alarms"][0], transform=axes.transAxes, ha="right", color="#8a5a00")


def _dots(axes: Axes, cells: xr.DataArray, threshold: float) -> None:
    row, column = np.nonzero(cells.values)
    if not len(row):
        return
    forecast, observed = cells["forecast"].values[row], cells["observed"].values[column]
    count = cells.values[row, column]
    outcome = 2 * (observed > threshold) + (forecast > threshold)
    colours = to_rgba_array([colour for _, colour in LIGHTS.values()])[outcome]
    colours[:, 3] = 0.35 + 0.65 * np.log1p(count) / np.log1p(count.max()) if count.max() > 1 else 0.8
    axes.scatter(
        observed,
        forecast,
        c=colours,
        s=np.clip(500 / len(count) ** 0.5, 4, 24),
        linewidths=0,
    )


def _pie(axes: Axes, table: xr.Dataset) -> None:
    counts = [int(table[outcome]) for outcome in LIGHTS]
    names, colours = zip(*LIGHTS.values(), strict=True)
    axes.pie(counts, colors=colours, startangle=90, counterclock=False)
    labels = [
        f"{name}: {whole(count)} ({percent(count / sum(counts), 1)})"
        for name, count in zip(names, counts, strict=True)
    ]
    axes.legend(axes.patches, labels, loc="upper center", bbox_to_anchor=(0.5, 0.02))


def timing_histograms(counts: xr.DataArray, *, threshold: float) -> Figure:
    """How early or late the matched crossings were forecast, down and up side by side."""
    figure, systems = _figure(3.8), counts["system"].values
    panels, width = figure.subplots(1, 2, sharey=True), 0.84 / len(systems)
    titles = {"down": f"Falling to {threshold:g} °C", "up": f"Rising above {threshold:g} °C"}
    for axes, (direction, title) in zip(panels, titles.items(), strict=True):
        for place, system in enumerate(systems):
            middles = counts["hours_late"] + (place - (len(systems) - 1) / 2) * width
            heights = counts.sel(system=system, direction=direction)
            axes.bar(middles, heights, width, color=_colour(system, systems), label=system)
        axes.set(
            title=title, xlabel="← forecast too early      hours      too late →", xticks=counts["hours_late"]
        )
    panels[0].set_ylabel("Crossings")
    panels[0].yaxis.set_major_locator(MaxNLocator(integer=True))
    return _with_legend(figure, panels[0])


def value_curve(value: xr.DataArray, *, ratio: float, systems: Sequence[str]) -> Figure:
    """Relative value against the cost-loss ratio, with the user's own ratio marked."""
    figure = _figure(4)
    axes = figure.subplots()
    for system in value["system"].values:
        plain = system.removesuffix(BY_PROBABILITY)
        line, colour = "-" if plain == system else "--", _colour(plain, systems)
        axes.plot(value["cost_loss_ratio"], value.sel(system=system), line, label=system, lw=2, color=colour)
    axes.axvline(ratio, color="black", linewidth=1, linestyle=":", label=f"Your ratio, {ratio:.3g}")
    axes.set(
        xlim=(0, 1),
        ylim=(0, 1.02),
        xlabel="Cost of treating / loss from a missed frost",
        ylabel="Relative value",
    )
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(alpha=0.3)
    return _with_legend(figure, axes)


def errors_in_time(by_lead: xr.Dataset, by_hour: xr.Dataset, *, unit: str, timezone: str) -> Figure:
    """Mean absolute error and bias, by lead and by hour of the day."""
    figure, systems = _figure(5.8), by_lead["system"].values
    panels = figure.subplots(2, 2, sharex="col", sharey="row")
    for column, (scores, x) in enumerate([(by_lead, by_lead["lead"] / HOUR), (by_hour, by_hour["hour"])]):
        for axes, score in zip(panels[:, column], ("mae", "bias"), strict=True):
            for system in systems:
                style = {
                    "color": _colour(system, systems),
                    "marker": "o",
                    "markersize": 3 if len(x) > 8 else 6,
                }
                axes.plot(x, scores[score].sel(system=system), label=system, **style)
            axes.axhline(0, color="black", linewidth=0.8)
            axes.grid(alpha=0.3)
    panels[0, 0].set(
        title="By lead", ylabel=f"Mean absolute error ({unit})".removesuffix(" ()"), ylim=(0, None)
    )
    panels[0, 1].set(title="By hour of the day")
    panels[1, 0].set(xlabel="Hours since the run began", ylabel=f"Bias ({unit})".removesuffix(" ()"))
    panels[1, 0].xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 3, 6, 10], min_n_ticks=1))
    panels[1, 1].set(xlabel=f"Hour ({timezone})", xticks=range(0, 24, 3), xlim=(-0.7, 23.7))
    return _with_legend(figure, panels[0, 0])


def reliability_diagram(table: xr.Dataset, *, systems: Sequence[str]) -> Figure:
    """How often frost came at each forecast probability, beside how often that probability was given."""
    figure, shown = _figure(4.4), table["system"].values
    curve, counts = figure.subplots(1, 2)
    curve.axline((0, 0), slope=1, color="black", linestyle=":", linewidth=1, label="Perfect")
    for place, system in enumerate(shown):
        own = table.sel(system=system).dropna("bin")
        colour = _colour(system, systems)
        width = 0.086 / len(shown)
        curve.plot(
            own["probability"], own["frequency"], marker="o", color=colour, label=system, clip_on=False
        )
        bars = counts.bar(
            own["bin"] + (place - (len(shown) - 1) / 2) * width, own["count"], width, color=colour
        )
        counts.bar_label(bars, [whole(count) for count in own["count"]], rotation=90, padding=3, fontsize=9)
    curve.set(ylim=(0, 1), ylabel="Frost observed", title="Reliability")
    counts.set(yscale="log", ylim=(0.5, 30 * float(table["count"].max())), title="Forecasts in each bin")
    counts.yaxis.set(major_formatter=StrMethodFormatter("{x:,.0f}"), minor_formatter=NullFormatter())
    for axes in (curve, counts):
        axes.set(xlim=(0, 1), xlabel="Forecast probability of frost")
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    curve.yaxis.set_major_formatter(PercentFormatter(1))
    return _with_legend(figure, curve)


def station_map(values: xr.DataArray, *, label: str, signed: bool) -> Figure:
    """A value at each station; a signed one is blue below zero and red above, and drawn on top if high."""
    values = values.sortby(values)
    basemap = Basemap(
        values["longitude"], values["latitude"], margin=0.18 if values.size <= _MOST_NAMED else 0.06
    )
    figure = _figure(float(np.clip(9 * basemap.aspect, 3.5, 7)))
    axes = basemap.axes(figure)
    x, y = basemap.project(values["longitude"], values["latitude"])
    most = float(abs(values).quantile(0.98 if values.size > 50 else 1)) or 1.0
    scale: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -most, "vmax": most} if signed else {"cmap": "YlOrRd"}
    size = float(np.clip(9000 / values.size, 14, 130))
    dots = axes.scatter(x, y, c=values, s=size, edgecolors="#222222", linewidths=0.5, zorder=3, **scale)
    if values.size <= _MOST_NAMED:
        names = station_names(values.to_dataset(name="value"))
        for name, value, *place in zip(names, values, x, y, strict=True):
            text = f"{name[:40]}\n{number(value, signed=signed)}"
            backing = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1}
            axes.annotate(
                text, tuple(place), (0, 9), textcoords="offset points", ha="center", fontsize=9, bbox=backing
            )
    figure.colorbar(dots, ax=axes, label=label, shrink=0.8)
    figure.set_layout_engine("compressed")
    return figure


def _figure(height: float) -> Figure:
    return Figure(figsize=(10, height), layout="constrained")


def _with_legend(figure: Figure, axes: Axes) -> Figure:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def _colour(system: str, systems: Sequence[str] | np.ndarray) -> str:
    place = list(systems).index(system)
    return _COLOURS[(place - 1) % len(_COLOURS)] if place else _RAW_COLOUR
