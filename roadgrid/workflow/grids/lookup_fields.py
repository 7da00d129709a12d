"""The error's climate on a model grid: ``lookup_fields/<variable>``, and its maps."""

import logging
from collections.abc import Hashable, Iterator
from dataclasses import asdict, dataclass
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import zarr
from numpy.typing import NDArray

from roadgrid.cluster.tasks import run_tasks
from roadgrid.correct.tables.fields import SolvedTable, over_leads
from roadgrid.cubes.errors import join_names
from roadgrid.cubes.paths import PathLike, Paths
from roadgrid.cubes.times import HOUR
from roadgrid.formats.grids.catalogue import catalogue
from roadgrid.formats.whole_files import whole_file
from roadgrid.options.base import takes
from roadgrid.options.climate import ClimateOptions
from roadgrid.options.grids import StructureOptions
from roadgrid.spatial.fitting import fit_structure
from roadgrid.spatial.geometry import same_grid
from roadgrid.spatial.interpolation import cells_of
from roadgrid.spatial.structure import Structure, shared_terrain, station_features
from roadgrid.store import arrays, layout
from roadgrid.store.store import Store
from roadgrid.store.transaction import Transaction, writing
from roadgrid.workflow.correction.lookup_tables import read_lookup
from roadgrid.workflow.grids.chosen_tables import ChosenTables, choose_tables
from roadgrid.workflow.grids.stored_fields import reserve_fields
from roadgrid.workflow.ingest.sampling import terrain_of

log = logging.getLogger(__name__)

_MAPS_A_TASK = 48


@dataclass(frozen=True)
class _Interpolation:
    """What every task needs. The grid's cells are too many to send, and lie in `scratch`."""

    places: NDArray
    structure: Structure
    scratch: Path

    def put_cells(self, cells: list[NDArray], sea: NDArray) -> None:
        for number, values in enumerate([*cells, sea]):
            np.save(self.scratch / f"{number}.npy", values)

    def cells(self, rows: slice) -> tuple[list[NDArray], NDArray]:
        *cells, sea = (np.array(np.load(file, "r")[rows]) for file in sorted(self.scratch.glob("*.npy")))
        return cells, sea


@takes(ClimateOptions)
def build_lookup_fields(
    store: PathLike, grid: Paths, *, variable: str, terrain: Paths | None = None, **keywords: Any
) -> xr.Dataset:
    """Spread the look-up tables over a grid by optimal interpolation, and return the fields, read lazily.

    They join those in ``lookup_fields/<variable>``, in place of any with the same labels. An empty choice
    means all tables with enough cases.

    - `store`: The store's folder.
    - `grid`: Any model or terrain file on the grid. Fields that were stored on another grid are dropped.
    - `variable`: The variable, such as air_temperature.
    - `terrain`: A file with the height in m and the land fraction, on any grid.
    """
    options = ClimateOptions.of(**keywords)
    ground = terrain_of(catalogue(grid), terrain)
    group = layout.LOOKUP_FIELDS.group(variable)
    cells = ground.cells()
    with writing(store) as opened, TemporaryDirectory(dir=opened.staging.folder) as scratch:
        cube = read_lookup(opened, variable)
        held = _on_this_grid(opened, group, ground.grid)
        tables, errors = choose_tables(cube, options, held)
        stations = ground.comparable(opened.read(layout.STATIONS).load().sel(station=cube["station"]))
        structure = fit_structure(errors, stations, **options.keywords(StructureOptions))
        log.info("Interpolating from %d stations with %s.", cube.sizes["station"], structure)
        layouts = tables.layouts()
        labels = reserve_fields(opened, group, ground.grid, layouts)
        _describe(opened, group, held, layouts, cube.attrs, structure)
        compared = shared_terrain(stations, cells)
        shared = _Interpolation(station_features(stations, compared), structure, Path(scratch))
        shared.put_cells(*cells_of(cells, compared))
        stored = {str(name): opened.array(group, str(name)) for name in layouts.data_vars}
        run_tasks(_write_fields, [(shared, *block) for block in _blocks(stored, tables, labels)])
    return Store.open(store).read(group)[list(layouts.data_vars)].sel(layouts.indexes)


def draw_lookup_maps(
    store: PathLike, *, variable: str, out: PathLike, fields: xr.Dataset | None = None
) -> list[Path]:
    """Map the stored look-up fields: each month and hour, as a mean over the leads. Returns the paths.

    - `store`: The store's folder.
    - `variable`: The variable, such as air_temperature.
    - `out`: The folder to write to.
    - `fields`: A part of the stored fields, such as `build_lookup_fields` returns; all if left out.
    """
    opened = Store.open(store)
    fields = opened.read(layout.LOOKUP_FIELDS.group(variable)) if fields is None else fields
    stations = opened.read(layout.STATIONS).load()
    maps = [(str(name), place) for name, quantity in fields.data_vars.items() for place in _places(quantity)]
    groups = [maps[first : first + _MAPS_A_TASK] for first in range(0, len(maps), _MAPS_A_TASK)]
    drawn = run_tasks(_draw, [(fields, each, stations, variable, Path(out).absolute()) for each in groups])
    return [Path(out) / name for names in drawn for name in names]


