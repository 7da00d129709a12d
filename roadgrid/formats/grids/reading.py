"""Model files as cubes: whole fields, read lazily, or their values at points."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.derived import PRECIPITATION_FLAGS, WIND_COMPONENTS, available_variables, derive
from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.paths import Paths
from roadgrid.cubes.times import TimeLike
from roadgrid.cubes.variables import with_cf_attributes
from roadgrid.formats.grids.catalogue import CallEach, Catalogue, Parameters, call_in_turn, catalogue
from roadgrid.formats.grids.quantities import Field, Label, variable_attributes
from roadgrid.formats.grids.ranges import RangeCheck
from roadgrid.options.spelling import spell
from roadgrid.spatial.geometry import x_axis_angle
from roadgrid.spatial.sampling import Stencil
from roadgrid.spatial.structure import TERRAIN

_VALUES_AT_ONCE = 2**22
#: A task decodes about this many cells, which takes about a third of a second.
_CELLS_A_TASK, _MOST_FIELDS_A_TASK = 2**25, 250


def read_grid(
    files: Paths,
    *,
    variables: Sequence[str] | None = None,
    parameters: Parameters = None,
    run: TimeLike | None = None,
) -> xr.Dataset:
    """GRIB, CF NetCDF or WRF files as a lazy cube by `run`, `lead`, any `member`, `y` and `x`.

    Names and units are roadgrid's, winds are from true north, and sums are for each step; a lone file's total
    is one long step. `elevation` and `land_fraction` come along if the files have them. Only headers are read
    until a field is needed, and no index file is written.

    - `files`: Model files on one grid, not compressed.
    - `variables`: Read only these variables.
    - `parameters`: The codes of fields that roadgrid does not recognise, like ``{"road_temperature":
      "192.0.4:K"}``.
    - `run`: The time of the run, in UTC, for files that state none.
    """
    import dask.array as da

    found = catalogue(files, variables=variables, parameters=parameters, run=run)
    shape = found.grid["latitude"].shape

    def load_lazily(fields: NDArray) -> NDArray:
        blocks = da.from_array(fields, chunks=1, name=False)
        return blocks.map_blocks(
            _whole_field,
            shape=shape,
            chunks=(*blocks.chunks, *shape),
            new_axis=(fields.ndim, fields.ndim + 1),
            meta=np.empty((), np.float32),
        )

    cube = _assemble_cube(found, load_lazily, ("y", "x"))
    cube = _select_variables(cube, found, variables, lambda: x_axis_angle(found.grid))
    return cube.merge(found.terrain())


def read_terrain(files: Paths, *, parameters: Parameters = None) -> xr.Dataset:
    """A file's grid, with its `elevation`, its `land_fraction` or both."""
    return catalogue(files, variables=TERRAIN, parameters=parameters).terrain()


def read_fields(found: Catalogue, variables: Sequence[str], angle: xr.DataArray | None) -> xr.Dataset:
    """The catalogue's variables in memory. `angle` is the grid's `x_axis_angle`, if winds follow its axes."""

    def load(fields: NDArray) -> NDArray:
        blank = np.full(shape, np.nan, np.float32)
        values = [blank if field is None else _possible_values(field) for field in fields.ravel()]
        return np.reshape(values, (*fields.shape, *shape))

    shape = found.grid.sizes["y"], found.grid.sizes["x"]
    cube = _assemble_cube(found, load, ("y", "x"))
    held = {*available_variables(cube)}
    return _select_variables(cube, found, [name for name in variables if name in held], lambda: angle)


def read_points(found: Catalogue, stencil: Stencil, dim: str, variables: Sequence[str] | None) -> xr.Dataset:
    """The catalogue's variables at the stencil's points. Only one whole field is held at a time."""
    return xr.concat(list(points_by_runs(found, stencil, dim, variables, RangeCheck())), "run")


