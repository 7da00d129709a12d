"""Other shapes of table to the usual one: a row for each station and time, a column for each variable."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import pandas as pd

from roadgrid.cubes.errors import InputError, join_names, suggestion
from roadgrid.cubes.units import usual_unit
from roadgrid.formats.tabular import limits
from roadgrid.formats.tabular.columns import fits_unit, meaning_of, mentions
from roadgrid.formats.tabular.names import LABELS, POSITION, recognise, split_unit, squeeze
from roadgrid.formats.tabular.sheets import Heading, Kind, Sheet
from roadgrid.options.ingest import ReadingOptions
from roadgrid.options.spelling import spell

#: Headings of the column that names each row's variable, the likeliest first.
_VARIABLE = ("variable", "parameter", "element", "parameterid", "elementid", "parametername", "param", "name")
_VALUE = ("value", "parametervalue", "obsvalue")
_UNIT = ("unit", "units", "uom", "enhet", "enhed", "einheit")
_POINT = r"(?i)^(?:srid=4326;)?point ?z? ?\(\s*(\S+) +([^\s)]+)"


def in_usual_shape(sheet: Sheet, kind: Kind, options: ReadingOptions) -> Sheet:
    sheet = _with_points_split(_chosen_rows(sheet, options))
    if kind in ("observations", "forecasts"):
        sheet = _by_station(sheet, options)
        sheet = _by_variable(sheet, options) or _with_units_of_rows(sheet, options)
    return sheet


def first_piece(sheet: Sheet) -> tuple[pd.DataFrame | None, Sheet]:
    """A look at the first rows, and the sheet with those still in it."""
    pieces = iter(sheet.pieces)
    first = next(pieces, None)
    return first, replace(sheet, pieces=chain([] if first is None else [first], pieces))


def _as_text(cells: pd.Series) -> pd.Series:
    text = cells.astype("str").fillna("")
    return text.str.removesuffix(".0") if pd.api.types.is_float_dtype(cells) else text


def _position_of(sheet: Sheet, keys: tuple[str, ...], options: ReadingOptions) -> int | None:
    """Of the first column with one of these headings that the options give no other use."""
    named = (*options.columns, *options.ignore)
    free = {
        squeeze(split_unit(heading.text)[0]): position
        for position, heading in enumerate(sheet.headings)
        if not any(mentions(word, heading.text) for word in named)
    }
    return next((free[key] for key in keys if key in free), None)


def _without(sheet: Sheet, *positions: int | None) -> list[Heading]:
    """A column without a heading is left out."""
    return [Heading("") if at in positions else heading for at, heading in enumerate(sheet.headings)]


def _chosen_rows(sheet: Sheet, options: ReadingOptions) -> Sheet:
    wanted = {
        position: value
        for word, value in options.only.items()
        for position, heading in enumerate(sheet.headings)
        if mentions(word, heading.text)
    }

    def pieces() -> Iterator[pd.DataFrame]:
        seen: set[str] = set()
        taken = 0
        for piece in sheet.pieces:
            for position, value in wanted.items():
                cells = _as_text(piece[position])
                seen.update(cells.unique()[:20])
                piece = piece[cells == value]
            taken += len(piece)
            yield piece
        if not taken:
            value = next(iter(wanted.values()))
            raise InputError(
                f"No row has {value!r}, which {spell('only')} asks for. {suggestion(value, seen)}"
            )

    return replace(sheet, pieces=pieces()) if wanted else sheet


def _with_points_split(sheet: Sheet) -> Sheet:
    """A column like POINT (9.5 56.1) becomes a longitude and a latitude."""
    if any(recognise(heading.text)[0] == "latitude" for heading in sheet.headings):
        return sheet
    first, sheet = first_piece(sheet)
    texts = [] if first is None else [at for at in first if _as_text(first[at][:20]).str.match(_POINT).any()]
    if not texts:
        return sheet
    width = len(sheet.headings)
    pieces = (
        piece.join(
            _as_text(piece[texts[0]]).str.extract(_POINT).fillna("").set_axis([width, width + 1], axis=1)
        )
        for piece in sheet.pieces
    )
    return replace(
        sheet, headings=[*_without(sheet, texts[0]), Heading("longitude"), Heading("latitude")], pieces=pieces
    )


def _by_station(sheet: Sheet, options: ReadingOptions) -> Sheet:
    """A column for each station becomes rows."""
    names = [meaning_of(heading, options) for heading in sheet.headings]
    if options.wide is None or "station" in names:
        return sheet
    labels = [at for at, name in enumerate(names) if name in LABELS]
    stations = {
        at: split_unit(heading.text)
        for at, heading in enumerate(sheet.headings)
        if at not in labels
        and heading.text
        and not any(mentions(word, heading.text) for word in options.ignore)
    }
    units = {unit or sheet.headings[at].unit for at, (_, unit) in stations.items()}
    if len(units) != 1:
        raise InputError(f"The stations' columns have the units {join_names(units)}. Give them one unit.")
    variable = Heading(options.wide, units.pop(), name=recognise(options.wide)[0])

    def pieces() -> Iterator[pd.DataFrame]:
        for piece in sheet.pieces:
            for at, (station, _) in stations.items():
                rows = piece[labels].assign(station=station, value=piece[at])
                yield rows.set_axis(range(len(labels) + 2), axis=1)

    headings = [*(sheet.headings[at] for at in labels), Heading("station"), variable]
    return replace(sheet, headings=headings, pieces=pieces())


def _by_variable(sheet: Sheet, options: ReadingOptions) -> Sheet | None:
    """A row for each variable becomes a column for each."""
    variable, value, unit = (_position_of(sheet, keys, options) for keys in (_VARIABLE, _VALUE, _UNIT))
    if variable is None or value is None:
        return None
    if squeeze(sheet.headings[variable].text) == "name" and unit is None:
        return None  # it is the station's
    pieces = list(sheet.pieces)
    keys = [variable] if unit is None else [variable, unit]
    kinds = [piece[keys].apply(_as_text) for piece in pieces]
    found = list(
        dict.fromkeys(kind for each in kinds for kind in each.drop_duplicates().itertuples(False, None))
    )
    limits.check(len(found), limits.COLUMNS, what="variables", remedy="Is it the column of variables?")
    stated = split_unit(sheet.headings[value].text)[1] or sheet.headings[value].unit
    added = [
        Heading(kind[0], (kind[1] if unit is not None else None) or stated, is_part=True) for kind in found
    ]
    # Other columns describe one row's value, such as its quality or its sensor's height.
    kept = [*LABELS, "latitude", "longitude", "elevation", "zone"]
    others = [at for at, heading in enumerate(sheet.headings) if meaning_of(heading, options) not in kept]

    def spread() -> Iterator[pd.DataFrame]:
        for piece, each in zip(pieces, kinds, strict=True):
            columns = [piece[value].where((each == list(kind)).all(axis=1)) for kind in found]
            yield pd.concat([piece, *columns], axis=1, ignore_index=True)

    headings = [
        replace(each, is_read=at not in others)
        for at, each in enumerate(_without(sheet, variable, value, unit))
    ]
    return replace(sheet, headings=[*headings, *added], pieces=spread())


def _with_units_of_rows(sheet: Sheet, options: ReadingOptions) -> Sheet:
    """A column of units speaks for the column that it is named after, or else for all that it can fit."""
    for at, heading in enumerate(sheet.headings):
        key = squeeze(heading.text)
        ending = next((word for word in _UNIT[::-1] if key.endswith(word) or key.startswith(word)), None)
        if ending is None or any(
            mentions(word, heading.text) for word in (*options.ignore, *options.columns)
        ):
            continue
        subject = "" if key in _UNIT else key.removesuffix(ending).removeprefix(ending)
        sheet = replace(sheet, pieces=list(sheet.pieces))
        units = {unit for piece in sheet.pieces for unit in _as_text(piece[at]).unique()} - {""}
        for target in _columns_for(sheet, subject, units, options):
            sheet = _split_by_unit(sheet, target, at, sorted(units))
            sheet = replace(sheet, headings=_without(sheet, at))
    return sheet


def _columns_for(sheet: Sheet, subject: str, units: set[str], options: ReadingOptions) -> list[int]:
    free = {
        at: meaning_of(heading, options)
        for at, heading in enumerate(sheet.headings)
        if heading.text and not recognise(heading.text, heading.unit)[1]
    }
    if named := [at for at in free if subject and squeeze(sheet.headings[at].text) == subject]:
        return named if units else []
    if subject not in ("", "temp", "temperature", "wind") or not any(map(usual_unit, units)):
        return []
    return [
        at
        for at, name in free.items()
        if name not in (*LABELS, *POSITION) and any(fits_unit(name, unit) for unit in units)
    ]


def _split_by_unit(sheet: Sheet, target: int, source: int, units: list[str]) -> Sheet:
    """One column for each unit. A row that states none has the unit of the rest, if that is only one."""
    heading, pieces = sheet.headings[target], list(sheet.pieces)
    if len(units) == 1:
        return replace(
            sheet,
            headings=[
                replace(each, unit=units[0]) if at == target else each
                for at, each in enumerate(sheet.headings)
            ],
        )
    parts = [replace(heading, unit=unit or None, is_part=True) for unit in (*units, "")]
    pieces = [
        pd.concat(
            [piece, *(piece[target].where(_as_text(piece[source]) == unit) for unit in (*units, ""))],
            axis=1,
            ignore_index=True,
        )
        for piece in pieces
    ]
    return replace(sheet, headings=[*_without(sheet, target), *parts], pieces=pieces)
