"""From records as a producer wrote them to roadgrid's quantities: its units, and amounts for each step."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from roadgrid.cubes.accumulations import Period, signs_for
from roadgrid.cubes.derived import PRECIPITATION_FLAGS
from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.precipitation import recode
from roadgrid.cubes.times import HOUR
from roadgrid.cubes.units import convert, usual_unit
from roadgrid.cubes.variables import VARIABLES, cf_attributes
from roadgrid.formats.grids.parameters import AMOUNTS, FLUXES
from roadgrid.formats.grids.records import ZERO, FieldSource, Record
from roadgrid.options.spelling import spell

log = logging.getLogger(__name__)

GRAVITY = 9.80665
_SYNONYMS = {
    "1": (
        "(0 - 1)",
        "(0-1)",
        "0-1",
        "proportion",
        "fraction",
        "numeric",
        "dimensionless",
        "kg kg-1",
        "kg/kg",
    ),
    "m": ("gpm", "m of water equivalent", "meter", "meters", "metre", "metres"),
    "m s-1": ("m/s",),
    "degree": ("degree true", "degrees", "deg"),
    "degC": ("c", "°c", "celsius", "deg c", "degree_celsius", "degrees_celsius", "degrees c"),
    "K": ("k", "kelvin"),
    "W m-2": ("w/m2",),
    "J m-2": ("w s/m2", "j/m2", "w s m-2"),
    "kg m-2": ("kg/m2",),
    "kg m-2 s-1": ("kg/m2/s",),
    "m2 s-2": ("m2/s2",),
}
#: Conversions that rest on physics (the density of water, gravity), and common ones that spare loading pint.
_FACTORS = {
    ("kg m-2", "mm"): 1.0,
    ("kg m-2 s-1", "mm"): 1.0,  # GRIB 2 labels a sum with the unit of the rate that was summed
    ("kg m-2 s-1", "mm h-1"): 3600.0,
    ("m2 s-2", "m"): 1 / GRAVITY,
    ("m", "mm"): 1000.0,
    ("1", "%"): 100.0,
    ("J m-2", "W m-2"): 1.0,  # and then over the period's seconds
}


class Label(NamedTuple):
    run: pd.Timestamp
    lead: pd.Timedelta
    member: str | None


@dataclass(frozen=True)
class Field:
    """A quantity at the label of its `record`: `offset` plus each source times its factor."""

    record: Record
    terms: tuple[tuple[FieldSource, float], ...]
    offset: float = 0.0
    period: pd.Timedelta | None = None

    @property
    def is_plain(self) -> bool:
        """Whether it is its own record in another unit, and no difference of totals."""
        return len(self.terms) == 1 and self.terms[0][0] == self.record.source

    def values(
        self, read: Callable[[FieldSource], NDArray] = lambda source: source.values()
    ) -> NDArray[np.float32]:
        if self.record.name == "precipitation_type":
            return recode(read(self.record.source), self.record.types)
        values = self.offset + np.add.reduce([read(source) * factor for source, factor in self.terms])
        # Packing leaves the difference of two equal totals just below zero.
        return self.bounded(values * self._unstated_factor(values)).astype(np.float32)

    def in_own_unit(self, decoded: NDArray) -> NDArray[np.float32]:
        """A plain field in roadgrid's unit, from values that were already decoded."""
        return self.values(lambda _: decoded)

    def bounded(self, values: NDArray) -> NDArray:
        """Values in roadgrid's unit, kept to what is physically possible."""
        known = VARIABLES.get(self.record.name)
        return values.clip(known.lowest, known.highest) if known else values

    def corrected(self, raw: NDArray, correction: NDArray) -> NDArray:
        """The record's values plus a correction in roadgrid's unit, in the file's unit."""
        factor = self.terms[0][1]
        if self.record.name == "relative_humidity":
            factor *= self._unstated_factor(raw * factor)
        values = raw + (correction if factor == 1 else correction / factor)
        known = VARIABLES.get(self.record.name)
        if known and (np.isfinite(known.lowest) or np.isfinite(known.highest)):
            limits = ((limit - self.offset) / factor for limit in (known.lowest, known.highest))
            values = np.where(correction == 0, raw, values.clip(*limits))
        return values

    def _unstated_factor(self, values: NDArray) -> float:
        # HIRLAM and HARMONIE write a fraction under WMO's code for per cent.
        return 100.0 if self.record.name == "relative_humidity" and not (values > 1.1).any() else 1.0


def cf_unit(units: str) -> str:
    """A unit as CF writes it.

    >>> cf_unit("m**2 s**-2"), cf_unit("(0 - 1)"), cf_unit("W s/m^2")
    ('m2 s-2', '1', 'J m-2')
    """
    units = units.replace("**", "").replace("^", "").strip()
    return next(
        (unit for unit, others in _SYNONYMS.items() if units.lower() in others), None
    ) or _other_spelling(units)


def _other_spelling(units: str) -> str:
    """As people write it, like deg_K or Percent."""
    usual = usual_unit(units)
    return (
        usual if usual in ("degC", "degF", "K", "%", "knot", "km h-1", "mm h-1") and len(units) > 1 else units
    )


def own_units(record: Record) -> str:
    """The unit that roadgrid keeps the record's variable in."""
    return cf_attributes(record.name).get("units") or cf_unit(record.units)


