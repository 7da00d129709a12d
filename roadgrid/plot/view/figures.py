"""The page's three Bokeh figures. They start empty, and `view.js` fills their sources by name."""

from datetime import timedelta
from typing import Any

import numpy as np
from bokeh import models
from bokeh.models.annotations.geometry import Span
from bokeh.plotting import figure
from numpy.typing import NDArray

from roadgrid.plot.basemap import Basemap

# Okabe and Ito's colours, which the colour-blind can tell apart.
_BLUE, _ORANGE, _GREEN = "#0072b2", "#d55e00", "#009e73"


def map_figure(
    basemap: Basemap,
    stations: tuple[NDArray, NDArray],
    routes: list[tuple[NDArray, NDArray]],
    shape: tuple[int, ...],
) -> Any:
    west, east, south, north = basemap.extent
    # The ranges follow this frame alone, and keep the map's proportions at any width.
    plot = _figure(
        "map", match_aspect=True, tools="pan,wheel_zoom,zoom_in,zoom_out,reset", active_scroll="wheel_zoom"
    )
    frame = plot.quad(left=[west], right=[east], bottom=[south], top=[north], color="#e8e8e8")
    plot.x_range, plot.y_range = (models.DataRange1d(renderers=[frame], range_padding=0) for _ in "xy")
    plot.axis.visible = plot.grid.visible = False
    image = models.ColumnDataSource({"image": [np.zeros(shape, np.uint32)]}, name="grid")
    plot.image_rgba("image", west, south, east - west, north - south, source=image)
    for lines, colour in ((basemap.lines("gshhs"), "#333333"), (basemap.lines("countries"), "#888888")):
        if lines:
            gap = np.full((1, 2), np.nan)
            x, y = np.concatenate([part for line in lines for part in (line, gap)], dtype=np.float32).T
            plot.line(np.ascontiguousarray(x), np.ascontiguousarray(y), color=colour, line_width=0.7)
    roads = {"xs": [x for x, _ in routes], "ys": [y for _, y in routes], "colour": ["white"] * len(routes)}
    roads_source = models.ColumnDataSource(roads, name="routes")
    plot.multi_line("xs", "ys", source=roads_source, color="black", line_width=6)
    plot.multi_line("xs", "ys", source=roads_source, color="colour", line_width=3)
    dots = {"x": stations[0], "y": stations[1], "colour": ["white"] * len(stations[0])}
    size = 10 if len(stations[0]) < 100 else 6
    plot.scatter(
        "x",
        "y",
        source=models.ColumnDataSource(dots, name="stations"),
        size=size,
        fill_color="colour",
        line_color="black",
    )
    plot.scatter(
        "x",
        "y",
        source=_source("chosen", "x", "y"),
        size=20,
        fill_color=None,
        line_color="black",
        line_width=2,
    )
    for event in ("tap", "mousemove"):
        plot.js_on_event(event, models.CustomJS(code=f"view.{event}(cb_obj)"))
    return plot


def station_figure(*, unit: str, zone: str, threshold: float | None) -> Any:
    plot = _chart("chart", f"time ({zone})", unit, threshold, x_axis_type="datetime")
    plot.xaxis.formatter = models.DatetimeTickFormatter(
        minutes="%H:%M", hourmin="%H:%M", hours="%H:%M", days="%d %b"
    )
    source = _source("forecast", "x", "raw", "corrected", "dew_point")
    band = _source("band", "x", "q10", "q90")
    plot.varea("x", "q10", "q90", source=band, color=_BLUE, alpha=0.2, legend_label="10-90 %")
    # A single lead has no area and no span of time.
    plot.segment("x", "q10", "x", "q90", source=band, color=_BLUE, alpha=0.25, line_width=2)
    plot.x_range.default_span = timedelta(days=1)
    plot.line("x", "raw", source=source, color=_ORANGE, line_dash="dashed", line_width=2, legend_label="raw")
    plot.scatter("x", "raw", source=source, color=_ORANGE, size=4, legend_label="raw")
    plot.line("x", "corrected", source=source, color=_BLUE, line_width=2.5, legend_label="corrected")
    plot.scatter("x", "corrected", source=source, color=_BLUE, size=5, legend_label="corrected")
    plot.line(
        "x",
        "dew_point",
        source=source,
        color=_GREEN,
        line_dash="dotted",
        line_width=2,
        legend_label="dew point",
    )
    plot.scatter(
        "x", "y", source=_source("readings", "x", "y"), color="black", size=4, legend_label="observed"
    )
    plot.add_layout(Span(location=0, dimension="height", line_color="grey", name="cursor"))
    return _with_legend_below(plot)


def route_figure(*, threshold: float | None) -> Any:
    plot = _chart("route", "distance (km)", "°C", threshold)
    source = _source("profile", "x", "minimum", "q10", "q90")
    plot.varea("x", "q10", "q90", source=source, color=_BLUE, alpha=0.2, legend_label="10-90 %")
    plot.line("x", "minimum", source=source, color=_BLUE, line_width=2.5, legend_label="the night's minimum")
    return _with_legend_below(plot)


def _figure(name: str, **settings: Any) -> Any:
    plot = figure(name=name, sizing_mode="stretch_both", **settings)
    plot.toolbar.logo = None
    return plot


def _chart(name: str, x_label: str, unit: str, threshold: float | None, **settings: Any) -> Any:
    plot = _figure(name, toolbar_location=None, tools="", x_axis_label=x_label, y_axis_label=unit, **settings)
    if threshold is not None:
        plot.hspan(y=sorted({0, threshold}), line_color="black")
    return plot


def _with_legend_below(plot: Any) -> Any:
    legend = plot.legend[0]
    legend.update(ncols=3, border_line_color=None, margin=0, padding=2, label_text_font_size="12px")
    plot.add_layout(legend, "below")
    return plot


def _source(name: str, *columns: str) -> Any:
    return models.ColumnDataSource({column: [0] for column in columns}, name=name)
