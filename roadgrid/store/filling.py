"""Writing a variable's values at their labels, and counting what that changed."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from numpy.typing import NDArray

from roadgrid.store import arrays


@dataclass
class Changes:
    """How many values a write added, replaced or found as they were."""

    added: int = 0
    replaced: int = 0
    unchanged: int = 0
    #: The runs, times or stations at which something changed.
    labels: set = field(default_factory=set, repr=False)

    def __add__(self, other: "Changes") -> "Changes":
        return Changes(
            self.added + other.added,
            self.replaced + other.replaced,
            self.unchanged + other.unchanged,
            self.labels | other.labels,
        )


def fill(array: zarr.Array, values: xr.DataArray, labels: dict, *, overwrite: bool) -> Changes:
    """Write values with sorted labels into an array that has room for them."""
    dims = arrays.dimensions(array)
    if not dims:
        array[...] = arrays.encode_values(values.values)
        return Changes()
    values = values.transpose(*dims)
    positions = [_positions(values, dim, labels) for dim in dims]
    along = arrays.growing_dimension(dims)
    axis = dims.index(str(along)) if along else 0
    changes = Changes()
    for block in arrays.blocks(positions[axis], array, axis):
        part = values.isel({dims[axis]: arrays.selection([block])[0]})
        place = arrays.selection([*positions[:axis], positions[axis][block], *positions[axis + 1 :]])
        old, new = (
            np.asarray(array.oindex[place]),
            arrays.encode_values(part.values).astype(
                array.dtype, casting="same_kind" if array.dtype.kind != "u" else "unsafe"
            ),
        )
        held, given = ~arrays.is_missing(old, array), ~arrays.is_missing(new, array)
        changed = (old != new) & ((given | held) if overwrite else given)
        if changed.any():
            array.oindex[place] = np.where(changed, new, old)
        touched = part.get_index(dims[axis])[
            np.moveaxis(changed, axis, 0).reshape(len(block), -1).any(axis=1)
        ]
        counts = (int(mask.sum()) for mask in (changed & ~held, changed & held, given & ~changed))
        changes += Changes(next(counts), next(counts), next(counts), set(touched) if along else set())
    return changes


def _positions(values: xr.DataArray, dim: str, labels: dict[str, pd.Index]) -> NDArray[np.intp]:
    if dim in ("y", "x") or dim not in values.indexes:
        return np.arange(values.sizes[dim])
    return labels[dim].searchsorted(values.indexes[dim])
