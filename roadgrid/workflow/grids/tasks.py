"""The Dask tasks that correct a grid. They take small arguments, and read and write the shared disk.

First each band of rows finds its terrain, and the equations among the stations are solved. Then each band
builds its weights once and applies them to every selection and lead. Last, each lead gathers its rows from
the bands, decodes its field once, and writes each selection's products.
"""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.correct.places import PlaceForecast
from roadgrid.correct.products import Subject, product_named
from roadgrid.formats.grids.catalogue import Catalogue
from roadgrid.formats.grids.netcdf_files import POST_PROCESSED
from roadgrid.formats.grids.netcdf_output import corrected_variable, write_lead
from roadgrid.formats.grids.quantities import Field, Label
from roadgrid.formats.grids.ranges import RangeCheck
from roadgrid.formats.grids.reading import read_fields
from roadgrid.formats.grids.writing import OutputFormat, file_name
from roadgrid.spatial.districts import station_system
from roadgrid.spatial.interpolation import cells_of
from roadgrid.spatial.structure import TERRAIN, Structure
from roadgrid.spatial.tiles import explained_variance, interpolate_cells
from roadgrid.workflow.grids import scratch

_DIMS = ("selection", "y", "x")
#: For each stored product, its array and the position in it of each selection's field.
Chunks = dict[str, tuple[Any, list[tuple[int, ...]]]]


@dataclass(frozen=True)
class Plan:
    """What every task needs to know."""

    scratch: Path
    subject: Subject
    selections: list[str]
    structure: Structure
    shape: tuple[int, int]
    bands: list[slice]
    columns: slice
    variance: bool
    #: The format of each product.
    outputs: dict[str, OutputFormat]
    #: Whether cells need more than the interpolation: the network's model, or a distribution.
    by_cell: bool
    cf: bool = False

    def folder(self, selection: str, product: str) -> Path:
        """Where files go, within the output folder."""
        return Path(selection if len(self.selections) > 1 else "", "" if product == "corrected" else product)

    @property
    def files(self) -> Path:
        """What is in this folder moves to the output folder when all is done."""
        return self.scratch / "files"

    def put(self, name: str, content: object) -> None:
        scratch.put(self.scratch / name, content)

    def get(self, name: str) -> Any:
        return scratch.get(self.scratch / name)


def survey_band(plan: Plan, band: int) -> tuple[set[str], bool]:
    """Leave the band's terrain in the scratch folder. Gives the kinds that it has, and if it has land."""
    cells = plan.get("ground").cells(y=plan.bands[band], x=plan.columns)
    plan.put(f"terrain-{band}", {name: cells[name].variable for name in TERRAIN})
    known = {name for name in TERRAIN if np.isfinite(cells[name].values).any()}
    return known, bool((cells["land_fraction"].values > 0).any())


def solve_cases(plan: Plan, cases: slice) -> NDArray:
    """The stations' coefficients for some leads and selections."""
    values, places, _ = plan.get("stations")
    return station_system(places, plan.structure).coefficients(values[cases])


def interpolate_band(plan: Plan, band: int) -> None:
    """Leave the band's corrections, by lead, selection, row and column, in the scratch folder."""
    (values, places, terrain), coefficients = plan.get("stations"), plan.get("coefficients")
    block = plan.get("ground").grid.isel(y=plan.bands[band], x=plan.columns)
    block = block.assign(plan.get(f"terrain-{band}"))
    cells, sea = cells_of(block, terrain)
    by_lead = (-1, len(plan.selections), *sea.shape)
    np.save(
        plan.scratch / f"correction-{band}",
        interpolate_cells(coefficients, places, cells, sea, plan.structure).reshape(by_lead),
    )
    if plan.by_cell:
        plan.put(f"places-{band}", plan.get("forecast").describe(block))
    if plan.variance:
        shares = explained_variance(station_system(places, plan.structure), values, cells, sea)
        np.save(plan.scratch / f"explained-{band}", shares.reshape(by_lead))


