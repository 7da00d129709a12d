"""Charts of the error's climate. Each takes what the diagnostic of the same name gives."""

from calendar import month_name
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from roadgrid.correct.diagnostics.error_climate import DOMINATING, GOOD_MAE, PROBLEM_MAE
from roadgrid.correct.tables.cases import DIRECTION, PREDICTORS
from roadgrid.plot.diagnostics.panels import (
    INTERVAL_COLOURS,
    colour_table,
    label_ticks,
    largest,
    sheet,
    with_unit,
    words_of,
)

_STYLES: dict[str, tuple[Any, str]] = {"mean": ("-", "o"), "median": ("--", "+"), "mode": (":", "x")}
_MOST_STATIONS = 25

_NAMED_STATIONS = 10


def plot_error_correlations(found: xr.Dataset) -> Figure:
    """The intervals' shares through the day, and the error's correlation with each predictor.

    - `found`: The result of `error_correlations`.
    """
    predictors = found["predictor"].values
    title, columns = "The error and the forecast weather", 2 if len(predictors) == 3 else 3
    figure, (first, *others) = sheet(1 + len(predictors), title=title, columns=columns)
    _by_interval(first, found["share"], "share of the cases")
    _legend(figure, first.lines)
    for axes, predictor in zip(others, predictors, strict=True):
        _by_interval(axes, found["correlation"].sel(predictor=predictor), "correlation with the error")
        axes.set(title=words_of(predictor), ylim=(-1, 1))
        axes.axhspan(-0.3, 0.3, color="#eeeeee", zorder=0)
    return figure


def plot_error_links(found: xr.Dataset) -> Figure:
    """The error's correlation with each other quantity through the day.

    - `found`: The result of `error_links`.
    """
    figure, (axes,) = sheet(1, title="The error and the other temperatures", size=(9, 4.6))
    for quantity in found["quantity"].values:
        axes.plot(
            found["hour"], found["correlation"].sel(quantity=quantity), "o-", ms=3, label=words_of(quantity)
        )
    axes.axhspan(-0.3, 0.3, color="#eeeeee", zorder=0)
    axes.set(
        xlabel="hour (UTC)",
        ylabel="correlation with the error",
        ylim=(-1, 1),
        xlim=(-0.5, 23.5),
        xticks=range(0, 24, 3),
    )
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def plot_lead_cycles(cycles: xr.Dataset, *, month: int | None = None) -> Figure:
    """Each interval's mean error by lead and hour in one month, by default the fullest.

    - `cycles`: The result of `lead_cycles`.
    - `month`: The month, from 1 to 12.
    """
    month = month or int(cycles["count"].sum(["hour", "lead", "interval"]).to_series().idxmax())
    error = cycles["error"].sel(month=month).dropna("hour", how="all")
    figure, each = sheet(len(INTERVAL_COLOURS), title=f"The mean error by lead in {month_name[month]}")
    for axes, interval in zip(each, INTERVAL_COLOURS, strict=True):
        table = error.sel(interval=interval).transpose("lead", "hour")
        label = with_unit("mean error", error) if axes is each[-1] else None
        colour_table(axes, table, label=label, limits=(-largest(error), largest(error)))
        axes.set_title(f"{interval} errors")
    return figure


def plot_problem_stations(grades: xr.Dataset) -> Figure:
    """A map of how often each station was a problem. The station grades need `latitude` and `longitude`.

    - `grades`: The result of `station_grades`.
    """
    from roadgrid.plot.basemap import Basemap

    grades = grades.sortby([grades["problem_months"], grades["mae"].mean("month")])
    basemap = Basemap(grades["longitude"], grades["latitude"])
    figure = Figure((9, float(np.clip(7.2 * basemap.aspect + 0.7, 4, 9))), layout="compressed")
    axes, months = basemap.axes(figure), grades["problem_months"]
    x, y = basemap.project(grades["longitude"], grades["latitude"])
    style: dict[str, Any] = {"cmap": "Reds", "vmin": 0, "vmax": grades.sizes["month"], "edgecolors": "black"}
    marks = axes.scatter(x, y, 60 if len(x) < 150 else 20, months, linewidths=0.5, zorder=5, **style)
    figure.colorbar(
        marks, ax=axes, label=f"months with an MAE over {PROBLEM_MAE:g}", ticks=MaxNLocator(integer=True)
    )
    worst = slice(-_NAMED_STATIONS, None)
    for name, count, *place in zip(
        *(each[worst] for each in (grades["station"].values, months, x, y)), strict=True
    ):
        if count:
            axes.annotate(name, tuple(place), (6, 4), textcoords="offset points", zorder=6, parse_math=False)
    axes.set_title("Problem stations")
    return figure


def plot_dominating_bias(found: xr.Dataset) -> Figure:
    """The stations in order of their share of positive errors.

    - `found`: The result of `dominating_bias`.
    """
    figure, (axes,) = sheet(1, title="The sign of the errors at each station", size=(9, 4.2))
    ordered = found.dropna("station").sortby("positive")
    places = np.arange(ordered.sizes["station"])
    for sign, bottom in (("positive", 0), ("negative", 1 - ordered["negative"].values)):
        width = 0.9 if len(places) < 60 else 1
        axes.bar(places, ordered[sign], width, bottom, color=INTERVAL_COLOURS[sign], label=sign)
    for share in (DOMINATING, 1 - DOMINATING):
        axes.axhline(share, color="black", linestyle="--", linewidth=0.8)
    label_ticks(axes.xaxis, ordered["station"])
    axes.set(
        ylabel="share of the errors", ylim=(0, 1), title="A sign dominates where it crosses the far line"
    )
    figure.legend(loc="outside right center")
    return figure


