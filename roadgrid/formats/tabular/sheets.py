"""What every format is turned into: headings and rows, and an account of what could not be read."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from roadgrid.cubes.errors import count_of
from roadgrid.formats.tabular import limits

Kind: TypeAlias = Literal["stations", "forecasts", "observations", "corrections"]

CELLS_IN_A_PIECE = 1_000_000
_PLACES_SHOWN = 10


@dataclass(frozen=True)
class Heading:
    """A column as the file calls it; `name` is roadgrid's name for it, where the format settles that."""

    text: str
    unit: str | None = None
    name: str | None = None
    attrs: dict[str, Any] = field(default_factory=dict)
    #: A name that the column has only if no other has a better claim to it.
    suggested: str | None = None
    #: What a legend says that it is, where its heading says something else or nothing.
    described: str | None = None
    #: Whether columns of the same heading hold its other rows, in other units.
    is_part: bool = False
    is_read: bool = True


@dataclass(frozen=True)
class Sheet:
    """Each piece has the headings' positions as its columns and the rows' places in the file as its index.

    Cells are text, or numbers and times where the format has them. `labels` are what the file says of all
    its rows, such as the station, and `zone` what it says of its times.
    """

    headings: list[Heading]
    pieces: Iterable[pd.DataFrame]
    labels: dict[str, str] = field(default_factory=dict)
    zone: str | None = None


def sheet_of_records(records: list[dict[str, Any]], units: Mapping[str, str]) -> Sheet:
    """Records, which need not all have the same keys, as one piece of text."""
    names = list(dict.fromkeys(name for record in records for name in record))
    limits.check(len(names), limits.COLUMNS, what="columns", remedy="Give one record a station and time.")
    rows = [[_as_cell(record.get(name)) for name in names] for record in records]
    piece = pd.DataFrame(rows, range(1, len(rows) + 1), dtype="str")
    return Sheet([Heading(name, units.get(name)) for name in names], [piece])


def _as_cell(value: Any) -> str:
    """A whole number has no point, since it may be a station's id."""
    if value is None:
        return ""
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


@dataclass
class Problem:
    """All the rows, or the values, that were skipped for one cause."""

    example: str
    count: int = 0
    places: list[int] = field(default_factory=list)


@dataclass
class FileReport:
    """What became of a file. `columns` maps each heading to the name that it is stored under."""

    path: Path
    kind: str
    rows_taken: int = 0
    rows_skipped: int = 0
    values_skipped: int = 0
    columns: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    problems: dict[str, Problem] = field(default_factory=dict)
    #: What the file's places are called: a text file has lines, a workbook rows.
    place: str = "line"
    #: The variables whose unit an option gave.
    units_given: set[str] = field(default_factory=set, repr=False)
    #: The words of `units`, and "timezone", that said what the file does not, and those that it contradicts.
    options_needed: set[str] = field(default_factory=set, repr=False)
    options_refused: set[str] = field(default_factory=set, repr=False)
    #: Those that count even if it does; all, if None.
    overrule: set[str] | None = field(default=None, repr=False)

    def settle(self, word: str, flag: str, *, given: str, stated: str | None, subject: str) -> str:
        """What counts, of an option and the file's own statement. A difference is noted."""
        if stated in (None, given):
            self.options_needed.add(word)
            return given
        if self.overrule is None or word in self.overrule:
            self.note(f"The file has {subject} in {stated}, but {flag} overrules that with {given}.")
            return given
        self.options_refused.add(word)
        self.note(f"The file has {subject} in {stated}, so {flag} is taken to be for the other files.")
        return str(stated)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def skip_rows(self, places: Sequence[int] | np.ndarray, cause: str, example: object = "") -> None:
        self.rows_skipped += len(places)
        self._record(places, f"row skipped: {cause}", example)

    def skip_values(self, places: Sequence[int] | np.ndarray, cause: str, example: object = "") -> None:
        self.values_skipped += len(places)
        self._record(places, f"value skipped: {cause}", example)

    def complaints(self) -> list[str]:
        """One sentence for each cause, with the first places that have it."""
        return [self._sentence(cause, problem) for cause, problem in self.problems.items()]

    def __str__(self) -> str:
        counts = [f"{count_of(self.rows_taken, 'row')} of {self.kind} taken"]
        if self.rows_skipped:
            counts.append(f"{self.rows_skipped} skipped")
        if self.values_skipped:
            counts.append(f"{count_of(self.values_skipped, 'value')} skipped")
        renamed = [
            f"{theirs} as {ours}" for theirs, ours in self.columns.items() if ours not in ("", theirs.lower())
        ]
        read = [f"Read {', '.join(renamed)}."] if renamed else []
        return "\n  ".join([f"{self.path}: {', '.join(counts)}", *read, *self.notes, *self.complaints()])

    def _record(self, places: Sequence[int] | np.ndarray, cause: str, example: object) -> None:
        if len(places):
            problem = self.problems.setdefault(cause, Problem(str(example)[:60]))
            problem.count += len(places)
            problem.places = sorted([*problem.places, *map(int, places[:_PLACES_SHOWN])])[:_PLACES_SHOWN]

    def _sentence(self, cause: str, problem: Problem) -> str:
        more = problem.count - len(problem.places)
        places = ", ".join(map(str, problem.places)) + (f" and {more:,} more" if more else "")
        example = f" (found {problem.example!r})" if problem.example else ""
        return f"{self.place}{'s' if problem.count > 1 else ''} {places}: {cause}{example}"
