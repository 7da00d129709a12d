"""Maps of the look-up tables on a grid."""

from calendar import month_name

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure

from roadgrid.cubes.variables import cf_attributes
from roadgrid.plot.maps import CORRECTION_LEVELS, GridMaps

# Fixed scales let the maps of all months and hours be compared.
_ERROR_SCALE = ("RdBu_r", np.array(CORRECTION_LEVELS), "both")
_DIFFERENCE_SCALE = ("PuOr_r", np.arange(-6, 7), "both")
_SCALES = {
    "mean_error": _ERROR_SCALE,
    "error": _ERROR_SCALE,
    "share": ("viridis", np.linspace(0, 1, 11), "neither"),
    "cloud_cover": ("Blues", np.linspace(0, 100, 11), "neither"),
    "wind_speed": ("viridis", np.arange(13), "max"),
    "wind_from_direction": ("twilight", np.linspace(0, 360, 9), "neither"),
}


class LookupMaps:
    """Draws the fields of ``lookup_fields/<variable>``, each for one month and hour."""

    def __init__(self, grid: xr.Dataset, *, stations: xr.Dataset | None = None) -> None:
        self._maps = GridMaps(grid, stations=stations)

    def draw(self, field: xr.DataArray, *, variable: str) -> Figure:
        """A field by `y` and `x`; an error is red where the model is too high."""
        name, levels, extend = _SCALES.get(str(field.name), _DIFFERENCE_SCALE)
        colours = colormaps[name]
        parts = [
            cf_attributes(variable)["long_name"],
            f"{month_name[int(field['month'])]}, {int(field['hour']):02d} UTC",
        ]
        parts += [
            str(field[dim].item()) for dim in ("period", "interval", "statistic") if dim in field.coords
        ]
        unit = str(field.attrs.get("units", "1")).replace("degC", "°C")
        return self._maps.draw(
            field,
            title=", ".join(parts),
            label=field.attrs["long_name"] + ("" if unit == "1" else f" ({unit})"),
            ticks=levels,
            cmap=colours,
            norm=BoundaryNorm(levels, colours.N, extend=extend),  # type: ignore[arg-type]
        )
