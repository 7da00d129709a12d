"""What a store holds, and taking a group out of it."""

from pathlib import Path

import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.flags import flagged_variable
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.times import HOUR, TimeLike, iso, time_slice
from roadgrid.formats.cf_export import as_cf_stations, cf_encoding
from roadgrid.formats.results import check_ending, write_result
from roadgrid.store import layout
from roadgrid.store.store import Store


def info(store: PathLike) -> pd.DataFrame:
    """A table with a row for each group of a store: the `extent` of its axes, and its `variables`.

    - `store`: The store's folder.
    """
    opened = Store.open(store)
    rows = [{"group": group} | _summary(opened.read(group)) for group in opened.groups]
    return pd.DataFrame(rows, columns=["group", "extent", "variables"]).set_index("group")


def export(
    store: PathLike,
    group: str,
    *,
    out: PathLike,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    flags: bool = False,
    cf: bool = False,
) -> Path:
    """Write a group of the store as CSV or NetCDF. Returns the file's path.

    CSV is in the layout that `ingest` reads, and NetCDF in the store's.

    - `store`: The store's folder.
    - `group`: One of the groups that `info` lists.
    - `out`: The .csv, .csv.gz or .nc file to write.
    - `start`: The first run or time that is included, in UTC.
    - `end`: The last run or time that is included, in UTC.
    - `flags`: Put the observations' quality flags in a CSV file too, as words.
    - `cf`: Give a NetCDF file the CF conventions' layout for stations, with the ids in `station_id`.
    """
    check_ending(out)
    path = Path(out)
    as_netcdf = path.suffix.lower() == ".nc"
    cube = Store.open(store).read(group.strip("/"), chunks={} if as_netcdf else None)
    if start is not None or end is not None:
        along = next((dim for dim in ("run", "time") if dim in cube.dims), None)
        if along is None:
            raise InputError(f"The group {group} has no runs or times to choose from. Export it whole.")
        cube = cube.sel({along: time_slice(start, end)})
    if not as_netcdf:
        shapes = {frozenset(part.dims) - {"member", "component"} for part in cube.data_vars.values()}
        if len(shapes) > 1 and "run" not in cube.dims:
            raise InputError(f"The group {group} is not one table. Export it to a .nc file.")
        cube = _in_columns(cube, flags=flags)
    elif cf:
        cube = as_cf_stations(cube, Store.open(store).read(layout.STATIONS).load(), title=group)
        return write_result(cube, path, encoding=cf_encoding(cube))
    return write_result(cube, path)


def _in_columns(cube: xr.Dataset, *, flags: bool) -> xr.Dataset:
    if "component" in cube.dims:
        weights = cube["weight"].to_dataset("component")
        cube = cube.drop_dims("component").assign({f"weight_{name}": part for name, part in weights.items()})
    first = ("latitude", "longitude", "method", "raw", "corrected")
    names = sorted(sorted(map(str, cube.data_vars)), key=lambda name: (*first, name).index(name))
    return cube[names if flags else [name for name in names if flagged_variable(name) not in names]]


def _summary(cube: xr.Dataset) -> dict[str, str]:
    if "trained_until" in cube.attrs and "run" not in cube.dims:
        outdated = ", outdated by later input" if cube.attrs.get("outdated") else ""
        return {"extent": f"trained until {cube.attrs['trained_until']}{outdated}", "variables": ""}
    return {
        "extent": ", ".join(_axis(cube, str(dim)) for dim in cube.dims),
        "variables": ", ".join(sorted(map(str, cube.data_vars))),
    }


def _axis(cube: xr.Dataset, dim: str) -> str:
    index = cube.get_index(dim)
    if isinstance(index, pd.DatetimeIndex) and len(index):
        return f"{dim} {len(index)} ({iso(index[0])} to {iso(index[-1])})"
    if isinstance(index, pd.TimedeltaIndex) and len(index):
        return f"{dim} {len(index)} ({index[0] / HOUR:g} to {index[-1] / HOUR:g} h)"
    return f"{dim} {len(index)}"
