"""Tables to cubes. An axis holds the labels that occur, so a stray time or lead adds only one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.pairing import TOLERANCE
from roadgrid.cubes.times import MINUTE
from roadgrid.cubes.variables import cf_attributes, with_cf_attributes
from roadgrid.formats.tabular import limits
from roadgrid.formats.tabular.rows import Table
from roadgrid.options.spelling import spell

_ORDER = ("time", "run", "lead", "station", "member")
_CELLS_IN_A_BLOCK = _ROWS_AT_A_TIME = 2**20


@dataclass(frozen=True)
class _Rows:
    """A stretch of a table. Along each axis, `codes` point into `positions`, which point into the axis."""

    codes: list[np.ndarray]
    positions: list[np.ndarray]
    table: Table
    stretch: slice
    #: The positions along the first axis that have rows, and how many.
    firsts: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, table: Table, rows: slice, axes: dict[str, pd.Index]) -> Self:
        columns = [table.labels[dim].array for dim in axes]
        codes = [column.codes[rows] for column in columns]
        positions = [
            axis.get_indexer(np.asarray(column.categories)).astype(np.int32)
            for column, axis in zip(columns, axes.values(), strict=True)
        ]
        counts = np.bincount(codes[0], minlength=len(positions[0]))
        return cls(codes, positions, table, rows, positions[0][counts > 0], counts[counts > 0])

    def meets(self, start: int, end: int) -> bool:
        return bool(((self.firsts >= start) & (self.firsts < end)).any())

    def between(self, start: int, end: int) -> np.ndarray:
        """The rows from one position on the first axis to before another."""
        return np.flatnonzero(((self.positions[0] >= start) & (self.positions[0] < end))[self.codes[0]])

    def values(self, name: str, rows: np.ndarray) -> np.ndarray:
        return self.table.values[name][self.stretch][rows]

    def cells(self, rows: np.ndarray, shape: list[int]) -> np.ndarray:
        """The flat position of some rows in the cube."""
        cells = np.zeros(len(rows), np.int64)
        for codes, positions, size in zip(self.codes, self.positions, shape, strict=True):
            cells *= size
            cells += positions[codes[rows]]
        return cells


def _batches(stretches: list[_Rows], size: int, length: int) -> list[np.ndarray]:
    """The starts of the blocks, in groups with few enough rows to sort at once. Sparse blocks share one."""
    starts = np.arange(0, size, length)
    counts = np.zeros(len(starts), np.int64)
    for each in stretches:
        np.add.at(counts, each.firsts // length, each.counts)
    return np.split(starts, np.flatnonzero(np.diff(counts.cumsum() // (_ROWS_AT_A_TIME // 2))) + 1)


@dataclass
class Cubes:
    """Tables with the same columns as one cube, made a block at a time. Of rows with one label the last wins;
    the values that lost are counted as the blocks are made."""

    tables: Sequence[Table]
    overruled: int = 0
    repeated: int = 0
    axes: dict[str, pd.Index] = field(init=False)

    def __post_init__(self) -> None:
        dims = [dim for dim in _ORDER if dim in self.tables[0].labels]
        self.axes = {dim: _distinct_labels([table.labels[dim] for table in self.tables]) for dim in dims}
        check_sizes({dim: len(axis) for dim, axis in self.axes.items()})

    def blocks(self) -> Iterator[xr.Dataset]:
        """One stretch of time and variable after another."""
        first, *others = self.axes
        shape = [len(axis) for axis in self.axes.values()]
        length = max(_CELLS_IN_A_BLOCK // prod(shape[1:]), 1)
        stretches = [
            _Rows.of(table, slice(at, at + _ROWS_AT_A_TIME), self.axes)
            for table in self.tables
            for at in range(0, len(table.labels), _ROWS_AT_A_TIME)
        ]
        for starts in _batches(stretches, shape[0], length) if stretches else ():
            end = min(starts[-1] + length, shape[0])
            found = [(each, each.between(starts[0], end)) for each in stretches if each.meets(starts[0], end)]
            cells = np.concatenate([each.cells(rows, shape) for each, rows in found])
            order = np.argsort(cells, kind="stable")
            cells = cells[order]
            edges = np.searchsorted(cells, np.array([*starts, end]) * prod(shape[1:]))
            for name, attrs in self.tables[0].attrs.items():
                values = np.concatenate([each.values(name, rows) for each, rows in found])[order]
                for start, low, high in zip(starts, edges, edges[1:], strict=False):
                    axes = self.axes | {first: self.axes[first][start : start + length]}
                    places = cells[low:high] - start * prod(shape[1:])
                    block = self._fill(places, values[low:high], [len(axis) for axis in axes.values()])
                    yield with_cf_attributes(xr.Dataset({name: ([first, *others], block, attrs)}, axes))

    def whole(self) -> xr.Dataset:
        return xr.merge(
            self.blocks(), join="outer", compat="no_conflicts", combine_attrs="drop_conflicts"
        ).drop_attrs(deep=False)

    def _fill(self, places: np.ndarray, values: np.ndarray, shape: list[int]) -> np.ndarray:
        present = pd.notna(values)
        places, values = places[present], values[present]
        last = np.diff(places, append=-1) != 0
        block = np.full(prod(shape), "" if values.dtype == object else np.nan, values.dtype)
        block[places[last]] = values[last]
        differing = int((block[places[~last]] != values[~last]).sum())
        self.overruled += differing
        self.repeated += int((~last).sum()) - differing
        return block.reshape(shape)


def with_numbered_members(cube: xr.Dataset) -> xr.Dataset:
    """The members labelled with numbers, if that is what they all are."""
    members = cube.indexes.get("member")
    if members is None or not members.astype("str").str.fullmatch(r"[0-9]{1,9}").all():
        return cube
    return cube.assign_coords(member=cube["member"].astype(np.int64)).sortby("member")


def check_sizes(sizes: dict[str, int]) -> None:
    """Refuse a cube that only misread labels could have made."""
    remedy = "Check that the right column holds them."
    for dim, size in sizes.items():
        limits.check(size, limits.AXES[dim], what=f"different {dim}s", remedy=remedy)
    in_a_run = prod(size for dim, size in sizes.items() if dim not in ("run", "time"))
    limits.check(
        in_a_run, limits.CELLS_IN_A_RUN, what="cells in a run", remedy="Use a store for each region."
    )
    remedy = f"Use a store for each region, or a coarser {spell('step')}."
    limits.check(prod(sizes.values()), limits.CELLS_IN_A_CUBE, what="cells in the cube", remedy=remedy)


def on_steps(table: Table, step: pd.Timedelta) -> None:
    """Round the times of readings up, so that none looks older than it is. The latest in a step wins."""
    if not table.where("time", lambda times: times.ceil(step) != times).any():
        return
    if step > MINUTE:
        _check_no_sum_is_lost(table, step)
    # A reading must not be passed off as one that is near enough to pair with a forecast.
    stale = table.where("time", lambda times: times.ceil(step) - times > TOLERANCE)
    if stale.any():
        table.report.note(f"{stale.sum():,} rows lie over 15 minutes before their step, and were left out.")
        table.report.rows_taken -= int(stale.sum())
    if stale.all():
        raise InputError(
            f"No observation is within 15 minutes before a step. Give a shorter {spell('step')}."
        )
    table.keep(~stale)
    ranks = table.where("time", lambda times: times.argsort().argsort().astype(np.int32))
    if (ranks[1:] < ranks[:-1]).any():
        table.keep(np.argsort(ranks, kind="stable"))
    times = table.labels["time"].array
    codes, steps = pd.factorize(times.categories.ceil(step))
    table.labels["time"] = pd.Categorical.from_codes(codes.astype(times.codes.dtype)[times.codes], steps)


def _check_no_sum_is_lost(table: Table, step: pd.Timedelta) -> None:
    for name, attrs in table.attrs.items():
        if (cf_attributes(name) | attrs).get("cell_methods") == "time: sum":
            rows = table.labels[pd.notna(table.values[name])].drop_duplicates()
            if rows.assign(time=rows["time"].dt.ceil(step)).duplicated().any():
                raise InputError(
                    f"{name} is a sum, and {spell('step')} would keep only the last of several in a step. "
                    f"Give it as a rate, or leave it out with {spell('ignore', [name])}."
                )


def _distinct_labels(columns: list[pd.Series]) -> pd.Index:
    labels = np.sort(pd.unique(np.concatenate([np.asarray(column.unique()) for column in columns])))
    return pd.Index(labels, dtype=labels.dtype)
