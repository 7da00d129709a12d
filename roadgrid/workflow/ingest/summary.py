"""What one call of `ingest` did."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import pandas as pd

from roadgrid.cubes.errors import count_of, join_names
from roadgrid.formats.tabular.sheets import FileReport
from roadgrid.formats.unpacking import Unpacker
from roadgrid.store.filling import Changes


@dataclass
class IngestSummary:
    """What `ingest` did. Print it to see it in words.

    - `files`: What became of each file.
    - `changes`: How each group changed.
    - `flagged`: By variable, the number of flagged observations at the times that changed.
    - `sampled`: What was taken from model files.
    - `warnings`: Stations that moved or lie far from the rest, and impossible fields.
    - `future`: What was left out for being dated in the future.
    - `withheld`: The runs (in UTC) and leads at which a forecast was left out as impossible.
    - `unknown_stations`: By file, the stations whose rows were left out.
    """

    files: list[FileReport] = field(default_factory=list)
    changes: dict[str, Changes] = field(default_factory=dict)
    flagged: dict[str, int] = field(default_factory=dict)
    sampled: str = ""
    warnings: list[str] = field(default_factory=list)
    future: list[str] = field(default_factory=list)
    withheld: set[tuple[pd.Timestamp, pd.Timedelta]] = field(default_factory=set)
    unknown_stations: dict[Path, list[str]] = field(default_factory=dict)

    def count(self, group: str, changes: Changes) -> None:
        self.changes[group] = self.changes.get(group, Changes()) + changes

    def changed(self, group: str) -> set:
        """The stations, runs or times at which a group changed."""
        return self.changes.get(group, Changes()).labels

    def of_origins(self, unpacker: Unpacker) -> Self:
        """The summary, with the user's files in place of unpacked copies."""
        unknown: dict[Path, list[str]] = {}
        for path, stations in self.unknown_stations.items():
            unknown.setdefault(unpacker.origin(path), []).extend(stations)
        return replace(
            self,
            files=[replace(report, path=Path(unpacker.reworded(str(report.path)))) for report in self.files],
            sampled=unpacker.reworded(self.sampled),
            future=list(map(unpacker.reworded, self.future)),
            unknown_stations=unknown,
        )

    def complaints(self) -> list[str]:
        """What was assumed, left out or flagged, for a caller who does not see the summary."""
        lines = [
            f"{report.path}: {remark}"
            for report in self.files
            for remark in (*report.notes, *report.complaints())
        ]
        lines += [
            f"{path}: left out, for want of a position: {join_names(stations)}."
            for path, stations in self.unknown_stations.items()
        ]
        lines += [
            f"{count_of(count, 'observation')} of {name} failed quality control."
            for name, count in self.flagged.items()
            if count
        ]
        return [*lines, *self.future, *self.warnings]

    def __str__(self) -> str:
        lines = [str(report) for report in self.files]
        if self.sampled:
            lines.append(self.sampled)
        lines += [
            f"{group}: {count_of(each.added, 'value')} added, {each.replaced} replaced, "
            f"{each.unchanged} already there"
            for group, each in self.changes.items()
        ]
        if flagged := [f"{count} {name}" for name, count in self.flagged.items() if count]:
            lines.append(f"flagged: {', '.join(flagged)}; see `roadgrid suspects`")
        return "\n".join([*lines, *self.future, *self.warnings])
