"""The gridded products. Each is one row: its name, its formula, its coding in files and its colours."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import xarray as xr

from roadgrid.correct.distribution import probability_below, quantile
from roadgrid.cubes.errors import InputError, suggestion
from roadgrid.cubes.variables import cf_attributes, clip_to_limits


@dataclass(frozen=True)
class ColourScale:
    """A Matplotlib colour map between fixed levels, so that maps can be compared with each other."""

    colours: str
    levels: tuple[float, ...]
    extend: Literal["neither", "both", "min", "max"] = "neither"


@dataclass(frozen=True)
class Subject:
    """What a product is of: a variable, the unit that roadgrid keeps it in, and what counts as frost."""

    variable: str
    units: str
    threshold: float = 0.0


@dataclass(frozen=True)
class Product:
    """A field that follows from the forecast at some places.

    The `formula` gets `raw` and `correction`, and `q10`, `q50` and `q90` if it `needs_distribution`.
    `long_name` has ``{variable}`` for the variable's own. `units` is CF's, or ``variable`` for the unit of
    the variable, or ``difference`` for that of a difference of it. `grib` says how its GRIB 2 message
    differs from one of the variable; without that it is NetCDF. Without a `scale` it is drawn like the
    variable.
    """

    name: str
    long_name: str
    formula: Callable[[xr.Dataset, Subject], xr.DataArray]
    units: str = "variable"
    needs_distribution: bool = False
    grib: Callable[[Subject], dict[str, float]] | None = None
    scale: ColourScale | None = None

    def attributes(self, subject: Subject) -> dict[str, Any]:
        """Its CF attributes. A difference of temperatures is in K, which no program will shift by 273.15."""
        own = cf_attributes(subject.variable)
        units = {"variable": subject.units, "difference": subject.units.replace("degC", "K")}
        kept = own if self.units == "variable" else {}
        if "{threshold" in self.long_name:
            kept = kept | {"threshold": subject.threshold}
        return kept | {
            "long_name": self.long_name.format(variable=own["long_name"], threshold=subject.threshold),
            "units": units.get(self.units, self.units),
        }


#: DMI's scale for corrections: white within 0.1 of zero.
CORRECTION_LEVELS = (-2.5, -2.0, -1.5, -1.0, -0.5, -0.25, -0.1, 0.1, 0.25, 0.5, 1.0, 1.5, 2.0, 2.5)
SHARES = tuple(tenths / 10 for tenths in range(11))

PRODUCTS = [
    Product(
        "corrected",
        "corrected {variable}",
        lambda forecast, of: clip_to_limits(forecast["raw"] + forecast["correction"], variable=of.variable),
        grib=lambda _: {},
    ),
    Product(
        "frost_probability",
        "probability that the {variable} is at or below {threshold:g} degC",
        lambda forecast, of: probability_below(forecast, of.threshold),
        units="1",
        needs_distribution=True,
        grib=lambda of: {"probability_below": of.threshold},
    ),
    Product(
        "correction",
        "correction of {variable}",
        lambda forecast, _: forecast["correction"],
        units="difference",
        scale=ColourScale("cooled_and_warmed", CORRECTION_LEVELS, "both"),
    ),
    Product(
        "analysis_variance",
        "share of the variance that the stations leave unexplained",
        lambda forecast, _: forecast["analysis_variance"],
        units="1",
        scale=ColourScale("viridis", SHARES),
    ),
]


def quantile_product(percent: float) -> Product:
    return Product(
        f"q{percent:g}",
        f"{percent:g} % quantile of {{variable}}",
        lambda forecast, of: clip_to_limits(quantile(forecast, percent / 100), variable=of.variable),
        needs_distribution=True,
        grib=(lambda _: {"percentile": percent}) if percent.is_integer() else None,
    )


def product_named(name: str) -> Product:
    """A row of `PRODUCTS`, or a quantile such as ``q5`` or ``q97.5``."""
    if re.fullmatch(r"q\d\d?(\.\d+)?", name) and float(name[1:]) > 0:
        return quantile_product(float(name[1:]))
    products = {product.name: product for product in PRODUCTS}
    if name not in products:
        raise InputError(
            f"There is no product {name!r}. {suggestion(name, products)} A quantile is q1 to q99."
        )
    return products[name]
