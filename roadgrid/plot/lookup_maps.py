"""Maps of the look-up tables on a grid."""

from calendar import month_name
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.colors import BoundaryNorm, ListedColormap

from roadgrid.correct.products import CORRECTION_LEVELS, SHARES, ColourScale
from roadgrid.cubes.variables import cf_attributes
from roadgrid.plot.map_writer import MapWriter
from roadgrid.plot.maps import Colouring

_ERROR_SCALE = ColourScale("RdBu_r", CORRECTION_LEVELS, "both")
_DIFFERENCE_SCALE = ColourScale("PuOr_r", tuple(range(-6, 7)), "both")
_INTERVAL_COLOURS = ListedColormap(["#67a9cf", "white", "#ef8a62"])
_SCALES = {
    "mean_error": _ERROR_SCALE,
    "error": _ERROR_SCALE,
    "share": ColourScale("viridis", SHARES),
    "cloud_cover": ColourScale("Blues", tuple(range(0, 101, 10))),
    "wind_speed": ColourScale("viridis", tuple(range(13)), "max"),
    "wind_from_direction": ColourScale("twilight", tuple(range(0, 361, 45))),
}


def write_lookup_map(maps: MapWriter, path: Path, field: xr.DataArray, *, variable: str) -> None:
    """A look-up field of one month and hour; an error is red where the model is too high."""
    parts = [
        cf_attributes(variable)["long_name"],
        f"{month_name[int(field['month'])]}, {int(field['hour']):02d} UTC",
        *(str(field[dim].item()) for dim in ("period", "interval", "statistic") if dim in field.coords),
    ]
    maps.write(path, field, _colouring(field), title=", ".join(parts))


def _colouring(field: xr.DataArray) -> Colouring:
    if "flag_values" not in field.attrs:
        return Colouring.on_scale(field, _SCALES.get(str(field.name), _DIFFERENCE_SCALE))
    flags, words = field.attrs["flag_values"], tuple(field.attrs["flag_meanings"].split())
    norm = BoundaryNorm(np.arange(len(flags) + 1) + 0.5, len(flags))
    return Colouring(_INTERVAL_COLOURS, norm, field.attrs["long_name"], flags, words=words)
