"""TOA5, the text that Campbell Scientific's loggers write.

Four lines head it: the logger, the fields, their units and how each was processed.
"""

from itertools import chain
from pathlib import Path

from roadgrid.cubes.errors import InputError
from roadgrid.formats.tabular import limits
from roadgrid.formats.tabular.delimited import Layout, pieces, split
from roadgrid.formats.tabular.sheets import FileReport, Heading, Sheet
from roadgrid.formats.tabular.text import line_blocks
from roadgrid.options.ingest import ReadingOptions


def open_toa5(path: Path, options: ReadingOptions, report: FileReport) -> Sheet:
    blocks = line_blocks(path, options.encoding, report)
    first = next(blocks)
    delimiter = first[0].replace('"', "")[4:5] or ","
    top = [split(line, delimiter) for line in first[:4]]
    if len(top) < 4 or len(top[0]) < 2 or len(top[1]) != len(top[2]):
        raise InputError(
            "A TOA5 file has four header lines: logger, fields, units and processing. Restore them."
        )
    limits.check(len(top[1]), limits.COLUMNS, what="columns", remedy="Give one row a station and time.")
    # An empty heading leaves out the logger's running number.
    headings = [
        Heading("" if unit == "RN" else name, None if unit in ("", "TS") else unit)
        for name, unit in zip(top[1], top[2], strict=True)
    ]
    layout = Layout(delimiter, headings, {len(headings)}, start=4)
    return Sheet(headings, pieces(chain([first], blocks), layout, report), {"station": top[0][1]})
