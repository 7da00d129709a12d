"""What each column is: its name, its unit and its attributes."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from roadgrid.cubes.accumulations import TOTALS
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.flags import flagged_variable
from roadgrid.cubes.units import convert, usual_unit
from roadgrid.cubes.variables import VARIABLES
from roadgrid.formats.tabular.names import (
    LABELS,
    TEMPERATURES,
    is_weak,
    own_name,
    recognise,
    split_unit,
    squeeze,
)
from roadgrid.formats.tabular.sheets import FileReport, Heading
from roadgrid.options.ingest import ReadingOptions
from roadgrid.options.spelling import spell

UNITS = {name: variable.units for name, variable in VARIABLES.items()} | {
    "latitude": "degree",
    "longitude": "degree",
    "model_elevation": "m",
    **dict.fromkeys(TOTALS, "mm"),
}
#: Rain and snow may both be given these names, and are then added.
ADDED = ("precipitation", "precipitation_rate", "accumulated_precipitation")


@dataclass(frozen=True)
class Column:
    """`chosen` says that the user or the format named it, and `unit_given` that the user gave its unit."""

    position: int
    heading: str
    name: str
    unit: str | None
    attrs: dict[str, Any]
    chosen: bool = False
    unit_given: bool = False
    is_part: bool = False


def name_columns(headings: list[Heading], options: ReadingOptions, report: FileReport) -> list[Column]:
    """The columns to read, each under a name of its own."""
    columns = [_name_column(position, heading, options) for position, heading in enumerate(headings)]
    columns = _with_legend(columns, headings)
    if report.kind == "stations":  # whose zone is no part of a time
        columns = [_as_own(column) if column.name == "zone" else column for column in columns]
    report.columns = {column.heading: "" for column in columns if column.heading}
    ignored = dict.fromkeys(options.ignore, "")
    # Flags are worked out anew at ingest, so those of an exported table are not data.
    columns = [
        c
        for c in columns
        if c.name
        and headings[c.position].is_read
        and not flagged_variable(c.name)
        and _choice_for(ignored, c) is None
    ]
    amounts = {column.name for column in columns} & {*TOTALS, *TOTALS.values()}
    if amounts == {"accumulated_precipitation", "snowfall"}:
        report.note(
            "The snowfall was read as the amount in each step. If it is a total since the start of the run, "
            f"give {spell('columns', {'snowfall': 'accumulated_snowfall'})}."
        )
    if any(column.name.startswith("snow") and "depth" not in column.name for column in columns):
        columns = [
            _as_own(c) if own_name(c.heading).startswith("rain") and not c.chosen else c for c in columns
        ]
    return [
        _with_unit(column, options, report)
        for column in _settle_rivals([_by_unit(c, options) for c in columns])
    ]


def meaning_of(heading: Heading, options: ReadingOptions) -> str:
    """The name that a column would have if it stood alone."""
    return _name_column(0, heading, options).name


def fits_unit(name: str, unit: str) -> bool:
    """Whether a known variable can be in this unit."""
    with suppress(InputError):
        if (
            name in UNITS
            and (usual := usual_unit(unit))
            and (usual in ("%", "1", "degree")) == (UNITS[name] in ("%", "1", "degree"))
        ):
            return in_our_unit(1.0, Column(0, name, name, usual, {})) is not None
    return False


def mentions(word: str, heading: str, name: str = "") -> bool:
    """Whether an option's word means this column."""
    return squeeze(word) in {squeeze(heading), squeeze(split_unit(heading)[0]), squeeze(name)} - {""}


def _choice_for(choices: dict[str, str], column: Column) -> str | None:
    return next((said for word, said in choices.items() if mentions(word, column.heading, column.name)), None)


def _name_column(position: int, heading: Heading, options: ReadingOptions) -> Column:
    name, unit = recognise(heading.text, heading.unit)
    name = name or heading.suggested
    given = next((name for word, name in options.columns.items() if mentions(word, heading.text)), None)
    if given is not None:
        given = recognise(given)[0] or own_name(given)
    chosen = given or heading.name
    return Column(
        position,
        heading.text,
        chosen or name or own_name(heading.text),
        unit,
        heading.attrs,
        bool(chosen),
        is_part=heading.is_part,
    )


