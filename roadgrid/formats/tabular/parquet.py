"""Parquet files, and folders of them that are partitioned like station=A."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from roadgrid.formats.tabular import limits
from roadgrid.formats.tabular.sheets import CELLS_IN_A_PIECE, FileReport, Heading, Sheet
from roadgrid.options.ingest import ReadingOptions


def open_parquet(path: Path, options: ReadingOptions, report: FileReport) -> Sheet:
    from pyarrow import dataset

    # The values in folders' names are text, so that a station 06030 keeps its zero.
    keys = dict.fromkeys(folder.name.partition("=")[0] for folder in path.rglob("*=*") if folder.is_dir())
    folders = (
        dataset.partitioning(pa.schema(dict.fromkeys(keys, pa.string())), flavor="hive") if keys else None
    )
    file = dataset.dataset(path, format="parquet", partitioning=folders)
    names = [
        field.name
        for field in file.schema
        if not pa.types.is_nested(field.type) and not field.name.startswith("__index_level")
    ]
    limits.check(len(names), limits.COLUMNS, what="columns", remedy="Give one row a station and time.")
    limits.check(file.count_rows() * len(names), limits.CELLS, what="cells", remedy="Split the file.")
    report.place = "row"
    return Sheet([Heading(name) for name in names], _pieces(file, names))


def _pieces(file: Any, names: list[str]) -> Iterator[pd.DataFrame]:
    first = 1
    for batch in file.to_batches(batch_size=CELLS_IN_A_PIECE // len(names), columns=names, batch_readahead=1):
        cells = {position: batch.column(name).to_pandas() for position, name in enumerate(names)}
        yield pd.DataFrame(cells).set_axis(range(first, first + batch.num_rows))
        first += batch.num_rows
