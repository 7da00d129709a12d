"""Files into the store."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError, count_of, error_context, join_names, suggestion
from roadgrid.cubes.flags import flag_name
from roadgrid.cubes.paths import PathLike, Paths, as_paths
from roadgrid.cubes.times import as_duration
from roadgrid.formats.inputs import files_at, is_model_file, reading_errors
from roadgrid.formats.tables import read_table
from roadgrid.formats.tabular import limits
from roadgrid.formats.tabular.columns import mentions
from roadgrid.formats.tabular.cubes import Cubes, check_sizes, on_steps, with_numbered_members
from roadgrid.formats.tabular.report import FileReport
from roadgrid.formats.tabular.rows import Table, check_worth
from roadgrid.formats.tabular.sheets import Kind
from roadgrid.options.ingest import ReadingOptions
from roadgrid.quality.thresholds import THRESHOLDS
from roadgrid.store import layout
from roadgrid.store.filling import Changes
from roadgrid.store.transaction import Transaction, writing
from roadgrid.workflow.ingest.accumulations import TOTAL, renew_steps, without_bare_totals
from roadgrid.workflow.ingest.quality import renew_flags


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
        lines = [str(report) for report in self.files] + [self.sampled] * bool(self.sampled)
        lines += [
            f"{group}: {count_of(each.added, 'value')} added, {each.replaced} replaced, "
            f"{each.unchanged} already there"
            for group, each in self.changes.items()
        ]
        if flagged := [f"{count} {name}" for name, count in self.flagged.items() if count]:
            lines.append(f"flagged: {', '.join(flagged)}; see `roadgrid suspects`")
        return "\n".join(lines)


def ingest(
    store: PathLike,
    *,
    stations: Paths | None = None,
    forecasts: Paths = (),
    observations: Paths = (),
    reading: ReadingOptions | Mapping[str, Any] | None = None,
    variables: Sequence[str] | None = None,
    parameters: Mapping[str, str] | Iterable[str] | None = None,
    sampling: str = "bilinear",
    prefer_land: bool = False,
    lapse_rate: float = 0.0,
    terrain: Paths | None = None,
) -> IngestSummary:
    """Add files to a store, making it if need be, and flag bad readings. Either all files go in, or none.

    A folder, or a pattern like ``"model/*.grib2"``, stands for its files in the order of their names.
    `reading` settles what the files leave open, such as ``{"timezone": "Europe/Oslo"}``. The keywords after
    it are those of `sample_grid`, and say how GRIB and NetCDF model files are read at the stations.
    """
    options = reading if isinstance(reading, ReadingOptions) else ReadingOptions.of(**(reading or {}))
    gridded = {path: is_model_file(path, options) for path in _paths(forecasts)}
    fields = [path for path in gridded if gridded[path]]
    paths: dict[Kind, list[Path]] = {
        "stations": _paths(stations),
        "observations": _paths(observations),
        "forecasts": [path for path in gridded if not gridded[path]],
    }
    if not (fields or any(paths.values())):
        raise InputError("There is nothing to ingest. Give --stations, --forecasts or --observations.")
    tables = list(_tables(paths, options))
    summary = IngestSummary([table.report for table in tables])
    _check_options_were_used(options, summary.files)
    with writing(store, create=True) as opened:
        network = _network(opened)
        _merge(opened, [table for table in tables if table.report.kind == "stations"], summary)
        _add_positions(opened, tables, summary)
        for table in tables:
            _keep_known_stations(opened, table, strict=options.strict)
        _merge(opened, [table for table in tables if table.report.kind != "stations"], summary)
        if fields:
            how: dict[str, Any] = {"variables": variables, "parameters": parameters, "run": options.run}
            how |= {"sampling": sampling, "prefer_land": prefer_land, "lapse_rate": lapse_rate}
            how["terrain"] = terrain
            _merge_model_files(opened, fields, how, summary)
        if any(TOTAL in table.values and table.report.kind == "forecasts" for table in tables):
            renew_steps(opened, summary.changed("forecasts"))
        tables.clear()  # to make room for the checks
        summary.flagged = renew_flags(
            opened,
            times=summary.changed("observations"),
            runs=summary.changed("forecasts"),
            everywhere=not network.equals(_network(opened)),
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


def _check_options_were_used(options: ReadingOptions, reports: list[FileReport]) -> None:
    """A mistyped column in --unit would leave its values in the wrong unit without a word."""
    columns = {column for report in reports for column in report.columns.items()}
    for word in (*options.columns, *options.units):
        if reports and not any(mentions(word, *column) for column in columns):
            raise InputError(
                f"No file has a column {word!r}. {suggestion(word, set(sum(columns, ())) - {''})}"
            )
    names = {name for _, name in columns if name}
    if reports and (unknown := options.periods.keys() - names):
        raise InputError(f"No file has a variable {min(unknown)!r}. {suggestion(min(unknown), names)}")


def _network(store: Transaction) -> pd.DataFrame:
    table = store.read(layout.STATIONS).to_dataframe() if layout.STATIONS in store else pd.DataFrame()
    return table.reindex(columns=["latitude", "longitude", "elevation"])


def _add_positions(store: Transaction, tables: list[Table], summary: IngestSummary) -> None:
    """Positions in files of readings and forecasts fill gaps, and never overrule a table of stations."""
    offered = [table.positions for table in tables if len(table.positions)]
    if not offered:
        return
    held = store.read(layout.STATIONS).to_dataframe() if layout.STATIONS in store else pd.DataFrame()
    new = pd.concat(offered).groupby(level=0).first().dropna(axis=1, how="all")
    placed = new.reindex(columns=["latitude", "longitude"]).notna().all(axis=1)
    new = new[placed | new.index.isin(held.index)]
    new = new.where(held.replace("", None).reindex_like(new).isna())
    if new.notna().any(axis=None):
        cube = xr.Dataset({name: ("station", new[name].to_numpy()) for name in new})
        summary.count(
            "stations", store.merge(layout.STATIONS, cube.assign_coords(station=new.index.to_numpy(object)))
        )


def _keep_known_stations(store: Transaction, table: Table, *, strict: bool) -> None:
    """One new sensor must not hold up the rest of a network."""
    known = (
        store.read(layout.STATIONS).indexes["station"] if layout.STATIONS in store else pd.Index([], object)
    )
    ids = table.labels["station"]
    unknown = ~ids.isin(known).to_numpy()
    if not unknown.any():
        return
    strangers = list(ids[unknown].unique())
    remedy = "Add them with --stations."
    if alike := [name for name in known if name.lstrip("0") == strangers[0].removesuffix(".0").lstrip("0")]:
        remedy = (
            f"Is {strangers[0]!r} meant to be {alike[0]!r}? Ids are text: keep them as text in a spreadsheet."
        )
    with reading_errors(table.report.path):
        if unknown.mean() > 0.5 or strict:
            raise InputError(f"It has unknown stations: {join_names(strangers)}. {remedy}")
        table.skip(unknown, "the station is unknown")
        table.report.note(f"Unknown stations: {join_names(strangers)}. {remedy} Then ingest the file again.")
        check_worth(table, strict=strict)


def _merge(store: Transaction, tables: list[Table], summary: IngestSummary) -> None:
    """Neighbouring files with the same columns go in as one, so that many small ones cost little."""
    for _, alike in groupby(tables, lambda table: (table.report.kind, list(table.labels), table.attrs)):
        batch = list(alike)
        group = batch[0].report.kind
        with error_context(join_names((table.report.path for table in batch), most=2)):
            cubes = Cubes(batch)
            _make_room(store, group, xr.Dataset(coords=cubes.axes))
            for block in cubes.blocks():
                _merge_cube(store, group, block, summary)
        summary.count(group, Changes(replaced=cubes.overruled, unchanged=cubes.repeated))


def _merge_model_files(store: Transaction, paths: list[Path], how: dict, summary: IngestSummary) -> None:
    from roadgrid.workflow.ingest.sampling import sample_grid

    cube = sample_grid(paths, store.read(layout.STATIONS).load(), **how).dropna("station", how="all")
    cube = without_bare_totals(cube, store)
    with error_context(join_names(paths, most=2)):
        _make_room(store, "forecasts", cube.coords.to_dataset())
        _merge_cube(store, "forecasts", cube, summary)
    sizes = ", ".join(count_of(size, str(dim)) for dim, size in cube.sizes.items())
    summary.sampled = f"{join_names(paths, most=2)}: {join_names(cube, most=20)} taken for {sizes}"


def _make_room(store: Transaction, group: str, labels: xr.Dataset) -> None:
    """All new labels at once, so that stored values move at most one time."""
    labels, held = _with_fitting_members(labels, store), store.read(group).indexes if group in store else {}
    check_sizes({str(dim): len(axis.union(held.get(dim, axis))) for dim, axis in labels.indexes.items()})
    store.merge(group, labels)


def _merge_cube(store: Transaction, group: str, cube: xr.Dataset, summary: IngestSummary) -> None:
    if group == "stations":
        cube = _with_fitting_text(cube, store)
    cube = _linked_to_flags(cube) if group == "observations" else _with_fitting_members(cube, store)
    summary.count(group, store.merge(group, cube))


def _with_fitting_text(cube: xr.Dataset, store: Transaction) -> xr.Dataset:
    """A column of stations is text once any of it is: roads 12 and E4 may come in two files."""
    held = store.read(layout.STATIONS) if layout.STATIONS in store else xr.Dataset()
    for name in cube.keys() & held.keys():
        if held[name].dtype == object and cube[name].dtype != object:
            cube = cube.assign({name: _as_text(cube[name])})
        elif cube[name].dtype == object and held[name].dtype != object:
            text = _as_text(held[name])
            store.remove(f"stations/{name}")
            store.merge(layout.STATIONS, text.to_dataset())
    return cube


def _as_text(numbers: xr.DataArray) -> xr.DataArray:
    words = ["" if pd.isna(number) else f"{number:.15g}" for number in numbers.values]
    return numbers.copy(data=np.array(words, object))


def _with_fitting_members(cube: xr.Dataset, store: Transaction) -> xr.Dataset:
    """Members are numbers if all can be; a control run alone fits a store that has no members."""
    if "member" not in cube.dims:
        return cube
    held = store.read(layout.FORECASTS) if layout.FORECASTS in store else xr.Dataset()
    if "member" in held.dims:
        return with_numbered_members(cube) if held["member"].dtype.kind in "iu" else cube
    if held.dims and list(cube["member"].values) == ["0"]:
        return cube.isel(member=0, drop=True)
    return with_numbered_members(cube)


def _linked_to_flags(block: xr.Dataset) -> xr.Dataset:
    for name in THRESHOLDS.keys() & block.keys():
        block[name].attrs["ancillary_variables"] = flag_name(name)
    return block
