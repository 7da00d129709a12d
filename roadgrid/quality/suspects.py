"""Flags counted by station."""

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.flags import Flag, flag_name

CHECKS = [str(flag.name).lower() for flag in Flag]
_CELLS_IN_A_SLAB = 8_000_000


def flag_counts(observations: xr.Dataset) -> pd.DataFrame:
    """By variable and station: the `readings`, how many are `flagged`, the count of each check, and the time
    of the `last` flagged one."""
    names = sorted(str(name) for name in observations.data_vars if flag_name(str(name)) in observations)
    length = max(_CELLS_IN_A_SLAB // observations.sizes["station"], 1)
    slabs = [
        observations.isel(time=slice(at, at + length)) for at in range(0, observations.sizes["time"], length)
    ]
    counts = [_counted(slab, name) for name in names for slab in slabs]
    totals = dict.fromkeys(["readings", "flagged", *CHECKS], "sum") | {"last": "max"}
    table = pd.concat(counts) if counts else pd.DataFrame(columns=["variable", "station", *totals])
    return table.groupby(["variable", "station"]).agg(totals)


def _counted(slab: xr.Dataset, name: str) -> pd.DataFrame:
    values, flags = (
        slab[each].compute().transpose("time", "station").values for each in (name, flag_name(name))
    )
    time, station = np.nonzero(flags)
    bits, size = flags[time, station], slab.sizes["station"]
    faulty = bits != Flag.UNTESTED
    last = pd.Series(slab["time"].values[time[faulty]]).groupby(station[faulty]).max()
    return pd.DataFrame(
        {
            "variable": name,
            "station": slab["station"].values,
            "readings": np.count_nonzero(~np.isnan(values), axis=0),
            "flagged": np.bincount(station[faulty], minlength=size),
            **{
                check: np.bincount(station[bits & np.uint8(flag) > 0], minlength=size)
                for check, flag in zip(CHECKS, Flag, strict=True)
            },
            "last": last.reindex(range(size)).to_numpy(),
        }
    )
