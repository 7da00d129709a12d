"""Text tables: cells between commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from roadgrid.cubes.errors import InputError
from roadgrid.formats.tabular.headers import ROWS_SEARCHED, find_header, no_header, usual_width
from roadgrid.formats.tabular.preamble import with_preamble
from roadgrid.formats.tabular.sheets import FileReport, Heading, Sheet
from roadgrid.formats.tabular.text import line_blocks
from roadgrid.options.ingest import ReadingOptions
from roadgrid.options.spelling import spell

_DELIMITERS = "\t;,| "
_NO_DATA = r'^(?:[\s,;|"]*$|\s*#(?:[^N]|$)|```)'
_LINES_IN_A_CELL = 20
_LAST_COMMENTS = 10
_DATE_AND_CLOCK = r"(\d[-/.]\d{1,4}) (\d\d?:\d\d)"


@dataclass(frozen=True)
class Layout:
    """How rows are cut. A row may have one of the `widths`, if the cells beyond the headings are empty."""

    delimiter: str
    headings: list[Heading]
    widths: set[int]
    start: int
    #: Spaces part the cells, but the one between a date and its time of day does not.
    spaced_times: bool = False
    #: The number of lines above the header.
    header: int = 0
    #: Whether many rows end early, as they do where empty cells at the end are left out.
    ragged: bool = False


def open_delimited(path: Path, options: ReadingOptions, report: FileReport) -> Sheet:
    blocks = line_blocks(path, options.encoding, report)
    first = next(blocks, [])
    # However many comments come first, the header is the last of them or soon after.
    comments = max(
        next((n for n, line in enumerate(first) if not line.startswith("#")), 0) - _LAST_COMMENTS, 0
    )
    layout = _layout(first[comments : comments + ROWS_SEARCHED], options)
    layout = replace(layout, start=layout.start + comments)
    sheet = Sheet(layout.headings, pieces(chain([first], blocks), layout, report))
    above = first[: layout.start if options.header else layout.header + comments][-ROWS_SEARCHED:]
    return with_preamble(sheet, above, [split(line, layout.delimiter) for line in above])


def split(line: str, delimiter: str) -> list[str]:
    """One line's cells."""
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _layout(lines: list[str], options: ReadingOptions) -> Layout:
    ways = [(delimiter, False) for delimiter in _DELIMITERS] + [(" ", True)]
    found = []
    for delimiter, spaced_times in ways:
        rows = [split(_as_header(line, delimiter, spaced_times), delimiter) for line in lines]
        commented = {number for number, row in enumerate(rows) if row and row[0].startswith("#")}
        if header := find_header(_without_comments(rows, keep=not options.header), options, commented):
            widths = {len(header.headings), usual_width(rows[header.start :])}
            widths = {width for width in widths if width >= len(header.headings)}
            lengths = [len(row) for row in rows[header.start :] if any(row) and not row[0].startswith("#")]
            short = sum(2 < length < len(header.headings) for length in lengths)
            ragged = (
                delimiter != " " and len(header.headings) in lengths and short >= max(2, len(lengths) / 5)
            )
            layout = Layout(
                delimiter, header.headings, widths, header.start, spaced_times, header.row, ragged
            )
            found.append((header.merit, layout))
    if found:
        return max(found, key=lambda way: way[0])[1]
    if options.header and any(lines):
        raise InputError(
            f"No row has the {len(options.header)} cells that {spell('header')} names. Name every column."
        )
    raise no_header([[line] for line in lines if line.strip()])


def _as_header(line: str, delimiter: str, spaced_times: bool) -> str:
    """Between spaces, a unit in brackets belongs to the word before it."""
    if delimiter == " ":
        line = re.sub(r'(?<!\S)([^\s"#]+) ?([(\[][^()\[\]"]*[)\]])(?!\S)', r'"\1 \2"', line)
    return re.sub(_DATE_AND_CLOCK, r"\1T\2", line) if spaced_times else line


def _without_comments(rows: list[list[str]], *, keep: bool) -> list[list[str]]:
    """NumPy and others write the header as a comment, so a comment without numbers may be one."""
    cleaned = []
    for row in rows:
        if row and row[0].startswith("#"):
            first = row[0].lstrip("# ")
            wordy = keep and not any(cell[:1].isdigit() for cell in [first, *row[1:]])
            words = [first, *row[1:]] if first else row[1:]
            row = words if wordy else []
        cleaned.append(row)
    return cleaned


