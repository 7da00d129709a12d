"""The map's layers: their colours, and their fields as small images that lose no frost."""

from base64 import b64encode
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from roadgrid.correct.products import CORRECTION_LEVELS
from roadgrid.plot.basemap import Basemap
from roadgrid.plot.maps import OWN_COLOURS, cell_of_each_pixel, probability_colours

#: All images together have at most this many pixels, of one byte each.
MOST_PIXELS = 8_000_000
_PIXELS_A_CELL, _FEWEST_PIXELS, _LARGEST_IMAGE, _NO_DATA = 5, 40_000, 400_000, 255
_TEMPERATURES = (-10, -6, -4, -2, -1, 0, 1, 2, 4, 6, 10)
_EVENTS = {"frost_probability": "frost", "slippery_probability": "a slippery road"}
_STEPS = np.outer(10.0 ** np.arange(-2, 5), [1, 2, 5]).ravel()


def colour_scale(name: str, values: xr.DataArray, *, treat_above: float) -> dict[str, Any]:
    """The title, the unit, and one more colour than limits. A value at a limit has the colour below it."""
    unit = str(values.attrs.get("units", "")).replace("degC", "°C")
    limits: Iterable[float]
    if name in _EVENTS:
        levels, colours = probability_colours(values.attrs.get("cost_loss", treat_above))
        title, unit, limits = f"Probability of {_EVENTS[name]}", "%", levels[1:-1]
    elif name == "correction":
        title, limits, colours = (
            "Correction",
            CORRECTION_LEVELS,
            OWN_COLOURS["cooled_and_warmed"](np.arange(15)),
        )
    elif unit == "°C":
        title, limits = "Corrected temperature", _TEMPERATURES
        colours = [
            *colormaps["Blues"](np.linspace(1, 0.4, 6)),
            *colormaps["YlOrBr"](np.linspace(0.02, 0.65, 6)),
        ]
    else:
        limits = MaxNLocator(8).tick_values(float(values.min()), float(values.max()) + 0.1)
        title, colours = "Corrected value", colormaps["viridis"](np.linspace(0, 1, len(limits) + 1))
    return {"title": title, "unit": unit, "limits": [*map(float, limits)], "colours": [*map(to_hex, colours)]}


class Raster:
    """Turns fields of one grid into images of a map."""

    def __init__(self, basemap: Basemap, grid: xr.Dataset, *, images: int) -> None:
        longitude, latitude = grid["longitude"].values, grid["latitude"].values
        west, east, south, north = basemap.extent
        x, y = (each.ravel() for each in basemap.project(longitude, latitude))
        seen = np.count_nonzero((x > west) & (x < east) & (y > south) & (y < north))
        pixels = min(max(_PIXELS_A_CELL * int(seen), _FEWEST_PIXELS), MOST_PIXELS / images, _LARGEST_IMAGE)
        self._nearest = cell_of_each_pixel(
            basemap, longitude, latitude, int(np.sqrt(pixels / basemap.aspect))
        )
        self.shape = rows, columns = self._nearest.shape
        column, row = (x - west) / (east - west) * columns, (y - south) / (north - south) * rows
        inside = np.flatnonzero((column >= 0) & (column < columns) & (row >= 0) & (row < rows))
        pixel = row[inside].astype(int) * columns + column[inside].astype(int)
        order = np.argsort(pixel, kind="stable")
        self._cells = inside[order]
        self._pixels, self._starts, counts = np.unique(pixel[order], return_index=True, return_counts=True)
        self.is_thinned = bool(counts.max(initial=0) > 1)

    def image(self, name: str, field: NDArray, *, threshold: float) -> dict[str, Any]:
        """A pixel has the lowest temperature and the highest probability of the cells in it."""
        cells = np.append(field.ravel(), np.float32("nan"))
        pixels = cells[self._nearest].ravel()
        worst = {"corrected": np.fmin, "frost_probability": np.fmax}.get(name)
        if worst and len(self._cells):
            pixels[self._pixels] = worst.reduceat(cells[self._cells], self._starts)
        return _pack(pixels, threshold)


def _pack(values: NDArray, threshold: float) -> dict[str, Any]:
    """Bytes that count steps from a first value. Rounding takes no value across the threshold."""
    known = np.isfinite(values)
    above = np.where(known, values, values[known][0] if known.any() else 0) - threshold
    step = float(_STEPS[min(int(np.searchsorted(_STEPS, np.ptp(above) / (_NO_DATA - 3))), len(_STEPS) - 1)])
    counts = np.where(above > 0, np.maximum(np.rint(above / step), 1), np.rint(above / step))
    packed = np.where(known, counts - counts.min(), _NO_DATA).astype(np.uint8)
    return {
        "first": threshold + step * float(counts.min()),
        "step": step,
        "bytes": b64encode(packed.tobytes()).decode(),
    }
