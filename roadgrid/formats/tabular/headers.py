"""Finding the header among a file's first rows, below any title and above any row of units."""

import re
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.units import usual_unit
from roadgrid.formats.tabular import limits
from roadgrid.formats.tabular.names import LABELS, recognise, squeeze
from roadgrid.formats.tabular.sheets import Heading
from roadgrid.options.ingest import ReadingOptions
from roadgrid.options.spelling import spell

ROWS_SEARCHED = 300
_DATUM = re.compile(r"[-+]?[.,]?\d[-+\d.,:/ eETZ]*")


class Header(NamedTuple):
    """`merit` ranks the ways to split one file; `start` counts the rows above the data."""

    merit: tuple[bool, int, bool]
    headings: list[Heading]
    start: int
    #: Its own position among the rows.
    row: int = 0


def find_header(
    rows: list[list[str]], options: ReadingOptions, comments: Collection[int] = ()
) -> Header | None:
    """The row with the most known names, best of all if it is as wide as the data. A comment must be so."""
    if options.header:
        return _given_header(rows, options.header)
    named = {squeeze(heading) for heading in options.columns}
    width = usual_width(rows)
    # Cut at the wrong mark, a row with a long name may by chance be as wide as a few others.
    regular = 2 * sum(len(row) == width for row in rows) > sum(map(any, rows))
    best: Header | None = None
    for number, row in enumerate(rows):
        cells = _without_empty_end(row)
        by_station = len(cells) == width > 1 and _heads_stations(cells)
        if len(cells) < 2 or (2 * sum(map(_is_datum, cells)) >= len(cells) and not by_station):
            continue
        limits.check(len(cells), limits.COLUMNS, what="columns", remedy="Give one row a station and time.")
        names = [recognise(cell[: limits.LABEL_CHARACTERS])[0] for cell in cells]
        known = len({*names, *(named & set(map(squeeze, cells)))} - {None})
        fits = len(cells) <= width <= len(row) + 1
        merit = (fits and known >= 2 and bool(named or set(names) & {*LABELS, "latitude"}), known, fits)
        wordy = regular and fits and (by_station or not any(map(_is_datum, cells)))
        if number in comments and not fits:
            continue
        if (known >= 2 or wordy) and (best is None or merit > best.merit):
            headings = [Heading(cell[: limits.LABEL_CHARACTERS]) for cell in cells]
            best = Header(merit, headings, number + 1, number)
    return best and _with_units(best, rows)


def no_header(rows: list[list[str]]) -> InputError:
    """The error for a file in which `find_header` found none."""
    first = next((row for row in rows if any(row)), None)
    if first is None:
        return InputError("The file is empty. Check the export that made it.")
    return InputError(
        f"There is no header row: the file begins {', '.join(first)[:80]!r}. "
        f"Name its columns in order, like {spell('header', 'station,latitude,longitude')}."
    )


def usual_width(rows: list[list[str]]) -> int:
    """The commonest number of cells in the rows that hold data."""
    data = [row for row in rows if any(map(_is_datum, row)) and not row[0].startswith("#")]
    widths = Counter(len(row) for row in reversed(data or rows))
    return widths.most_common(1)[0][0] if widths else 0


def _given_header(rows: list[list[str]], names: tuple[str, ...]) -> Header | None:
    for number, row in enumerate(rows):
        if len(_without_empty_end(row)) <= len(names) <= len(row) and any(map(_is_datum, row)):
            return Header((usual_width(rows) == len(row), 0, True), [Heading(name) for name in names], number)
    return None


def _with_units(header: Header, rows: list[list[str]]) -> Header:
    below = [cell.strip("()[] ") for cell in (rows[header.start] if header.start < len(rows) else [])]
    units = [cell if cell.strip("-") else None for cell in below]
    stated = [unit for unit in units if unit and unit != "1"]
    if not any(below) or any(map(_is_datum, stated)) or (stated and not any(map(usual_unit, stated))):
        return header
    if "1" in units and not stated:
        return header
    units += [None] * len(header.headings)
    headings = [Heading(heading.text, unit) for heading, unit in zip(header.headings, units, strict=False)]
    return header._replace(headings=headings, start=header.start + 1)


def _heads_stations(cells: list[str]) -> bool:
    """Whether it is like time, 06030, 06041: a header of stations' numbers."""
    is_time = recognise(cells[0][: limits.LABEL_CHARACTERS])[0] in ("time", "date", "valid_time", "run")
    return is_time and all(cell.isdigit() or not _is_datum(cell) for cell in cells[1:])


def _is_datum(cell: str) -> bool:
    return _DATUM.fullmatch(cell) is not None


def _without_empty_end(row: list[str]) -> list[str]:
    return row[: max((number + 1 for number, cell in enumerate(row) if cell), default=0)]
