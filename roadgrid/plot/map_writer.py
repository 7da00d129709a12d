"""Many maps of one grid as PNG files. Whatever they share is drawn once, and kept as pixels."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from numpy.typing import NDArray

from roadgrid.plot.maps import NO_DATA, Colouring, GridMaps
from roadgrid.plot.pictures import encode_png, remarking_on_the_font


class _Layer(NamedTuple):
    """The few pixels that something covers: their flat positions, colours and opacities."""

    positions: NDArray[np.intp]
    colours: NDArray[np.floating]
    opacities: NDArray[np.floating]

    def paint(self, picture: NDArray[np.uint8]) -> None:
        pixels = picture.reshape(-1, 4)
        below = pixels[self.positions, :3]
        pixels[self.positions, :3] = np.rint(below + self.opacities * (self.colours - below))


class MapWriter(GridMaps):
    """Gives the pictures that `GridMaps` draws, in a fraction of the time."""

    def __init__(self, grid: xr.Dataset | xr.DataArray, *, stations: xr.Dataset | None = None) -> None:
        super().__init__(grid, stations=stations)
        self._canvas = FigureCanvasAgg(self._blank_figure())
        self._axes = self._add_map(self._canvas.figure)
        self._axes.set_facecolor("none")
        self._coasts = self._layer_of(self._axes)
        self._bars: dict[tuple, NDArray[np.uint8]] = {}
        self._title_lines: dict[str, _Layer] = {}
        self._marks: dict[bytes, _Layer] = {}
        left, bottom, right, top = np.rint(self._axes.bbox.extents).astype(int)
        self._picture = np.array(self._canvas.buffer_rgba())
        height = len(self._picture)
        self._window = np.s_[height - top : height - bottom, left:right]
        rows, columns = (
            ((np.arange(pixels) + 0.5) * length / pixels).astype(int)
            for length, pixels in zip(self._view.of_pixel.shape, (top - bottom, right - left), strict=True)
        )
        self._cell_of_pixel = self._view.of_pixel[np.ix_(rows[::-1], columns)]

    def write(self, path: Path, field: xr.DataArray, colouring: Colouring | None, *, title: str) -> None:
        """Without a `colouring`, the field gets the one that suits its values."""
        colouring = colouring or Colouring.between(field, *self._view.limits(field))
        values = np.ma.masked_invalid(self._view.values(field))
        colours = colouring.cmap.with_extremes(bad=NO_DATA)(colouring.norm(values), bytes=True)
        with remarking_on_the_font():
            picture = self._picture
            picture[:] = self._with_bar(colouring)
            picture[self._window] = colours.take(self._cell_of_pixel, axis=0)
            for layer in (self._coasts, *self._station_layers(), *self._title_layers(title)):
                layer.paint(picture)
        path.write_bytes(encode_png(picture))

    def _with_bar(self, colouring: Colouring) -> NDArray[np.uint8]:
        """The pixels of a figure that has only the colour bar."""
        shades = colouring.cmap(np.arange(colouring.cmap.N), bytes=True).tobytes()
        key = (colouring.label, tuple(colouring.ticks), shades, colouring.treat_above)
        if key not in self._bars:
            canvas = FigureCanvasAgg(self._blank_figure())
            colours = ScalarMappable(colouring.norm, colouring.cmap)
            colouring.annotate(self._add_bar(canvas.figure, colours, colouring.label, colouring.ticks))
            canvas.draw()
            self._bars[key] = np.array(canvas.buffer_rgba())
        return self._bars[key]

    def _station_layers(self) -> list[_Layer]:
        if self._stations is None:
            return []
        if (key := np.array(self._stations).tobytes()) not in self._marks:
            dots = self._add_stations(self._axes)
            self._marks[key] = self._layer_of(dots)
            dots.remove()
        return [self._marks[key]]

    def _title_layers(self, title: str) -> list[_Layer]:
        """The maps of a kind share one line, and those of a lead the other."""
        below = title.count("\n")
        lines = ["\n" * row + line + "\n" * (below - row) for row, line in enumerate(title.split("\n"))]
        for line in set(lines) - set(self._title_lines):
            self._title_lines[line] = self._layer_of(self._add_title(self._canvas.figure, line))
        return [self._title_lines[line] for line in lines]

    def _layer_of(self, artist: Artist) -> _Layer:
        self._canvas.get_renderer().clear()
        self._canvas.figure.draw_artist(artist)
        pixels = np.asarray(self._canvas.buffer_rgba()).reshape(-1, 4)
        positions = np.flatnonzero(pixels[:, 3] > 0)
        covered = pixels[positions].astype(np.float32)
        return _Layer(positions, covered[:, :3], covered[:, 3:] / 255)
