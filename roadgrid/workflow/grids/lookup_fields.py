"""The error's climate on a model grid: ``lookup_fields/<variable>``, and its maps."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from roadgrid.correct.tables.cube import MINIMUM_COUNT, with_enough_cases
from roadgrid.correct.tables.fields import over_leads, table_field
from roadgrid.cubes.errors import InputError, join_names, suggestion
from roadgrid.cubes.paths import PathLike, Paths
from roadgrid.cubes.times import HOUR, DurationLike, as_duration
from roadgrid.formats.grids.catalogue import catalogue
from roadgrid.formats.whole_files import whole_file
from roadgrid.spatial.fitting import fit_structure
from roadgrid.spatial.structure import Structure
from roadgrid.store import layout
from roadgrid.store.store import Store
from roadgrid.store.transaction import Transaction, writing
from roadgrid.workflow.correction.lookup_tables import read_lookup
from roadgrid.workflow.grids.gridding import comparable
from roadgrid.workflow.ingest.sampling import terrain_of

log = logging.getLogger(__name__)

_VALUES_AT_ONCE = 2**24


def build_lookup_fields(
    store: PathLike,
    grid: Paths,
    *,
    variable: str,
    quantities: Sequence[str] = ("mean_error",),
    periods: Sequence[str] = ("multi-year",),
    statistics: Sequence[str] = ("mean",),
    months: Sequence[int] = (),
    hours: Sequence[int] = (),
    leads: Sequence[DurationLike] = (),
    minimum_count: int = MINIMUM_COUNT,
    terrain: Paths | None = None,
    length_scale: float | None = None,
    height_scale: float | None = None,
    land_scale: float | None = None,
    noise_ratio: float | None = None,
) -> xr.Dataset:
    """Spread chosen parts of the stored look-up cube over the grid of a model or terrain file.

    The result replaces ``lookup_fields/<variable>``. An empty choice means all that have cases. Scales that
    are not given are fitted to the mean errors.
    """
    ground, group = terrain_of(catalogue(grid), terrain), layout.LOOKUP_FIELDS.group(variable)
    cells = ground.cells()
    choices = {"period": periods, "statistic": statistics, "month": months, "hour": hours}
    with writing(store) as opened:
        cube = read_lookup(opened, variable)
        tables = _chosen(
            cube, quantities, choices | {"lead": [as_duration(lead) for lead in leads]}, minimum_count
        )
        stations = comparable(ground, opened.read(layout.STATIONS).load().sel(station=cube["station"]))
        structure = fit_structure(
            tables["mean_error"],
            stations,
            length_scale=length_scale,
            height_scale=height_scale,
            land_scale=land_scale,
            noise_ratio=noise_ratio,
        )
        log.info("Interpolating from %d stations with %s.", cube.sizes["station"], structure)
        tables = tables[list(quantities)]
        # JSON has no infinity, which is a scale that is switched off.
        tables.attrs = cube.attrs | {
            name: value for name, value in asdict(structure).items() if value < np.inf
        }
        _reserve(opened, group, tables, ground.grid)
        for name, table in tables.data_vars.items():
            _fill(opened.array(group, str(name)), table, stations, cells, structure)
    return Store.open(store).read(group)


def draw_lookup_maps(store: PathLike, *, variable: str, out: PathLike) -> list[Path]:
    """Map ``lookup_fields/<variable>`` into the folder `out`: each month and hour, as the leads' mean."""
    from roadgrid.plot.lookup_maps import LookupMaps

    opened = Store.open(store)
    fields = opened.read(layout.LOOKUP_FIELDS.group(variable))
    maps, paths = LookupMaps(fields, stations=opened.read(layout.STATIONS).load()), []
    for name, quantity in fields.data_vars.items():
        for place in _places(quantity):
            field = over_leads(quantity.sel(place).load())
            if field.notnull().any():
                words = [str(place[dim]) for dim in ("period", "interval", "statistic") if dim in place]
                when = f"month{place['month']:02d}_hour{place['hour']:02d}"
                paths.append(Path(out) / f"{'_'.join([variable, str(name), *words, when])}.png")
                with whole_file(paths[-1]) as partial:
                    maps.draw(field, variable=variable).savefig(partial, format="png")
    return paths


def _chosen(
    cube: xr.Dataset, quantities: Sequence[str], choices: dict[str, Sequence], fewest: int
) -> xr.Dataset:
    """The tables asked for, and the mean error, without the months, hours and leads that have no cases."""
    offered = [str(name) for name in cube.data_vars if name != "count"]
    for name in (name for name in quantities or [""] if name not in offered):
        raise InputError(f"The look-up tables hold no quantity {name!r}. {suggestion(name, offered)}")
    for dim, wanted in choices.items():
        held = cube.indexes[dim]
        if unknown := [label for label in wanted if label not in held]:
            asked, known = (
                [f"{x / HOUR:g}" if dim == "lead" else x for x in side] for side in (unknown, held)
            )
            raise InputError(
                f"The look-up tables have no {dim} {join_names(asked)}. "
                f"Choose from: {join_names(known, most=24)}."
            )
        cube = cube.isel({dim: held.isin(wanted)}) if len(wanted) else cube
    tables = with_enough_cases(cube[list({"count", "mean_error", *quantities})].load(), fewest)
    present = tables["mean_error"].notnull()
    if not present.any():
        raise InputError(
            f"No chosen table has {fewest} cases. "
            "Choose other months, hours or leads, or lower --minimum-count."
        )
    return tables.isel(
        {dim: present.any(set(present.dims) - {dim}).values for dim in ("month", "hour", "lead")}
    )


def _reserve(store: Transaction, group: str, tables: xr.Dataset, grid: xr.Dataset) -> None:
    blank = (
        grid.coords.to_dataset().assign_coords(tables.drop_dims("station").coords).assign_attrs(tables.attrs)
    )
    mapped = {"grid_mapping": "crs"} if "crs" in grid.coords else {}
    for name, table in tables.data_vars.items():
        dims = [*(dim for dim in table.dims if dim != "station"), "y", "x"]
        blank[name] = (
            dims,
            np.broadcast_to(np.float32(0), [blank.sizes[dim] for dim in dims]),
            table.attrs | mapped,
        )
    store.remove(group)
    store.merge(group, grid.coords.to_dataset())
    store.reserve(group, blank)


def _fill(
    array: zarr.Array, table: xr.DataArray, stations: xr.Dataset, cells: xr.Dataset, structure: Structure
) -> None:
    """Write the fields that some station has a value for, as many at a time as memory allows."""
    values = table.transpose(..., "station").values
    positions = np.argwhere(~np.isnan(values).all(axis=-1))
    step = max(_VALUES_AT_ONCE // cells["latitude"].size, 1)
    for first in range(0, len(positions), step):
        batch = positions[first : first + step]
        known = xr.DataArray(
            values[tuple(batch.T)], {"station": table["station"]}, ("case", "station"), table.name
        )
        fields = table_field(known, stations, cells, structure=structure).transpose("case", "y", "x")
        for position, field in zip(batch.tolist(), fields.values, strict=True):
            array[tuple(position)] = field


def _places(quantity: xr.DataArray) -> Iterator[dict[str, Any]]:
    dims = [str(dim) for dim in quantity.dims if dim not in ("lead", "y", "x")]
    return (
        dict(zip(dims, labels, strict=True)) for labels in product(*(quantity.indexes[dim] for dim in dims))
    )
