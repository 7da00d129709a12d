"""The gridded products. Each is one row: its name, its formula, its coding in files and its colours."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import xarray as xr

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
    """What a product is of: a variable, and the unit that roadgrid keeps it in."""

    variable: str
    units: str


@dataclass(frozen=True)
class Product:
    """A field that follows from the forecast at some places, which has `raw` and `correction`.

    `long_name` has ``{variable}`` for the variable's own. `units` is CF's, or ``variable`` for the unit of
    the variable, or ``difference`` for that of a difference of it. `grib` has the keys that set its GRIB 2
    message apart from one of the variable. Without a `scale` it is drawn like the variable.
    """

    name: str
    long_name: str
    formula: Callable[[xr.Dataset, Subject], xr.DataArray]
    units: str = "variable"
    grib: Mapping[str, Any] = field(default_factory=dict)
    scale: ColourScale | None = None

    def attributes(self, subject: Subject) -> dict[str, Any]:
        """Its CF attributes. A difference of temperatures is in K, which no program will shift by 273.15."""
        own = cf_attributes(subject.variable)
        units = {"variable": subject.units, "difference": subject.units.replace("degC", "K")}
        kept = own if self.units == "variable" else {}
        return kept | {
            "long_name": self.long_name.format(variable=own["long_name"]),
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


def product_named(name: str) -> Product:
    products = {product.name: product for product in PRODUCTS}
    if name not in products:
        raise InputError(f"There is no product {name!r}. {suggestion(name, products)}")
    return products[name]
