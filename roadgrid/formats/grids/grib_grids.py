"""A GRIB message's grid definition as a grid, and a grid as a GRIB 2 definition."""

from typing import Any

import eccodes
import numpy as np
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.physics import wrap_angle
from roadgrid.formats.grids.records import check_size
from roadgrid.spatial.geometry import bare_grid, grid_crs, mapping_crs, project, projected_grid

_SUPPORTED = "regular, rotated, Lambert, polar stereographic or Mercator"
#: Grids without rows and columns. They are held as one long row.
SCATTERED = ("reduced_gg", "reduced_ll", "unstructured_grid")
_SOUTH_POLE = 128
#: The last grid read, by the checksum of its definition. Placing its cells costs far more than decoding.
_last_grid: dict[str, xr.Dataset] = {}


def read_definition(handle: int) -> xr.Dataset:
    """The message's grid, with rows and columns in the order in which it is scanned."""
    key = eccodes.codes_get(handle, "md5GridSection")
    if (grid := _last_grid.get(key)) is None:
        _last_grid.clear()
        grid = _last_grid[key] = _defined_grid(handle)
    return grid.copy()


def _defined_grid(handle: int) -> xr.Dataset:
    def get(key: str) -> float:
        return eccodes.codes_get(handle, key, float)

    kind = eccodes.codes_get(handle, "gridType")
    if kind == "unstructured_grid":
        raise InputError(
            "Its grid is unstructured, and does not say where its cells are. "
            "Give the files of their latitudes and "
            "longitudes with it: for ICON, CLAT and CLON."
        )
    if kind in SCATTERED:
        return bare_grid(*(eccodes.codes_get_array(handle, key)[None] for key in ("latitudes", "longitudes")))
    mapping = _mapping(kind, get) | _earth(get)
    columns, rows = int(get("Ni")), int(get("Nj"))
    check_size(columns * rows)
    east, north = (-1 if get("iScansNegatively") else 1), (1 if get("jScansPositively") else -1)
    latitude, longitude = get("latitudeOfFirstGridPointInDegrees"), get("longitudeOfFirstGridPointInDegrees")
    if kind in ("regular_ll", "rotated_ll", "regular_gg"):
        # The ends are exact, whereas a rounded increment would drift along the row.
        width = east * (get("longitudeOfLastGridPointInDegrees") - longitude)
        x = longitude + east * np.linspace(0, width + 360 if width < 0 else width, columns)
        y = np.linspace(latitude, get("latitudeOfLastGridPointInDegrees"), rows)
        if kind == "regular_gg":
            y = np.sort(eccodes.codes_get_array(handle, "distinctLatitudes"))[::north]
        return projected_grid(mapping, x=(x - 360 if x.min() >= 180 else x).round(9), y=y.round(9))
    along, across = ("DiInMetres", "DjInMetres") if kind == "mercator" else ("DxInMetres", "DyInMetres")
    x, y = project(mapping_crs(mapping), latitude, longitude)
    return projected_grid(
        mapping, x=x + east * get(along) * np.arange(columns), y=y + north * get(across) * np.arange(rows)
    )


def _mapping(kind: str, get: Any) -> dict[str, Any]:
    match kind:
        case "regular_ll" | "regular_gg":
            return {"grid_mapping_name": "latitude_longitude"}
        case "rotated_ll" if not get("angleOfRotationInDegrees"):
            return {
                "grid_mapping_name": "rotated_latitude_longitude",
                "grid_north_pole_latitude": -get("latitudeOfSouthernPoleInDegrees"),
                "grid_north_pole_longitude": _signed_longitude(get("longitudeOfSouthernPoleInDegrees") + 180),
            }
        case "lambert":
            return {
                "grid_mapping_name": "lambert_conformal_conic",
                "standard_parallel": [get("Latin1InDegrees"), get("Latin2InDegrees")],
                "longitude_of_central_meridian": _signed_longitude(get("LoVInDegrees")),
                "latitude_of_projection_origin": get("Latin1InDegrees"),
            }
        case "polar_stereographic":
            sign = -1 if int(get("projectionCentreFlag")) & _SOUTH_POLE else 1
            return {
                "grid_mapping_name": "polar_stereographic",
                "latitude_of_projection_origin": sign * 90.0,
                "standard_parallel": sign * abs(get("LaDInDegrees")),
                "straight_vertical_longitude_from_pole": _signed_longitude(
                    get("orientationOfTheGridInDegrees")
                ),
            }
        case "mercator":
            first, last = get("longitudeOfFirstGridPointInDegrees"), get("longitudeOfLastGridPointInDegrees")
            west, east = (last, first) if get("iScansNegatively") else (first, last)
            return {
                "grid_mapping_name": "mercator",
                "standard_parallel": get("LaDInDegrees"),
                "longitude_of_projection_origin": _signed_longitude(west + (east - west) % 360 / 2),
            }
    kind += " with an angle of rotation" if kind == "rotated_ll" else ""
    raise InputError(f"The grid type {kind} is not supported. Remap it to a {_SUPPORTED} grid.")


