"""The error's climate on a model grid: ``lookup_fields/<variable>``, and its maps."""

import logging
from collections.abc import Iterator
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr

from roadgrid.correct.tables.cube import with_enough_cases
from roadgrid.correct.tables.fields import over_leads, table_field
from roadgrid.cubes.errors import InputError, join_names, suggestion
from roadgrid.cubes.paths import PathLike, Paths
from roadgrid.cubes.times import HOUR
from roadgrid.formats.grids.catalogue import catalogue
from roadgrid.formats.whole_files import whole_file
from roadgrid.options.base import takes
from roadgrid.options.climate import ClimateOptions
from roadgrid.options.grids import StructureOptions
from roadgrid.options.spelling import spell
from roadgrid.spatial.fitting import fit_structure
from roadgrid.spatial.structure import Structure
from roadgrid.store import layout
from roadgrid.store.store import Store
from roadgrid.store.transaction import writing
from roadgrid.workflow.correction.lookup_tables import read_lookup
from roadgrid.workflow.grids.stored_fields import reserve_fields
from roadgrid.workflow.ingest.sampling import terrain_of

log = logging.getLogger(__name__)

_VALUES_AT_ONCE = 2**24


@takes(ClimateOptions)
def build_lookup_fields(
    store: PathLike, grid: Paths, *, variable: str, terrain: Paths | None = None, **keywords: Any
) -> xr.Dataset:
    """Spread the look-up tables of a `store`'s `variable` over the `grid` of a model or terrain file.

    The result replaces ``lookup_fields/<variable>``, and is returned. An empty choice means all tables with
    enough cases. `terrain` is a file of heights in m and land fractions.
    """
    options = ClimateOptions.of(**keywords)
    ground = terrain_of(catalogue(grid), terrain)
    group = layout.LOOKUP_FIELDS.group(variable)
    cells = ground.cells()
    with writing(store) as opened:
        cube = read_lookup(opened, variable)
        tables = _choose_tables(cube, options)
        stations = ground.comparable(opened.read(layout.STATIONS).load().sel(station=cube["station"]))
        structure = fit_structure(tables["mean_error"], stations, **options.keywords(StructureOptions))
        log.info("Interpolating from %d stations with %s.", cube.sizes["station"], structure)
        tables = tables[list(options.quantities)]
        # JSON has no infinity, which is a scale that is switched off.
        tables.attrs = cube.attrs | {
            name: value for name, value in asdict(structure).items() if value < np.inf
        }
        opened.remove(group)
        reserve_fields(opened, group, ground.grid, tables.isel(station=0, drop=True))
        for name, table in tables.data_vars.items():
            _fill(opened.array(group, str(name)), table, stations, cells, structure)
    return Store.open(store).read(group)


def draw_lookup_maps(store: PathLike, *, variable: str, out: PathLike) -> list[Path]:
    """Map a `store`'s look-up fields of `variable` into the folder `out`, and return the pictures' paths.

    Each month and hour gets a picture of the mean over the leads.
    """
    from roadgrid.plot.lookup_maps import lookup_map
    from roadgrid.plot.maps import GridMaps
    from roadgrid.plot.pictures import save_png

    opened = Store.open(store)
    fields = opened.read(layout.LOOKUP_FIELDS.group(variable))
    maps = GridMaps(fields, stations=opened.read(layout.STATIONS).load())
    paths = []
    for name, quantity in fields.data_vars.items():
        for place in _places(quantity):
            field = over_leads(quantity.sel(place).load())
            if field.notnull().any():
                words = [str(place[dim]) for dim in ("period", "interval", "statistic") if dim in place]
                when = f"month{place['month']:02d}_hour{place['hour']:02d}"
                paths.append(Path(out) / f"{'_'.join([variable, str(name), *words, when])}.png")
                with whole_file(paths[-1]) as partial:
                    save_png(lookup_map(maps, field, variable=variable), partial)
    return paths


def _choose_tables(cube: xr.Dataset, options: ClimateOptions) -> xr.Dataset:
    """The tables asked for, and the mean error, without the months, hours and leads that have no cases."""
    offered = [str(name) for name in cube.data_vars if name != "count"]
    if lacking := [name for name in options.quantities if name not in offered]:
        raise InputError(
            f"The look-up tables hold no quantity {lacking[0]!r}. {suggestion(lacking[0], offered)}"
        )
    for dim in ("period", "statistic", "month", "hour", "lead"):
        wanted = getattr(options, f"{dim}s")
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
    tables = with_enough_cases(
        cube[list({"count", "mean_error", *options.quantities})].load(), options.minimum_count
    )
    present = tables["mean_error"].notnull()
    if not present.any():
        raise InputError(
            f"No chosen table has {options.minimum_count} cases. "
            f"Choose other months, hours or leads, or lower {spell('minimum_count')}."
        )
    return tables.isel(
        {dim: present.any(set(present.dims) - {dim}).values for dim in ("month", "hour", "lead")}
    )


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
