"""Ingesting the files that have come, or changed, since the last cycle."""

import hashlib
import json
import logging
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from roadgrid.cubes.errors import InputError
from roadgrid.cycle.patterns import Found
from roadgrid.cycle.recipe import Forecasts, Recipe, Source
from roadgrid.formats.grids.catalogue import file_format
from roadgrid.formats.tabular.files import is_model_file
from roadgrid.formats.whole_files import whole_file
from roadgrid.options.ingest import ReadingOptions
from roadgrid.store.staging import PRIVATE, nodes
from roadgrid.workflow.ingest.ingesting import ingest

log = logging.getLogger(__name__)

_FILES_AT_A_TIME = 200


class Arrivals:
    """One source's files. The store notes the size and time of each that it has taken in."""

    def __init__(self, recipe: Recipe, kind: str, source: Source) -> None:
        self.kind, self.source, self._recipe = kind, source, recipe
        found = {each.path: each for pattern in source.files for each in pattern.found()}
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
        self.taken: list[Path] = []
        self.refused: dict[Path, InputError] = {}
        reading = json.dumps([kind, source.keywords(), [each.text for each in source.files]], sort_keys=True)
        self._ledger = (
            recipe.store / PRIVATE / f"ingested-{hashlib.sha256(reading.encode()).hexdigest()[:16]}"
        )
        self._seen: dict[str, list[int]] = {}
        with suppress(FileNotFoundError, NotADirectoryError, ValueError):
            self._seen = json.loads(self._ledger.read_text())

    def new(self, until: pd.Timestamp | None) -> list[Found]:
        """The files not yet taken in as they are now, but for those of runs after `until`."""
        return [
            each
            for each in self.files
            if self._seen.get(self._name(each.path)) != self.stamps[each.path]
            and (until is None or each.run is None or each.run <= until)
        ]

    def of_run(self, run: pd.Timestamp) -> list[Path]:
        """The readable files that are named for the run, or for none."""
        return [each.path for each in self.files if each.run in (run, None) and each.path not in self.refused]

    def take_in(self, until: pd.Timestamp | None) -> None:
        """Ingest what is new. A bad file is left out with a warning, and tried again by the next cycle."""
        if not self.files:
            log.warning("No file matches %s.", " or ".join(map(str, self.source.files)))
        for run, paths in self._batches(self.new(until)):
            good = self._ingest(paths, run)
            self.taken += good
            self._note(good)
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

    def _ingest(self, paths: list[Path], run: pd.Timestamp | None) -> list[Path]:
        keywords: dict[str, Any] = self.source.keywords(run)
        if isinstance(self.source, Forecasts):
            keywords["terrain"] = self._recipe.terrain
        while paths:
            try:
                keywords[self.kind] = paths
                summary = ingest(self._recipe.store, **keywords)
            except InputError as error:
                self.refused |= dict.fromkeys(_blamed(error, paths), error)
                paths = [path for path in paths if path not in self.refused]
                continue
            log.info("Ingested %d file%s of %s.", len(paths), "s" * (len(paths) > 1), self.kind)
            for report in summary.files:
                for complaint in report.complaints():
                    log.warning("%s: %s", report.path, complaint)
            break
        return paths

    def _name(self, path: Path) -> str:
        """From the recipe's folder, so that moving that folder makes no file new."""
        return str(path).removeprefix(str(self.source.files[0].folder))

    def _note(self, paths: list[Path]) -> None:
        if paths:
            present = set(map(self._name, self.stamps))
            self._seen = {name: stamp for name, stamp in self._seen.items() if name in present}
            self._seen |= {self._name(path): self.stamps[path] for path in paths}
            with whole_file(self._ledger) as partial:
                partial.write_text(json.dumps(self._seen))


def arrivals(recipe: Recipe) -> list[Arrivals]:
    """Of each source, in the order of ingesting: readings last, since their checks look at the forecasts."""
    kinds = ("stations", "forecasts", "observations")
    return [Arrivals(recipe, kind, source) for kind in kinds for source in getattr(recipe, kind)]


def is_grid(path: Path) -> bool:
    """A file too damaged to tell counts by its format, and reading it will say what is wrong."""
    if not path.is_file() or file_format(path) is None:
        return False
    with suppress(InputError):
        return is_model_file(path, ReadingOptions())
    return True


def _stamp(path: Path) -> list[int] | None:
    """None for a file that has just gone. A Zarr folder changes when any file in it does."""
    with suppress(FileNotFoundError):
        states = [each.stat() for each in ([path, *path.rglob("*")] if path.is_dir() else [path])]
        return [sum(state.st_size for state in states), max(state.st_mtime_ns for state in states)]
    return None


def _blamed(error: InputError, paths: list[Path]) -> list[Path]:
    """The file that the message names first; all of them if it names none."""
    by_name = {str(path): path for path in paths}
    named = re.search("|".join(map(re.escape, sorted(by_name, key=len, reverse=True))), str(error))
    return [by_name[named[0]]] if named else paths
