"""Fields written one file a lead, as GRIB or CF NetCDF."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.times import HOUR, MINUTE, run_stamp
from roadgrid.formats.grids.catalogue import file_format
from roadgrid.formats.grids.cf_times import statistic_of
from roadgrid.formats.grids.netcdf_output import write_lead
from roadgrid.formats.grids.quantities import Field, Label
from roadgrid.formats.whole_files import whole_file
from roadgrid.options.grids import GridOptions
from roadgrid.options.spelling import spell

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class OutputFormat:
    """NetCDF or GRIB. GRIB goes into the `template` if there is one, else into the input's own messages."""

    is_netcdf: bool
    variable: str
    template: bytes | None = None

    @classmethod
    def choose(
        cls, fields: Sequence[Field], grid: xr.Dataset, format: str | None, variable: str, *, derived: bool
    ) -> "OutputFormat":
        """The `format` asked for, or else that of the fields' first file.

        A product that is `derived`, or of another variable than the fields, cannot go into their messages.
        """
        paths = list(dict.fromkeys(field.record.source.path for field in fields))
        formats = [file_format(path) for path in paths]
        if (format or formats[0]) != "grib":
            return cls(True, variable)
        if set(formats) == {"grib"} and not derived and variable == fields[0].record.name:
            return cls(False, variable)
        try:
            return cls(False, variable, grib_template(grid, variable, like=fields[0], path=paths[0]))
        except InputError as error:
            if format is not None:
                raise
            log.warning("%s NetCDF is written.", str(error).rpartition(" Use ")[0])
            return cls(True, variable)

    def product_grib(self, values: NDArray, label: Label, like: Field, **coding: Any) -> bytes:
        """The message of a product, for the times of a field."""
        from roadgrid.formats.grids.grib_output import from_template

        assert self.template is not None
        about: dict[str, Any] = {
            "statistic": like.record.statistic,
            "period": like.period,
            "variable": self.variable,
        }
        single = label._replace(member=None)
        return from_template(self.template, values, label=single, members=[], **about | coding)

    def corrected_grib(
        self, fields: Mapping[Label, Field], decoded: Mapping[Label, NDArray], correction: NDArray
    ) -> tuple[bytes, str]:
        """A file's content and its ending: each member's `decoded` values plus the correction."""
        from roadgrid.formats.grids import grib_output

        if self.template is None:
            messages = [
                grib_output.corrected_copy(field, decoded[label], correction)
                for label, field in fields.items()
            ]
        else:
            members = _members(fields)
            messages = [
                grib_output.from_template(
                    self.template,
                    field.bounded(field.in_own_unit(decoded[label]) + correction),
                    variable=self.variable,
                    label=label,
                    members=members,
                    statistic=field.record.statistic,
                    period=field.period,
                )
                for label, field in fields.items()
            ]
        return b"".join(messages), f"grib{grib_output.edition_of(messages[0])}"


def _members(labels: Iterable[Label]) -> list[str]:
    return [label.member for label in labels if label.member is not None]


def file_name(variable: str, run: pd.Timestamp, lead: pd.Timedelta, ending: str) -> str:
    """
    >>> file_name("air_temperature", pd.Timestamp("2024-01-15T06"), pd.Timedelta("3h15min"), "grib2")
    'air_temperature_202401150600_00315.grib2'
    """
    hours, minutes = divmod(lead // MINUTE, 60)
    return f"{variable}_{run_stamp(run)}_{hours:03d}{minutes:02d}.{ending}"


def grib_template(
    grid: xr.Dataset, variable: str, *, like: Field | None = None, path: Path | None = None
) -> bytes:
    """The message that fields on a grid are written into, or a message that says why there is none."""
    from roadgrid.formats.grids.grib_output import template

    try:
        return template(grid, variable, like)
    except InputError as error:
        raise InputError(
            f"{variable} cannot be written as GRIB: {error}. Use {spell('format', 'netcdf')}.", path=path
        ) from None


def write_grid(field: xr.DataArray, out: PathLike, *, format: str = "netcdf") -> list[Path]:
    """Write one file for each run and lead, and return their paths. It is not marked as post-processed.

    - `field`: A variable of a cube like `read_grid`'s, in roadgrid's unit.
    - `out`: The folder to write to.
    - `format`: ``netcdf`` or ``grib``, which is edition 2.
    """
    is_grib = GridOptions.of(format=format).format == "grib"
    variable = str(field.name)
    field = field.expand_dims([dim for dim in ("run", "lead") if dim not in field.dims])
    template = grib_template(field.coords.to_dataset(), variable) if is_grib else None
    paths = []
    for run in field.indexes["run"]:
        for lead in field.indexes["lead"]:
            paths.append(Path(out) / file_name(variable, run, lead, "grib2" if template else "nc"))
            one = field.sel(run=run, lead=lead).transpose(..., "y", "x").compute()
            with whole_file(paths[-1]) as file:
                if template:
                    file.write_bytes(_messages(one, template, run, lead))
                else:
                    write_lead(one.to_dataset(), file)
    return paths


def _messages(field: xr.DataArray, template: bytes, run: pd.Timestamp, lead: pd.Timedelta) -> bytes:
    from roadgrid.formats.grids.grib_output import from_template

    members = [str(member) for member in field["member"].values] if "member" in field.dims else []
    labels = [Label(run, lead, member) for member in members] or [Label(run, lead, None)]
    layers = zip(labels, field.values.reshape(-1, *field.shape[-2:]), strict=True)
    statistic = statistic_of(field)
    hours = field.attrs.get("period_hours")
    if statistic and hours is None:
        raise InputError(
            f"{field.name} is a {statistic} over a period that GRIB needs to know. "
            "Give it the attribute period_hours, or write NetCDF."
        )
    encode = partial(
        from_template, template, variable=str(field.name), members=members, statistic=statistic, marked=False
    )
    return b"".join(encode(values, label=label, period=hours and hours * HOUR) for label, values in layers)
