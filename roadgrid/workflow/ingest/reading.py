"""Reading the tables of one call, so that a flag which is meant for one file does not spoil another."""

from contextlib import suppress
from pathlib import Path

import pandas as pd

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.times import as_duration
from roadgrid.formats.inputs import reading_errors
from roadgrid.formats.tables import read_table
from roadgrid.formats.tabular import limits
from roadgrid.formats.tabular.cubes import on_steps
from roadgrid.formats.tabular.rows import Table
from roadgrid.formats.tabular.sheets import Kind
from roadgrid.options.ingest import ReadingOptions
from roadgrid.options.spelling import spell

#: Options that describe one file's layout. Another file may be read without them.
_OF_A_LAYOUT = ("header", "ignore", "sheet", "columns")
#: Models run at these hours, in UTC.
_SYNOPTIC_HOURS = 3


def read_tables(paths: dict[Kind, list[Path]], options: ReadingOptions, *, are_alike: bool) -> list[Table]:
    """Every file is read before the store is locked. Files that `are_alike` all get every option."""
    files = [(path, kind) for kind, each in paths.items() for path in each]
    alone = are_alike or len(files) == 1
    tables: list[Table] = []
    cells, errors = 0, []
    for path, kind in files:
        try:
            table = _read(path, kind, options, alone=alone, with_readings=bool(paths["observations"]))
        except InputError as error:
            table = _read_without_layout(
                path, kind, options, error, alone=alone, with_readings=bool(paths["observations"])
            )
            errors.append(error)
        cells += len(table.labels) * len(table.values)
        with reading_errors(path):
            limits.check(cells, limits.CELLS, what="values in one call", remedy="Ingest them in parts.")
        if tables:
            _share_station_ids(table, tables[-1])
        tables.append(table)
    if errors and len(errors) == len(files):
        raise errors[0]
    # An option that no file lacked can only be meant to overrule those that say otherwise.
    needed = {word for table in tables for word in table.report.options_needed}
    tables = [
        read_table(table.report.path, kind, options, overrule=table.report.options_refused - needed)
        if table.report.options_refused - needed
        else table
        for table, (_, kind) in zip(tables, files, strict=True)
    ]
    for table in (table for table in tables if table.report.kind == "observations"):
        with reading_errors(table.report.path):
            on_steps(table, as_duration(options.step))
    return tables


def _share_station_ids(table: Table, before: Table) -> None:
    """Thousands of files of one network need only one list of its ids."""
    own, known = table.labels["station"].cat, before.labels["station"].cat.categories
    if own.categories.equals(known):
        table.labels["station"] = pd.Categorical.from_codes(own.codes, dtype=before.labels["station"].dtype)


def _read(path: Path, kind: Kind, options: ReadingOptions, *, alone: bool, with_readings: bool) -> Table:
    if alone:
        return read_table(path, kind, options)
    if kind == "forecasts" and options.timezone and with_readings:
        with suppress(InputError):
            table = read_table(path, kind, options.model_copy(update={"timezone": None}), overrule=set())
            runs = pd.DatetimeIndex(table.distinct("run"))
            if ((runs.hour % _SYNOPTIC_HOURS == 0) & (runs.minute == 0)).all():
                table.report.notes[:] = [note for note in table.report.notes if "read as UTC" not in note]
                table.report.note(
                    f"The runs are at the models' usual hours, so {spell('timezone')} is not used for them. "
                    "If they are local, ingest them in a call of their own."
                )
                return table
    with suppress(InputError):  # what the file states may be the very thing that the option is to mend
        return read_table(path, kind, options, overrule=set())
    return read_table(path, kind, options)


def _read_without_layout(
    path: Path, kind: Kind, options: ReadingOptions, error: InputError, *, alone: bool, with_readings: bool
) -> Table:
    given = [name for name in _OF_A_LAYOUT if getattr(options, name)]
    for name in () if alone else given:
        # Without its named columns, a file of values would be read under other names.
        if name != "columns" or kind == "stations":
            with suppress(InputError):
                usual = options.model_copy(update={name: getattr(ReadingOptions(), name)})
                table = _read(path, kind, usual, alone=False, with_readings=with_readings)
                table.report.note(f"It is read without {spell(name)}, which does not fit it.")
                return table
    raise error
