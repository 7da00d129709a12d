"""The options for correcting grids."""

from typing import Literal

from roadgrid.options.base import Options, Several, option
from roadgrid.options.toml import File


class StructureOptions(Options):
    """The scales of optimal interpolation. An infinite scale switches its term off."""

    length_scale: float | None = option(
        None, "KM", "How far a correction reaches, in km; fitted if left out.", gt=0, allow_inf_nan=True
    )
    height_scale: float | None = option(
        None,
        "M",
        "How far a correction reaches in height, in m; fitted if left out. With inf, height is ignored.",
        gt=0,
        allow_inf_nan=True,
    )
    land_scale: float | None = option(
        None,
        "FRACTION",
        "How far a correction reaches in land fraction; 0.5 if left out.",
        gt=0,
        allow_inf_nan=True,
    )
    noise_ratio: float | None = option(
        None,
        "R",
        "The ratio of a station's own variance to the variance that it shares; fitted if left out.",
        ge=0,
    )


class GridOptions(StructureOptions):
    """What `grid` interpolates and writes."""

    product: Several[str] = option(
        ("corrected",),
        "NAME",
        "What to write: corrected, frost_probability, or a quantile like q10.",
        min_length=1,
    )
    threshold: float = option(0.0, "DEGC", "The temperature at or below which there is frost, in degC.")
    selection: Several[Literal["all", "approved"]] = option(
        ("all",),
        "",
        "Use all stations, or those that the decision tree approves. With both, each gets a folder.",
        min_length=1,
    )
    rejected: Literal["omit", "zero"] = option(
        "omit", "", "Leave a rejected station out, or count its correction as 0."
    )
    format: Literal["grib", "netcdf"] | None = option(
        None, "", "The format to write; the input's if left out."
    )
    cf: bool = option(False, "", "Give NetCDF files a time dimension and the model's axes, for CDO.")
    variance: bool = option(False, "", "Add the analysis variance to NetCDF files and to the store.")
    store_corrected: bool = option(
        False, "", "Keep the corrected field in the store too; for an ensemble, its mean."
    )
    route: File | None = option(None, "FILE", "Also write a table along this road, given as GeoJSON or CSV.")
    spacing: float = option(1.0, "KM", "The distance between the points of the route, in km.", gt=0)
