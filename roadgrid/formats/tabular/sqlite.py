"""A table of an SQLite database, such as harp's FCTABLE and OBSTABLE files."""

import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import pandas as pd

from roadgrid.cubes.errors import InputError, join_names, suggestion
from roadgrid.formats.tabular.sheets import CELLS_IN_A_PIECE, FileReport, Heading, Sheet
from roadgrid.options.ingest import ReadingOptions
from roadgrid.options.spelling import spell

_HARP_TABLES = ("FC", "SYNOP")
_HARP_TIMES = ("fcdate", "fcst_dttm", "validdate", "valid_dttm")
_HARP_FORECAST = re.compile(r".+_(?:det|mbr(\d+))")


def open_sqlite(path: Path, options: ReadingOptions, report: FileReport) -> Sheet:
    with closing(_connect(path)) as database:
        tables = [name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        table = _choose_table(tables, options.sheet)
        names = [
            column[0] for column in database.execute(f"SELECT * FROM {_quoted(table)} LIMIT 0").description
        ]
        units = dict.fromkeys(_HARP_TIMES, "seconds since 1970-01-01") if table in _HARP_TABLES else {}
        if f"{table}_params" in tables:
            units |= dict(database.execute(f"SELECT parameter, units FROM {_quoted(table + '_params')}"))
    report.place = "row"
    pieces = _pieces(path, table, len(names))
    forecasts = {at: found[1] for at, name in enumerate(names) if (found := _HARP_FORECAST.fullmatch(name))}
    if table == "FC" and forecasts:
        names, pieces = _with_members_as_rows(names, pieces, forecasts)
    return Sheet([Heading(name, units.get(name) or None) for name in names], pieces)


def _connect(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _choose_table(tables: list[str], chosen: str | None) -> str:
    if chosen is not None and chosen not in tables:
        raise InputError(f"There is no table {chosen!r}. {suggestion(chosen, tables)}")
    likely = [chosen] if chosen else [name for name in tables if name in _HARP_TABLES] or tables
    if len(likely) != 1:
        raise InputError(
            f"The database has the tables {join_names(tables)}. Choose one with {spell('sheet')}."
        )
    return likely[0]


def _pieces(path: Path, table: str, width: int) -> Iterator[pd.DataFrame]:
    with closing(_connect(path)) as database:
        rows, first = database.execute(f"SELECT * FROM {_quoted(table)}"), 1
        while batch := rows.fetchmany(CELLS_IN_A_PIECE // width):
            yield pd.DataFrame(batch, range(first, first + len(batch)))
            first += len(batch)


def _with_members_as_rows(
    names: list[str], pieces: Iterator[pd.DataFrame], members: dict[int, str | None]
) -> tuple[list[str], Iterator[pd.DataFrame]]:
    """harp has a column for each member, or one for a deterministic model."""
    if len(set(members.values())) < len(members):
        models = join_names(names[at] for at in members)
        raise InputError(f"It holds several models: {models}. Give each model a file of its own.")
    others = [at for at in range(len(names)) if at not in members]
    more = ["value"] if None in members.values() else ["value", "member"]
    rows = (
        piece[others].assign(value=piece[at], member=int(member or 0))[[*others, *more]]
        for piece in pieces
        for at, member in members.items()
    )
    headings = [*(names[at] for at in others), *more]
    return headings, (each.set_axis(range(len(headings)), axis=1) for each in rows)
