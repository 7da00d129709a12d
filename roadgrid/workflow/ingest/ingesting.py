"""Files into the store."""

import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import reduce
from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from roadgrid.cluster.tasks import active_client, run_tasks
from roadgrid.correct.changes import UPGRADES
from roadgrid.cubes.accumulations import TOTALS
from roadgrid.cubes.errors import InputError, count_of, error_context, join_names, suggestion
from roadgrid.cubes.paths import PathLike, Paths, as_paths
from roadgrid.cubes.stations import SEPARATOR
from roadgrid.cubes.times import TimeLike, as_time, in_the_future, iso
from roadgrid.formats.inputs import files_at, is_model_file
from roadgrid.formats.tabular.columns import mentions
from roadgrid.formats.tabular.cubes import Cubes
from roadgrid.formats.tabular.rows import Table
from roadgrid.formats.tabular.sheets import FileReport, Kind
from roadgrid.formats.unpacking import unpacking
from roadgrid.options.base import takes
from roadgrid.options.ingest import IngestOptions, ReadingOptions
from roadgrid.options.spelling import spell
from roadgrid.store import layout
from roadgrid.store.erasing import drop_what_is_empty
from roadgrid.store.filling import Changes
from roadgrid.store.removed import kept_aside, without_removed
from roadgrid.store.transaction import Transaction, writing
from roadgrid.workflow.ingest.accumulations import (
    renew_steps,
    with_fitting_periods,
    without_bare_totals,
)
from roadgrid.workflow.ingest.merging import (
    add_positions,
    keep_known_stations,
    make_room,
    merge_cube,
    network_positions,
)
from roadgrid.workflow.ingest.network import describe_changes, leave_out_removed_stations
from roadgrid.workflow.ingest.quality import renew_flags
from roadgrid.workflow.ingest.reading import read_tables
from roadgrid.workflow.ingest.summary import IngestSummary
from roadgrid.workflow.ingest.units import check_against_climate_and_readings, check_against_forecasts

log = logging.getLogger(__name__)

_GROUPS = {"stations": layout.STATIONS, "forecasts": layout.FORECASTS, "observations": layout.OBSERVATIONS}
_SAMPLED = ("run", "lead", "member", "station")


@takes(IngestOptions)
def ingest(
    store: PathLike,
    *,
    stations: Paths | None = None,
    forecasts: Paths = (),
    observations: Paths = (),
    reading: ReadingOptions | Mapping[str, Any] | None = None,
    terrain: Paths | None = None,
    upgrades: Sequence[TimeLike] | None = None,
    **keywords: Any,
) -> IngestSummary:
    """Add files to a store, and flag bad observations. Either all files go in, or none.

    A folder, or a pattern like ``"model/*.grib2"``, stands for its files in the order of their names. Returns
    an `IngestSummary`.

    - `store`: The store's folder. It is made if it does not exist.
    - `stations`: Files of stations, with `latitude` and `longitude` in degrees and perhaps `elevation` in m.
    - `forecasts`: Files of forecasts at stations, or gridded model files.
    - `observations`: Files of observations.
    - `reading`: The keywords for station files as one mapping, such as ``{"timezone": "Europe/Oslo"}``.
    - `terrain`: A file with the height in m and the land fraction, on any grid.
    - `upgrades`: All the times, in UTC, from which runs come from a new version of the model.
    """
    reading = reading.keywords(ReadingOptions) if isinstance(reading, ReadingOptions) else reading
    options = IngestOptions.of(**{**(reading or {}), **keywords})
    given = {"stations": stations, "observations": observations, "forecasts": forecasts}
    return ingest_files(store, given, options, terrain=terrain, upgrades=upgrades)


def ingest_files(
    store: PathLike,
    given: Mapping[str, Paths | None],
    options: IngestOptions,
    *,
    terrain: Paths | None = None,
    upgrades: Sequence[TimeLike] | None = None,
    unattended: bool = False,
    only_stations: Collection[str] | None = None,
) -> IngestSummary:
    """`ingest`. An `unattended` call leaves out what was removed, and may be all in the future."""
    # Workers on other nodes cannot read this machine's temporary folder.
    with unpacking(Path(store).absolute().parent if active_client() else None) as unpacker:
        files = {kind: unpacker.plain_files(_paths(given.get(kind))) for kind in _GROUPS}
        summary = _ingest(store, files, options, terrain, upgrades, unattended, only_stations)
    return summary.of_origins(unpacker)


