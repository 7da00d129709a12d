"""What a set of model files holds, found from their headers alone."""

import logging
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, starmap
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.derived import required_inputs
from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.paths import Paths, as_paths
from roadgrid.cubes.times import TimeLike, as_time, iso
from roadgrid.cubes.variables import cf_attributes
from roadgrid.formats.grids.parameters import SPELLINGS, Parameter, named_parameters
from roadgrid.formats.grids.quantities import Field, Label, fields_of
from roadgrid.formats.grids.records import POSITIONS, ZERO, Contents, FieldSource, Record
from roadgrid.formats.inputs import is_zarr
from roadgrid.options.spelling import spell
from roadgrid.spatial.geometry import bare_grid, same_grid
from roadgrid.spatial.structure import TERRAIN

log = logging.getLogger(__name__)

Parameters: TypeAlias = Mapping[str, str] | Iterable[str] | None
#: Calls a function with each set of arguments and gives the results, perhaps from a cluster.
CallEach: TypeAlias = Callable[[Callable[..., Any], Iterable[tuple]], list]

_FILES_A_TASK = 8
_EPOCH = pd.Timestamp(0).as_unit("ns")


class OtherGridError(InputError):
    """Files that were given together are on different grids."""


@dataclass(frozen=True)
class Catalogue:
    """Each variable's fields, all on one grid, and any records of the grid's terrain."""

    grid: xr.Dataset
    fields: dict[str, dict[Label, Field]]
    terrain_records: list[Record]
    #: The producer's names of the fields that roadgrid has no name for.
    left_out: tuple[str, ...] = ()

    @property
    def path(self) -> Path:
        """The first file, to name in a message."""
        fields = (field for by_label in self.fields.values() for field in by_label.values())
        return next(chain((field.record for field in fields), self.terrain_records)).source.path

    @property
    def runs(self) -> pd.DatetimeIndex:
        runs = {label.run for by_label in self.fields.values() for label in by_label}
        return pd.DatetimeIndex(sorted(runs)).as_unit("ns")

    def terrain(self) -> xr.Dataset:
        """The grid, with whichever of `elevation` and `land_fraction` the files hold."""
        terrain = self.grid.copy()
        for record in self.terrain_records:
            if record.name not in terrain:
                (field,) = fields_of([record]).values()
                if np.isfinite(values := field.values()).any():
                    terrain[record.name] = (("y", "x"), values, cf_attributes(record.name))
        return terrain


