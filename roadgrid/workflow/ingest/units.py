"""Holding temperatures without a unit against the forecasts, the stored readings, and the climate."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.history import first_guesses
from roadgrid.cubes.times import HOUR
from roadgrid.formats.tabular.names import TEMPERATURES
from roadgrid.formats.tabular.rows import Table
from roadgrid.options.spelling import spell
from roadgrid.quality.units import is_too_warm, unit_by_witness
from roadgrid.store import layout
from roadgrid.store.store import Store

_ROWS_OF_A_FILE, _ROWS_OF_A_CALL = 60, 3_000
_ROWS_SEARCHED = 1_000_000
_NEAR_IN_TIME = 3 * HOUR


def check_against_climate_and_readings(store: Store, tables: list[Table]) -> None:
    """Before the tables are merged, so that they are not their own witness."""
    for name, rows in _samples(tables).items():
        latitude = (
            store.read(layout.STATIONS)["latitude"].to_series().reindex(rows["station"]).to_numpy(float)
        )
        rows = rows.assign(latitude=latitude, witness=_stored_readings(store, name, rows))
        for number, own in rows.groupby("table"):
            table, values = tables[int(str(number))], own["value"].to_numpy()
            if unit := unit_by_witness(values, own["witness"].to_numpy()):
                raise _doubt(table, name, unit, "beside the observations in the store")
            days, on_ground = own["time"].dt.day_of_year.to_numpy(), name not in TEMPERATURES[:2]
            if is_too_warm(values, own["latitude"].to_numpy(), days, on_ground=on_ground):
                unit = "degF" if (values % 1).any() else "degF or 0.1 degC"
                raise _doubt(table, name, unit, "for their latitude and season")


def check_against_forecasts(store: Store, tables: list[Table]) -> None:
    """After the forecasts are merged."""
    readings = [table for table in tables if table.report.kind == "observations"]
    if layout.FORECASTS not in store:
        return
    shared = {
        name for table in tables if table.report.kind == "forecasts" for name in table.report.units_given
    }
    for name, rows in _samples(readings, also=shared).items():
        forecasts = store.read(layout.FORECASTS)
        if (guess := next((each for each in first_guesses(name) if each in forecasts), None)) is None:
            continue
        for number, own in rows.assign(witness=_forecasts_for(forecasts[guess], rows)).groupby("table"):
            table = readings[int(str(number))]
            # The sun heats a road far above the air.
            limit = np.inf if guess == name else 10
            witness = own["witness"].where(own["witness"] < limit).to_numpy()
            if not (unit := unit_by_witness(own["value"].to_numpy(), witness)):
                continue
            if name in table.unstated:
                raise _doubt(table, name, unit, "beside the forecasts")
            raise InputError(
                f"{spell('units')} gave the unit of {name} to the forecasts too, and they then lie far from "
                "these observations. Ingest the forecasts in a call of their own.",
                path=table.report.path,
            )


def _doubt(table: Table, name: str, unit: str, evidence: str) -> InputError:
    def for_all(unit: str) -> str:
        """A file seldom mixes scales without a word."""
        return " ".join(spell("units", {each: unit}) for each in table.unstated)

    choices = " or ".join(map(for_all, unit.split(" or ")))
    return InputError(
        f"The values of {table.unstated[name]!r} look like {unit}, not degC, {evidence}. Give {choices}. "
        f"If they really are degC, give {for_all('degC')}.",
        path=table.report.path,
    )


def _samples(tables: list[Table], also: set[str] | None = None) -> dict[str, pd.DataFrame]:
    """By variable, evenly spread rows of each table: `table`, `station`, `time` and `value`."""
    count = max(min(_ROWS_OF_A_FILE, _ROWS_OF_A_CALL // max(len(tables), 1)), 4)
    samples: dict[str, list[pd.DataFrame]] = {}
    for number, table in enumerate(tables):
        names = table.unstated.keys() | (table.report.units_given & (also or set()))
        for name in sorted(names & set(TEMPERATURES)) if table.report.kind != "stations" else ():
            stride = max(len(table.labels) // _ROWS_SEARCHED, 1)
            present = stride * np.flatnonzero(~np.isnan(table.values[name][::stride]))
            present = present if len(present) >= count else np.flatnonzero(~np.isnan(table.values[name]))
            if len(chosen := present[:: max(len(present) // count, 1)]):
                labels = pd.DataFrame({dim: np.asarray(at) for dim, at in table.labels.iloc[chosen].items()})
                time = labels["time"] if "time" in labels else labels["run"] + labels["lead"]
                rows = {
                    "station": labels["station"].astype(str),
                    "time": time,
                    "value": table.values[name][chosen],
                }
                samples.setdefault(name, []).append(pd.DataFrame(rows).assign(table=number))
    return {name: pd.concat(each, ignore_index=True) for name, each in samples.items()}


def _stored_readings(store: Store, name: str, rows: pd.DataFrame) -> NDArray:
    """For each row, the station's own reading at about that time, or else the network's median."""
    readings = store.read(layout.OBSERVATIONS) if layout.OBSERVATIONS in store else xr.Dataset()
    if name not in readings:
        return np.full(len(rows), np.nan)
    at = readings.indexes["time"].get_indexer(
        pd.DatetimeIndex(rows["time"]), "nearest", tolerance=_NEAR_IN_TIME
    )
    times = np.unique(at[at >= 0])
    held = pd.DataFrame(readings[name].isel(time=times).transpose("time", "station").values, times).reindex(
        at
    )
    stations = readings.indexes["station"].get_indexer(pd.Index(rows["station"]))
    own = np.where(stations >= 0, held.to_numpy(float)[np.arange(len(rows)), stations], np.nan)
    return np.where(np.isnan(own), held.median(axis=1).where(held.count(axis=1) >= 3), own)


def _forecasts_for(forecasts: xr.DataArray, rows: pd.DataFrame) -> NDArray:
    """For each row, the forecast of the latest run that has a lead at about that time."""
    runs, leads, times = forecasts.indexes["run"], forecasts.indexes["lead"], pd.DatetimeIndex(rows["time"])
    run = runs.searchsorted(times - leads[0], side="right") - 1
    positions = {
        "run": run,
        "lead": leads.get_indexer(times - runs[run], "nearest", tolerance=_NEAR_IN_TIME),
        "station": forecasts.indexes["station"].get_indexer(pd.Index(rows["station"])),
    }
    found = np.all([each >= 0 for each in positions.values()], axis=0)
    values = np.full(len(rows), np.nan)
    if found.any():
        single = forecasts.isel(member=0) if "member" in forecasts.dims else forecasts
        values[found] = single.variable.isel(
            {dim: xr.Variable("row", at[found]) for dim, at in positions.items()}
        ).values
    return values
