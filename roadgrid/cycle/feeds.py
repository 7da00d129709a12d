"""Ingesting the files that have come, or changed, since the last cycle."""

import hashlib
import json
import logging
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import pandas as pd
from pydantic import BaseModel, Field

from roadgrid.cubes.errors import InputError, count_of, join_names
from roadgrid.cubes.times import HOUR, in_the_future, iso
from roadgrid.cycle.journal import Journal
from roadgrid.cycle.patterns import Found
from roadgrid.cycle.recipe import Recipe
from roadgrid.cycle.tables import FilesTable, ForecastsTable
from roadgrid.formats.inputs import is_grid
from roadgrid.formats.whole_files import whole_file
from roadgrid.options.ingest import IngestOptions, ReadingOptions
from roadgrid.options.model_files import SamplingOptions
from roadgrid.options.spelling import use_spelling
from roadgrid.store import layout
from roadgrid.store.staging import PRIVATE, nodes
from roadgrid.store.store import Store
from roadgrid.workflow.ingest.ingesting import describe_future, ingest_files
from roadgrid.workflow.ingest.summary import IngestSummary

log = logging.getLogger(__name__)

_FILES_AT_A_TIME = 200
_RUNS_REMEMBERED = 200


class _LeftOut(BaseModel):
    """What the store lacks of files that count as ingested."""

    #: By file, the stations that the store did not know.
    stations: dict[str, list[str]] = Field(default_factory=dict)
    #: By run, the leads in hours at which a forecast was impossible.
    leads: dict[str, list[float]] = Field(default_factory=dict)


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
        self._left_out = _LeftOut()
        with suppress(FileNotFoundError, NotADirectoryError, ValueError):
            self._left_out = _LeftOut(**json.loads(self.index.with_suffix(".left-out").read_text()))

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

    def withheld(self, run: pd.Timestamp) -> set[pd.Timedelta]:
        """The leads that have come with impossible forecasts. It is no use waiting for them."""
        return {(hours * HOUR).round("s") for hours in self._left_out.leads.get(iso(run), ())}

    def ingest(
        self, until: pd.Timestamp | None, journal: Journal | None = None, *, after: pd.Timestamp | None = None
    ) -> None:
        """Ingest what is new. A bad file is left out with a warning, and tried again by the next cycle.

        `after` is for a second call, and the `until` of the first.
        """
        journal = journal or Journal()
        new = self.new(until)
        if after is not None:
            new = [each for each in new if each.run is not None and each.run > after]
        elif not self.files:
            log.warning("No file matches %s.", " or ".join(map(str, self.table.files)))
        future = self._set_aside_future(journal)
        refused = set(self.refused)
        arrivals: list[pd.Timestamp] = []
        for run, paths in self._batches([each for each in new if each not in future]):
            for good, summary in self._ingest_readable(paths, run):
                self._take_note(good, summary, journal)
                arrivals += summary.changed(layout.FORECASTS)
        journal.last_arrival = max(arrivals, default=journal.last_arrival)
        self._read_rows_of_new_stations()
        if self.refused and self.kind not in nodes(self._recipe.store):
            raise next(iter(self.refused.values()))
        for error in dict.fromkeys(error for path, error in self.refused.items() if path not in refused):
            log.warning("Left out: %s", error)

    def _set_aside_future(self, journal: Journal) -> list[Found]:
        """Such a file counts as seen, so that it is not taken for the real run when that time comes."""
        future = [each for each in self.new(None) if each.run is not None and in_the_future(each.run)]
        if future and self._recipe.store.joinpath(PRIVATE).is_dir():
            names = join_names((each.path for each in future), most=2)
            journal.tell(describe_future(names, count_of(len(future), "file"), future[0].run), urgent=True)
            self._record([each.path for each in future])
        return future

    def _take_note(self, paths: list[Path], summary: IngestSummary, journal: Journal) -> None:
        log.info("Ingested %s of %s.", count_of(len(paths), "file"), self.kind)
        for report in summary.files:
            for complaint in report.complaints():
                journal.tell(f"{report.path}: {complaint}")
        for warning in summary.warnings:
            journal.tell(warning)
        for warning in summary.future:
            journal.tell(warning, urgent=True)
        left_out = self._left_out
        for path in paths:
            left_out.stations[self._name(path)] = summary.unknown_stations.get(path, [])
        for run, lead in sorted(summary.withheld):
            left_out.leads[iso(run)] = sorted({*left_out.leads.get(iso(run), ()), lead / HOUR})
        self.ingested += paths
        self._record(paths)

    def _read_rows_of_new_stations(self) -> None:
        """Only those rows, since a later file may have put others right."""
        if not self._left_out.stations:
            return
        known = set(Store.open(self._recipe.store).read(layout.STATIONS).indexes["station"])
        for each in self.files:
            if added := known.intersection(self._left_out.stations.get(name := self._name(each.path), ())):
                for _ in self._ingest_readable([each.path], each.run, added):
                    self._left_out.stations[name] = sorted(set(self._left_out.stations[name]) - added)
                    self._record([each.path])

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

    def _ingest_readable(
        self, paths: list[Path], run: pd.Timestamp | None, only_stations: set[str] | None = None
    ) -> Iterator[tuple[list[Path], IngestSummary]]:
        """The files that went in, by call. The others are noted as refused."""
        while paths:
            try:
                with use_spelling(self._recipe.spelling(self.kind)):
                    summary = self._ingest(paths, run, only_stations)
            except InputError as error:
                at_fault = [path for path in paths if str(path) == str(error.path)]
                if parts := self._in_parts(paths, run, error, is_located=bool(at_fault)):
                    for part in parts:
                        yield from self._ingest_readable(part, run)
                    return
                self.refused |= dict.fromkeys(at_fault or paths, error)
                paths = [path for path in paths if path not in self.refused]
            else:
                yield paths, summary
                return

    def _in_parts(
        self, paths: list[Path], run: pd.Timestamp | None, error: InputError, *, is_located: bool
    ) -> list[list[Path]]:
        """Groups of files that may go in apart, where all together did not."""
        from roadgrid.formats.grids.catalogue import OtherGridError, split_by_grid

        if isinstance(error, OtherGridError) and isinstance(self.table, ForecastsTable) and run is None:
            return split_by_grid(paths, self.table.parameters)
        if not is_located and len(paths) > 1 and not any(map(is_grid, paths)):
            # The error names no one file. Tables stand alone, so halving finds it.
            return [paths[: len(paths) // 2], paths[len(paths) // 2 :]]
        return []

    def _ingest(
        self, paths: list[Path], run: pd.Timestamp | None, only_stations: set[str] | None
    ) -> IngestSummary:
        """With only the options that these files have use for, since `ingest` warns of the others."""
        table, terrain = self.table, None
        grids = [self.kind == "forecasts" and is_grid(path) for path in paths]
        keywords = {} if all(grids) else table.keywords(ReadingOptions)
        if isinstance(table, ForecastsTable) and any(grids):
            keywords |= table.keywords(SamplingOptions)
            terrain = self._recipe.terrain if table.prefer_land or table.lapse_rate else None
        options = IngestOptions.of(**keywords | {"run": table.run if run is None else iso(run)})
        return ingest_files(
            self._recipe.store,
            {self.kind: paths},
            options,
            terrain=terrain,
            unattended=True,
            only_stations=only_stations,
        )

    def _name(self, path: Path) -> str:
        """From the recipe's folder, so that moving that folder makes no file new."""
        return str(path).removeprefix(str(self.table.files[0].folder))

    def _record(self, paths: list[Path]) -> None:
        if paths:
            present = set(map(self._name, self.stamps))
            self._seen = {name: stamp for name, stamp in self._seen.items() if name in present}
            self._seen |= {self._name(path): self.stamps[path] for path in paths}
            left_out = self._left_out
            left_out.stations = {
                name: ids for name, ids in left_out.stations.items() if ids and name in present
            }
            left_out.leads = dict(sorted(left_out.leads.items())[-_RUNS_REMEMBERED:])
            if left_out.stations or left_out.leads or self.index.with_suffix(".left-out").exists():
                with whole_file(self.index.with_suffix(".left-out")) as partial:
                    partial.write_text(json.dumps(left_out.model_dump()))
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
