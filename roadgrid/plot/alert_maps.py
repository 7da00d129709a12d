"""Maps of the ice alert code, at stations or on a grid."""

import numpy as np
import xarray as xr
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure

from roadgrid.plot.basemap import Basemap
from roadgrid.plot.maps import GridMaps
from roadgrid.road.alerts import ALERTS

# Darker with each level, so that the order survives colour blindness and a grey print.
_COLOURS = ("#e3f1e0", "#ffd84d", "#f07818", "#8f0a2a")
_LABELS = [f"{code} {word}" for code, word in enumerate(ALERTS)]


class AlertMaps:
    """Draws any number of alert maps for one set of points, given their `longitude` and `latitude`."""

    def __init__(self, points: xr.Dataset | xr.DataArray) -> None:
        self._view = (
            GridMaps(points) if "y" in points.dims else Basemap(points["longitude"], points["latitude"])
        )
        self._places = points["longitude"].values, points["latitude"].values

    def draw(self, alert: xr.DataArray, *, title: str = "") -> Figure:
        """One code for each point. A point without one is grey, never the colour of no risk."""
        if isinstance(self._view, Basemap):
            return self._stations(self._view, alert, title)
        norm = BoundaryNorm(np.arange(len(ALERTS) + 1) - 0.5, len(ALERTS))
        figure = self._view.draw(alert, title=title, label="", cmap=ListedColormap(_COLOURS), norm=norm)
        figure.axes[1].set_yticks(range(len(ALERTS)), _LABELS, rotation=90, va="center")
        figure.axes[1].minorticks_off()
        return figure

    def _stations(self, basemap: Basemap, alert: xr.DataArray, title: str) -> Figure:
        figure = Figure(
            figsize=(7, float(np.clip(7 * basemap.aspect, 3, 8)) + 1.1), dpi=110, layout="constrained"
        )
        axes = basemap.axes(figure)
        (x, y), codes = basemap.project(*self._places), alert.values
        size = 70 if codes.size < 150 else 26 if codes.size < 2000 else 6
        for code, (label, colour) in enumerate(zip(_LABELS, _COLOURS, strict=True)):
            at = codes == code
            axes.scatter(
                x[at],
                y[at],
                size,
                colour,
                edgecolors="#333333",
                linewidths=size / 100,
                zorder=4 + code,
                label=f"{label} ({at.sum()})",
            )
        if (at := np.isnan(codes)).any():
            axes.scatter(
                x[at], y[at], size, "#888888", marker="x", zorder=3, label=f"no forecast ({at.sum()})"
            )
        figure.legend(
            loc="outside lower center",
            ncols=5,
            frameon=False,
            fontsize=9,
            columnspacing=0.8,
            handletextpad=0.1,
        )
        figure.suptitle(title, fontsize=11, parse_math=False)
        return figure
