"""Excel workbooks."""

import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from itertools import chain, groupby, islice
from pathlib import Path
from typing import Any

import pandas as pd

from roadgrid.cubes.errors import InputError, join_names, suggestion
from roadgrid.formats.tabular import limits
from roadgrid.formats.tabular.headers import ROWS_SEARCHED, Header, find_header, no_header
from roadgrid.formats.tabular.preamble import with_preamble
from roadgrid.formats.tabular.sheets import CELLS_IN_A_PIECE, FileReport, Sheet
from roadgrid.formats.tabular.text import first_bytes
from roadgrid.options.ingest import ReadingOptions
from roadgrid.options.spelling import spell

_ROWS_IN_A_SHEET = 2**20


def open_workbook(path: Path, options: ReadingOptions, report: FileReport) -> Sheet:
    """The sheet that the options name, or else the only one with a table."""
    book = _load_workbook(path)
    pages = {page.title: page for page in book.worksheets}
    if options.sheet is not None and options.sheet not in pages:
        raise InputError(f"There is no sheet {options.sheet!r}. {suggestion(options.sheet, pages)}")
    tops = {name: _top(pages[name]) for name in ([options.sheet] if options.sheet else pages)}
    found = {name: header for name, top in tops.items() if (header := find_header(top, options))}
    tables = [name for name, header in found.items() if header.merit[0]] or list(found)
    if not tables:
        raise no_header(list(chain(*tops.values())))
    if len(tables) > 1:
        raise InputError(
            f"The sheets {join_names(tables)} each hold a table. Choose one with {spell('sheet')}."
        )
    report.place = "row"
    header = found[tables[0]]
    above = tops[tables[0]][: header.row]
    sheet = Sheet(header.headings, _pieces(pages[tables[0]], header))
    return with_preamble(sheet, ["\t".join(row) for row in above], above)


def _load_workbook(path: Path) -> Any:
    import openpyxl

    if not first_bytes(path).startswith(b"PK"):
        raise InputError("This is an old or a locked Excel workbook. Save it as .xlsx or CSV.")
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                "This zip archive is not an Excel workbook. Unpack it, or save the table as CSV."
            )
        size = sum(entry.file_size for entry in archive.infolist())
    limits.check(size, limits.WHOLE_FILE_BYTES, what="unpacked bytes", remedy="Save the sheet as CSV.")
    with warnings.catch_warnings(action="ignore"):  # about styles
        return openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)


def _rows(page: Any) -> Iterator[list[str]]:
    page.reset_dimensions()  # many programs write a wrong size
    for row in islice(page.iter_rows(), _ROWS_IN_A_SHEET):
        yield [_text(cell) for cell in row[: limits.COLUMNS + 1]]


def _top(page: Any) -> list[list[str]]:
    rows = list(islice(_rows(page), ROWS_SEARCHED))
    # A block above the table may be wider than it, so each block of rows is cut to its own width.
    blocks = [list(block) for _, block in groupby(rows, any)]
    widths = [
        max((at + 1 for row in block for at, cell in enumerate(row) if cell), default=0) for block in blocks
    ]
    return [
        (row + [""] * max(widths[at:]))[: max(widths[at:])]
        for at, block in enumerate(blocks)
        for row in block
    ]


def _pieces(page: Any, header: Header) -> Iterator[pd.DataFrame]:
    width = len(header.headings)
    below = islice(enumerate(_rows(page), 1), header.start, None)
    rows = ((number, row) for number, row in below if any(row) and not row[0].startswith("# "))
    while piece := dict(islice(rows, CELLS_IN_A_PIECE // width)):
        yield pd.DataFrame([(row + [""] * width)[:width] for row in piece.values()], list(piece), dtype="str")


def _text(cell: Any) -> str:
    """A cell as it is shown, so that a station formatted as 06030 keeps its zero."""
    value = cell.value
    if isinstance(value, datetime.timedelta):
        return "{:02.0f}:{:02.0f}".format(*divmod(round(value.total_seconds() / 60), 60))
    if isinstance(value, int | float) and not isinstance(value, bool):
        if "%" in cell.number_format and '"' not in cell.number_format and "\\" not in cell.number_format:
            return f"{value * 100:.10g}"
        if value % 1 == 0:
            return f"{value:.0f}".zfill(len(cell.number_format) if set(cell.number_format) == {"0"} else 0)
    return "" if value is None else str(value).strip()
