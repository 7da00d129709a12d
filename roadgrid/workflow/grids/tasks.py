"""The Dask tasks that correct a grid. They take small arguments, and read and write the shared disk.

First each band of rows builds its weights once and applies them to every selection and lead. Then each lead
gathers its rows from the bands, decodes its field once, and writes a file for each selection.
"""

import pickle
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import dask
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from roadgrid.correct.products import Subject, product_named
from roadgrid.cubes.errors import RoadgridError
from roadgrid.formats.grids.netcdf_files import POST_PROCESSED
from roadgrid.formats.grids.netcdf_output import corrected_variable, write_lead
from roadgrid.formats.grids.quantities import Field, Label
from roadgrid.formats.grids.writing import OutputFormat, file_name, in_own_unit
from roadgrid.options.spelling import Spelling, current_spelling, use_spelling
from roadgrid.spatial.structure import Structure
from roadgrid.spatial.systems import StationSystem, patterns
from roadgrid.spatial.tiles import explained_variance, interpolate_cells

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
    output: OutputFormat

    def put(self, name: str, content: object) -> None:
        (self.scratch / name).write_bytes(pickle.dumps(content))

    def get(self, name: str) -> Any:
        return pickle.loads((self.scratch / name).read_bytes())


def run_tasks(task: Callable[..., Any], arguments: Iterable[tuple]) -> list:
    """Call a task with each set of arguments, on the active scheduler."""
    # Inside a `partial`, the arguments are not searched for Dask collections, which would take long.
    calls = (partial(result_or_error, current_spelling(), task, *each) for each in arguments)
    results = dask.compute(
        *(dask.delayed(call)(dask_key_name=f"{task.__name__}-{uuid4().hex}") for call in calls)
    )
    if errors := [result for result in results if isinstance(result, Exception)]:
        raise errors[0]
    return list(results)


def result_or_error(spelling: Spelling, task: Callable[..., Any], *arguments: Any) -> Any:
    """Gives a task's error back, so that no other task is still writing when the caller tidies up."""
    try:
        with use_spelling(spelling):
            return task(*arguments)
    except (RoadgridError, OSError) as error:
        return error


def interpolate_band(plan: Plan, band: int) -> None:
    """Leave the band's corrections, by lead, selection, row and column, in the scratch folder."""
    values, coefficients, places = plan.get("stations")
    cells, sea = plan.get(f"cells-{band}")
    by_lead = (-1, len(plan.selections), *sea.shape)
    np.save(
        plan.scratch / f"correction-{band}",
        interpolate_cells(coefficients, places, cells, sea, plan.structure).reshape(by_lead),
    )
    if plan.variance:
        system = StationSystem(places, plan.structure)
        shares = np.zeros((len(values), *sea.shape), np.float32)
        for present, cases in patterns(values):
            shares[cases] = explained_variance(system.inverse(present), places, cells, sea, plan.structure)
        np.save(plan.scratch / f"explained-{band}", shares.reshape(by_lead))


def correct_lead(plan: Plan, index: int, fields: dict[Label, Field], stored: Chunks) -> str:
    """Write one lead's chunks of the `stored` arrays, and its files in the scratch folder, by their name."""
    decoded = {label: field.record.source.values() for label, field in fields.items()}
    dims = ("selection", "y", "x")
    forecast = xr.Dataset({"correction": (dims, _gather(plan, "correction", index))})
    if plan.variance:
        forecast["analysis_variance"] = (dims, (1 - _gather(plan, "explained", index)).clip(0, 1))
    if "corrected" in stored:
        raw = np.mean([in_own_unit(field, decoded[label]) for label, field in fields.items()], axis=0)
        forecast["raw"] = (dims[1:], raw)
    for name, (array, chunks) in stored.items():
        layers = product_named(name).formula(forecast, plan.subject).transpose(*dims)
        for chunk, layer in zip(chunks, layers.values, strict=True):
            array[chunk] = layer
    run, lead, _ = next(iter(fields))
    # Each file is written whole, since Dask repeats the task of a worker that died.
    for place, selection in enumerate(plan.selections):
        own = forecast.isel(selection=place)
        if plan.output.is_netcdf:
            name = file_name(plan.subject.variable, run, lead, "nc")
            cube = _blank_cube(plan, index, place).assign_coords(run=run, lead=lead)
            cube[plan.subject.variable] = corrected_variable(fields, decoded, own["correction"].values)
            for product in map(product_named, own.drop_vars("raw", errors="ignore")):
                values = product.formula(own, plan.subject)
                cube[product.name] = values.assign_attrs(product.attributes(plan.subject))
            write_lead(cube, plan.scratch / selection / name)
        else:
            content, ending = plan.output.corrected_grib(fields, decoded, own["correction"].values)
            name = file_name(plan.subject.variable, run, lead, ending)
            (plan.scratch / selection / name).write_bytes(content)
    return name


def _gather(plan: Plan, name: str, index: int) -> NDArray[np.float32]:
    whole = np.zeros((len(plan.selections), *plan.shape), np.float32)
    for band, rows in enumerate(plan.bands):
        whole[:, rows, plan.columns] = np.load(plan.scratch / f"{name}-{band}.npy", mmap_mode="r")[index]
    return whole


def _blank_cube(plan: Plan, index: int, place: int) -> xr.Dataset:
    """The grid with the stations used for a lead and a selection, and with how they were interpolated."""
    grid, stations = plan.get("grid")
    used = stations.isel(station=stations["used"].values[index, place]).drop_vars("used")
    history = {"selection": plan.selections[place], "source": POST_PROCESSED, **asdict(plan.structure)}
    return grid.merge(used).assign_attrs(history)