def points_by_runs(
    found: Catalogue,
    stencil: Stencil,
    dim: str,
    variables: Sequence[str] | None,
    check: RangeCheck,
    call_each: CallEach = call_in_turn,
) -> Iterator[xr.Dataset]:
    """`read_points`, for a few runs at a time. What is impossible is noted in `check`."""

    @cache
    def angle() -> xr.DataArray:
        degrees = stencil.sample_direction(np.degrees(x_axis_angle(found.grid).values))
        return xr.DataArray(np.radians(degrees).astype(np.float32), dims=dim)

    tables, points = _assemble_cube(found, lambda fields: fields, ()), len(stencil.outside)
    runs, count = tables.sizes["run"], sum(table.size for table in tables.values())
    length = max(_VALUES_AT_ONCE * runs // max(count * points, 1), 1)
    per_task = min(max(_CELLS_A_TASK // found.grid["latitude"].size, 2), _MOST_FIELDS_A_TASK)
    for first in range(0, runs, length):
        part = tables.isel(run=slice(first, first + length))
        fields = np.concatenate([table.values.ravel() for table in part.values()])
        values, held = np.full((len(fields), points), np.nan, np.float32), np.flatnonzero(pd.notna(fields))
        groups = [held[at : at + per_task] for at in range(0, len(held), per_task)]
        results = call_each(_sample_fields, [(list(fields[group]), stencil) for group in groups])
        for group, (sampled, remarks) in zip(groups, results, strict=True):
            values[group] = sampled
            check.update(remarks)
        cube, ends = part.coords.to_dataset(), np.cumsum([table.size for table in part.values()])
        for (name, table), own in zip(part.items(), np.split(values, ends[:-1]), strict=True):
            cube[name] = ((*table.dims, dim), own.reshape(*table.shape, points), table.attrs)
        yield _select_variables(cube, found, variables, angle)


def _sample_fields(fields: list[Field], stencil: Stencil) -> tuple[NDArray[np.float32], RangeCheck]:
    # A running total serves two steps.
    at_points: Callable[[Any], NDArray] = cache(lambda source: stencil.sample(source.values()))

    values, check = np.empty((len(fields), len(stencil.outside)), np.float32), RangeCheck()
    for row, field in enumerate(fields):
        if field.record.name == "wind_from_direction":
            values[row] = stencil.sample_direction(field.values())
        elif field.record.name == "precipitation_type":
            values[row] = field.in_own_unit(stencil.sample_nearest(field.record.source.values()))
        elif field.is_plain:
            values[row] = field.in_own_unit(stencil.sample(check.decode(field)))
        else:
            values[row] = field.values(at_points)
    return values, check


def _whole_field(block: NDArray, shape: tuple[int, int]) -> NDArray[np.float32]:
    field: Field | None = block.item()
    values = np.full(shape, np.nan, np.float32) if field is None else _possible_values(field)
    return values.reshape(*block.shape, *shape)


def _possible_values(field: Field) -> NDArray[np.float32]:
    return field.in_own_unit(RangeCheck().decode(field)) if field.is_plain else field.values()


def _assemble_cube(
    found: Catalogue, load: Callable[[NDArray], NDArray], dims: tuple[Hashable, ...]
) -> xr.Dataset:
    """A cube of what `load` makes of each variable's fields, given by run, lead and member."""
    axes = _axes(label for fields in found.fields.values() for label in fields)
    cube = xr.Dataset(coords=axes)
    for name, fields in found.fields.items():
        own = [dim for dim in axes if getattr(next(iter(fields)), dim) is not None]
        table = np.full([len(axes[dim]) for dim in own], None, object)
        for label, field in fields.items():
            table[tuple(axes[dim].get_loc(getattr(label, dim)) for dim in own)] = field
        cube[name] = ((*own, *dims), load(table), variable_attributes(list(fields.values())))
    return with_cf_attributes(cube)


def _axes(labels: Iterable[Label]) -> dict[str, pd.Index]:
    labels = list(labels)
    if not labels:
        return {}
    members = sorted(
        {label.member for label in labels if label.member is not None}, key=lambda m: (len(m), m)
    )
    axes = {
        "run": pd.DatetimeIndex(sorted({label.run for label in labels})).as_unit("ns"),
        "lead": pd.TimedeltaIndex(sorted({label.lead for label in labels})).as_unit("ns"),
    }
    return axes | ({"member": pd.Index(members, dtype=object)} if members else {})


def _select_variables(
    cube: xr.Dataset, found: Catalogue, variables: Sequence[str] | None, angle: Callable[[], Any]
) -> xr.Dataset:
    """Winds turned to true north, and then the variables asked for."""
    records = [
        next(iter(found.fields[name].values())).record for name in WIND_COMPONENTS if name in found.fields
    ]
    if len(records) == 2 and records[0].along_grid:
        turn = angle()
        along, across = (cube[name] for name in WIND_COMPONENTS)
        cube["eastward_wind"] = (along * np.cos(turn) - across * np.sin(turn)).assign_attrs(along.attrs)
        cube["northward_wind"] = (along * np.sin(turn) + across * np.cos(turn)).assign_attrs(across.attrs)
    elif len(records) == 1 and records[0].along_grid:
        cube = cube.drop_vars(records[0].name)  # one component cannot be turned
    if variables is None:
        joined = ("wind_speed", "wind_from_direction", "precipitation_type")
        variables = [
            str(name) for name in cube.data_vars if name not in (*WIND_COMPONENTS, *PRECIPITATION_FLAGS)
        ]
        variables += [name for name in joined if name in available_variables(cube)]
    variables = [name for name in variables if name not in TERRAIN]
    if lacking := [name for name in variables if name not in available_variables(cube)]:
        example = spell("parameters", {lacking[0]: "CODE"})
        raise InputError(f"It holds no {join_names(lacking)}. Name it with {example}.", path=found.path)
    return xr.Dataset({name: derive(cube, name) for name in variables})