def file_format(path: Path) -> Literal["grib", "netcdf"] | None:
    """The kind of model file, from its first bytes. A GRIB file may begin with a header of its own."""
    if is_zarr(path):  # Zarr has the same data model
        return "netcdf"
    with path.open("rb") as file:
        head = file.read(2**16)
    if head.startswith((b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return "netcdf"
    editions = (part[3:4] for part in head.split(b"GRIB")[1:])
    return (
        "grib" if (head.startswith(b"GRIB") and len(head) < 8) or {b"\x01", b"\x02"} & set(editions) else None
    )


def call_in_turn(function: Callable[..., Any], arguments: Iterable[tuple]) -> list:
    return list(starmap(function, arguments))


def catalogue(
    files: Paths,
    *,
    variables: Sequence[str] | None = None,
    parameters: Parameters = None,
    run: TimeLike | None = None,
    call_each: CallEach = call_in_turn,
) -> Catalogue:
    """The fields of the variables asked for, or of all that are recognised. Each file must hold some."""
    paths = [path.absolute() for path in as_paths(files)]
    if not paths:
        raise InputError("No model file was given. Name at least one GRIB or NetCDF file.")
    named = named_parameters(parameters)
    own_codes = [name for name in variables or () if name not in {*SPELLINGS, *(p.name for p in named)}]
    named += [Parameter(name, name) for name in own_codes]
    wanted = None if variables is None else {part for name in variables for part in required_inputs(name)}
    groups = [(paths[first : first + _FILES_A_TASK], named) for first in range(0, len(paths), _FILES_A_TASK)]
    contents = dict(zip(paths, chain(*call_each(_scan_files, groups)), strict=True))
    by_file = {path: _select_records(path, each, wanted, variables) for path, each in contents.items()}
    grid, records = _on_one_grid(by_file)
    forecasts = _with_runs([record for record in records if record.name not in TERRAIN], run)
    names = dict.fromkeys(record.name for record in forecasts)
    for parameter in named:
        if (wanted is None or parameter.name in wanted) and parameter.name not in {r.name for r in records}:
            raise _absence_error(paths[0], _scan(paths[0], []), [f"{parameter.code} (for {parameter.name})"])
    fields = {name: fields_of(_drop_repeats([r for r in forecasts if r.name == name])) for name in names}
    others = dict.fromkeys(name for each in contents.values() for name in each.others)
    return Catalogue(grid, fields, [record for record in records if record.name in TERRAIN], tuple(others))


def holds_any(path: Path, variables: Sequence[str] | None, parameters: Parameters) -> bool:
    """Whether a model file has a field of the variables asked for, or of any that is recognised."""
    names = {record.name for record in _scan(path, named_parameters(parameters)).records}
    wanted = names if variables is None else {part for name in variables for part in required_inputs(name)}
    return bool(names & wanted)


def split_by_grid(paths: Sequence[Path], parameters: Parameters) -> list[list[Path]]:
    """Model files in groups that each share a grid."""
    grids: list[xr.Dataset] = []
    groups: list[list[Path]] = []
    for path in paths:
        grid = _on_one_grid(
            {path: _select_records(path, _scan(path, named_parameters(parameters)), None, None)}
        )[0]
        place = next((at for at, other in enumerate(grids) if same_grid(grid, other)), len(grids))
        if place == len(grids):
            grids.append(grid)
            groups.append([])
        groups[place].append(path)
    return groups


def _scan_files(paths: list[Path], parameters: list[Parameter]) -> list[Contents]:
    return [_scan(path, parameters) for path in paths]


def _scan(path: Path, parameters: list[Parameter]) -> Contents:
    match file_format(path):
        case "grib":
            from roadgrid.formats.grids.grib import scan
        case "netcdf":
            from roadgrid.formats.grids.netcdf import scan
        case _:
            cause = "is neither GRIB nor NetCDF, or is packed" if path.stat().st_size else "is empty"
            raise InputError(f"It {cause}. Name a model file, unpacked and complete.", path=path)
    records, others = scan(path, parameters)
    # A parameter may also borrow a variable that roadgrid knows, as in road_temperature=surface_temperature.
    unmet = [p for p in parameters if p.name not in {record.name for record in records}]
    borrowed = [
        replace(r, name=p.name, units=p.units or r.units) for p in unmet for r in records if r.name == p.code
    ]
    return Contents(records + borrowed, others)


def _select_records(
    path: Path, contents: Contents, wanted: set[str] | None, asked: Sequence[str] | None
) -> list[Record]:
    records = [
        record for record in contents.records if wanted is None or record.name in {*wanted, *POSITIONS}
    ]
    if not records:
        raise _absence_error(path, contents, asked or ["variable that roadgrid knows"])
    return records + [r for r in contents.records if r.name in TERRAIN and wanted and r.name not in wanted]


def _absence_error(path: Path, contents: Contents, names: Sequence[str]) -> InputError:
    held = [*dict.fromkeys(record.name for record in contents.records), *contents.others]
    example = names[0] if names[0].isidentifier() else "NAME"
    return InputError(
        f"It holds no {' or '.join(names)}. It holds {join_names(held, most=20)}. "
        f"If one of those is meant, name it with {spell('parameters', {example: 'CODE'})}.",
        path=path,
    )


def _on_one_grid(by_file: dict[Path, list[Record]]) -> tuple[xr.Dataset, list[Record]]:
    """The first variable's grid, and the records on it. A file with none on it is refused."""
    order = {name: place for place, name in enumerate(SPELLINGS)}
    first = min(next(iter(by_file.values())), key=lambda record: order.get(record.name, -1)).source
    grid = _grid_of(first, [record for records in by_file.values() for record in records])
    alike: dict[Hashable, bool] = {first.grid_key: True}
    kept: list[Record] = []
    staggered: set[str] = set()
    for path, records in by_file.items():
        for record in records:
            if record.source.grid_key not in alike:
                alike[record.source.grid_key] = same_grid(grid, record.source.grid())
        if not (fitting := [record for record in records if alike[record.source.grid_key]]):
            raise OtherGridError(
                f"It is on a different grid from {first.path}: {_outline(records[0].source.grid())} "
                f"against {_outline(grid)}. Give the files of one grid at a time.",
                path=path,
            )
        kept += [record for record in fitting if record.name not in POSITIONS]
        staggered |= {record.name for record in records if not alike[record.source.grid_key]}
    if staggered:
        log.warning(
            "%s: on another grid than the rest of the file, and left out.", join_names(sorted(staggered))
        )
    return grid, kept


def _grid_of(source: FieldSource, records: list[Record]) -> xr.Dataset:
    positions = {
        r.name: r.source for r in records if r.name in POSITIONS and r.source.grid_key == source.grid_key
    }
    if len(positions) == len(POSITIONS):
        return bare_grid(*(positions[name].values() for name in POSITIONS))
    return source.grid()


def _outline(grid: xr.Dataset) -> str:
    latitude, longitude = (grid[name].values[0, 0] for name in ("latitude", "longitude"))
    return f"{grid.sizes['x']} x {grid.sizes['y']} cells from {latitude:.3f} N {longitude:.3f} E"


def _with_runs(records: list[Record], run: TimeLike | None) -> list[Record]:
    """Records of files that state no run get the one given, or else their file's first time."""
    runs: dict[Path, pd.Timestamp] = {}
    for record in sorted(
        (record for record in records if record.run is None), key=lambda record: record.lead
    ):
        if (path := record.source.path) in runs:
            continue
        if run is None and record.lead == ZERO:
            raise InputError(
                f"It does not say what time {record.name} is for. Give its run with {spell('run')}.",
                path=path,
            )
        runs[path] = _EPOCH + record.lead if run is None else as_time(run)
        if run is None:
            log.warning(
                "%s states no run, so its first time, %s, is taken. Or give %s.",
                path,
                iso(runs[path]),
                spell("run"),
            )
    dated = [
        record if record.run else _count_from_run(record, runs[record.source.path]) for record in records
    ]
    for record in dated:
        if record.run and record.lead < ZERO:
            raise InputError(
                f"It has times before its run, {iso(record.run)}. Check the run.", path=record.source.path
            )
    return dated


def _count_from_run(record: Record, run: pd.Timestamp) -> Record:
    shift = run - _EPOCH
    lead, start = (time - shift if time else time for time in (record.lead, record.start))
    return replace(record, run=run, lead=lead, start=start)


def _drop_repeats(records: list[Record]) -> list[Record]:
    """A variable's records; one file may not hold two for the same label, since either could be meant."""
    seen: dict[tuple, Record] = {}
    has_members = any(record.member is not None for record in records)
    for record in records:
        # A control run is often written as a plain forecast beside its numbered members.
        record = replace(record, member="0") if has_members and record.member is None else record
        earlier = seen.get(label := (record.run, record.start, record.lead, record.member))
        if earlier and earlier.source.path != record.source.path:
            log.warning(
                "%s replaces %s of %s at the same time.", record.source.path, record.name, earlier.source.path
            )
        elif earlier and not np.array_equal(earlier.source.values(), record.source.values(), equal_nan=True):
            raise InputError(
                f"It holds several different fields of {record.name} for one time. "
                f"Say which is meant with {spell('parameters', {record.name: 'CODE@LEVEL'})}.",
                path=record.source.path,
            )
        seen[label] = record
    return list(seen.values())
