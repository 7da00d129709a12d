"""A sheet to a tidy table: labels, and values in roadgrid's units at four bytes each."""

import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from roadgrid.cubes.accumulations import TOTALS
from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.stations import DATES, SEPARATOR
from roadgrid.cubes.times import iso
from roadgrid.cubes.variables import CATEGORIES, POSSIBLE
from roadgrid.formats.results import FORMULA
from roadgrid.formats.tabular import limits
from roadgrid.formats.tabular.columns import UNITS, Column, mentions, name_columns
from roadgrid.formats.tabular.dates import parse_times
from roadgrid.formats.tabular.labels import Labeller, check_labels, given_labels
from roadgrid.formats.tabular.names import LABELS, POSITION, TEMPERATURES
from roadgrid.formats.tabular.numbers import MISSING_WORDS, NumberColumn
from roadgrid.formats.tabular.repeats import check_rows_are_apart, check_station_is_no_row_number
from roadgrid.formats.tabular.reshaping import first_piece, in_usual_shape
from roadgrid.formats.tabular.sheets import FileReport, Heading, Kind, Sheet
from roadgrid.formats.tabular.spools import Columns
from roadgrid.options.ingest import ReadingOptions, period_attributes
from roadgrid.options.spelling import spell
from roadgrid.quality.units import MISTAKEN

_OF_A_STATION = (*POSITION, "name")
_POSSIBLE = {"latitude": (-90, 90), "longitude": (-180, 360), "elevation": (-500, 9000)}


@dataclass
class Table:
    """A file's sound rows. `positions` has what a file of readings or forecasts says of its stations.

    All `labels` are categories, times too, so that a row of a long file takes few bytes.
    """

    labels: pd.DataFrame
    values: Columns
    attrs: dict[str, dict[str, Any]]
    positions: pd.DataFrame
    report: FileReport
    #: The runs and leads at which a forecast was left out as impossible.
    withheld: set[tuple[pd.Timestamp, pd.Timedelta]] = field(default_factory=set)
    #: The temperatures that nothing gave a unit, with their headings.
    unstated: dict[str, str] = field(default_factory=dict)

    def keep(self, rows: np.ndarray) -> None:
        """Leave only the rows at these positions, or where this mask is set."""
        if rows.dtype == bool and rows.all():
            return
        self.labels = self.labels.iloc[rows]
        for name, column in self.values.items():
            self.values[name] = column[rows]

    def where(self, label: str, test: Callable[[pd.Index], Any]) -> np.ndarray:
        """A test of each row's label, which is made once for each distinct one."""
        column = self.labels[label].cat
        return np.asarray(test(column.categories))[column.codes.to_numpy()]

    def distinct(self, label: str, rows: np.ndarray | slice = slice(None)) -> pd.Index:
        """The labels that these rows have."""
        return pd.Index(np.asarray(self.labels[label].array[rows].unique()))

    def skip(self, wrong: np.ndarray, cause: str) -> None:
        """Leave out rows because of their station, and account for them."""
        if wrong.any():
            self.report.skip_rows(self.labels.index[wrong], cause, self.labels["station"][wrong].iloc[0])
            self.report.rows_taken -= int(wrong.sum())
            self.keep(~wrong)


def read_sheet(sheet: Sheet, kind: Kind, options: ReadingOptions, report: FileReport) -> Table:
    first, sheet = first_piece(in_usual_shape(sheet, kind, options))
    columns = name_columns(sheet.headings, options, report)
    names = {column.name for column in columns}
    constants = {
        name: text
        for name, text in (sheet.labels | given_labels(options, kind)).items()
        if name not in names and name not in options.ignore
    }
    check_labels(names | set(constants), [heading.text for heading in sheet.headings if heading.text], kind)
    _check_layout(columns, kind)
    cells, values = _read_pieces(sheet, columns, kind, options, report)
    for name, text in constants.items():
        cells[name] = pd.Categorical.from_codes(np.zeros(len(cells), np.int8), pd.Index([text], dtype="str"))
    impossible = _drop_impossible(values, cells.index, kind, report)
    labeller = Labeller(cells, {column.name: column for column in columns}, options, report, sheet.zone)
    table = Table(labeller.labels(kind), values, {}, pd.DataFrame(), report)
    if kind == "forecasts":
        table.withheld = set(
            table.labels.loc[impossible & labeller.kept, ["run", "lead"]]
            .drop_duplicates()
            .itertuples(index=False, name=None)
        )
    if kind == "stations":
        values |= {name: _as_dates(values[name], name, options, report) for name in DATES if name in values}
    table.keep(labeller.kept)
    report.rows_taken = len(table.labels)
    _account(columns, values, report)
    if kind == "stations":
        table.skip(np.isnan(values["latitude"] + values["longitude"]), "the station has no position")
    else:
        ignored = [
            Heading("") if any(mentions(word, each.text) for word in options.ignore) else each
            for each in sheet.headings
        ]
        check_rows_are_apart(
            table.labels, values, pd.DataFrame() if first is None else first, ignored, columns
        )
        check_station_is_no_row_number(table.labels, values, columns)
        table.unstated = {
            c.name: c.heading
            for c in columns
            if c.name in TEMPERATURES and c.name in values and not c.unit and not c.is_part
        }
        _check_sister_columns(table, columns)
        table.positions = _positions(table.labels, values)
    check_worth(table, strict=options.strict)
    table.attrs = {column.name: _attributes(column, options) for column in columns if column.name in values}
    table.labels.index = _as_range(table.labels.index)  # a range that was searched keeps all its numbers
    return table


