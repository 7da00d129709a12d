"""What a report is made of."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
from matplotlib.figure import Figure


@dataclass(frozen=True)
class ReportTable:
    """A table whose index heads the rows. Floats get three decimals, NaN a dash; text stands as it is."""

    caption: str
    rows: pd.DataFrame
    #: Shown only when the reader opens it.
    folded: bool = False


@dataclass(frozen=True)
class Chart:
    """A figure, best about 10 inches wide. The caption says how to read it."""

    caption: str
    figure: Figure


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs, tables and charts, in order. All text is plain, never markup."""

    title: str
    parts: Sequence[str | ReportTable | Chart]