def _earth(get: Any) -> dict[str, float]:
    if get("earthIsOblate"):
        return {
            "semi_major_axis": get("earthMajorAxisInMetres"),
            "semi_minor_axis": get("earthMinorAxisInMetres"),
        }
    return {"earth_radius": get("radius")}


def _signed_longitude(longitude: float) -> float:
    return round(wrap_angle(longitude), 9)


def definition_keys(grid: xr.Dataset) -> dict[str, Any]:
    """The GRIB 2 keys that describe a grid, in the order in which ecCodes must be given them."""
    if (crs := grid_crs(grid)) is None:
        raise InputError("the grid has cell positions but no projection")
    mapping, x, y = grid["crs"].attrs, grid["x"].values, grid["y"].values
    if min(len(x), len(y)) < 2:
        raise InputError("the grid has a single row or column")
    dx, dy = (abs(axis[-1] - axis[0]) / (len(axis) - 1) for axis in (x, y))
    ends = (grid["latitude"].values[[0, -1], [0, -1]], grid["longitude"].values[[0, -1], [0, -1]])
    own = _own_keys(mapping, dx, dy)
    latitudes, longitudes = (y[[0, -1]], x[[0, -1]]) if own["gridType"].endswith("_ll") else ends
    corners = ("First",) if own["gridType"] in ("lambert", "polar_stereographic") else ("First", "Last")
    keys = own | _earth_keys(crs.ellipsoid) | {"Ni": len(x), "Nj": len(y)}
    keys |= {"iScansNegatively": int(x[-1] < x[0]), "jScansPositively": int(y[-1] > y[0])}
    for corner, latitude, longitude in zip(corners, latitudes, longitudes, strict=False):
        keys[f"latitudeOf{corner}GridPointInDegrees"] = float(latitude)
        keys[f"longitudeOf{corner}GridPointInDegrees"] = float(longitude % 360)
    return keys


def _own_keys(mapping: dict, dx: float, dy: float) -> dict[str, Any]:
    degrees = {"iDirectionIncrementInDegrees": dx, "jDirectionIncrementInDegrees": dy}
    parallels = np.atleast_1d(mapping.get("standard_parallel", [])).astype(float).tolist()
    # Without a standard parallel, CF states a scale at the origin; GRIB wants true lengths there.
    scale = 1.0 if parallels else float(mapping.get("scale_factor_at_projection_origin", 1))
    origin = float(mapping.get("latitude_of_projection_origin", 0))
    true_at = parallels[0] if parallels else origin
    match kind := mapping["grid_mapping_name"]:
        case "latitude_longitude":
            return {"gridType": "regular_ll", **degrees}
        case "rotated_latitude_longitude":
            return {
                "gridType": "rotated_ll",
                "latitudeOfSouthernPoleInDegrees": -float(mapping["grid_north_pole_latitude"]),
                "longitudeOfSouthernPoleInDegrees": (float(mapping["grid_north_pole_longitude"]) + 180) % 360,
                **degrees,
            }
        case "lambert_conformal_conic":
            return {
                "gridType": "lambert",
                "LaDInDegrees": true_at,
                "Latin1InDegrees": true_at,
                "Latin2InDegrees": parallels[-1] if parallels else origin,
                "LoVInDegrees": float(mapping["longitude_of_central_meridian"]) % 360,
                "projectionCentreFlag": _SOUTH_POLE if true_at < 0 else 0,
                "DxInMetres": dx,
                "DyInMetres": dy,
            }
        case "polar_stereographic":
            return {
                "gridType": "polar_stereographic",
                "LaDInDegrees": true_at,
                "orientationOfTheGridInDegrees": float(mapping["straight_vertical_longitude_from_pole"])
                % 360,
                "projectionCentreFlag": _SOUTH_POLE if origin < 0 else 0,
                "DxInMetres": dx / scale,
                "DyInMetres": dy / scale,
            }
        case "mercator":
            return {
                "gridType": "mercator",
                "LaDInDegrees": true_at,
                "orientationOfTheGridInDegrees": 0.0,
                "DiInMetres": dx / scale,
                "DjInMetres": dy / scale,
            }
    raise InputError(f"the projection {kind} is not {_SUPPORTED}")


def _earth_keys(ellipsoid: Any) -> dict[str, int]:
    major, minor = round(ellipsoid.semi_major_metre), round(ellipsoid.semi_minor_metre)
    axes = (
        {"RadiusOfSphericalEarth": major}
        if major == minor
        else {"EarthMajorAxis": major, "EarthMinorAxis": minor}
    )
    keys = {"shapeOfTheEarth": 1 if major == minor else 7}
    for name, metres in axes.items():
        keys |= {f"scaleFactorOf{name}": 0, f"scaledValueOf{name}": metres}
    return keys