def conversion(record: Record) -> tuple[float, float]:
    """The factor and the offset that take a record's values to roadgrid's unit."""
    if record.name in ("precipitation_type", *PRECIPITATION_FLAGS):
        return 1.0, 0.0
    source, target = cf_unit(record.units), own_units(record)
    if source in ("", "unknown", "~") and target == "1":
        source = target
    if (source, target) in _FACTORS:
        return _FACTORS[source, target], 0.0
    try:
        offset = convert(0.0, source=source, target=target)
        return round(convert(1.0, source=source, target=target) - offset, 12), offset
    except InputError:
        example = spell("parameters", {record.name: "CODE:UNIT"})
        raise InputError(
            f"The unit of {record.name} is {record.units or 'not stated'}, which cannot be converted to "
            f"{target}. State it, as in {example}.",
            path=record.source.path,
        ) from None


def fields_of(records: Sequence[Record]) -> dict[Label, Field]:
    """One variable's fields. Of two records for one label, the later counts."""
    series: dict[Any, list[Record]] = defaultdict(list)
    for record in records:
        series[record.run, record.member].append(_with_statistic(record))
    fields = (field for alike in series.values() for field in _series(alike))
    return {Label(field.record.run, field.record.lead, field.record.member): field for field in fields}


def is_bare_total(record: Record) -> bool:
    """Older files call a total since the start of the run an instant."""
    total = record.name in AMOUNTS or (record.name in FLUXES and cf_unit(record.units) == "J m-2")
    return total and not record.statistic


def _with_statistic(record: Record) -> Record:
    return replace(record, statistic="sum", start=ZERO) if is_bare_total(record) else record


def _series(records: list[Record]) -> Iterator[Field]:
    """The fields of one run and member."""
    summed = {
        Period(r.start, r.lead): r for r in records if r.statistic in ("sum", "mean") and r.start is not None
    }
    leads = sorted({record.lead for record in records})
    for before, lead, after in zip([None, *leads], leads, [*leads[1:], None], strict=False):
        ending = [record for record in reversed(records) if record.lead == lead]
        record = max(ending, key=lambda record: lead if record.start is None else record.start)
        factor, offset = conversion(record)
        if record.statistic not in ("sum", "mean") or record.start is None:
            period = None if record.statistic is None or record.start is None else lead - record.start
            yield Field(record, ((record.source, factor),), offset, period)
            continue
        step = _step(lead, before, after, summed)
        # The first file of a later batch holds a total over many steps, which is no step's amount.
        too_long = before is None and after is not None and step.length > after - lead
        signs = {} if too_long else signs_for(step, summed)
        terms = [(summed[p].source, sign * _weight(summed[p], p, step)) for p, sign in signs.items()][::-1]
        yield Field(record, tuple(terms), offset, step.length) if terms else _missing_field(record)


def _step(
    lead: pd.Timedelta, before: pd.Timedelta | None, after: pd.Timedelta | None, summed: dict[Period, Record]
) -> Period:
    """The time since the lead before, if the sums cover it. If not, as much of it as one of them does."""
    starts = sorted(period.start for period in summed if period.end == lead)
    if before is None:
        fitting = [start for start in starts if after is None or lead - start <= after - lead]
        return Period(fitting[0] if fitting and after is not None else starts[-1], lead)
    if signs_for(whole := Period(before, lead), summed):
        return whole
    return Period(max(before, starts[-1]), lead)


def _weight(record: Record, period: Period, step: Period) -> float:
    """What takes a record's values to their share of a step's sum or mean, in roadgrid's unit."""
    factor, _ = conversion(record)
    if record.statistic == "mean":
        return factor * (period.length / step.length)
    return factor / step.length.total_seconds() if record.name in FLUXES else factor


def _missing_field(record: Record) -> Field:
    return Field(record, ((record.source, np.nan),))


def variable_attributes(fields: Sequence[Field]) -> dict[str, Any]:
    """The attributes of a variable, with the statistic and its period where it has them."""
    record = fields[0].record
    if record.name == "precipitation_type":
        return cf_attributes(record.name)
    found = cf_attributes(record.name) | {"units": own_units(record)}
    if record.statistic:
        found["cell_methods"] = f"time: {'mean' if record.name in FLUXES else record.statistic}"
    periods = {field.period / HOUR for field in fields if field.period}
    if len(periods) == 1:
        found["period_hours"] = periods.pop()
    leads = sorted({field.record.lead for field in fields})
    since = {later: later - earlier for earlier, later in pairwise(leads)}
    if record.name == "precipitation" and (
        short := {f.record.lead for f in fields if f.period and f.period < since.get(f.record.lead, ZERO)}
    ):
        log.warning(
            "precipitation at lead %s h covers less than the time since the lead before, so some of it is "
            "lacking. Give the files of the leads between.",
            join_names(f"{lead / HOUR:g}" for lead in sorted(short)),
        )
    if lost := {f.record.lead / HOUR for f in fields if np.isnan(f.terms[0][1]) and f.record.lead > ZERO}:
        hours = join_names(f"{lead:g}" for lead in sorted(lost))
        log.warning(
            "%s at lead %s h is left missing: it is a total, and the lead before is not given.",
            record.name,
            hours,
        )
    return found
