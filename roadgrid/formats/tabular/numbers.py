"""A column of cells to numbers: decimal commas, missing markers, units and signs that they are wrong."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.variables import CATEGORIES, PRECIPITATION_TYPES, ROAD_STATES
from roadgrid.formats.tabular.columns import UNITS, Column, in_our_unit
from roadgrid.formats.tabular.names import TEMPERATURES, own_name
from roadgrid.formats.tabular.sheets import FileReport
from roadgrid.formats.tabular.spools import Spool
from roadgrid.formats.tabular.words import (
    code_table,
    decimal_degrees,
    precipitation_types,
    state_codes,
    without_quality_codes,
)
from roadgrid.options.ingest import ReadingOptions
from roadgrid.options.spelling import spell

MISSING_WORDS = ("", *"na n/a #n/a nan -nan null none missing m - -- --- . ?".split())  # noqa: SIM905
_MARKERS = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -6999, -7999, -32767, -32768)
#: These are also possible as a heat flux or a longitude.
_SMALL_MARKERS = (-99, -99.9, -99.99)
_VARIABLE_WIND = 990
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?"
_IN_THOUSANDS = {name for name, unit in UNITS.items() if unit in ("m", "Pa")} | {"shortwave_down"}
_MARKS = {"comma": ",", "point": "."}


@dataclass
class NumberColumn:
    """Gathers one column, piece by piece, with the evidence that only the whole file can weigh."""

    column: Column
    options: ReadingOptions
    dtype: type = np.float32
    gathered: Spool = field(init=False)
    unreadable: list[NDArray] = field(default_factory=list)
    example: str = ""
    has_numbered_states: bool = False
    #: The marks seen where they can only be decimal, and the first cell like 1,234 for each mark.
    sure: set[str] = field(default_factory=set)
    doubtful: dict[str, tuple[int, str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.gathered = Spool(self.dtype)

    def add(self, cells: pd.Series) -> None:
        if pd.api.types.is_numeric_dtype(cells) and self.column.name not in CATEGORIES:
            values = cells.to_numpy(float, na_value=np.nan, copy=True)
            bad = np.zeros(len(cells), bool)
        else:
            codes, words = pd.factorize(cells.astype("str").fillna(""))
            values, bad = (each[codes] for each in self._read(pd.Series(words, dtype="str"), cells))
        markers = [*_MARKERS, *_numbers_among(self.options.missing)]
        if self.column.name in UNITS and self.column.name != "longitude":
            markers += _SMALL_MARKERS
        bad |= abs(values) > 1e30
        values[bad] = np.nan
        values[np.isin(values.astype(np.float32), np.array(markers, np.float32))] = np.nan
        if bad.any():
            self.example = self.example or str(cells[bad].iloc[0])
            self.unreadable.append(cells.index[bad].to_numpy())
        if self.column.name == "wind_from_direction":
            values[values == _VARIABLE_WIND] = np.nan
        if self.column.name in UNITS and self.column.unit not in (None, UNITS[self.column.name]):
            # Rounding makes 273.15 K exactly freezing, also where the file has single precision.
            values = in_our_unit(values, self.column).round(4 if self.column.name in TEMPERATURES else 8)
        self.gathered.append(values)

    def finish(self, marks_in_file: set[str], report: FileReport) -> NDArray | None:
        """The whole column, or None if it is one of the user's own and holds text."""
        name = self.column.name
        values, self.gathered = self.gathered.values(), Spool(self.dtype)
        places = np.concatenate([np.zeros(0, int), *self.unreadable])
        known = name in UNITS or name in (*CATEGORIES, "correction")
        if not known and len(places) > np.count_nonzero(~np.isnan(values)):
            return None
        self._check_marks(marks_in_file, report)
        if self.has_numbered_states:
            ours = ", ".join(f"{code} {state}" for code, state in enumerate(ROAD_STATES))
            report.note(
                f"The numbers in {self.column.heading} were read as {ours}. NTCIP and most sensors have "
                f"other numbers: give those with {spell('states', {'3': 'dry'})}."
            )
        wanted = {
            "road_state": f"one of {', '.join(ROAD_STATES)}; see {spell('states', {'WORD': 'STATE'})}",
            "precipitation_type": f"one of {', '.join(PRECIPITATION_TYPES)}; name the WMO table of numbers "
            f"with {spell('units', {name: 'wawa'})} (4680), ww (4677) or ptype (GRIB's 4.201)",
        }.get(name, "a number")
        report.skip_values(places, f"{self.column.heading} is not {wanted}", self.example)
        if name in UNITS:
            _check_size(values[~np.isnan(values)], self.column, report)
        else:
            small = np.isin(values.astype(np.float32), np.array(_SMALL_MARKERS, np.float32))
            if not (values[~small] < -50).any():
                values[small] = np.nan
        return values

    def _read(self, words: pd.Series, cells: pd.Series) -> tuple[NDArray, NDArray]:
        """The value of each distinct word, and whether it is neither a number nor a missing marker."""
        missing = words.str.lower().isin([*MISSING_WORDS, *map(str.lower, self.options.missing)])
        plain = words.mask(missing, "")
        if self.column.name in TEMPERATURES:
            plain = without_quality_codes(plain)
            missing = plain == ""
        plain = self._with_points(plain, cells)
        readable = plain.str.fullmatch(_NUMBER)
        values = pc.cast(pa.array(plain.where(readable).str.lstrip("+")), pa.float64())
        values = np.array(values.to_numpy(zero_copy_only=False))
        if self.column.name == "road_state":
            has_own = any(word.isdigit() for word in self.options.states)
            self.has_numbered_states |= not has_own and bool(np.isin(values, range(len(ROAD_STATES))).any())
            values = state_codes(words, values, self.options.states)
        elif self.column.name == "precipitation_type":
            if codes := code_table(self.column.heading, self.column.unit):
                # A code such as "precipitation" is in order, though it tells no type.
                missing |= np.isin(values, range(256))
            values = precipitation_types(words, values, codes)
        elif self.column.name in ("latitude", "longitude") and (unread := np.isnan(values)).any():
            values[unread] = [decimal_degrees(word, self.column.name) for word in words[unread]]
        return values, np.isnan(values) & ~missing.to_numpy()

    def _with_points(self, words: pd.Series, cells: pd.Series) -> pd.Series:
        odd = words.str.contains(r"[^-+.,\deE]|-$")
        if odd.any():
            words = words.mask(odd, words[odd].map(self._tidy))
        for name, mark in _MARKS.items():
            other = ".,".replace(mark, "")
            grouped = words.str.fullmatch(rf"[-+]?[1-9]\d?\d?(?:[{mark}]\d{{3}})+(?:[{other}]\d*)?")
            doubtful = grouped & words.str.fullmatch(rf"[-+]?\d+[{mark}]\d+")
            if (~grouped & words.str.fullmatch(rf"[-+]?[\d{other}]*[{mark}]\d+(?:[eE].*)?")).any():
                self.sure.add(name)
            if self.options.decimal in (None, name):
                grouped &= ~doubtful
            if doubtful.any() and name not in self.doubtful:
                word = words[doubtful].iloc[0]
                self.doubtful[name] = cells.index[(cells == word).argmax()], word
            if grouped.any():
                words = words.mask(grouped, words.str.replace(mark, "", regex=False))
        return words.str.replace(",", ".", regex=False)

    def _tidy(self, word: str) -> str:
        """With a plain minus in front, and without spaces between thousands or the column's own unit."""
        word = unicodedata.normalize("NFKC", word).replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
        unit = self.column.unit or UNITS.get(self.column.name, "")
        word = word.removesuffix({"degC": "°C", "degF": "°F", "degree": "°"}.get(unit, unit)).strip()
        word = f"-{word[:-1]}" if word.endswith("-") else word
        first, *groups = word.split(" ")
        thousands = all(len(group.replace(",", ".").partition(".")[0]) == 3 for group in groups)
        return "".join([first, *groups]) if thousands else word

    def _check_marks(self, marks_in_file: set[str], report: FileReport) -> None:
        """1,234 was read as a decimal; refuse if it may as well be a thousand and more."""
        if self.options.decimal or (self.column.name in UNITS and self.column.name not in _IN_THOUSANDS):
            return
        for name, (place, word) in self.doubtful.items():
            if name not in self.sure and (marks_in_file or {"point"}) != {name}:
                raise InputError(
                    f"In {report.place} {place}, {self.column.heading} is {word!r}, whose {name} may mark "
                    f"decimals or thousands. Give the decimal mark with {spell('decimal', 'point')} "
                    f"or {spell('decimal', 'comma')}."
                )


