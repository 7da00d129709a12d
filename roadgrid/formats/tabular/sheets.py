"""What every format is turned into: headings, and rows that come in pieces."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import pandas as pd

Kind: TypeAlias = Literal["stations", "forecasts", "observations", "corrections"]

CELLS_IN_A_PIECE = 1_000_000


@dataclass(frozen=True)
class Heading:
    """A column as the file calls it; `name` is roadgrid's name for it, where the format settles that."""

    text: str
    unit: str | None = None
    name: str | None = None
    attrs: dict[str, Any] = field(default_factory=dict)
    #: A name that the column has only if no other has a better claim to it.
    suggested: str | None = None


@dataclass(frozen=True)
class Sheet:
    """Each piece has the headings' positions as its columns and the rows' places in the file as its index.

    Cells are text, or numbers and times where the format has them. `labels` are what the file says of all
    its rows, such as the station.
    """

    headings: list[Heading]
    pieces: Iterable[pd.DataFrame]
    labels: dict[str, str] = field(default_factory=dict)
