"""Reading back a file of probabilities or quantiles, or an export of a store's fields."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.times import MINUTE
from roadgrid.cubes.variables import VARIABLES, cf_attributes
from roadgrid.formats.grids.catalogue import file_format
from roadgrid.formats.grids.netcdf_output import as_one_lead
from roadgrid.formats.netcdf import LOCK

_LABELS = ("selection", "run", "lead")
_PROBABILITIES, _PERCENTILES = (5, 9), (6, 10)  # code table 4.0


def read_products(path: Path) -> xr.Dataset | None:
    """The products by `selection`, `run` and `lead`, and which were `made`; None for another file.

    The attribute `variable` says what they are of. A file of one selection has the label "".
    """
    reader = {"grib": _from_grib, "netcdf": _from_netcdf}.get(file_format(path) or "")
    if reader is None or (found := reader(path)) is None:
        return None
    if "selection" not in found.dims:
        grids = [name for name in found if "x" in found[name].dims]
        labels = {"selection": [""], "run": [found["run"].values], "lead": [found["lead"].values]}
        layers = found[grids].drop_vars(["run", "lead"]).expand_dims(labels)
        return layers.assign(found.drop_vars([*grids, "run", "lead"]).data_vars).assign(
            made=(_LABELS, [[[True]]])
        )
    return found.assign(made=found["length_scale"].notnull().transpose(*_LABELS))


def _from_netcdf(path: Path) -> xr.Dataset | None:
    try:
        with LOCK:
            file = as_one_lead(xr.open_dataset(path, decode_timedelta=True))
    except (OSError, ValueError):
        return None  # the reader of model files says what is wrong with it
    names = [name for name in map(str, file) if re.fullmatch(r"frost_probability|q[\d.]+", name)]
    if "length_scale" in file and "correction" in file and set(_LABELS) <= set(file.dims):
        title = file["correction"].attrs.get("long_name", "").removeprefix("correction of ")
        known = {cf_attributes(name)["long_name"]: name for name in VARIABLES}
        return file.assign_attrs(variable=known.get(title, title.replace(" ", "_")))
    with file:
        if not names or "variable" not in file.attrs:
            return None
        return file.load().assign(threshold=file[names[0]].attrs.get("threshold", 0))


def _from_grib(path: Path) -> xr.Dataset | None:
    import eccodes

    from roadgrid.formats.grids.grib_grids import read_definition
    from roadgrid.formats.grids.grib_messages import decode, handle_of, understood
    from roadgrid.formats.grids.grib_output import edition_of, in_own_unit, variable_of

    with path.open("rb") as file:
        head = file.read(16)
        # `grid` writes one message to a file of a product.
        if (
            not head.startswith(b"GRIB")
            or edition_of(head) != 2
            or int.from_bytes(head[8:]) != path.stat().st_size
        ):
            return None
        message = head + file.read()
    with understood(path, 0), handle_of(message) as handle:

        def key(name: str) -> int:
            return eccodes.codes_get(handle, name, int)

        template = key("productDefinitionTemplateNumber")
        if template not in _PROBABILITIES + _PERCENTILES or (variable := variable_of(handle)) is None:
            return None
        found, values = read_definition(handle).assign_attrs(variable=variable), decode(handle)
        if template in _PERCENTILES:
            found[f"q{key('percentileValue')}"] = (
                ("y", "x"),
                in_own_unit(values, variable),
                cf_attributes(variable),
            )
        elif key("probabilityType") == 0:
            limit = np.array(key("scaledValueOfLowerLimit") / 10 ** key("scaleFactorOfLowerLimit"))
            found["frost_probability"] = ("y", "x"), values / 100
            found["threshold"] = in_own_unit(limit, variable).round(2) + 0
        else:
            return None
        run, valid = (
            pd.Timestamp(f"{key(f'{which}Date')}T{key(f'{which}Time'):04d}").as_unit("ns")
            for which in ("data", "validity")
        )
        return found.assign_coords(run=run, lead=(valid - run) // MINUTE * MINUTE)