def plot_station_grades(found: xr.Dataset) -> Figure:
    """Good and problem stations by month, and the MAE of those most often a problem.

    - `found`: The result of `station_grades`.
    """
    figure, (counts, table) = sheet(2, title="Good and problem stations", columns=1, size=(9, 3.8))
    places = np.arange(found.sizes["month"])
    counts.bar(places - 0.2, found["good"], 0.4, color="#1b7837", label=f"good: MAE under {GOOD_MAE:g}")
    counts.bar(
        places + 0.2, found["problem"], 0.4, color="#b2182b", label=f"problem: MAE over {PROBLEM_MAE:g}"
    )
    counts.plot(places, found["stations"], "k_", markersize=12, label="with cases")
    label_ticks(counts.xaxis, found["month"])
    counts.set(ylabel="stations", xlim=(-0.5, len(places) - 0.5))
    counts.yaxis.set_major_locator(MaxNLocator(integer=True))
    counts.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    order = np.lexsort([-found["mae"].mean("month").values, -found["problem_months"].values])
    worst = found["mae"].isel(station=order[:_MOST_STATIONS])
    colour_table(table, worst.T, label=with_unit("MAE", worst), limits=(0, 2 * PROBLEM_MAE))
    table.set_yticks(range(worst.sizes["station"]), worst["station"].values, fontsize=7, parse_math=False)
    return figure


def plot_table_change(change: xr.Dataset) -> Figure:
    """Each station's change in the share of each sign, and in each statistic of its errors.

    - `change`: The result of `table_change`.
    """
    statistics = change["statistic"].values
    shared = change["share"].notnull().any()
    title = "The tables: new period minus old" if shared else "The two periods share no month, hour and lead"
    figure, panels = sheet(1 + len(statistics), title=title, columns=2, size=(5.5, 3.2))
    tables = {"share": change["share"]} | {
        f"{word} error": change["error"].sel(statistic=word) for word in statistics
    }
    for axes, (name, table) in zip(panels, tables.items(), strict=True):
        for sign in ("negative", "positive"):
            size = 6 if change.sizes["station"] < 60 else 2
            axes.plot(
                table.sel(interval=sign), "o", markersize=size, color=INTERVAL_COLOURS[sign], label=sign
            )
        axes.axhline(0, color="black", linewidth=0.8)
        label_ticks(axes.xaxis, change["station"])
        axes.set_ylabel(f"change in {name}")
    _legend(figure, panels[0].lines[:2])
    return figure


def plot_increment_search(found: xr.Dataset) -> Figure:
    """The share of the cases by the number of iterations that they need.

    - `found`: The result of `increment_search`.
    """
    title = f"Increment search to within {found.attrs['limit']:g}, with factor {found.attrs['factor']:g}"
    figure, panels = sheet(2, title=title, size=(5, 3.6))
    for axes, name, label in zip(panels, ("share", "cumulative"), ("just", "at most"), strict=True):
        # The cases that need no iteration would dwarf the rest of the first panel.
        shares = found[name].isel(iteration=slice(1 if name == "share" else 0, None))
        for period in shares["period"].values if "period" in shares.dims else [None]:
            axes.plot(shares["iteration"], shares.sel(period=period) if period else shares, label=period)
        axes.set(xlabel="iterations", ylabel=f"share that needs {label} so many", ylim=(0, None))
    if "period" in found.dims:
        panels[1].legend()
    return figure


def plot_table_cycles(cycles: xr.Dataset, *, month: int | None = None) -> Figure:
    """The mean error of every month through the day, and one month's tables (by default the fullest).

    - `cycles`: The result of `table_cycles`.
    - `month`: The month, from 1 to 12.
    """
    cases = cycles["count"].sum(["hour", "interval"])
    month = month or int(cases.to_series().idxmax())
    names = ["error", *(name for name in PREDICTORS if name in cycles)]
    figure, (months, shares, *others) = sheet(
        2 + len(names), title=f"The tables through the day in {month_name[month]}"
    )
    colour_table(
        months,
        cycles["mean_error"].isel(month=cases > 0).transpose("month", "hour"),
        label=with_unit("mean error", cycles["mean_error"]),
    )
    months.set_title("all months")
    tables = cycles.sel(month=month).dropna("hour", how="all", subset=["mean_error"])
    _by_interval(shares, tables["share"], "share of the cases")
    for axes, name in zip(others, names, strict=True):
        for statistic, (style, marker) in _STYLES.items():
            # A line would cross the whole panel each time a direction passes north.
            look = {"linestyle": "" if name == DIRECTION else style, "marker": marker}
            _by_interval(
                axes, tables[name].sel(statistic=statistic), with_unit(words_of(name), tables[name]), **look
            )
    styles = [
        Line2D([], [], color="black", linestyle=style, marker=marker, label=statistic)
        for statistic, (style, marker) in _STYLES.items()
    ]
    _legend(figure, [*shares.lines, *styles])
    return figure


def _legend(figure: Figure, lines: Sequence[Line2D]) -> None:
    figure.legend(handles=list(lines), loc="outside lower center", ncols=len(lines), frameon=False)


def _by_interval(axes: Axes, table: xr.DataArray, label: str, **look: str) -> None:
    style: dict = {"marker": "o", "markersize": 2.5} | look
    for interval, colour in INTERVAL_COLOURS.items():
        axes.plot(table["hour"], table.sel(interval=interval), color=colour, label=interval, **style)
    axes.set(xlabel="hour (UTC)", ylabel=label, xlim=(-0.5, 23.5), xticks=range(0, 24, 3))
