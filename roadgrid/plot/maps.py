"""Maps of fields on a model grid."""

import zlib
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from scipy.spatial import KDTree

from roadgrid.correct.products import ColourScale, product_named
from roadgrid.plot.basemap import Basemap, on_unit_sphere

_MAP_INCHES = 7.0
_DPI = 110
NO_DATA = "#d9d9d9"
#: Colour maps that Matplotlib lacks.
OWN_COLOURS = {
    "cooled_and_warmed": ListedColormap(
        [*colormaps["Blues"](np.linspace(1, 0.2, 7)), "white", *colormaps["Reds"](np.linspace(0.15, 1, 7))]
    ),
}


@dataclass(frozen=True)
class Colouring:
    """How values become colours, and what the colour bar says."""

    cmap: Colormap
    norm: Normalize
    label: str
    ticks: Any = None
    #: The level in per cent above which it pays to treat.
    treat_above: float | None = None
    #: What the ticks mean, if they are flags.
    words: tuple[str, ...] = ()

    @classmethod
    def on_scale(cls, field: xr.DataArray, scale: ColourScale) -> Self:
        colours = OWN_COLOURS.get(scale.colours) or colormaps[scale.colours]
        norm = BoundaryNorm(scale.levels, colours.N, extend=scale.extend)
        return cls(colours, norm, _label(field), scale.levels)

    @classmethod
    def of_correction(cls, correction: xr.DataArray) -> Self:
        about = {"long_name": "correction", "units": correction.attrs.get("units", "K").replace("K", "degC")}
        scale = product_named("correction").scale
        assert scale
        return cls.on_scale(correction.assign_attrs(about), scale)

    @classmethod
    def of_probability(cls, treat_above: float) -> Self:
        """For values in per cent."""
        levels, shades = probability_colours(treat_above)
        norm = BoundaryNorm(levels, len(levels) - 1, clip=True)
        return cls(ListedColormap(shades), norm, "probability (%)", levels, 100 * treat_above)

    @classmethod
    def between(cls, field: xr.DataArray, low: float, high: float) -> Self:
        levels = np.array(MaxNLocator(14, steps=[1, 2, 5, 10]).tick_values(low, max(high, low + 0.1)))
        colours = _frost_colours(levels) if field.attrs.get("units") == "degC" else colormaps["viridis"]
        return cls(colours, BoundaryNorm(levels, colours.N, extend="both"), _label(field), levels)

    def annotate(self, bar: Axes) -> None:
        if self.words:
            bar.set_yticks(self.ticks, self.words, rotation=90, va="center")
            bar.minorticks_off()
        if (mark := self.treat_above) is not None:
            words = [f"treat\nabove\n{at:.3g}\n\n" if at == mark else f"{at:.3g}" for at in self.ticks]
            bar.set_yticks(self.ticks, words)
            bar.axhline(mark, color="black", linewidth=2)


@dataclass(frozen=True)
class _View:
    """Looking up each pixel's cell once makes every map an image, whatever the grid's size and projection."""

    #: The flat positions of the cells in view, which end with one past the last if a pixel is off the grid.
    cells: NDArray[np.intp]
    #: By row from the bottom and by column, each pixel's place among them.
    of_pixel: NDArray[np.intp]
    pixels_of_cell: NDArray[np.intp]
    #: The tasks that draw one run's maps all ask for the same view.
    _last: ClassVar[dict[tuple, "_View"]] = {}

    @classmethod
    def of(cls, basemap: Basemap, longitude: NDArray, latitude: NDArray, columns: int) -> "_View":
        checksums = (zlib.crc32(np.ascontiguousarray(angle).data) for angle in (longitude, latitude))
        key = (basemap.projection.srs, basemap.extent, columns, longitude.shape, *checksums)
        if (view := cls._last.get(key)) is None:
            cells = cell_of_each_pixel(basemap, longitude, latitude, columns)
            cls._last.clear()
            view = cls._last[key] = cls(*np.unique(cells, return_inverse=True, return_counts=True))
        return view

    def values(self, field: xr.DataArray) -> NDArray[np.float32]:
        """The field in the `cells`."""
        flat = field.variable.transpose("y", "x").values.ravel()
        return np.where(self.cells < flat.size, flat.take(self.cells, mode="clip"), np.nan).astype(np.float32)

    def limits(self, field: xr.DataArray) -> tuple[float, float]:
        """The range of the pixels' values, without the rarest."""
        values = self.values(field)
        if not (known := ~np.isnan(values)).any():
            return 0, 1
        weights = self.pixels_of_cell[known]
        low, high = np.quantile(values[known], [0.002, 0.998], method="inverted_cdf", weights=weights)
        return float(low), float(high)


