"""What one call of `ingest` did."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import pandas as pd

from roadgrid.cubes.errors import count_of
from roadgrid.formats.tabular.sheets import FileReport
from roadgrid.formats.unpacking import Unpacker
from roadgrid.store.filling import Changes


@dataclass
class IngestSummary:
    """What became of each file, how each group changed, and the readings flagged at the times that did."""

    files: list[FileReport] = field(default_factory=list)
    changes: dict[str, Changes] = field(default_factory=dict)
    flagged: dict[str, int] = field(default_factory=dict)
    #: What was taken from model files, if there were any.
    sampled: str = ""
    #: What someone should look into: stations that moved or stray, and impossible fields.
    warnings: list[str] = field(default_factory=list)
    #: What was left out for being dated in the future, in words.
    future: list[str] = field(default_factory=list)
    #: The runs and leads at which a forecast was left out as impossible.
    withheld: set[tuple[pd.Timestamp, pd.Timedelta]] = field(default_factory=set)
    #: By file, the stations whose rows were left out because the store does not know them.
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
