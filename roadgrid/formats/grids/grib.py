"""What the headers of a GRIB file say that it holds."""

import time
from collections.abc import Hashable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import eccodes
import pandas as pd

from roadgrid.cubes.errors import InputError
from roadgrid.formats.grids.grib_messages import MISSING, fields_in, understood
from roadgrid.formats.grids.parameters import AMOUNTS, FLUXES, OWN_LEVELS, SPELLINGS, UNLEVELLED, Parameter
from roadgrid.formats.grids.producers import FRACTION, HARMONIE_TABLE, Habit, habit_of
from roadgrid.formats.grids.records import POSITIONS, Contents, Record, check_size

_STATISTICS = {"instant": None, "accum": "sum", "avg": "mean", "max": "maximum", "min": "minimum"}
#: Where a file has this, its other short-wave flux may be the direct beam alone.
_GLOBAL_RADIATION = "0.4.3"
#: GRIB 2 templates for a plain forecast or one member, at an instant or over a period.
_PLAIN_TEMPLATES, _MEMBER_TEMPLATES = (0, 1, 8, 11), (1, 11)
_SETTLED_SECONDS = 2


class _Header(NamedTuple):
    short_name: str
    number: str  # discipline.category.number, or table.number
    standard_number: str | None
    level_type: str
    level: float
    step_type: str
    plain: bool
    habit: Habit | None

    @property
    def height(self) -> float:
        if self.level_type == "heightAboveGround":
            return self.level
        return 0.0 if self.level_type in UNLEVELLED else float("nan")

    def __str__(self) -> str:
        code = self.number if self.short_name in ("unknown", "~") else self.short_name
        level = f"{self.level:g}" if self.level_type == "heightAboveGround" else self.level_type
        return f"{code}@{level}"


def scan(path: Path, parameters: Sequence[Parameter]) -> Contents:
    """The file's records. Where it spells a variable in several ways, the likeliest is taken."""
    about = path.stat()
    # Some file systems keep whole seconds, so a new file may yet change and keep its time.
    if time.time() - about.st_mtime < _SETTLED_SECONDS:
        return _scan(path, parameters)
    return _scan_once(path, tuple(parameters), (about.st_ino, about.st_size, about.st_mtime, about.st_ctime))


@lru_cache(maxsize=512)
def _scan_once(path: Path, parameters: tuple[Parameter, ...], version: Hashable) -> Contents:
    """A cycle reads the same files for the stations, and again for each variable's grid."""
    return _scan(path, parameters)


def _scan(path: Path, parameters: Sequence[Parameter]) -> Contents:
    ranked: list[tuple[int, Record]] = []
    others: dict[str, None] = {}
    for field, handle in fields_in(path):
        with understood(path, field.offset):
            header = _header(handle)
            found = list(_names(header, parameters))
            for rank, name, units in found:
                check_size(_get(handle, "numberOfDataPoints") or 0, path)
                record = Record(
                    field,
                    name,
                    units or _units(handle, header),
                    code=str(header),
                    **_labels(handle, header, path),
                )
                ranked.append((rank, record))
        if not found:
            others[str(header)] = None
    best = {record.name: rank for rank, record in sorted(ranked, key=lambda pair: -pair[0])}
    return Contents([record for rank, record in ranked if rank == best[record.name]], list(others))


def _header(handle: int) -> _Header:
    if _get(handle, "edition") == 1:
        table, code = _get(handle, "table2Version"), _get(handle, "indicatorOfParameter")
        number = f"{table}.{code}"
        standard = str(code) if table < 128 or table == HARMONIE_TABLE else None
        plain = _get(handle, "dataType", str) not in ("es", "ep")  # ECMWF's spread and probability
    else:
        keys = ("discipline", "parameterCategory", "parameterNumber")
        number = standard = ".".join(str(_get(handle, key)) for key in keys)
        template = _get(handle, "productDefinitionTemplateNumber")
        plain = template in _PLAIN_TEMPLATES or _get(handle, "derivedForecast") == 0
    name, level_type, step_type = (_get(handle, key, str) for key in ("shortName", "typeOfLevel", "stepType"))
    if habit := habit_of(_get(handle, "centre"), number, is_summed=step_type == "accum"):
        standard = habit.means
    return _Header(
        name, number, standard, level_type, _get(handle, "level", float) or 0.0, step_type, plain, habit
    )


