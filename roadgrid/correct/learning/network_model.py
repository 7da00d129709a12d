"""The network's model: the error to expect from what is known at any place, with or without a station."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from roadgrid.correct.learning.cases import Array
from roadgrid.correct.learning.forest import forest_values, no_forest, used_predictors
from roadgrid.correct.states import StoredState, zeros
from roadgrid.cubes.physics import STEFAN_BOLTZMANN, ZERO_CELSIUS
from roadgrid.cubes.sun import sine_of_elevation
from roadgrid.cubes.times import DAY, HOUR

FIELD = "forecast "
SITE = ("latitude", "longitude", "elevation", "land_fraction")
#: The fields that each combined predictor is made of.
_MADE_OF = {
    "dew point depression": ("air_temperature", "dew_point_temperature"),
    "surface above air": ("air_temperature", "surface_temperature"),
    "net long wave": ("longwave_down",),
    "wind from east": ("wind_from_direction",),
    "wind from north": ("wind_from_direction",),
}


def place_predictors(
    raw: Array, columns: Mapping[str, Array], site: Mapping[str, Array], *, run: int, lead: Array
) -> dict[str, Array]:
    """Arrays that broadcast against the first guess `raw`. `run` and `lead` are in nanoseconds.

    `columns` are the model's other fields, with temperatures as differences from the first guess.
    """
    fields = {name: values for name, values in columns.items() if name != "ensemble spread"}
    longitude = (site["longitude"] + 180) % 360 - 180
    found = {"first guess": raw, "lead": lead / HOUR.value, **site, "longitude": longitude}
    if (direction := fields.pop("wind_from_direction", None)) is not None:
        angle = np.radians(direction)
        found |= {"wind from east": np.sin(angle), "wind from north": np.cos(angle)}
    if "air_temperature" in fields and "dew_point_temperature" in fields:
        found["dew point depression"] = fields["air_temperature"] - fields["dew_point_temperature"]
    if "air_temperature" in fields and "surface_temperature" in fields:
        found["surface above air"] = fields["surface_temperature"] - fields["air_temperature"]
    if "longwave_down" in fields:
        found["net long wave"] = fields["longwave_down"] - STEFAN_BOLTZMANN * (raw + ZERO_CELSIUS) ** 4
    valid = run + lead
    found["solar hour"] = 24 * ((valid % DAY.value / DAY.value + longitude / 360) % 1)
    # The ground holds the heat of the last hours.
    for name, time in {"sun": valid, "sun 3 h before": valid - 3 * HOUR.value}.items():
        found[name] = sine_of_elevation(time.astype("M8[ns]"), site["latitude"], longitude)
    return found | {FIELD + name: values for name, values in fields.items()}


@dataclass
class NetworkModel(StoredState):
    """error = offset + slopes . predictors + trees(predictors), and trees for the residual's size."""

    names: list[str] = field(default_factory=list)
    #: What stands in for a predictor that is missing.
    usual: Array = field(default_factory=zeros(0, dtype=np.float32))
    slopes: Array = field(default_factory=zeros(0, dtype=np.float32))
    offset: float = 0.0
    trees: xr.Variable = field(default_factory=no_forest)
    usual_root: float = 1.0
    size_trees: xr.Variable = field(default_factory=no_forest)

    @property
    def fields(self) -> tuple[str, ...]:
        """The weather model's fields that the trees ask about."""
        used = used_predictors(self.trees.values) | used_predictors(self.size_trees.values)
        names = [self.names[number] for number in used | set(np.flatnonzero(self.slopes).tolist())]
        plain = {name.removeprefix(FIELD) for name in names if name.startswith(FIELD)}
        return tuple(sorted(plain.union(*(_MADE_OF.get(name, ()) for name in names))))

    def filled(self, x: Array) -> Array:
        """Predictors by name and case, without gaps and without those that came after the fit."""
        x = x[: len(self.usual)]
        return np.where(np.isfinite(x), x, self.usual[:, None])

    def start(self, x: Array) -> Array:
        return self.offset + self.slopes @ x

    def error(self, x: Array) -> Array:
        return self.start(x) + forest_values(self.trees.values, x)

    def size(self, x: Array) -> Array:
        """The size of the residual to expect, up to a factor."""
        root = self.usual_root + forest_values(self.size_trees.values, x)
        return np.maximum(root, self.usual_root / 2) ** 2


def predictor_table(predictors: Mapping[str, Array], names: list[str], shape: tuple[int, ...]) -> Array:
    """The named predictors by name and case, for all cases of a shape."""
    table = np.empty((len(names), *shape), np.float32)
    for row, name in zip(table, names, strict=True):
        row[...] = predictors.get(name, np.nan)
    return table.reshape(len(names), int(np.prod(shape)))
