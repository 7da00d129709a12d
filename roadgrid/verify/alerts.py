"""Warnings of ice against the road's sensors (Del Vecchio and others 2020, Tables 12 and 13)."""

import pandas as pd
import xarray as xr

from roadgrid.cubes.nights import Night
from roadgrid.cubes.times import DAY
from roadgrid.verify.cases import case_times, common_cases, ratio
from roadgrid.verify.contingency import contingency_scores, outcomes
from roadgrid.verify.sky import CLEAR, CLOUDY

#: In degC. The paper scores only the days on which the air was colder, since no other risks ice.
COLD_DAY = 4.0


def on_mild_days(air: xr.DataArray, cases: xr.DataArray, night: Night) -> xr.DataArray:
    """For each case, whether the `air` at its station was read that day, and never under `COLD_DAY`."""

    def days(cube: xr.DataArray) -> xr.DataArray:
        return night.clock_times(case_times(cube)).dt.floor(DAY)

    readings = pd.DataFrame(air.transpose("time", "station").values, columns=air.indexes["station"])
    lowest = readings.groupby(pd.DatetimeIndex(days(air).values)).min()
    wanted = days(cases).transpose("run", "lead")
    found = lowest.reindex(index=wanted.values.ravel(), columns=cases.indexes["station"]).to_numpy()
    return xr.DataArray(found.reshape(*wanted.shape, -1) >= COLD_DAY, dims=("run", "lead", "station"))


def alert_sums(
    probability: xr.Dataset, warned: xr.Dataset, observed: xr.DataArray, clearness: xr.DataArray | None
) -> xr.Dataset:
    """The outcomes and the squared error by `system`, `subset` of days and station, on the common cases."""
    said, observed = common_cases(probability, observed)
    terms = outcomes(warned.to_dataarray("system"), observed).assign(squared_error=(said - observed) ** 2)
    subsets = {"all": terms}
    if clearness is not None:
        subsets |= {"clear": terms.where(clearness > CLEAR, 0), "cloudy": terms.where(clearness < CLOUDY, 0)}
    sums = [each.sum(["run", "lead"]) for each in subsets.values()]
    return xr.concat(sums, pd.Index(list(subsets), name="subset", dtype=object))


def alert_tables(sums: xr.Dataset) -> dict[str, xr.Dataset]:
    """The scores of the whole network, and of each station that has cases."""

    def scores(sums: xr.Dataset) -> xr.Dataset:
        table = contingency_scores(sums).assign(
            brier=lambda table: ratio(sums["squared_error"], table["count"])
        )
        return table.transpose(..., "subset", "system")

    by_station = scores(sums)
    return {
        "alerts": scores(sums.sum("station")),
        "alerts_by_station": by_station.sel(station=by_station["count"].any(["subset", "system"])),
    }
