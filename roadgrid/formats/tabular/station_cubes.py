"""NetCDF and Zarr with values at stations: plain cubes, and CF's ragged time series."""

import warnings
from collections.abc import Iterator
from itertools import product
from math import prod
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.formats.tabular import limits
from roadgrid.formats.tabular.columns import mentions
from roadgrid.formats.tabular.names import LABELS, recognise
from roadgrid.formats.tabular.sheets import CELLS_IN_A_PIECE, FileReport, Heading, Sheet
from roadgrid.options.ingest import ReadingOptions

#: The attribute by which the copy of an object in memory says that its times are not UTC.
ZONE = "roadgrid_zone"
_STANDARD_NAMES = {
    "time": "valid_time",
    "surface_downwelling_shortwave_flux_in_air": "shortwave_down",
    "surface_downwelling_longwave_flux_in_air": "longwave_down",
    "atmosphere_boundary_layer_thickness": "boundary_layer_height",
    "lwe_thickness_of_precipitation_amount": "precipitation",
    "lwe_precipitation_rate": "precipitation_rate",
}


def holds_stations(path: Path, options: ReadingOptions) -> bool:
    """Whether a NetCDF or Zarr file has values at stations, as opposed to a model's grid."""
    with warnings.catch_warnings(action="ignore"), _open_cube(path, "forecasts") as cube:  # about odd times
        names = {name: _meaning(str(name), cube[name], options) for name in (*cube.variables, *cube.dims)}
        return "station" in names.values() or all(names[dim] in LABELS for dim in cube.dims)


def open_station_cube(path: Path, options: ReadingOptions, report: FileReport) -> Sheet:
    cube = _open_cube(path, report.kind)
    limits.check(max(cube.sizes.values(), default=0), limits.CELLS, what="labels", remedy="Split the file.")
    cube = _expand_ragged(cube).reset_coords()
    names = {str(name): _meaning(str(name), part, options) for name, part in cube.variables.items()}
    numbering = [name for name in cube.indexes if names[str(name)] in (None, "station")]
    identifiers = [name for name, part in cube.data_vars.items() if names[str(name)] == "station"]
    labelled = {dim for name, meaning in names.items() if meaning in LABELS for dim in cube[name].dims}
    if report.kind == "stations":
        labelled = {dim for name, meaning in names.items() if meaning == "station" for dim in cube[name].dims}
    dims = sorted(
        labelled, key=lambda dim: (names.get(str(dim)) not in ("run", "time", "valid_time"), str(dim))
    )
    cube = cube.squeeze([dim for dim, size in cube.sizes.items() if size == 1 and dim not in dims], drop=True)
    parts = {
        str(name): part
        for name, part in cube.variables.items()
        if set(part.dims) <= labelled
        and not (identifiers and name in numbering)
        and (part.dims or names[str(name)])
    }
    left = [str(name) for name in cube.data_vars if not set(cube[name].dims) <= labelled]
    if left and report.kind != "stations":
        report.note(f"Left out because they have other dimensions: {', '.join(left)}.")
    sizes = {dim: cube.sizes[dim] for dim in dims}
    limits.check(prod(sizes.values()), limits.CELLS, what="cells", remedy="Split the file.")
    report.place = "position"
    headings = [_heading(name, part, options) for name, part in parts.items()]
    measured = [
        position
        for position, name in enumerate(parts)
        if set(parts[name].dims) == labelled and names[name] not in LABELS
    ]
    return Sheet(headings, _pieces(cube, list(parts.values()), sizes, measured))


def _open_cube(path: Path, group: str) -> xr.Dataset:
    if path.is_dir():
        within = group if (path / group).is_dir() else None
        return xr.open_zarr(path, group=within, chunks=None, consolidated=False)
    return xr.open_dataset(path, engine="netcdf4", cache=False)


def _cf_name(name: str, part: xr.Variable | xr.DataArray) -> str | None:
    """The name that CF attributes give to a variable whose own name says nothing."""
    if part.attrs.get("cf_role") == "timeseries_id":
        return "station"
    standard = str(part.attrs.get("standard_name", ""))
    declared = _STANDARD_NAMES.get(standard) or recognise(standard)[0]
    return declared if declared in LABELS or not recognise(name)[0] else None


