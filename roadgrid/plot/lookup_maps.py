"""Maps of the look-up tables on a grid."""

from calendar import month_name

import xarray as xr
from matplotlib.figure import Figure

from roadgrid.correct.products import CORRECTION_LEVELS, SHARES, ColourScale
from roadgrid.cubes.variables import cf_attributes
from roadgrid.plot.maps import GridMaps

_ERROR_SCALE = ColourScale("RdBu_r", CORRECTION_LEVELS, "both")
_DIFFERENCE_SCALE = ColourScale("PuOr_r", tuple(range(-6, 7)), "both")
_SCALES = {
    "mean_error": _ERROR_SCALE,
    "error": _ERROR_SCALE,
    "share": ColourScale("viridis", SHARES),
    "cloud_cover": ColourScale("Blues", tuple(range(0, 101, 10))),
    "wind_speed": ColourScale("viridis", tuple(range(13)), "max"),
    "wind_from_direction": ColourScale("twilight", tuple(range(0, 361, 45))),
}


def lookup_map(maps: GridMaps, field: xr.DataArray, *, variable: str) -> Figure:
    """A look-up field of one month and hour; an error is red where the model is too high."""
    parts = [
        cf_attributes(variable)["long_name"],
        f"{month_name[int(field['month'])]}, {int(field['hour']):02d} UTC",
        *(str(field[dim].item()) for dim in ("period", "interval", "statistic") if dim in field.coords),
    ]
    return maps.on_scale(field, _SCALES.get(str(field.name), _DIFFERENCE_SCALE), title=", ".join(parts))
