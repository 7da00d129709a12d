"""Nights: which times belong to one, which run decides it, and how cold it gets."""

import re
from dataclasses import dataclass
from datetime import tzinfo
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.pairing import valid_times
from roadgrid.cubes.times import DAY, HOUR, DurationLike, as_duration, as_zone
from roadgrid.verify.cases import Systems, case_times, common_cases

#: A night counts when it has this share of the times that the best-covered night has.
ENOUGH = 2 / 3


@dataclass(frozen=True)
class Night:
    """The hours from `start` to `end`, both included, on the clocks of a time zone."""

    start: int
    end: int
    zone: tzinfo

    @classmethod
    def parse(cls, hours: str = "18-06", timezone: str = "UTC") -> Self:
        """A night from hours like ``18-06`` and a zone like ``Europe/Copenhagen``."""
        found = re.fullmatch(r"([01]?\d|2[0-3])-([01]?\d|2[0-3])", hours)
        if not found or int(found[1]) == int(found[2]):
            raise InputError(f"{hours!r} is not a night. Give its first and last hour, like 18-06.")
        return cls(int(found[1]), int(found[2]), as_zone(timezone))

    def local(self, times: xr.DataArray) -> xr.DataArray:
        """What the zone's clocks show at these UTC times."""
        clock = pd.DatetimeIndex(times.values.ravel(), tz="UTC").tz_convert(self.zone).tz_localize(None)
        return times.copy(data=clock.values.reshape(times.shape))

    def of(self, times: xr.DataArray) -> xr.DataArray:
        """The date on which each time's night began; NaT by day."""
        since_start = self.local(times) - self.start * HOUR
        date = since_start.dt.floor("D")
        return date.where(since_start - date <= (self.end - self.start) * HOUR % DAY).rename("night")


def night_minima(
    forecasts: Systems,
    observed: xr.DataArray,
    *,
    timezone: str = "UTC",
    night: str = "18-06",
    delay: DurationLike = 0,
) -> xr.Dataset:
    """The lowest `forecast` and `observed` value of each `night`, over the times that all have.

    Cases are by `time`, or by `run` and `lead`. A road is treated once a night, so one run decides: the
    newest that was issued by nightfall and covers the night.
    """
    forecast, observed = common_cases(forecasts, observed)
    nights = decided_nights(observed, Night.parse(night, timezone), delay=as_duration(delay))
    return lowest(xr.Dataset({"forecast": forecast, "observed": observed}), nights)


def decided_nights(cube: xr.Dataset | xr.DataArray, night: Night, *, delay: pd.Timedelta) -> xr.DataArray:
    """The night that each case helps to decide, or NaT. Only the cube's times are used; the attribute
    `needed` is the number of cases that a night must have."""
    if "lead" in cube.dims:
        nights = night.of(valid_times(cube)).transpose("run", "lead")
        nights = nights.where(night.local(cube["run"] + delay) <= nights + night.start * HOUR)
        runs = np.repeat(np.arange(nights.sizes["run"]), nights.sizes["lead"])
    else:
        nights = night.of(case_times(cube))
        runs = np.zeros(nights.size, int)
    cases = pd.DataFrame({"night": nights.values.ravel(), "run": runs})
    cover = cases.groupby(["night", "run"])["run"].transform("size").fillna(0)
    needed = max(int(np.ceil(ENOUGH * np.max(cover.to_numpy(), initial=0) - 1e-9)), 1)
    newest = cases["run"].where(cover >= needed).groupby(cases["night"]).transform("max")
    return nights.where((cases["run"] == newest).to_numpy().reshape(nights.shape)).assign_attrs(needed=needed)


def lowest(cases: xr.Dataset, nights: xr.DataArray) -> xr.Dataset:
    """Each variable's minimum by `night`; NaN where too few of the night's cases are present."""
    labels = nights.values.ravel()
    order = np.argsort(labels, kind="stable")[: np.count_nonzero(~np.isnat(labels))]
    dates, starts = np.unique(labels[order], return_index=True)
    minima = xr.apply_ufunc(
        _minima,
        cases.compute(),
        input_core_dims=[nights.dims],
        output_core_dims=[["night"]],
        kwargs={"dims": nights.ndim, "order": order, "starts": starts, "needed": nights.attrs["needed"]},
    )
    return minima.assign_coords(night=dates)


def _minima(values: NDArray, *, dims: int, order: NDArray, starts: NDArray, needed: int) -> NDArray:
    by_night = values.reshape(*values.shape[:-dims], -1)[..., order]
    present = np.add.reduceat(~np.isnan(by_night), starts, axis=-1, dtype=int)
    return np.where(present >= needed, np.fmin.reduceat(by_night, starts, axis=-1), np.nan)