def pieces(blocks: Iterable[list[str]], layout: Layout, report: FileReport) -> Iterator[pd.DataFrame]:
    """The data rows of each block of lines, indexed by line number."""
    before = 0
    for lines in blocks:
        numbered = pd.Series(lines, index=np.arange(len(lines)) + before + 1, dtype="str")
        before += len(lines)
        rows = _join_quoted_lines(numbered.loc[layout.start + 1 :], layout)
        rows = rows[~rows.str.contains(_NO_DATA)]
        if len(rows):
            yield _without_repeated_headers(_cells(rows, layout, report), layout)


def _join_quoted_lines(lines: pd.Series, layout: Layout) -> pd.Series:
    """Lines that a quoted line break has parted are one row again."""
    unclosed = lines.index[pc.count_substring(pa.array(lines), '"').to_numpy() % 2 == 1]
    joined: dict[int, str] = {}
    end = 0
    for first, last in pairwise(unclosed):
        if first > end and last - first < _LINES_IN_A_CELL:
            row = " ".join(lines.loc[first:last])
            whole_alone = len(split(lines[first].replace('"', ""), layout.delimiter)) in layout.widths
            whole_alone &= len(split(lines[last].replace('"', ""), layout.delimiter)) in layout.widths
            if len(split(row, layout.delimiter)) in layout.widths and not whole_alone:
                joined |= {first: row} | dict.fromkeys(range(first + 1, last + 1), "")
                end = last
    return lines.mask(lines.index.isin(list(joined)), pd.Series(joined, dtype="str")) if joined else lines


def _cells(rows: pd.Series, layout: Layout, report: FileReport) -> pd.DataFrame:
    count = len(layout.headings)
    if layout.ragged:
        report.note("Rows that end early were read as having their last cells empty.")
        lacking = (
            count - 1 - rows.str.replace(r'"[^"]*"', "", regex=True).str.count(re.escape(layout.delimiter))
        )
        rows = rows + pd.Series(layout.delimiter, rows.index, "str").str.repeat(lacking.clip(lower=0))
    cells, places = _split_all(rows, layout)
    widths, starts, flat = pc.list_value_length(cells).to_numpy(), cells.offsets.to_numpy()[:-1], cells.values
    fits = np.isin(widths, list(layout.widths))
    for beyond in range(count, max(layout.widths)):
        wide = np.flatnonzero(fits & (widths > beyond))
        fits[wide] = (
            pc.binary_length(pc.utf8_trim_whitespace(flat.take(starts[wide] + beyond))).to_numpy() == 0
        )
    if not fits.all():
        wrong = np.sort(places[~fits])
        report.skip_rows(wrong, f"it does not have the header's {count} cells", rows[wrong[0]])
    kept = np.flatnonzero(fits)[np.argsort(places[fits], kind="stable")]
    columns = {
        position: pd.array(pc.utf8_trim_whitespace(flat.take(starts[kept] + position)), dtype="str")
        for position in range(count)
    }
    return pd.DataFrame(columns, index=places[kept])


def _split_all(rows: pd.Series, layout: Layout) -> tuple[pa.Array, np.ndarray]:
    """Arrow cuts the plain rows; the csv module, which is ten times slower, only those that need it."""
    delimiter = layout.delimiter
    if delimiter == " ":
        rows = rows.str.replace(r"\s+", " ", regex=True).str.strip()
    if layout.spaced_times:
        rows = _replace(rows, _DATE_AND_CLOCK, r"\1T\2")
    quoted = rows.str.contains('"', regex=False)
    if quoted.any():
        cell = f'(?:"[^"{delimiter}]*"|[^"{delimiter}]*)'
        quoted = ~rows.str.fullmatch(f"{cell}(?:[{delimiter}]{cell})*")
    plain = pa.chunked_array(pa.array(rows[~quoted].str.replace('"', "", regex=False))).combine_chunks()
    simple = pc.split_pattern(plain, delimiter)
    others = pa.array([split(row, delimiter) for row in rows[quoted]], simple.type)
    return pa.concat_arrays([simple, others]), np.concatenate([rows.index[~quoted], rows.index[quoted]])


def _replace(rows: pd.Series, pattern: str, replacement: str) -> pd.Series:
    return pd.Series(pc.replace_substring_regex(pa.array(rows), pattern, replacement), rows.index, "str")


def _without_repeated_headers(cells: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """Files joined end to end repeat the header, which is harmless only while it stays the same."""
    texts = [heading.text for heading in layout.headings]
    named = [text for text in texts if text]
    headers = cells[cells[0].isin(texts)]
    headers = headers[headers.isin(named).sum(axis=1) >= 2]
    if len(changed := headers.index[(headers != texts).any(axis=1)]):
        raise InputError(f"Another header begins in line {changed[0]}. Give each table a file of its own.")
    return cells.drop(headers.index) if len(headers) else cells