def _names(header: _Header, parameters: Sequence[Parameter]) -> Iterator[tuple[int, str, str | None]]:
    """Each name that a field goes by, with its rank among that name's spellings and any unit given."""
    for parameter in parameters:
        at_level = parameter.level in (None, header.level_type, f"{header.level:g}")
        if parameter.code in (header.short_name, header.number) and at_level:
            yield -1, parameter.name, parameter.units
    if not header.plain or (header.habit and not header.habit.means):
        return
    if header.standard_number in POSITIONS:
        yield 0, str(header.standard_number), None
    named = {parameter.name for parameter in parameters}
    for name, spelling in SPELLINGS.items():
        height = 0.0 if OWN_LEVELS.get(name) == header.level_type else header.height
        if name in named or header.step_type not in _step_types(name, header) or not height <= 10:
            continue
        codes = spelling.codes.split() if spelling.heights[0] <= height <= spelling.heights[1] else []
        if header.standard_number == _GLOBAL_RADIATION and _GLOBAL_RADIATION in codes:
            yield 0, name, None
        elif header.short_name in spelling.names.split() and not header.habit:
            yield 1 if name == "shortwave_down" else 0, name, None
        elif matches := [code for code in codes if code in (header.standard_number, header.short_name)]:
            yield 2 + codes.index(matches[0]), name, None


def _step_types(name: str, header: _Header) -> tuple[str, ...]:
    """A maximum has the code of the temperature itself, and GRIB 2 writes an amount as a summed rate."""
    if name in AMOUNTS:
        return ("accum",) if header.number in ("0.1.52", "0.1.53") else ("accum", "instant")
    if name == "precipitation_rate":
        return ("instant", "avg")
    return ("instant", "accum", "avg") if name in FLUXES else ("instant",)


def _units(handle: int, header: _Header) -> str:
    """ecCodes names only some combinations of code, level and statistic; WMO's table serves the rest."""
    if header.habit and header.habit.units == FRACTION:
        eccodes.codes_set(handle, "missingValue", MISSING)
        return "%" if 1.1 < _get(handle, "maximum", float) < MISSING else "1"
    if header.habit and header.habit.units:
        return header.habit.units
    units = _get(handle, "units", str)
    return units if units != "unknown" else _get(handle, "parameterUnits", str) or units


def _labels(handle: int, header: _Header, path: Path) -> dict[str, Any]:
    date, clock = _get(handle, "dataDate"), _get(handle, "dataTime")
    try:
        run = pd.Timestamp(f"{date:08d}T{clock:04d}").as_unit("ns")
    except ValueError:
        run = None  # climate files carry dates like 00010101
    if header.step_type not in _STATISTICS:
        raise InputError(f"{header} is a statistic ({header.step_type}) that roadgrid cannot use.", path=path)
    eccodes.codes_set(handle, "stepUnits", "m")
    start, lead = (pd.Timedelta(minutes=_get(handle, key)).as_unit("ns") for key in ("startStep", "endStep"))
    return {
        "run": run,
        "lead": lead,
        "start": start,
        "statistic": _STATISTICS[header.step_type],
        "member": str(_get(handle, "number")) if _is_member(handle) else None,
        "along_grid": bool((_get(handle, "resolutionAndComponentFlags") or 0) & 8),
    }


def _is_member(handle: int) -> bool:
    if _get(handle, "edition") == 2:
        return _get(handle, "productDefinitionTemplateNumber") in _MEMBER_TEMPLATES
    return bool(_get(handle, "number") or _get(handle, "dataType", str) == "cf")


def _get(handle: int, key: str, kind: type = int) -> Any:
    return eccodes.codes_get(handle, key, kind) if eccodes.codes_is_defined(handle, key) else None
