"""One two-dimensional field in a model file, as its header describes it. No value is read until asked for."""

from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.precipitation import MODEL_CODES, Codes

ZERO = pd.Timedelta(0).as_unit("ns")
#: The records that place the cells of an unstructured grid.
POSITIONS = ("latitude", "longitude")
MOST_CELLS = 100_000_000


def check_size(cells: int, path: Path | None = None) -> None:
    """A header of a few bytes can promise more than any memory holds."""
    if cells > MOST_CELLS:
        raise InputError(
            f"Its grid has {cells:,} cells, and the limit is {MOST_CELLS:,}. "
            "Cut out the area of your stations.",
            path=path,
        )


class FieldSource(Protocol):
    """Where a field's values lie. It is small, so a Dask task can take it to a worker and read there."""

    @property
    def path(self) -> Path: ...

    @property
    def grid_key(self) -> Hashable:
        """Equal for fields that are certainly on one grid."""

    def grid(self) -> xr.Dataset: ...

    def values(self) -> NDArray[np.floating]:
        """The values by `y` and `x`, in the file's unit."""

    def is_post_processed(self) -> bool:
        """Whether it bears the mark that a corrected field is given."""


@dataclass(frozen=True)
class Record:
    """A field under its roadgrid name. With a `statistic`, it covers the time from lead `start` to `lead`."""

    source: FieldSource
    name: str
    units: str
    run: pd.Timestamp | None
    lead: pd.Timedelta = ZERO
    member: str | None = None
    statistic: str | None = None  # sum, mean, maximum or minimum
    start: pd.Timedelta | None = ZERO  # None for the lead before
    along_grid: bool = False  # a wind component that follows the grid's axes
    code: str = "CODE"  # how a user can name it
    types: Codes = MODEL_CODES  # what the values of a precipitation_type mean


class Contents(NamedTuple):
    """The records that a file was found to hold, and the producer's names for all the rest."""

    records: list[Record]
    others: list[str]