def _with_legend(columns: list[Column], headings: list[Heading]) -> list[Column]:
    """A legend's word comes before a guess from the heading, but takes no name from another column."""
    taken = {column.name for column in columns if column.chosen or not headings[column.position].described}
    named = []
    for column in columns:
        if (meant := headings[column.position].described) and not column.chosen:
            column = _as_own(column) if meant in taken else replace(column, name=meant)
            taken.add(meant)
        named.append(column)
    return named


def _as_own(column: Column) -> Column:
    return replace(column, name=own_name(column.heading))


def _by_unit(column: Column, options: ReadingOptions) -> Column:
    """Precipitation in mm/h is a rate, whatever it is called."""
    unit = usual_unit(_choice_for(options.units, column) or column.unit or "") or ""
    if column.name == "precipitation" and unit.endswith(("h-1", "s-1")):
        return replace(column, name="precipitation_rate", unit=unit)
    return column


def _settle_rivals(columns: list[Column]) -> list[Column]:
    """Of columns that claim one name, the one that was chosen or has that very name keeps it."""
    rivals = defaultdict(list)
    for column in columns:
        rivals[column.name].append(column)
    settled = []
    for name, claims in rivals.items():
        exact = [column for column in claims if own_name(column.heading) == name]
        strong = [column for column in claims if not is_weak(column.heading)]
        winners = [column for column in claims if column.chosen] or exact or strong or claims
        are_parts = all(
            column.is_part and squeeze(column.heading) == squeeze(winners[0].heading) for column in winners
        )
        if name == "zone":
            winners = winners[:1]
        if len(winners) > 1 and not are_parts and not (name in ADDED and winners[0].chosen):
            first, second = (column.heading for column in winners[:2])
            choice = spell("columns", {first: name})
            remedy = f"Choose one with {choice}, or leave one out with {spell('ignore')}."
            remedy = remedy if first != second else "Rename one in the file."
            raise InputError(f"The columns {first!r} and {second!r} both mean {name}. {remedy}")
        losers = [_as_own(column) for column in claims if column not in winners]
        settled += winners + [replace(c, name=f"other_{c.name}") if c.name in rivals else c for c in losers]
    return sorted(settled, key=lambda column: column.position)


def _with_unit(column: Column, options: ReadingOptions, report: FileReport) -> Column:
    word = next((word for word in options.units if mentions(word, column.heading, column.name)), None)
    stated, given = column.unit, None
    if word is not None:
        flagged = usual_unit(options.units[word]) or options.units[word]
        if flagged == "degree" and usual_unit(stated or "") in ("degree_west", "degree_south"):
            flagged = str(usual_unit(stated or ""))  # which are degrees too
        own = usual_unit(stated) if stated and fits_unit(column.name, stated) else None
        stated = report.settle(word, spell("units"), given=flagged, stated=own, subject=repr(column.heading))
        if stated == flagged:
            given = stated
            report.units_given.add(column.name)
    if stated is None or not (column.name in UNITS or column.name in LABELS):
        return replace(column, unit=stated)
    unit = usual_unit(stated) or stated
    if unit == "degree" and column.name in TEMPERATURES:  # of which scale, it does not say
        return replace(column, unit=None)
    if unit.endswith(" degree") and column.name in TEMPERATURES:
        unit = unit.replace("degree", "degC")
    column = replace(column, unit=unit, unit_given=given is not None)
    try:
        if column.name in UNITS:
            in_our_unit(1.0, column)
    except InputError:
        raise InputError(
            f"The column {column.heading!r} is {column.name}, but {stated!r} is not a unit of that. Give the "
            f"unit that the file has with {spell('units', {column.name: 'UNIT'})}, "
            f"or another name with {spell('columns')}."
        ) from None
    return column


def in_our_unit(values: Any, column: Column) -> Any:
    """A known variable's values in the unit of the store."""
    source, target = column.unit or UNITS[column.name], UNITS[column.name]
    if (source, column.name) in (("degree_west", "longitude"), ("degree_south", "latitude")):
        return -abs(values)
    if source == "okta" and target == "%":
        # Nine oktas is a sky that cannot be seen, as in fog.
        return np.where((values > 8) & (values < 9.5), 8, values) * 12.5
    if source != target and (len(source) > 40 or source.count("**") + source.count("^") > 2):
        raise InputError(f"{source!r} is not a unit.")
    return convert(values, source=source, target=target)
