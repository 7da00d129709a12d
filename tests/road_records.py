"""The public records of road sensors, and how the surface models are tried on them.

None holds forecasts, so the weather that was observed drives every run.
"""

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.history import trusted
from roadgrid.cubes.pairing import readings_at, valid_times
from roadgrid.cubes.times import DAY, HOUR, MINUTE, as_time
from roadgrid.road.surface.resampling import interpolated
from roadgrid.road.surface.timelines import WEATHER, record_timeline, sources
from roadgrid.workflow.ingest import ingest

#: Where each record's scoring part begins. Calibration sees only what is earlier.
SPLITS = {
    "stockholm-street": as_time("2011-01-01"),
    "colorado-roads": as_time("2025-09-29T08:00"),
    "lithuania-roads": as_time("2021-12-15"),
}
LEADS = pd.timedelta_range(0 * HOUR, 5 * HOUR, freq="h", unit="ns")


def ingested(folder, store):
    ingest(store, stations=folder / "stations.csv", observations=folder / "observations.csv.gz")
    return store


def before(name):
    """The last minute that calibration may see."""
    return SPLITS[name] - MINUTE


def rmse(errors, dim=None):
    return np.sqrt((errors**2).mean(dim))


def nowcasts(model, observations, stations, *, calibration, start):
    """Errors 1 to 5 h ahead of the model and of two rivals, on common cases.

    A run begins every 5 h, so that all hours of the day take their turn.
    """
    end = observations.indexes["time"][-1]
    runs = pd.date_range(start, end - LEADS[-1], freq="5h", unit="ns")
    times = valid_times(xr.Dataset(coords={"run": runs, "lead": LEADS}))
    record = record_timeline(sources(observations, WEATHER), start=start, end=end, spin_up=0 * HOUR)
    weather = record.isel(run=0, drop=True).rename(lead="since").sel(since=times - start.to_datetime64())
    road = model.forecast(
        weather.drop_vars("since"), stations, observations=observations, calibration=calibration
    )
    readings = trusted(observations, "road_temperature")["road_temperature"]
    latest = readings_at(readings, times["run"], known_at=times["run"])["observed"]
    yesterday = interpolated(readings, "time", at=times - DAY, gap=3)
    systems = xr.Dataset(
        {
            model.name: road["road_temperature"].sel(lead=LEADS),
            "persistence": latest.broadcast_like(yesterday),
            "yesterday's change": latest + yesterday - yesterday.isel(lead=0, drop=True),
        }
    )
    errors = (systems - readings_at(readings, times)["observed"]).isel(lead=slice(1, None))
    return errors.where(errors.to_dataarray().notnull().all("variable"))
