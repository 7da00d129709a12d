"""The account of one file: what was taken, what was assumed and what could not be read."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from roadgrid.cubes.errors import count_of

_PLACES_SHOWN = 10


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
        skipped = f", {self.rows_skipped} skipped" * bool(self.rows_skipped)
        skipped += f", {count_of(self.values_skipped, 'value')} skipped" * bool(self.values_skipped)
        renamed = [
            f"{heading} as {name}"
            for heading, name in self.columns.items()
            if name not in ("", heading.lower())
        ]
        remarks = [f"Read {', '.join(renamed)}."] * bool(renamed) + self.notes + self.complaints()
        taken = f"{count_of(self.rows_taken, 'row')} of {self.kind} taken"
        return "\n  ".join([f"{self.path}: {taken}{skipped}", *remarks])

    def _record(self, places: Sequence[int] | np.ndarray, cause: str, example: object) -> None:
        if len(places):
            problem = self.problems.setdefault(cause, Problem(str(example)[:60]))
            problem.count += len(places)
            problem.places = sorted([*problem.places, *map(int, places[:_PLACES_SHOWN])])[:_PLACES_SHOWN]

    def _sentence(self, cause: str, problem: Problem) -> str:
        more = problem.count - len(problem.places)
        places = ", ".join(map(str, problem.places)) + (f" and {more:,} more" if more else "")
        example = f" (found {problem.example!r})" if problem.example else ""
        return f"{self.place}{'s' * (problem.count > 1)} {places}: {cause}{example}"