class GridMaps:
    """Draws any number of fields of one grid. `field`, `correction` and `probability` each give a figure.

    The view closes in on the stations if they cover only a corner of the grid.

    - `grid`: The cells' two-dimensional `longitude` and `latitude`, in degrees.
    - `stations`: The `longitude` and `latitude` of the stations to mark, in degrees.
    """

    def __init__(self, grid: xr.Dataset | xr.DataArray, *, stations: xr.Dataset | None = None) -> None:
        longitude, latitude = (
            part.transpose("y", "x").values for part in xr.broadcast(grid["longitude"], grid["latitude"])
        )
        self.basemap = view_of(longitude, latitude, stations)
        self.mark(stations)
        width = _MAP_INCHES / max(self.basemap.aspect, 1)
        self._inches = np.array([max(width, 5) + 1.4, max(width * self.basemap.aspect, 3) + 0.9])
        self._view = _View.of(self.basemap, longitude, latitude, round(width * _DPI))

    def mark(self, stations: xr.Dataset | None) -> None:
        """Mark these stations from now on, keeping the view."""
        self._stations = (
            None if stations is None else self.basemap.project(stations["longitude"], stations["latitude"])
        )

    def correction(self, correction: xr.DataArray, *, title: str = "") -> Figure:
        """A correction from -2.5 to +2.5, blue where the model is cooled and red where it is warmed.

        - `correction`: The correction on the grid, in the variable's unit.
        - `title`: The picture's title.
        """
        return self._draw(correction, Colouring.of_correction(correction), title)

    def probability(self, field: xr.DataArray, *, title: str = "", treat_above: float) -> Figure:
        """A probability in per cent: blue up to the level above which it pays to treat, then orange.

        - `field`: The probability on the grid, from 0 to 1.
        - `title`: The picture's title.
        - `treat_above`: The probability above which it pays to treat, from 0 to 1.
        """
        return self._draw(100 * field, Colouring.of_probability(treat_above), title)

    def on_scale(self, field: xr.DataArray, scale: ColourScale | None, *, title: str = "") -> Figure:
        """A field on a fixed scale, or without one on a scale that suits its values."""
        if scale is None:
            return self.field(field, title=title)
        return self._draw(field, Colouring.on_scale(field, scale), title)

    def field(
        self, field: xr.DataArray, *, title: str = "", limits: tuple[float, float] | None = None
    ) -> Figure:
        """Any field; a temperature in degC is blue at and below freezing, and green to red above.

        - `field`: The values on the grid, in the unit of their attributes.
        - `title`: The picture's title.
        - `limits`: The ends of the colour scale, in the field's unit.
        """
        return self._draw(field, Colouring.between(field, *(limits or self._view.limits(field))), title)

    def draw(
        self, field: xr.DataArray, *, title: str, label: str, ticks: Any = None, **colours: Any
    ) -> Figure:
        """A field in any colours (`cmap` and `norm`); the second axes are the colour bar."""
        figure = self._blank_figure()
        axes = self._add_map(figure)
        image = axes.imshow(
            self._view.values(field)[self._view.of_pixel],
            origin="lower",
            extent=self.basemap.extent,
            transform=self.basemap.projection,
            interpolation="nearest",
            **colours,
        )
        if self._stations:
            self._add_stations(axes)
        self._add_bar(figure, image, label, ticks)
        self._add_title(figure, title)
        return figure

    def _draw(self, field: xr.DataArray, colouring: Colouring, title: str) -> Figure:
        colours = {"cmap": colouring.cmap, "norm": colouring.norm}
        figure = self.draw(field, title=title, label=colouring.label, ticks=colouring.ticks, **colours)
        colouring.annotate(figure.axes[1])
        return figure

    def _blank_figure(self) -> Figure:
        return Figure(figsize=tuple(self._inches), dpi=_DPI)

    def _box(self, *inches: float) -> tuple[float, float, float, float]:
        """Left, bottom, width and height as shares of the figure."""
        return tuple(np.array(inches) / np.tile(self._inches, 2))

    def _add_map(self, figure: Figure) -> Axes:
        axes = self.basemap.axes(figure)
        axes.set_position(self._box(0.2, 0.2, *(self._inches - [1.4, 0.9])))
        axes.set_facecolor(NO_DATA)
        return axes

    def _add_stations(self, axes: Axes) -> Artist:
        assert self._stations
        dot = 14 if len(self._stations[0]) < 100 else 4
        return axes.scatter(*self._stations, s=dot, c="black", edgecolors="white", linewidths=0.3, zorder=3)

    def _add_bar(self, figure: Figure, colours: ScalarMappable, label: str, ticks: Any) -> Axes:
        bar = figure.add_axes(self._box(self._inches[0] - 1.05, 0.2, 0.2, self._inches[1] - 0.9))
        figure.colorbar(colours, cax=bar, label=label, ticks=ticks, format="{x:g}")
        return bar

    def _add_title(self, figure: Figure, title: str) -> Artist:
        return figure.suptitle(title, y=1 - 0.12 / self._inches[1], fontsize=11, parse_math=False)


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
    cells, reach = cells.reshape(-1, 3), 0.55 * float(np.linalg.norm(steps) if steps else 1e-3)
    low, high = pixels.min(axis=(0, 1)) - reach, pixels.max(axis=(0, 1)) + reach
    in_view = np.flatnonzero(((cells >= low) & (cells <= high)).all(axis=1))
    tree = KDTree(cells[in_view], balanced_tree=False, compact_nodes=False)
    return np.append(in_view, len(cells))[tree.query(pixels, distance_upper_bound=reach)[1]]


def _frost_colours(levels: NDArray) -> ListedColormap:
    frozen = len(levels) + 1 if levels[-1] < 0 else np.count_nonzero(levels <= 0)
    cold = colormaps["BuPu"](np.linspace(0.2, 0.95, frozen))[::-1]
    mild = colormaps["Spectral_r"](np.linspace(0.3, 0.95, len(levels) + 1 - frozen))
    return ListedColormap([*cold, *mild])


def _label(field: xr.DataArray) -> str:
    name = str(field.attrs.get("long_name", field.name))
    unit = str(field.attrs.get("units", "1")).replace("degC", "°C")
    return name if unit == "1" else f"{name} ({unit})"
