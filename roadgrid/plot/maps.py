"""Maps of fields on a model grid."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from scipy.spatial import KDTree

from roadgrid.correct.products import ColourScale, product_named
from roadgrid.plot.basemap import Basemap, on_unit_sphere

_MAP_INCHES = 7.0
_DPI = 110
_NO_DATA = "#d9d9d9"
#: Colour maps that Matplotlib lacks.
OWN_COLOURS = {
    "cooled_and_warmed": ListedColormap(
        [*colormaps["Blues"](np.linspace(1, 0.2, 7)), "white", *colormaps["Reds"](np.linspace(0.15, 1, 7))]
    ),
}


class GridMaps:
    """Draws any number of fields of one grid, given its 2-D `longitude` and `latitude`.

    Stations are marked, and the view closes in on them if they cover only a corner of the grid.
    """

    def __init__(self, grid: xr.Dataset | xr.DataArray, *, stations: xr.Dataset | None = None) -> None:
        longitude, latitude = (
            part.transpose("y", "x").values for part in xr.broadcast(grid["longitude"], grid["latitude"])
        )
        self.basemap = view_of(longitude, latitude, stations)
        self.mark(stations)
        columns = round(_MAP_INCHES * _DPI / max(self.basemap.aspect, 1))
        # Looking up each pixel's cell once makes every map an image, whatever the grid's size and projection.
        self._cells = cell_of_each_pixel(self.basemap, longitude, latitude, columns)

    def mark(self, stations: xr.Dataset | None) -> None:
        """Mark these stations from now on, keeping the view."""
        self._stations = (
            None if stations is None else self.basemap.project(stations["longitude"], stations["latitude"])
        )

    def correction(self, correction: xr.DataArray, *, title: str = "") -> Figure:
        """A correction from -2.5 to +2.5, blue where the model is cooled and red where it is warmed."""
        about = {"long_name": "correction", "units": correction.attrs.get("units", "K").replace("K", "degC")}
        return self.on_scale(correction.assign_attrs(about), product_named("correction").scale, title=title)

    def probability(self, field: xr.DataArray, *, title: str = "", treat_above: float) -> Figure:
        """A probability in per cent: blue up to the level above which it pays to treat, then orange."""
        mark = 100 * treat_above
        levels, shades = probability_colours(treat_above)
        colours = {
            "cmap": ListedColormap(shades),
            "norm": BoundaryNorm(levels, len(levels) - 1, clip=True),
        }
        figure = self.draw(100 * field, title=title, label="probability (%)", **colours)
        bar = figure.axes[1]
        bar.set_yticks(
            levels,
            [
                "treat\nabove\n" * (level == mark) + f"{level:.3g}" + "\n\n" * (level == mark)
                for level in levels
            ],
        )
        bar.axhline(mark, color="black", linewidth=2)
        return figure

    def on_scale(self, field: xr.DataArray, scale: ColourScale | None, *, title: str = "") -> Figure:
        """A field on a fixed scale, or without one on a scale that suits its values."""
        if scale is None:
            return self.field(field, title=title)
        colours = OWN_COLOURS.get(scale.colours) or colormaps[scale.colours]
        norm = BoundaryNorm(scale.levels, colours.N, extend=scale.extend)
        return self.draw(field, title=title, label=_label(field), ticks=scale.levels, cmap=colours, norm=norm)

    def field(
        self, field: xr.DataArray, *, title: str = "", limits: tuple[float, float] | None = None
    ) -> Figure:
        """Any field; a temperature in degC is blue at and below freezing, and green to red above."""
        seen = self._image(field)
        low, high = limits or (np.nanquantile(seen, [0.002, 0.998]) if np.isfinite(seen).any() else (0, 1))
        levels = np.array(MaxNLocator(14, steps=[1, 2, 5, 10]).tick_values(low, max(high, low + 0.1)))
        colours = _frost_colours(levels) if field.attrs.get("units") == "degC" else colormaps["viridis"]
        norm = BoundaryNorm(levels, colours.N, extend="both")
        return self.draw(field, title=title, label=_label(field), ticks=levels, cmap=colours, norm=norm)

    def draw(
        self, field: xr.DataArray, *, title: str, label: str, ticks: Any = None, **colours: Any
    ) -> Figure:
        """A field in any colours (`cmap` and `norm`); the second axes are the colour bar."""
        width = _MAP_INCHES / max(self.basemap.aspect, 1)
        height = width * self.basemap.aspect
        size = np.array([max(width, 5) + 1.4, max(height, 3) + 0.9])
        figure = Figure(figsize=tuple(size), dpi=_DPI)
        axes = self.basemap.axes(figure)
        axes.set_position(tuple(np.array([[0.2, 0.2], size - [1.4, 0.9]]).ravel() / np.tile(size, 2)))
        axes.set_facecolor(_NO_DATA)
        image = axes.imshow(
            self._image(field),
            origin="lower",
            extent=self.basemap.extent,
            transform=self.basemap.projection,
            interpolation="nearest",
            **colours,
        )
        if self._stations is not None:
            dot = 14 if len(self._stations[0]) < 100 else 4
            axes.scatter(*self._stations, s=dot, c="black", edgecolors="white", linewidths=0.3, zorder=3)
        bar = figure.add_axes(tuple(np.array([size[0] - 1.05, 0.2, 0.2, size[1] - 0.9]) / np.tile(size, 2)))
        figure.colorbar(image, cax=bar, label=label, ticks=ticks, format="{x:g}")
        figure.suptitle(title, y=1 - 0.12 / size[1], fontsize=11, parse_math=False)
        return figure

    def _image(self, field: xr.DataArray) -> NDArray:
        return np.append(field.transpose("y", "x").values.astype(np.float32), np.float32("nan"))[self._cells]


def probability_colours(treat_above: float) -> tuple[list[float], Any]:
    """Levels in per cent, and the colours between them."""
    mark = 100 * treat_above
    usual = [level for level in (2, 5, 10, 20, 30, 50, 70, 90) if not 0.77 < level / mark < 1.3]
    levels = sorted([0, *usual, mark, 100])
    below = levels.index(mark)
    low = colormaps["Blues"](np.linspace(0.02, 0.35, below))
    high = colormaps["YlOrBr"](np.linspace(0.3, 0.8, len(levels) - 1 - below))
    return levels, [*low, *high]


def view_of(longitude: NDArray, latitude: NDArray, stations: xr.Dataset | None) -> Basemap:
    rows, columns = (np.linspace(0, size - 1, 40).astype(int) for size in longitude.shape)
    outline = longitude[np.ix_(rows, columns)], latitude[np.ix_(rows, columns)]
    if stations is not None and stations["longitude"].size > 1:
        network = stations["longitude"].values, stations["latitude"].values
        reach, whole = (
            np.ptp(on_unit_sphere(*points).reshape(-1, 3), axis=0).max() for points in (network, outline)
        )
        if reach < whole / 2:
            return Basemap(*network, margin=0.2)
    return Basemap(*outline, margin=0)


def cell_of_each_pixel(
    basemap: Basemap, longitude: NDArray, latitude: NDArray, columns: int
) -> NDArray[np.intp]:
    """The flat position of the nearest cell; one past the last for a pixel off the grid."""
    cells = np.nan_to_num(on_unit_sphere(longitude, latitude))
    steps = [
        np.quantile(np.linalg.norm(np.diff(cells, axis=axis), axis=-1), 0.98)
        for axis in (0, 1)
        if cells.shape[axis] > 1
    ]
    pixels = np.nan_to_num(on_unit_sphere(*basemap.pixels(columns)), nan=9)
    tree = KDTree(cells.reshape(-1, 3), balanced_tree=False, compact_nodes=False)
    return tree.query(pixels, distance_upper_bound=0.55 * float(np.linalg.norm(steps) if steps else 1e-3))[1]


def _frost_colours(levels: NDArray) -> ListedColormap:
    frozen = len(levels) + 1 if levels[-1] < 0 else np.count_nonzero(levels <= 0)
    cold = colormaps["BuPu"](np.linspace(0.2, 0.95, frozen))[::-1]
    mild = colormaps["Spectral_r"](np.linspace(0.3, 0.95, len(levels) + 1 - frozen))
    return ListedColormap([*cold, *mild])


def _label(field: xr.DataArray) -> str:
    name = str(field.attrs.get("long_name", field.name))
    unit = str(field.attrs.get("units", "1")).replace("degC", "°C")
    return name if unit == "1" else f"{name} ({unit})"