def _meaning(name: str, part: xr.Variable | xr.DataArray, options: ReadingOptions) -> str | None:
    given = next((ours for word, ours in options.columns.items() if mentions(word, name)), None)
    return given or _cf_name(name, part) or recognise(name.removesuffix("s"))[0] or recognise(name)[0]


def _heading(name: str, part: xr.Variable, options: ReadingOptions) -> Heading:
    attrs = {key: part.attrs[key] for key in ("cell_methods", "period_hours") if key in part.attrs}
    if "point" in str(attrs.get("cell_methods")):
        attrs = {}
    if part.dtype.kind == "M":  # CF times are UTC
        return Heading(name, part.attrs.get(ZONE, "UTC"), _cf_name(name, part))
    unit = str(part.attrs["units"]) if "units" in part.attrs else None
    meaning = _cf_name(name, part)
    if meaning in LABELS or name == "stations":
        return Heading(name, unit if meaning == "lead" else None, meaning or "station")
    return Heading(name, unit, None, attrs, suggested=meaning)


def _expand_ragged(cube: xr.Dataset) -> xr.Dataset:
    """In a ragged array, give each reading the variables of its station."""
    for name, part in cube.variables.items():
        if dim := part.attrs.get("instance_dimension"):
            return cube.drop_vars([name]).isel({dim: xr.Variable(part.dims, part.values.astype(int))})
        if dim := part.attrs.get("sample_dimension"):
            if part.values.sum() != cube.sizes[dim]:
                raise InputError(
                    f"The counts in {name} do not add up to the length of {dim}. Write it again."
                )
            owners = np.repeat(np.arange(part.size), part.values.astype(int))
            return cube.drop_vars([name]).isel({part.dims[0]: xr.Variable(dim, owners)})
    return cube


def _pieces(
    cube: xr.Dataset, parts: list[xr.Variable], sizes: dict, measured: list[int]
) -> Iterator[pd.DataFrame]:
    """Slabs of the cube as rows, without those where nothing was measured."""
    lengths, room = {}, CELLS_IN_A_PIECE
    for dim in reversed(sizes):
        lengths[dim] = max(min(sizes[dim], room), 1)
        room //= lengths[dim]
    first = 1
    with cube:
        for corner in product(*(range(0, size, lengths[dim]) for dim, size in sizes.items())):
            slab = {
                dim: slice(at, min(at + lengths[dim], sizes[dim]))
                for dim, at in zip(sizes, corner, strict=True)
            }
            shape = {dim: part.stop - part.start for dim, part in slab.items()}
            cells = {
                position: _cells(part.isel(slab, missing_dims="ignore"), shape)
                for position, part in enumerate(parts)
            }
            piece = pd.DataFrame(cells, np.arange(prod(shape.values())) + first)
            first += len(piece)
            if len(piece := piece.dropna(how="all", subset=measured) if measured else piece):
                yield piece


def _cells(part: xr.Variable, shape: dict) -> np.ndarray | pd.Categorical:
    values = part.values
    meanings = str(part.attrs.get("flag_meanings")).split()
    if "flag_values" in part.attrs and {"dry", "rain"} & set(meanings):
        words = dict(zip(np.atleast_1d(part.attrs["flag_values"]), meanings, strict=True))
        values = pd.Series(values.ravel()).map(words).to_numpy(object).reshape(values.shape)
    if values.dtype.kind not in "OSUT":
        return xr.Variable(part.dims, values).set_dims(shape).transpose(*shape).values.ravel()
    codes, distinct = pd.factorize(values.astype(object).ravel())
    texts = [word.decode(errors="replace") if isinstance(word, bytes) else str(word) for word in distinct]
    codes = (
        xr.Variable(part.dims, codes.reshape(values.shape)).set_dims(shape).transpose(*shape).values.ravel()
    )
    return pd.Categorical.from_codes(codes, texts)
