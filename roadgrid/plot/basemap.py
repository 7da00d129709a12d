"""Map axes with coasts and borders, drawn without the network."""

from typing import Any, Literal

import cartopy.crs as ccrs
import numpy as np
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from roadgrid.cubes.physics import EARTH_RADIUS_KM
from roadgrid.spatial.coastlines import outlines
from roadgrid.spatial.geometry import cartesian

_DEGREES = ccrs.PlateCarree()
_SMALLEST_MARGIN = 15e3


class Basemap:
    """A view that holds some points, in a projection centred on them; set up once for many maps."""

    def __init__(self, longitude: ArrayLike, latitude: ArrayLike, *, margin: float = 0.08) -> None:
        self.projection = _projection(np.ravel(longitude), np.ravel(latitude))
        x, y = self.project(longitude, latitude)
        if self.projection == _DEGREES:
            self.extent = (-180.0, 180.0, float(np.nanmin(y)), float(np.nanmax(y)))
        else:
            west, east, south, north = np.nanmin(x), np.nanmax(x), np.nanmin(y), np.nanmax(y)
            pad = max(margin * max(east - west, north - south), _SMALLEST_MARGIN if margin else 1.0)
            self.extent = (float(west - pad), float(east + pad), float(south - pad), float(north + pad))
        self._coasts = self.lines("gshhs")
        self._borders = self.lines("countries")

    @property
    def aspect(self) -> float:
        """Height over width."""
        west, east, south, north = self.extent
        return (north - south) / (east - west)

    def axes(self, figure: Figure, position: Any = 111) -> GeoAxes:
        """New axes in the figure. Plot on them in the coordinates that `project` gives."""
        axes: GeoAxes = figure.add_subplot(position, projection=self.projection)
        axes.set(xlim=self.extent[:2], ylim=self.extent[2:], autoscale_on=False)
        for lines, colour, width in ((self._coasts, "#333333", 0.5), (self._borders, "#666666", 0.8)):
            axes.add_collection(
                LineCollection(lines, colors=colour, linewidths=width, zorder=2), autolim=False
            )
        return axes

    def project(self, longitude: ArrayLike, latitude: ArrayLike) -> tuple[NDArray, NDArray]:
        east, north = np.asarray(longitude, float), np.asarray(latitude, float)
        points = self.projection.transform_points(_DEGREES, east.ravel(), north.ravel())
        return points[:, 0].reshape(east.shape), points[:, 1].reshape(east.shape)

    def pixels(self, columns: int) -> tuple[NDArray, NDArray]:
        """Longitude and latitude at the centres of the pixels that fill the view, bottom row first."""
        west, east, south, north = self.extent
        rows = max(round(columns * self.aspect), 1)
        x, y = np.linspace(west, east, 2 * columns + 1)[1::2], np.linspace(south, north, 2 * rows + 1)[1::2]
        points = _DEGREES.transform_points(self.projection, *np.meshgrid(x, y))
        return points[..., 0], points[..., 1]

    def lines(self, kind: Literal["gshhs", "countries"]) -> list[NDArray]:
        longitude, latitude = self.pixels(60)
        degrees = np.nanmax(latitude) - np.nanmin(latitude)
        lines = outlines(kind, "i" if degrees < 14 else "l" if degrees < 70 else "c").near(
            longitude, latitude
        )
        if not lines:
            return []
        points = np.concatenate(lines)
        projected = np.column_stack(self.project(points[:, 0], points[:, 1]))
        # Continents are cut along the date line, and reach round to where the projection tears.
        limits = np.reshape(self.extent, (2, 2))
        centre, size = limits.mean(axis=1), np.ptp(limits, axis=1)
        projected[(abs(points[:, 0]) == 180) | (abs(projected - centre) > size).any(axis=1)] = np.nan
        parts = np.split(projected, np.cumsum([len(line) for line in lines])[:-1])
        return [part for part in parts if not np.isnan(part).all()]


def on_unit_sphere(longitude: ArrayLike, latitude: ArrayLike) -> NDArray[np.float64]:
    return np.moveaxis(cartesian(latitude, longitude), 0, -1) / EARTH_RADIUS_KM


def _projection(longitude: NDArray, latitude: NDArray) -> ccrs.Projection:
    """An equal-area view from above the points' centre, unless they reach round the globe."""
    points = on_unit_sphere(longitude, latitude)
    x, y, z = centre = np.nanmean(points, axis=0)
    if np.nanmin(points @ centre) <= 0:
        return _DEGREES
    return ccrs.LambertAzimuthalEqualArea(
        np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))
    )
