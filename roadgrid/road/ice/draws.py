"""Joint draws of frost and precipitation over places and leads."""

import numpy as np
from numpy.typing import NDArray

from roadgrid.road.ice.memory import Memory
from roadgrid.road.ice.models import Chance


class Weather:
    """Possible weathers at some places, carried from lead to lead.

    Each field is white noise that fades from one lead to the next, coloured by that lead's correlation.
    """

    def __init__(self, draws: int, places: int, rng: np.random.Generator) -> None:
        self._rng, self._shape = rng, (draws, places)
        self._noise: dict[str, NDArray[np.float32]] = {}

    def next_ice(self, frost: Chance, wet: Chance, memory: Memory) -> NDArray[np.bool_]:
        """Where there is ice at the next lead, by draw and place."""
        return self._happens("frost", frost, memory.temperature) & self._happens(
            "wet", wet, memory.precipitation
        )

    def _happens(self, name: str, chance: Chance, memory: float) -> NDArray[np.bool_]:
        noise = self._rng.standard_normal(self._shape, dtype=np.float32)
        if memory and name in self._noise:
            noise *= np.float32(np.sqrt(1 - memory**2))
            noise += np.float32(memory) * self._noise[name]
        self._noise[name] = noise
        if chance.correlation is not None:
            noise = noise @ np.linalg.cholesky(chance.correlation).T.astype(np.float32)
        return noise < chance.threshold.astype(np.float32)
