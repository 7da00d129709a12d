"""Parquet files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from roadgrid.formats.tabular import limits
from roadgrid.formats.tabular.sheets import CELLS_IN_A_PIECE, FileReport, Heading, Sheet
from roadgrid.options.ingest import ReadingOptions


def open_parquet(path: Path, options: ReadingOptions, report: FileReport) -> Sheet:
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(path)
    names = [
        field.name
        for field in file.schema_arrow
        if not pa.types.is_nested(field.type) and not field.name.startswith("__index_level")
    ]
    limits.check(len(names), limits.COLUMNS, what="columns", remedy="Give one row a station and time.")
    limits.check(file.metadata.num_rows * len(names), limits.CELLS, what="cells", remedy="Split the file.")
    report.place = "row"
    return Sheet([Heading(name) for name in names], _pieces(file, names))


def _pieces(file: Any, names: list[str]) -> Iterator[pd.DataFrame]:
    first = 1
    for batch in file.iter_batches(CELLS_IN_A_PIECE // len(names), columns=names):
        cells = {position: batch.column(name).to_pandas() for position, name in enumerate(names)}
        yield pd.DataFrame(cells).set_axis(range(first, first + batch.num_rows))
        first += batch.num_rows