def _check_layout(columns: list[Column], kind: Kind) -> None:
    """Refuse tables that could be read, but would mean something else."""
    names = {column.name for column in columns}
    named = any(column.chosen for column in columns if column.name not in LABELS)
    if kind == "observations" and "run" in names and names & {"lead", "valid_time"} and not named:
        raise InputError(
            f"It has runs, as forecasts do. Give it with {spell('forecasts')}, "
            f"or name its observations with {spell('columns')}."
        )


def _check_sister_columns(table: Table, columns: list[Column]) -> None:
    """Where one temperature is not in degC, another without a unit is seldom so."""
    for sister in (
        c for c in columns if c.name in TEMPERATURES and c.unit in MISTAKEN and c.name in table.values
    ):
        scale, offset = MISTAKEN[str(sister.unit)]
        for name, heading in table.unstated.items():
            values, witness = table.values[name], table.values[sister.name]
            as_it_is, converted = (
                pd.Series(abs(each - witness)).median() for each in (values, values * scale + offset)
            )
            if converted < as_it_is:
                raise InputError(
                    f"{sister.heading!r} is in {sister.unit}, and {heading!r}, which states no unit, "
                    "looks so too. "
                    f"Give {spell('units', {name: sister.unit})}. If it really is degC, "
                    f"give {spell('units', {name: 'degC'})}."
                )


def _read_pieces(
    sheet: Sheet, columns: list[Column], kind: Kind, options: ReadingOptions, report: FileReport
) -> tuple[pd.DataFrame, Columns]:
    """Each piece is shrunk to numbers and category codes before the next is read."""
    labels = ("station",) if kind == "stations" else LABELS
    worded = [
        c for c in columns if c.name in (*labels, "name") or (kind == "stations" and c.name not in UNITS)
    ]
    words: dict[str, list[pd.Categorical]] = {column.name: [] for column in worded}
    numbers = [
        NumberColumn(
            column, options, np.float64 if kind == "stations" or column.name in POSITION else np.float32
        )
        for column in columns
        if column.name not in (*labels, "name")
    ]
    places, count = [], 0
    for piece in sheet.pieces:
        count += piece.size
        limits.check(count, limits.CELLS, what="cells", remedy="Split the file, and ingest it in parts.")
        places.append(_as_range(piece.index))
        for column in worded:
            words[column.name].append(_categories(piece[column.position]))
        for number in numbers:
            number.add(piece[number.column.position])
    if not count:
        raise InputError(" ".join(["There is no row of data.", *(f"At {c}." for c in report.complaints())]))
    joined = {name: union_categoricals(words.pop(name)) for name in list(words)}
    cells = pd.DataFrame(joined, places[0].append(places[1:]), copy=False)
    marks = set().union(*(number.sure for number in numbers))
    values = Columns()
    for number in numbers:
        name = number.column.name
        if name in cells and _is_text(cells[name], number):
            continue
        if (column_values := number.finish(marks, report)) is not None:
            join = np.fmax if number.column.is_part else np.add
            values[name] = join(values[name], column_values) if name in values else column_values
    for name in [name for name in cells if name not in labels]:
        text = cells.pop(name)
        values.setdefault(name, text.mask(text == "").to_numpy(object))
    return cells, values


def _as_range(places: pd.Index) -> pd.Index:
    """Rows that follow each other need no number each."""
    is_rising = len(places) and places.is_monotonic_increasing and places.is_unique
    if is_rising and places[-1] - places[0] + 1 == len(places):
        return pd.RangeIndex(places[0], places[-1] + 1)
    return places.astype(np.int64)


def _categories(cells: pd.Series) -> pd.Categorical:
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    if pd.api.types.is_float_dtype(distinct):
        distinct = distinct.astype("str").str.removesuffix(".0")
    elif pd.api.types.is_timedelta64_dtype(distinct):
        distinct = distinct.total_seconds().astype("str") + "s"
    words = pd.Index(distinct).astype("str").fillna("").str.strip()
    if not words.str.isascii().all():
        words = words.map(lambda word: unicodedata.normalize("NFC", word))
    # `export` puts an apostrophe before text that a spreadsheet would run.
    if words.str.startswith("'").any():
        words = words.map(lambda word: word.removeprefix("'") if FORMULA.match(word) else word)
    merged, categories = pd.factorize(words)
    return pd.Categorical.from_codes(merged[codes], categories.astype("str"))


