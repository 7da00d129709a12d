"""What the diagnostic charts share: a sheet of panels, and a table drawn in colour."""

from math import ceil
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

#: Blue is too low and red too high, for the intervals of the error as in every diverging scale here.
INTERVAL_COLOURS = {"negative": "#2166ac", "zero": "#777777", "positive": "#b2182b"}
_MOST_TICKS = 13


def sheet(
    count: int, *, title: str, columns: int = 3, size: tuple[float, float] = (4.4, 3.2)
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels of a given size in inches, row by row."""
    columns = min(columns, count)
    rows = ceil(count / columns)
    figure = Figure(figsize=(max(columns * size[0], 7), rows * size[1] + 0.4), dpi=100, layout="constrained")
    figure.suptitle(title, parse_math=False)
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def colour_table(
    axes: Axes,
    table: xr.DataArray,
    *,
    label: str | None,
    limits: tuple[float, float] | None = None,
    cmap: str = "RdBu_r",
) -> AxesImage:
    """The first dimension downwards and the second across; without `limits`, the scale is even about zero."""
    low, high = limits or (-largest(table), largest(table))
    axes.set_facecolor("#d9d9d9")
    image = axes.imshow(table.values, aspect="auto", interpolation="nearest", cmap=cmap, vmin=low, vmax=high)
    label_ticks(axes.yaxis, table[table.dims[0]])
    label_ticks(axes.xaxis, table[table.dims[1]])
    if label is not None:
        axes.figure.colorbar(image, ax=axes, label=label)
    return image


def largest(values: xr.DataArray) -> float:
    """A size that all but a few of the values stay within."""
    sizes = abs(values.values[np.isfinite(values.values)])
    return max(float(np.quantile(sizes, 0.99)), 0.01) if sizes.size else 1.0


def label_ticks(axis: Any, labels: xr.DataArray) -> None:
    """Name the positions 0, 1, ... along an axis by a coordinate, as many as there is room for."""
    named = labels.dtype.kind in "OU" and labels.name != "station"
    step = 1 if named else max(ceil(labels.size / _MOST_TICKS), 1)
    words = [words_of(label, str(labels.name)) for label in labels.values[::step]]
    turned = axis.axis_name == "x" and labels.dtype.kind in "OUM"
    axis.set_ticks(
        range(0, labels.size, step), words, fontsize=8, rotation=90 if turned else 0, parse_math=False
    )
    axis.set_label_text(
        "" if named else {"lead": "lead (h)", "hour": "hour (UTC)"}.get(str(labels.name), labels.name)
    )


def words_of(label: Any, dim: str = "") -> str:
    """A label as a chart shows it."""
    if isinstance(label, np.timedelta64):
        return f"{label / np.timedelta64(1, 'h'):g}"
    if isinstance(label, np.datetime64):
        return str(label.astype("M8[M]" if dim == "month" else "M8[D]"))
    return str(label) if dim == "station" else str(label).replace("_", " ")


def with_unit(text: str, values: xr.DataArray) -> str:
    unit = str(values.attrs.get("units", "1")).replace("degC", "°C")
    return text if unit == "1" else f"{text} ({unit})"