def _numbers_among(words: Sequence[str]) -> list[float]:
    return list(
        pd.to_numeric(pd.Series([word.replace(",", ".") for word in words]), errors="coerce").dropna()
    )


def _looks_like_tenths(values: NDArray) -> bool:
    """Whole numbers, many of which are no temperature in degC or in degF."""
    beyond = np.unique(values[(values < -80) | (values > 160)])
    return (
        len(beyond) >= 3
        and len(beyond) > len(np.unique(values)) / 10
        and abs(values).max() < 700
        and not (values % 1).any()
    )


def _check_size(values: NDArray, column: Column, report: FileReport) -> None:
    """A whole column of unlikely values is in another unit; single ones are for quality control.

    The values are left in another order.
    """
    if not len(values):
        return
    name = column.name
    middle, top = np.median(values, overwrite_input=True), values.max()
    if column.unit_given:
        if name in TEMPERATURES and middle < -200 and column.unit == "K":
            raise InputError(
                f"Read as K, the values of {column.heading!r} are below -200 degC. {spell('units')} applies "
                "to every file of a call. Name the heading of the column that is in K, or ingest this file "
                "in a call of its own."
            )
        return
    likely = None
    if name in TEMPERATURES and 200 < middle < 340:
        likely = "K"
    elif name in TEMPERATURES and middle < -200 and column.unit == "K":
        likely = "degC"
    elif name in TEMPERATURES and column.unit is None and _looks_like_tenths(values):
        likely = "0.1 degC"
    elif name == "air_temperature" and 57 < middle < 125 and len(np.unique(values)) >= 3:
        likely = "degF"
    elif name == "relative_humidity" and middle > 0.05 and top <= 1.1:
        likely = "fraction"
    elif name == "surface_air_pressure" and 500 < middle < 1100:
        likely = "hPa"
    elif name == "specific_humidity" and middle > 0.1:
        likely = "g/kg"
    elif name == "cloud_cover" and column.unit is None and 0 < top <= 9:
        likely = "fraction" if top <= 1 else "oktas"
    if likely is None:
        return
    taken = column.unit or UNITS[name]
    doubt = (
        f"The values of {column.heading!r} look like {likely}, not {taken}. "
        f"Say which with {spell('units', {name: likely})} or {spell('units', {name: taken})}."
    )
    # A few rows under roadgrid's own name may simply be a clear day.
    if name == "cloud_cover" and own_name(column.heading) == name and np.count_nonzero(values) < 100:
        report.note(doubt)
    else:
        raise InputError(doubt)
