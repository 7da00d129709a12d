"""Files into the store."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

import xarray as xr

from roadgrid.cubes.errors import InputError, count_of, error_context, join_names, suggestion
from roadgrid.cubes.paths import PathLike, Paths, as_paths
from roadgrid.cubes.times import as_duration
from roadgrid.formats.inputs import files_at, is_model_file, reading_errors
from roadgrid.formats.tables import read_table
from roadgrid.formats.tabular import limits
from roadgrid.formats.tabular.columns import mentions
from roadgrid.formats.tabular.cubes import Cubes, on_steps
from roadgrid.formats.tabular.rows import Table
from roadgrid.formats.tabular.sheets import FileReport, Kind
from roadgrid.options.base import takes
from roadgrid.options.ingest import IngestOptions, ReadingOptions
from roadgrid.options.model_files import SamplingOptions
from roadgrid.options.spelling import spell
from roadgrid.store import layout
from roadgrid.store.filling import Changes
from roadgrid.store.transaction import Transaction, writing
from roadgrid.workflow.ingest.accumulations import TOTAL, renew_steps, without_bare_totals
from roadgrid.workflow.ingest.merging import (
    add_positions,
    keep_known_stations,
    make_room,
    merge_cube,
    network_positions,
)
from roadgrid.workflow.ingest.quality import renew_flags

log = logging.getLogger(__name__)

_GROUPS = {"stations": layout.STATIONS, "forecasts": layout.FORECASTS, "observations": layout.OBSERVATIONS}


@dataclass
class IngestSummary:
    """What became of each file, how each group changed, and the readings flagged at the times that did."""

    files: list[FileReport] = field(default_factory=list)
    changes: dict[str, Changes] = field(default_factory=dict)
    flagged: dict[str, int] = field(default_factory=dict)
    #: What was taken from model files, if there were any.
    sampled: str = ""

    def count(self, group: str, changes: Changes) -> None:
        self.changes[group] = self.changes.get(group, Changes()) + changes

    def changed(self, group: str) -> set:
        """The stations, runs or times at which a group changed."""
        return self.changes.get(group, Changes()).labels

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
        return "\n".join(lines)


@takes(IngestOptions)
def ingest(
    store: PathLike,
    *,
    stations: Paths | None = None,
    forecasts: Paths = (),
    observations: Paths = (),
    reading: ReadingOptions | Mapping[str, Any] | None = None,
    terrain: Paths | None = None,
    **keywords: Any,
) -> IngestSummary:
    """Add files to `store`, making it if need be, and flag bad readings. Either all files go in, or none.

    `stations`, `forecasts` and `observations` are files. A folder, or a pattern like ``"model/*.grib2"``,
    stands for its files in the order of their names. `terrain` is a file with the model's height and land
    fraction. `reading` may hold the keywords for station files, such as ``{"timezone": "Europe/Oslo"}``.
    """
    reading = reading.keywords(ReadingOptions) if isinstance(reading, ReadingOptions) else reading
    options = IngestOptions.of(**{**(reading or {}), **keywords})
    gridded = {path: is_model_file(path, options) for path in _paths(forecasts)}
    fields = [path for path in gridded if gridded[path]]
    paths: dict[Kind, list[Path]] = {
        "stations": _paths(stations),
        "observations": _paths(observations),
        "forecasts": [path for path in gridded if not gridded[path]],
    }
    if not (fields or any(paths.values())):
        raise InputError(f"There is nothing to ingest. Give {' or '.join(map(spell, paths))}.")
    tables = list(_tables(paths, options))
    summary = IngestSummary([table.report for table in tables])
    _check_columns_were_found(options, summary.files)
    _warn_of_idle_options(options, terrain, tables=bool(tables), model_files=bool(fields))
    with writing(store, create=True) as opened:
        network = network_positions(opened)
        _merge(opened, [table for table in tables if table.report.kind == "stations"], summary)
        if changes := add_positions(opened, tables):
            summary.count(layout.STATIONS, changes)
        for table in tables:
            keep_known_stations(opened, table, strict=options.strict)
        _merge(opened, [table for table in tables if table.report.kind != "stations"], summary)
        if fields:
            how = options.keywords(SamplingOptions) | {"run": options.run, "terrain": terrain}
            _merge_model_files(opened, fields, how, summary)
        if any(TOTAL in table.values and table.report.kind == "forecasts" for table in tables):
            renew_steps(opened, summary.changed(layout.FORECASTS))
        tables.clear()  # to make room for the checks
        summary.flagged = renew_flags(
            opened,
            times=summary.changed(layout.OBSERVATIONS),
            runs=summary.changed(layout.FORECASTS),
            everywhere=not network.equals(network_positions(opened)),
        )
    return summary


def _paths(given: Paths | None) -> list[Path]:
    return [file for path in as_paths(given) for file in files_at(path)]


def _tables(paths: dict[Kind, list[Path]], options: ReadingOptions) -> Iterator[Table]:
    """Every file is read before the store is locked, so that a bad one keeps nobody waiting."""
    cells = 0
    for kind, each in paths.items():
        for path in each:
            table = read_table(path, kind, options)
            cells += len(table.labels) * len(table.values)
            with reading_errors(path):
                limits.check(cells, limits.CELLS, what="values in one call", remedy="Ingest them in parts.")
                if kind == "observations":
                    on_steps(table, as_duration(options.step))
            yield table


def _errors_of(paths: list[Path]) -> AbstractContextManager[None]:
    return error_context(paths[0] if len(paths) == 1 else join_names(paths, most=2))


def _warn_of_idle_options(
    options: IngestOptions, terrain: Paths | None, *, tables: bool, model_files: bool
) -> None:
    given = set(options.model_dump(exclude_defaults=True)) | ({"terrain"} if terrain else set())
    for_tables = given.intersection(ReadingOptions.model_fields)
    if not tables and (idle := sorted(for_tables - {"run", "strict"})):
        log.warning("Ignored, as no table is given: %s.", join_names(map(spell, idle)))
    if not model_files and (idle := sorted(given - for_tables)):
        log.warning("Ignored, as no gridded model file is given: %s.", join_names(map(spell, idle)))


def _check_columns_were_found(options: ReadingOptions, reports: list[FileReport]) -> None:
    """A mistyped column in `units` would leave its values in the wrong unit without a word."""
    columns = {column for report in reports for column in report.columns.items()}
    for word in (*options.columns, *options.units):
        if reports and not any(mentions(word, *column) for column in columns):
            raise InputError(
                f"No file has a column {word!r}. {suggestion(word, set(sum(columns, ())) - {''})}"
            )
    names = {name for _, name in columns if name}
    if reports and (unknown := options.periods.keys() - names):
        raise InputError(f"No file has a variable {min(unknown)!r}. {suggestion(min(unknown), names)}")


def _merge(store: Transaction, tables: list[Table], summary: IngestSummary) -> None:
    """Neighbouring files with the same columns go in as one, so that many small ones cost little."""
    for _, alike in groupby(tables, lambda table: (table.report.kind, list(table.labels), table.attrs)):
        batch = list(alike)
        group = _GROUPS[batch[0].report.kind]
        with _errors_of([table.report.path for table in batch]):
            cubes = Cubes(batch)
            make_room(store, group, xr.Dataset(coords=cubes.axes))
            for block in cubes.blocks():
                summary.count(group, merge_cube(store, group, block))
        summary.count(group, Changes(replaced=cubes.overruled, unchanged=cubes.repeated))


def _merge_model_files(store: Transaction, paths: list[Path], how: dict, summary: IngestSummary) -> None:
    from roadgrid.workflow.ingest.sampling import sample_grid

    cube = sample_grid(paths, store.read(layout.STATIONS).load(), **how).dropna("station", how="all")
    cube = without_bare_totals(cube, store)
    with _errors_of(paths):
        make_room(store, layout.FORECASTS, cube.coords.to_dataset())
        summary.count(layout.FORECASTS, merge_cube(store, layout.FORECASTS, cube))
    sizes = ", ".join(count_of(size, str(dim)) for dim, size in cube.sizes.items())
    summary.sampled = f"{join_names(paths, most=2)}: {join_names(cube, most=20)} taken for {sizes}"