def _is_text(cells: pd.Series, number: NumberColumn) -> bool:
    """A station's own column is text if any of it is, or if it has leading zeros to keep."""
    words = cells.cat.categories
    blank = words.str.lower().isin(MISSING_WORDS).all()
    return not blank and (bool(number.unreadable) or bool(words.str.match(r"0\d").any()))


def _drop_impossible(values: Columns, places: pd.Index, kind: Kind, report: FileReport) -> np.ndarray:
    """Gives the rows that lost a value. Readings are left to quality control."""
    ranges = _POSSIBLE | POSSIBLE if kind == "forecasts" else _POSSIBLE
    rows = np.zeros(len(places), bool)
    for name, (lowest, highest) in ranges.items():
        if name in values and (wrong := (values[name] < lowest) | (values[name] > highest)).any():
            cause = f"{name} is not between {lowest} and {highest}"
            if name in ("latitude", "longitude") and wrong.mean() > 0.5 and kind != "stations":
                report.note(f"Its positions are not used, as most of the {cause}.")
                for position in values.keys() & {"latitude", "longitude"}:
                    values[position][:] = np.nan
                continue
            if name in ("latitude", "longitude") and wrong.mean() > 0.5:
                raise InputError(
                    f"Most of the {cause}. Give degrees, and check that the two are not swapped."
                )
            report.skip_values(places[wrong].to_numpy(), cause, f"{values[name][wrong][0]:g}")
            values[name][wrong] = np.nan
            rows |= wrong
    return rows


def _as_dates(cells: np.ndarray, column: str, options: ReadingOptions, report: FileReport) -> np.ndarray:
    """A station's dates as ISO text. Other words stay as they are, and have no effect."""
    texts = pd.Series(cells).astype("str").fillna("").str.removesuffix(".0")
    words = texts.str.split(SEPARATOR).explode().str.strip()
    parsed = parse_times(words.reset_index(drop=True), date_order=options.date_order)
    times = parsed["clock"] - parsed["offset"].fillna(pd.Timedelta(0))
    spelled = pd.Series(
        [word if pd.isna(time) else iso(time) for word, time in zip(words, times, strict=True)], words.index
    )
    blank = words.str.lower().isin([*MISSING_WORDS, "no", "false", "0"]) | words.str.startswith("9999")
    if len(unread := words[times.isna().to_numpy() & ~blank]):
        report.note(
            f"{column} is {unread.iloc[0]!r}, which is no date and has no effect. Write it like 2024-01-15."
        )
    return spelled.groupby(level=0).agg(SEPARATOR.join).to_numpy(object)


def _account(columns: list[Column], values: Columns, report: FileReport) -> None:
    for column in columns:
        if column.name in values or column.name in LABELS:
            report.columns[column.heading] = column.name
    if text := [column.heading for column in columns if not report.columns[column.heading]]:
        report.note(f"Left out because they hold text: {join_names(text)}.")


def _positions(labels: pd.DataFrame, values: Columns) -> pd.DataFrame:
    """Takes the columns that describe stations out of the values."""
    described = pd.DataFrame({name: values.pop(name) for name in _OF_A_STATION if name in values})
    if described.empty:
        return pd.DataFrame()
    positions = described.groupby(labels["station"].array, observed=True).last()
    return positions.set_axis(positions.index.astype("str"))


def check_worth(table: Table, *, strict: bool) -> None:
    """A file that is mostly unreadable has been misunderstood, and the rest of it cannot be trusted."""
    values, report = table.values, table.report
    nothing_read = report.values_skipped and all(pd.isna(column).all() for column in values.values())
    if report.problems and (strict or nothing_read or report.rows_skipped > report.rows_taken):
        verdict = (
            f"With {spell('strict', True)}, all must be readable" if strict else "Too little can be read"
        )
        raise InputError(f"{verdict}. " + " ".join(f"At {each}." for each in report.complaints()[:3]))
    if not values:
        raise InputError(
            f"There is no column of numbers to take as {report.kind}. Name one with {spell('columns')}."
        )


def _attributes(column: Column, options: ReadingOptions) -> dict[str, Any]:
    attrs = dict(column.attrs)
    if unit := {"model_elevation": "m", **dict.fromkeys(TOTALS, "mm")}.get(column.name):
        attrs["units"] = unit
    elif column.unit and column.name not in UNITS and column.name not in CATEGORIES:
        # xarray would decode a variable with units like "days since 2000" as times.
        attrs["units"] = column.unit.replace(" since ", " from ")
    if column.name in options.periods:
        attrs |= period_attributes(options.periods[column.name])
    return attrs