def _ingest(
    store: PathLike,
    files: dict[str, list[Path]],
    options: IngestOptions,
    terrain: Paths | None,
    upgrades: Sequence[TimeLike] | None,
    unattended: bool,
    only_stations: Collection[str] | None,
) -> IngestSummary:
    gridded = {path: is_model_file(path, options) for path in files["forecasts"]}
    fields = [path for path in gridded if gridded[path]]
    paths: dict[Kind, list[Path]] = {
        "stations": files["stations"],
        "observations": files["observations"],
        "forecasts": [path for path in gridded if not gridded[path]],
    }
    if not (fields or any(paths.values()) or upgrades is not None):
        raise InputError(f"There is nothing to ingest. Give {' or '.join(map(spell, paths))}.")
    tables = read_tables(paths, options, are_alike=unattended)
    summary = IngestSummary([table.report for table in tables])
    _check_columns_were_found(options, summary.files)
    _warn_of_idle_options(options, terrain, tables=bool(tables), model_files=bool(fields))
    _narrow(tables, only_stations, summary)
    with writing(store, create=True) as opened:
        merger = _Merger(opened, summary, unattended)
        network = network_positions(opened)
        if unattended:
            leave_out_removed_stations(opened, [table for table in tables if table.report.kind == "stations"])
        merger.add_tables([table for table in tables if table.report.kind == "stations"])
        if unattended:
            leave_out_removed_stations(opened, tables)
        if changes := add_positions(opened, tables):
            summary.count(layout.STATIONS, changes)
        placed = network_positions(opened) if layout.STATIONS in summary.changes else network
        summary.warnings += describe_changes(network, placed)
        summary.unknown_stations = {
            table.report.path: unknown
            for table in tables
            if (unknown := keep_known_stations(placed.index, table, strict=options.strict))
        }
        check_against_climate_and_readings(opened, tables)
        merger.add_tables([table for table in tables if table.report.kind != "stations"])
        if fields:
            merger.add_model_files(fields, options, terrain)
        check_against_forecasts(opened, tables)
        if summary.future and not unattended and (options.strict or not summary.changes):
            raise InputError(summary.future[0])
        for total in TOTALS:
            if any(total in table.values and table.report.kind == "forecasts" for table in tables):
                renew_steps(opened, total, summary.changed(layout.FORECASTS))
        tables.clear()  # to make room for the checks
        if upgrades is not None:
            declare_upgrades(opened, upgrades)
        summary.flagged = renew_flags(
            opened,
            times=summary.changed(layout.OBSERVATIONS),
            runs=summary.changed(layout.FORECASTS),
            everywhere=not network.equals(placed),
        )
    return summary


def declare_upgrades(store: Transaction, upgrades: Sequence[TimeLike]) -> None:
    """Note when the model was upgraded, in place of what was noted before."""
    store.read(layout.FORECASTS)
    times = sorted(map(as_time, [upgrades] if isinstance(upgrades, str) else upgrades))
    store.set_attributes(layout.FORECASTS, {UPGRADES: SEPARATOR.join(map(iso, times))})


def _narrow(tables: list[Table], only_stations: Collection[str] | None, summary: IngestSummary) -> None:
    for table in tables:
        if only_stations is not None:
            table.keep(table.labels["station"].isin(only_stations).to_numpy())
        _set_aside_future(table, summary)
        summary.withheld |= table.withheld


def _set_aside_future(table: Table, summary: IngestSummary) -> None:
    if table.report.kind == "stations":
        return
    dated = "time" if table.report.kind == "observations" else "run"
    if (future := table.where(dated, in_the_future)).any():
        rows = count_of(future.sum(), "row")
        summary.future.append(describe_future(table.report.path, rows, table.distinct(dated, future).min()))
        table.report.rows_taken -= int(future.sum())
        table.report.rows_skipped += int(future.sum())
        table.keep(~future)


def describe_future(path: object, what: str, first: pd.Timestamp) -> str:
    return (
        f"{path}: {what} set aside, as {iso(first)} is in the future. "
        "Check the date, the time zone and this computer's clock."
    )