def _on_this_grid(store: Transaction, group: str, grid: xr.Dataset) -> xr.Dataset:
    """The stored fields that new ones can join."""
    if group in store and not same_grid(grid, store.read(group)):
        log.warning("%s was on another grid. Its earlier fields are dropped.", group)
        store.remove(group)
    return store.read(group) if group in store else xr.Dataset()


def _describe(
    store: Transaction, group: str, held: xr.Dataset, made: xr.Dataset, source: dict, structure: Structure
) -> None:
    """The scales are those of the latest call. `history` has a line for each, since they may differ."""
    # JSON has no infinity, which is a scale that is switched off.
    attributes = source | {name: value for name, value in asdict(structure).items() if value < np.inf}
    lines = [_history_line(made, attributes)]
    if held and not _covers(made, held):
        earlier = held.attrs.get("history", _history_line(held, held.attrs)).splitlines()
        lines = [line for line in earlier if line not in lines] + lines
        # `remove` goes by these, so they speak for the fields that stay too.
        for key in {"trained_until", "outdated"} & held.attrs.keys() & source.keys():
            attributes[key] = max(held.attrs[key], source[key])
        if held.attrs.get("trained_until") != source["trained_until"]:
            log.info("The other fields of %s stay as they were made from other tables.", group)
    store.set_attributes(group, attributes | {"history": "\n".join(lines)}, without=asdict(structure))


def _covers(made: xr.Dataset, held: xr.Dataset) -> bool:
    dims = held.indexes.keys() - {"y", "x"}
    return held.keys() <= made.keys() and all(held.indexes[dim].isin(made.indexes[dim]).all() for dim in dims)


def _history_line(fields: xr.Dataset, attributes: dict) -> str:
    labels = {dim: index for dim, index in fields.indexes.items() if dim not in ("y", "x")}
    labels["lead"] = pd.Index([f"{lead / HOUR:g}h" for lead in labels["lead"]])
    choice = "; ".join(f"{dim} {' '.join(map(str, index))}" for dim, index in sorted(labels.items()))
    keys = ("since", "trained_until", *asdict(Structure()))
    settings = ", ".join(f"{key} {attributes[key]}" for key in keys if key in attributes)
    return f"{join_names(sorted(map(str, fields)), most=len(fields))} for {choice}: {settings}"


def _blocks(
    stored: dict[str, zarr.Array], tables: ChosenTables, labels: dict[Hashable, pd.Index]
) -> Iterator[tuple[zarr.Array, tuple, str, ChosenTables]]:
    """The fields that share chunks, which must be written by one task, with their place and their tables."""
    for name, array in stored.items():
        dims = arrays.dimensions(array)[:-2]
        positions = [labels[dim].get_indexer(tables.cube.indexes[dim]) for dim in dims]
        if "interval" in dims:
            positions[dims.index("interval")] = labels["interval"].get_indexer(tables.intervals)
        for block in arrays.field_blocks(array, positions):
            place = [axis[part] for axis, part in zip(positions, block, strict=True)]
            chosen = {dim: labels[dim][at] for dim, at in zip(dims, place, strict=True)}
            yield array, arrays.selection(place), name, tables.at(chosen)


def _write_fields(
    shared: _Interpolation, array: zarr.Array, place: tuple, name: str, tables: ChosenTables
) -> None:
    table = tables.read(name).transpose(*arrays.dimensions(array)[:-2], ...)
    solved = SolvedTable(table, shared.places, shared.structure)
    for rows in arrays.bands(array):
        array.oindex[(*place, rows)] = solved.at(*shared.cells(rows))


def _draw(
    fields: xr.Dataset, wanted: list[tuple[str, dict]], stations: xr.Dataset, variable: str, out: Path
) -> list[str]:
    from roadgrid.plot.lookup_maps import write_lookup_map
    from roadgrid.plot.map_writer import MapWriter

    maps, names = MapWriter(fields, stations=stations), []
    for name, place in wanted:
        field = over_leads(fields[name].drop_vars(["latitude", "longitude"]).sel(place).load())
        if field.notnull().any():
            words = [str(place[dim]) for dim in ("period", "interval", "statistic") if dim in place]
            when = f"month{place['month']:02d}_hour{place['hour']:02d}"
            names.append(f"{'_'.join([variable, name, *words, when])}.png")
            with whole_file(out / names[-1]) as partial:
                write_lookup_map(maps, partial, field, variable=variable)
    return names


def _places(quantity: xr.DataArray) -> Iterator[dict[str, Any]]:
    dims = [str(dim) for dim in quantity.dims if dim not in ("lead", "y", "x")]
    return (
        dict(zip(dims, labels, strict=True)) for labels in product(*(quantity.indexes[dim] for dim in dims))
    )
