"""What `remove` took out of the ingested groups, kept aside so that a cycle knows it if it comes again."""

from pathlib import Path
from uuid import uuid4

import xarray as xr

from roadgrid.cubes.times import now, run_stamp
from roadgrid.store import arrays
from roadgrid.store.staging import PRIVATE
from roadgrid.store.transaction import Transaction

REMOVED = f"{PRIVATE}/removed"


def keep_aside(store: Transaction, group: str, cube: xr.Dataset) -> Path:
    """Keep a cube as a Zarr store of its own, and give the place that it has once the write is committed."""
    name = f"{REMOVED}/{group}-{run_stamp(now())}-{uuid4().hex[:6]}.zarr"
    arrays.ready_to_store(cube).to_zarr(
        store.staging.written / name, consolidated=False, zarr_format=3, align_chunks=True
    )
    return store.path / name


def kept_aside(store: Path, group: str) -> list[xr.Dataset]:
    """All that was removed from a group, unread."""
    paths = sorted((store / REMOVED).glob(f"{group}-*.zarr"))
    cubes = [xr.open_zarr(path, chunks=None, consolidated=False) for path in paths]
    return [cube.assign_coords(station=cube["station"].values.astype(object)) for cube in cubes]


def without_removed(cube: xr.Dataset, removed: xr.Dataset) -> xr.Dataset:
    """The cube without what was removed, at each time or run at which it has the very same values.

    Where a value differs, the file has been put right, and all of it counts. Gives the cube itself if it
    has nothing that was removed.
    """
    along = "run" if "run" in cube.dims else "time"
    names = [name for name in cube.keys() & removed.keys() if set(cube[name].dims) == set(removed[name].dims)]
    new, old = xr.align(cube[names], removed[names], join="inner")
    if not names or not all(new.sizes.values()):
        return cube
    old = old.load()
    both = new.notnull() & old.notnull()

    def at_any(cells: xr.Dataset) -> xr.DataArray:
        return cells.any([dim for dim in cells.dims if dim != along]).to_dataarray().any("variable")

    repeated = at_any(both) & ~at_any(both & (new != old))
    if not repeated.any():
        return cube
    dropped = (both & repeated).reindex_like(cube, fill_value=False)
    return cube.assign({name: cube[name].where(~dropped[name]) for name in names})