def correct_lead(
    plan: Plan, index: int, fields: dict[Label, Field], others: Catalogue, stored: Chunks
) -> tuple[list[Path], RangeCheck]:
    """Write one lead's chunks of the `stored` arrays, and its files. `others` are the model's predictors.

    A lead that is impossible gets no file.
    """
    check = RangeCheck()
    decoded = {label: check.decode(field) for label, field in fields.items()}
    if len(check.withheld) == len(fields):
        for array, chunks in stored.values():
            for chunk in chunks:
                array[chunk] = np.nan
        return [], check
    forecast = xr.Dataset({"correction": (_DIMS, _gather(plan, "correction", index))})
    if plan.by_cell or "corrected" in stored or set(plan.outputs) != {"corrected"}:
        raw = np.mean([field.in_own_unit(decoded[label]) for label, field in fields.items()], axis=0)
        forecast["raw"] = (_DIMS[1:], raw)
    if plan.by_cell:
        forecast = _complete(plan, forecast, next(iter(fields)).lead, others)
    if plan.variance:
        forecast["analysis_variance"] = (_DIMS, (1 - _gather(plan, "explained", index)).clip(0, 1))
    products = {
        name: product_named(name).formula(forecast, plan.subject).astype(np.float32).transpose(*_DIMS)
        for name in {*stored, *plan.outputs.keys() - {"corrected"}}
    }
    for name, (array, chunks) in stored.items():
        for chunk, layer in zip(chunks, products[name].values, strict=True):
            array[chunk] = layer
    # Each file is written whole, since Dask repeats the task of a worker that died.
    paths = [
        _write_corrected(plan, index, place, fields, decoded, forecast.isel(selection=place))
        if name == "corrected"
        else _write_product(plan, index, place, fields, name, products[name][place])
        for place in range(len(plan.selections))
        for name in plan.outputs
    ]
    return paths, check


def _complete(plan: Plan, interpolated: xr.Dataset, lead: pd.Timedelta, others: Catalogue) -> xr.Dataset:
    """The forecast in each cell, from its first guess and the interpolated residuals."""
    forecast: PlaceForecast = plan.get("forecast")
    places = xr.concat([plan.get(f"places-{band}") for band in range(len(plan.bands))], "y")
    fields = xr.Dataset({forecast.first_guess: interpolated["raw"].expand_dims(lead=[lead])})
    if others.fields:
        more = read_fields(others, forecast.fields[1:], plan.get("angle"))
        fields = fields.merge(more.isel(run=0, drop=True) if more else more)
    residual = interpolated["correction"].expand_dims(lead=[lead])
    return forecast.complete(places, fields, residual).isel(lead=0, drop=True)


def _write_corrected(
    plan: Plan, index: int, place: int, fields: dict[Label, Field], decoded: dict, forecast: xr.Dataset
) -> Path:
    """Each member with the correction added, as like the model's own file as can be."""
    output, correction, variable = (
        plan.outputs["corrected"],
        forecast["correction"].values,
        plan.subject.variable,
    )
    if not output.is_netcdf:
        content, ending = output.corrected_grib(fields, decoded, correction)
        path = _path(plan, place, "corrected", fields, ending)
        (plan.files / path).write_bytes(content)
        return path
    layers = {variable: corrected_variable(fields, decoded, correction, variable)}
    for name in ("correction", "analysis_variance"):
        if name in forecast:
            layers[name] = forecast[name].assign_attrs(product_named(name).attributes(plan.subject))
    return _write_netcdf(plan, index, place, fields, "corrected", layers)


def _write_product(
    plan: Plan, index: int, place: int, fields: dict[Label, Field], name: str, values: xr.DataArray
) -> Path:
    output, product = plan.outputs[name], product_named(name)
    if output.is_netcdf or product.grib is None:
        layer = values.drop_attrs().assign_attrs(product.attributes(plan.subject))
        return _write_netcdf(plan, index, place, fields, name, {name: layer})
    path = _path(plan, place, name, fields, "grib2")
    label, like = next(iter(fields.items()))
    content = output.product_grib(values.values, label, like, **product.grib(plan.subject))
    (plan.files / path).write_bytes(content)
    return path


def _write_netcdf(
    plan: Plan, index: int, place: int, fields: dict[Label, Field], product: str, layers: dict
) -> Path:
    run, lead, _ = next(iter(fields))
    path = _path(plan, place, product, fields, "nc")
    cube = _blank_cube(plan, index, place).assign_coords(run=run, lead=lead).assign(layers)
    write_lead(
        cube.assign_attrs(variable=plan.subject.variable),
        plan.files / path,
        like=next(iter(fields.values())),
        cf=plan.cf,
    )
    return path


def _path(plan: Plan, place: int, product: str, fields: dict[Label, Field], ending: str) -> Path:
    run, lead, _ = next(iter(fields))
    return plan.folder(plan.selections[place], product) / file_name(plan.subject.variable, run, lead, ending)


def _gather(plan: Plan, name: str, index: int) -> NDArray[np.float32]:
    whole = np.zeros((len(plan.selections), *plan.shape), np.float32)
    for band, rows in enumerate(plan.bands):
        whole[:, rows, plan.columns] = np.load(plan.scratch / f"{name}-{band}.npy", mmap_mode="r")[index]
    return whole


def _blank_cube(plan: Plan, index: int, place: int) -> xr.Dataset:
    """The grid with the stations used for a lead and a selection, and with how they were interpolated."""
    grid, stations = plan.get("ground").grid.coords.to_dataset(), plan.get("network")
    used = stations.isel(station=stations["used"].values[index, place]).drop_vars("used")
    history = {"selection": plan.selections[place], "source": POST_PROCESSED, **asdict(plan.structure)}
    return grid.merge(used).assign_attrs(history)
