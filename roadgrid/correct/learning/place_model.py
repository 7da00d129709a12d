"""What `auto` had learned about places without observations when it issued a run."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.correct.learning.cases import Array, band
from roadgrid.correct.learning.network_model import NetworkModel, place_predictors, predictor_table
from roadgrid.correct.place_widths import PlaceWidths
from roadgrid.cubes.times import HOUR
from roadgrid.spatial.structure import Structure

_PLACES_AT_A_TIME = 100_000


@dataclass(frozen=True)
class PlaceModel:
    """The network's model, and how to add the stations' residuals to it. See `LeftOut`."""

    network: NetworkModel
    structure: Structure
    gain: float
    smoothing: float
    #: By band of leads, in units of the size that the network's model expects.
    widths: PlaceWidths

    @property
    def checksum(self) -> str:
        """A name for the network's model, which serves many runs."""
        digest = hashlib.sha256()
        for value in vars(self.network).values():
            digest.update(np.asarray(value).tobytes())
        return digest.hexdigest()[:16]

    def to_text(self) -> str:
        """All but the network's model, as JSON."""
        widths = {name: values.tolist() for name, values in self.widths._asdict().items()}
        parts = {
            "structure": asdict(self.structure),
            "weights": [self.gain, self.smoothing],
            "widths": widths,
        }
        return json.dumps({"network": self.checksum, **parts})

    @classmethod
    def from_text(cls, text: str, read_network: Callable[[str], xr.Dataset]) -> Self:
        parts = json.loads(text)
        return cls(
            NetworkModel.load(read_network(parts["network"])),
            Structure(**parts["structure"]),
            parts["weights"][0],
            parts["weights"][1],
            PlaceWidths(**{name: np.array(values) for name, values in parts["widths"].items()}),
        )

    def widths_by_lead(self, leads: pd.Index, delay: pd.Timedelta) -> PlaceWidths:
        bands = band({"horizon": np.maximum((leads - delay) / HOUR, 0)})
        return PlaceWidths(*(values[bands].astype(np.float32) for values in self.widths))

    def evaluate(
        self, raw: Array, columns: Mapping[str, Array], site: Mapping[str, Array], *, run: int, lead: int
    ) -> Array:
        """The correction and the size of its error, for a row of places; see `place_predictors`."""
        found = np.empty((2, len(raw)), np.float32)
        for first in range(0, len(raw), _PLACES_AT_A_TIME):
            some = slice(first, first + _PLACES_AT_A_TIME)
            parts = ({name: values[some] for name, values in each.items()} for each in (columns, site))
            predictors = place_predictors(raw[some], *parts, run=run, lead=np.array([lead]))
            x = self.network.filled(predictor_table(predictors, self.network.names, raw[some].shape))
            found[:, some] = (self.smoothing - 1) * self.network.error(x), self.network.size(x)
        return found