def _paths(given: Paths | None) -> list[Path]:
    return [file for path in as_paths(given) for file in files_at(path)]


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
    for word in (*options.columns, *options.units, *options.only):
        if reports and not any(mentions(word, *column) for column in columns):
            raise InputError(
                f"No file has a column {word!r}. {suggestion(word, set(sum(columns, ())) - {''})}"
            )
    names = {name for _, name in columns if name}
    if reports and (unknown := options.periods.keys() - names):
        raise InputError(f"No file has a variable {min(unknown)!r}. {suggestion(min(unknown), names)}")


@dataclass(frozen=True)
class _Merger:
    store: Transaction
    summary: IngestSummary
    #: Whether what `remove` took out stays out.
    honours_removals: bool

    def add_tables(self, tables: list[Table]) -> None:
        """Neighbouring files with the same columns go in as one, so that many small ones cost little."""
        tables = [table for table in tables if len(table.labels)]
        for _, alike in groupby(tables, lambda table: (table.report.kind, list(table.labels), table.attrs)):
            batch = list(alike)
            group = _GROUPS[batch[0].report.kind]
            with _errors_of([table.report.path for table in batch]):
                cubes = Cubes(batch)
                self._add(group, xr.Dataset(coords=cubes.axes), cubes.blocks())
            self.summary.count(group, Changes(replaced=cubes.overruled, unchanged=cubes.repeated))

    def add_model_files(self, paths: list[Path], options: IngestOptions, terrain: Paths | None) -> None:
        from roadgrid.formats.grids.ranges import RangeCheck
        from roadgrid.workflow.ingest.sampling import check_is_raw, first_post_processed, sample_with_check

        check, stations = RangeCheck(), self.store.read(layout.STATIONS).load()
        cubes, found = sample_with_check(
            paths, stations, options, check, run=options.run, terrain=terrain, call_each=run_tasks
        )
        marked = None if options.post_processed else first_post_processed(found)
        names, runs = join_names(paths, most=2), found.runs
        future, taken, variables = runs[in_the_future(runs)], xr.Dataset(), []
        for cube in cubes:
            held = self.store.read(layout.FORECASTS) if layout.FORECASTS in self.store else xr.Dataset()
            if marked and (warning := check_is_raw(marked, cube, held)) not in self.summary.warnings:
                self.summary.warnings.append(warning)
            cube = cube.drop_sel(run=future, errors="ignore")
            if cube.sizes["run"]:
                cube = without_bare_totals(cube.dropna("station", how="all"), self.store)
                cube = with_fitting_periods(cube, self.store)
                # Room for all runs at once moves the stored ones at most one time.
                room = {} if taken.dims else {"run": runs.difference(future)}
                with _errors_of(paths):
                    self._add(layout.FORECASTS, cube.coords.to_dataset().assign_coords(room), [cube])
                taken, variables = taken.merge(cube.coords.to_dataset(), join="outer"), list(cube)
        self.summary.warnings += check.messages()
        self.summary.withheld |= {
            (each.record.run, each.record.lead) for each in check.withheld if each.record.run
        }
        if len(future):
            self.summary.future.append(describe_future(names, count_of(len(future), "run"), future[0]))
        if len(future) == len(runs):
            return
        sizes = ", ".join(count_of(taken.sizes[dim], dim) for dim in _SAMPLED if dim in taken.dims)
        self.summary.sampled = f"{names}: {join_names(variables, most=20)} taken for {sizes}"
        if found.left_out and not options.variables:
            others = join_names(found.left_out, most=20)
            self.summary.sampled += f"\n  Left out, unless {spell('parameters')} names them: {others}."

    def _add(self, group: str, labels: xr.Dataset, blocks: Iterable[xr.Dataset]) -> None:
        applies = self.honours_removals and group != layout.STATIONS
        removals = kept_aside(self.store.path, group) if applies else []
        make_room(self.store, group, labels)
        emptied: set[str] = set()
        for block in blocks:
            kept = reduce(without_removed, removals, block)
            emptied |= set() if kept is block else set(map(str, block))
            self.summary.count(group, merge_cube(self.store, group, kept))
        if emptied:
            indexes = {str(dim): index for dim, index in labels.indexes.items()}
            drop_what_is_empty(self.store, group, indexes, variables=list(emptied))
