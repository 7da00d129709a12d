"""Ingesting the files that have come, or changed, since the last cycle."""

import hashlib
import json
import logging
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from roadgrid.cubes.errors import InputError, count_of
from roadgrid.cubes.times import iso
from roadgrid.cycle.patterns import Found
from roadgrid.cycle.recipe import Recipe
from roadgrid.cycle.tables import FilesTable, ForecastsTable
from roadgrid.formats.inputs import is_grid
from roadgrid.formats.whole_files import whole_file
from roadgrid.options.ingest import ReadingOptions
from roadgrid.options.model_files import SamplingOptions
from roadgrid.options.spelling import use_spelling
from roadgrid.store.staging import PRIVATE, nodes
from roadgrid.workflow.ingest.ingesting import ingest

log = logging.getLogger(__name__)

_FILES_AT_A_TIME = 200


class Feed:
    """The files of one table of a recipe. The store notes the size and time of each that is ingested."""

    def __init__(self, recipe: Recipe, kind: str, table: FilesTable) -> None:
        self.kind = kind
        self.table = table
        self._recipe = recipe
        found = {each.path: each for pattern in table.files for each in pattern.find_files()}
        if kind != "forecasts":  # a time in the name of a file of readings is not a run
            found = {path: Found(path) for path in found}
        hours = recipe.run_hours or range(24)
        # Taken before any reading, so that a file that is still growing is read again next time.
        self.stamps = {path: stamp for path in found if (stamp := _stamp(path))}
        self.files = [
            each
            for each in found.values()
            if each.path in self.stamps and (each.run is None or each.run.hour in hours)
        ]
        self.ingested: list[Path] = []
        self.refused: dict[Path, InputError] = {}
        reading = json.dumps([kind, table.identity(), [each.text for each in table.files]], sort_keys=True)
        self.index = recipe.store / PRIVATE / f"ingested-{hashlib.sha256(reading.encode()).hexdigest()[:16]}"
        self._seen: dict[str, list[int]] = {}
        with suppress(FileNotFoundError, NotADirectoryError, ValueError):
            self._seen = json.loads(self.index.read_text())

    def new(self, until: pd.Timestamp | None) -> list[Found]:
        """The files not yet ingested as they are now, but for those of runs after `until`."""
        return [
            each
            for each in self.files
            if self._seen.get(self._name(each.path)) != self.stamps[each.path]
            and (until is None or each.run is None or each.run <= until)
        ]

    def of_run(self, run: pd.Timestamp) -> list[Path]:
        """The readable files that are named for the run, or for none."""
        return [each.path for each in self.files if each.run in (run, None) and each.path not in self.refused]

    def ingest(self, until: pd.Timestamp | None) -> None:
        """Ingest what is new. A bad file is left out with a warning, and tried again by the next cycle."""
        if not self.files:
            log.warning("No file matches %s.", " or ".join(map(str, self.table.files)))
        for run, paths in self._batches(self.new(until)):
            good = self._ingest_readable(paths, run)
            self.ingested += good
            self._record(good)
        if self.refused and self.kind not in nodes(self._recipe.store):
            raise next(iter(self.refused.values()))
        for error in dict.fromkeys(self.refused.values()):
            log.warning("Left out: %s", error)

    def _batches(self, new: list[Found]) -> Iterator[tuple[pd.Timestamp | None, list[Path]]]:
        """A run's files go in together, old and new, since a step's total comes from two leads."""
        by_run: dict[pd.Timestamp | None, list[Path]] = {}
        for each in self.files:
            by_run.setdefault(each.run, []).append(each.path)
        loose = [each.path for each in new if each.run is None]
        if self.kind == "forecasts" and any(map(is_grid, loose)):
            yield None, list(filter(is_grid, by_run[None]))
            loose = [path for path in loose if not is_grid(path)]
        for first in range(0, len(loose), _FILES_AT_A_TIME):
            yield None, loose[first : first + _FILES_AT_A_TIME]
        for run in sorted({each.run for each in new if each.run is not None}):
            yield run, by_run[run]

    def _ingest_readable(self, paths: list[Path], run: pd.Timestamp | None) -> list[Path]:
        while paths:
            try:
                with use_spelling(self._recipe.spelling(self.kind)):
                    summary = ingest(self._recipe.store, **self._keywords(paths, run))
            except InputError as error:
                at_fault = [path for path in paths if str(path) == str(error.path)]
                if not at_fault and len(paths) > 1 and not any(map(is_grid, paths)):
                    # The error names no one file. Tables stand alone, so halving finds it.
                    halves = paths[: len(paths) // 2], paths[len(paths) // 2 :]
                    return [path for half in halves for path in self._ingest_readable(half, run)]
                self.refused |= dict.fromkeys(at_fault or paths, error)
                paths = [path for path in paths if path not in self.refused]
                continue
            log.info("Ingested %s of %s.", count_of(len(paths), "file"), self.kind)
            for report in summary.files:
                for complaint in report.complaints():
                    log.warning("%s: %s", report.path, complaint)
            break
        return paths

    def _keywords(self, paths: list[Path], run: pd.Timestamp | None) -> dict[str, Any]:
        """Only the options that these files have use for, since `ingest` warns of the others."""
        table = self.table
        grids = [self.kind == "forecasts" and is_grid(path) for path in paths]
        keywords = {} if all(grids) else table.keywords(ReadingOptions)
        if isinstance(table, ForecastsTable) and any(grids):
            keywords |= table.keywords(SamplingOptions)
            keywords["terrain"] = self._recipe.terrain if table.prefer_land or table.lapse_rate else None
        return keywords | {self.kind: paths, "run": table.run if run is None else iso(run)}

    def _name(self, path: Path) -> str:
        """From the recipe's folder, so that moving that folder makes no file new."""
        return str(path).removeprefix(str(self.table.files[0].folder))

    def _record(self, paths: list[Path]) -> None:
        if paths:
            present = set(map(self._name, self.stamps))
            self._seen = {name: stamp for name, stamp in self._seen.items() if name in present}
            self._seen |= {self._name(path): self.stamps[path] for path in paths}
            with whole_file(self.index) as partial:
                partial.write_text(json.dumps(self._seen))


def find_feeds(recipe: Recipe) -> list[Feed]:
    """In the order of ingesting: readings last, since their checks look at the forecasts."""
    kinds = ("stations", "forecasts", "observations")
    return [Feed(recipe, kind, table) for kind in kinds for table in getattr(recipe, kind)]


def _stamp(path: Path) -> list[int] | None:
    """None for a file that has just gone. A Zarr folder changes when any file in it does."""
    with suppress(FileNotFoundError):
        states = [each.stat() for each in ([path, *path.rglob("*")] if path.is_dir() else [path])]
        return [sum(state.st_size for state in states), max(state.st_mtime_ns for state in states)]
    return None
