"""The range check on a model's fields: what no model can have forecast is missing."""

import logging
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from roadgrid.cubes.errors import InputError, count_of, join_names
from roadgrid.cubes.physics import ZERO_CELSIUS
from roadgrid.cubes.times import HOUR, iso
from roadgrid.cubes.variables import POSSIBLE, is_impossible
from roadgrid.formats.grids.quantities import Field, own_units
from roadgrid.options.spelling import spell

log = logging.getLogger(__name__)


@dataclass
class RangeCheck:
    """Reads fields, and remembers those that had impossible values."""

    #: Fields that are mostly impossible, each with a typical value. The rest of them cannot be trusted.
    withheld: dict[Field, float] = field(default_factory=dict)
    #: Fields with some impossible cells, and how many.
    spoiled: dict[Field, int] = field(default_factory=dict)
    sound: int = 0

    def decode(self, field: Field) -> NDArray:
        """The values of the field's own record, in the file's unit."""
        values = field.record.source.values()
        if not field.is_plain:
            return values
        factor, name = field.terms[0][1], field.record.name
        ends = np.array([np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)])
        if not is_impossible(field.offset + factor * ends, name).any():
            self.sound += 1
            return values
        wrong = is_impossible(field.offset + factor * values, name)
        if wrong.sum() > np.count_nonzero(~np.isnan(values)) / 2:
            self.withheld[field] = field.offset + factor * float(np.median(values[wrong]))
            return np.full_like(values, np.nan)
        self.spoiled[field] = int(wrong.sum())
        return np.where(wrong, np.nan, values)

    def __add__(self, other: "RangeCheck") -> "RangeCheck":
        return RangeCheck(
            self.withheld | other.withheld, self.spoiled | other.spoiled, self.sound + other.sound
        )

    def update(self, other: "RangeCheck") -> None:
        self.withheld |= other.withheld
        self.spoiled |= other.spoiled
        self.sound += other.sound

    def report(self) -> None:
        for message in self.messages():
            log.warning(message)

    def refuse_if_all_withheld(self) -> None:
        if self.withheld and not (self.sound or self.spoiled):
            raise InputError(self.messages()[0], path=next(iter(self.withheld)).record.source.path)

    def messages(self) -> list[str]:
        messages = []
        for fields in _by_variable_and_run(self.withheld):
            typical = self.withheld[fields[0]]
            messages.append(
                f"{_name(fields)} is impossible ({typical:.5g} {own_units(fields[0].record)}), "
                "and is withheld. "
                f"{_remedy(fields[0], typical)}"
            )
        for fields in _by_variable_and_run(self.spoiled):
            lowest, highest = POSSIBLE[fields[0].record.name]
            messages.append(
                f"{_name(fields)} is not between {lowest} and {highest} {own_units(fields[0].record)} in up "
                "to "
                f"{count_of(max(self.spoiled[each] for each in fields), 'cell')}. That is taken as missing."
            )
        return messages


def _by_variable_and_run(fields: dict) -> list[list[Field]]:
    groups = defaultdict(list)
    for each in fields:
        groups[each.record.name, each.record.run].append(each)
    return list(groups.values())


def _name(fields: list[Field]) -> str:
    record = fields[0].record
    leads = join_names(f"{lead / HOUR:g}" for lead in sorted({each.record.lead for each in fields}))
    return f"{record.name}{f' of the run {iso(record.run)}' if record.run else ''} at lead {leads} h"


def _remedy(field: Field, typical: float) -> str:
    """A file that says K for degC, or the reverse, can be read. A field of zeros is in neither."""
    name = field.record.name
    as_written = typical - field.offset
    readings = {"degC": as_written, "K": as_written - ZERO_CELSIUS}
    units = [unit for unit, value in readings.items() if as_written and not is_impossible(value, name)]
    if own_units(field.record) != "degC" or not units:
        return "Fetch the file again."
    return (
        f"If the file is in {units[0]}, give "
        f"{spell('parameters', {name: f'{field.record.code}:{units[0]}'})}."
    )
