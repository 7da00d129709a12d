"""The Dask tasks that correct a grid. They take small arguments, and read and write the shared disk.

First each band of rows builds its weights once and applies them to every selection and lead. Then each lead
gathers its rows from the bands, decodes its field once, and writes a file for each selection.
"""

import pickle
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.errors import RoadgridError
from roadgrid.cubes.variables import cf_attributes
from roadgrid.formats.grids.netcdf_files import POST_PROCESSED
from roadgrid.formats.grids.quantities import Field, Label, cf_unit, own_units
from roadgrid.formats.grids.writing import file_name, write_netcdf
from roadgrid.spatial.interpolation import VARIANCE_ATTRIBUTES
from roadgrid.spatial.structure import Structure
from roadgrid.spatial.systems import StationSystem, patterns
from roadgrid.spatial.tiles import explained_variance, interpolate_cells


@dataclass(frozen=True)
class Plan:
    """What every task needs to know."""

    scratch: Path
    variable: str
    selections: list[str]
    structure: Structure
    shape: tuple[int, int]
    bands: list[slice]
    columns: slice
    variance: bool
    #: None keeps the input's GRIB messages; otherwise NetCDF, or the GRIB message to write into.
    output: str | bytes | None

    def put(self, name: str, content: object) -> None:
        (self.scratch / name).write_bytes(pickle.dumps(content))

    def get(self, name: str) -> Any:
        return pickle.loads((self.scratch / name).read_bytes())


def guarded(task: Callable[..., Any], *arguments: Any) -> Any:
    """Gives a task's error back, so that no other task is still writing when the caller tidies up."""
    try:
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
        system, shares = (
            StationSystem(places, plan.structure),
            np.zeros((len(values), *sea.shape), np.float32),
        )
        for present, cases in patterns(values):
            shares[cases] = explained_variance(system.inverse(present), places, cells, sea, plan.structure)
        np.save(plan.scratch / f"explained-{band}", shares.reshape(by_lead))


def correct_lead(plan: Plan, index: int, fields: dict[Label, Field], stored: dict[str, tuple]) -> str:
    """Write one lead's chunks of the `stored` arrays, and its files in the scratch folder, by their name."""
    made = {"correction": _gathered(plan, "correction", index)}
    if plan.variance:
        made["analysis_variance"] = (1 - _gathered(plan, "explained", index)).clip(0, 1)
    if "corrected" in stored:
        raw = np.mean([field.values() for field in fields.values()], axis=0)
        made["corrected"] = next(iter(fields.values())).bounded(raw + made["correction"])
    for name, (array, chunks) in stored.items():
        for chunk, values in zip(chunks, made[name], strict=True):
            array[chunk] = values
    write = _as_netcdf if plan.output == "netcdf" else _as_grib
    return write(plan, index, fields, made)


def _gathered(plan: Plan, name: str, index: int) -> NDArray[np.float32]:
    whole = np.zeros((len(plan.selections), *plan.shape), np.float32)
    for band, rows in enumerate(plan.bands):
        whole[:, rows, plan.columns] = np.load(plan.scratch / f"{name}-{band}.npy", mmap_mode="r")[index]
    return whole


def _as_grib(plan: Plan, index: int, fields: dict[Label, Field], made: dict[str, NDArray]) -> str:
    members = [label.member for label in fields if label.member is not None]
    by_member = [list(_messages(plan, label, field, made, members)) for label, field in fields.items()]
    label, edition = next(iter(fields)), by_member[0][0][7]
    name = file_name(plan.variable, label.run, label.lead, f"grib{edition}")
    # Each file is written whole, since Dask repeats the task of a worker that died.
    for selection, *messages in zip(plan.selections, *by_member, strict=True):
        (plan.scratch / selection / name).write_bytes(b"".join(messages))
    return name


def _messages(plan: Plan, label: Label, field: Field, made: dict, members: list[str]) -> Iterator[bytes]:
    from roadgrid.formats.grids import grib_messages, grib_output

    if isinstance(plan.output, bytes):
        raw = field.values()
        for correction in made["correction"]:
            yield grib_output.from_template(
                plan.output,
                field.bounded(raw + correction),
                variable=plan.variable,
                label=label,
                members=members,
                statistic=field.record.statistic,
                period=field.period,
            )
        return
    source = field.record.source
    assert isinstance(source, grib_messages.GribField)
    message = source.message()
    with grib_messages.understood(source.path, source.offset):
        with grib_messages.handle_of(message) as handle:
            decoded, step = grib_messages.decode(handle), grib_output.packing_step(handle)
        for correction in made["correction"]:
            with grib_messages.handle_of(message) as handle:
                yield grib_output.repacked(
                    handle, field.corrected(decoded, np.rint(correction / step) * step)
                )


def _as_netcdf(plan: Plan, index: int, fields: dict[Label, Field], made: dict[str, NDArray]) -> str:
    (label, first), raws = (
        next(iter(fields.items())),
        [field.record.source.values() for field in fields.values()],
    )
    grid, stations = plan.get("grid")
    cube = grid.assign_coords(run=label.run.to_datetime64(), lead=label.lead.to_timedelta64())
    name = file_name(plan.variable, label.run, label.lead, "nc")
    for place, selection in enumerate(plan.selections):
        correction = made["correction"][place]
        layers = np.array(
            [field.corrected(raw, correction) for field, raw in zip(fields.values(), raws, strict=True)],
            np.float32,
        )
        described = cf_attributes(plan.variable) | {"units": cf_unit(first.record.units)}
        corrected = xr.DataArray(
            layers,
            dims=("member", "y", "x"),
            coords={"member": [each.member for each in fields]},
            attrs=described,
        )
        cube[plan.variable] = corrected.isel(member=0, drop=True) if label.member is None else corrected
        cube["correction"] = (
            ("y", "x"),
            correction,
            correction_attributes(plan.variable, own_units(first.record)),
        )
        if plan.variance:
            cube["analysis_variance"] = (("y", "x"), made["analysis_variance"][place], VARIANCE_ATTRIBUTES)
        used = stations.isel(station=stations["used"].values[index, place]).drop_vars("used")
        history = {"selection": selection, "source": POST_PROCESSED, **asdict(plan.structure)}
        write_netcdf(cube.merge(used).assign_attrs(history), plan.scratch / selection / name)
    return name


def correction_attributes(variable: str, units: str) -> dict[str, str]:
    """A difference of temperatures is in K, which no program will shift by 273.15."""
    return {
        "long_name": f"correction of {cf_attributes(variable)['long_name']}",
        "units": "K" if units == "degC" else units,
    }
