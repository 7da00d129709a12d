"""The public records of road sensors, and how the surface models are tried on them.

None holds forecasts, so the weather that was observed drives every run.
"""

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.flags import mask_flagged
from roadgrid.cubes.pairing import readings_at, valid_times
from roadgrid.cubes.sun import clear_sky_shortwave, sun_position
from roadgrid.cubes.times import DAY, HOUR, MINUTE, as_time
from roadgrid.cubes.variables import with_cf_attributes
from roadgrid.formats.tables import read_forecasts, read_observations, read_stations
from roadgrid.options.ingest import ReadingOptions
from roadgrid.road.surface.heat_balance import HeatBalance
from roadgrid.road.surface.resampling import interpolate_series
from roadgrid.road.surface.timelines import WEATHER, driver_inputs, record_timeline
from roadgrid.store.store import Store
from roadgrid.store.transaction import writing
from roadgrid.workflow.ingest.ingesting import ingest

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


def cubes(store):
    """The observations and the stations, in memory."""
    return driver_inputs(Store.open(store).read("observations")).load(), Store.open(store).read(
        "stations"
    ).load()


def before(name):
    """The last minute that calibration may see."""
    return SPLITS[name] - MINUTE


def rmse(errors, dim=None):
    return np.sqrt((errors**2).mean(dim))


def regression(observations, stations, *, start):
    """A rival: each road's temperature before `start`, fitted by least squares to the air temperature,
    the sunshine (measured, or else that of a clear sky), any cloud, and their running means with
    half-lives of 2 and 24 h."""
    sun = sun_position(observations["time"], latitude=stations["latitude"], longitude=stations["longitude"])
    weather = mask_flagged(observations, "air_temperature").assign(
        sunshine=observations.get("shortwave_down", clear_sky_shortwave(sun["elevation"]))
    )
    if "cloud_cover" in observations:
        cloud = observations["cloud_cover"]
        weather = weather.assign(cloud=cloud, shaded=weather["sunshine"] * cloud)
    road = mask_flagged(observations, "road_temperature")["road_temperature"]
    fitted = xr.full_like(road, np.nan)
    for station in road["station"].values:
        now = weather.sel(station=station, drop=True).to_dataframe().dropna()
        means = (now.ewm(halflife=hours * HOUR, times=now.index).mean() for hours in (2, 24))
        terms = pd.concat([now, *means], axis=1).assign(one=1.0)
        target = road.sel(station=station).to_series().reindex(terms.index)
        if (known := target.notnull() & (terms.index < start)).any():
            weights = np.linalg.lstsq(terms[known], target[known])[0]
            fitted.loc[{"station": station, "time": terms.index.values}] = terms.values @ weights
    return fitted


def metro_case(folder):
    """The heat-balance forecast, METRo's own and the readings, by time. Both begin from the same readings."""
    station = read_stations(folder / "station.xml")
    observations = read_observations(folder / "observation.xml")
    forecasts = read_forecasts(folder / "forecast.xml", ReadingOptions(station="rsy"))
    theirs = read_forecasts(folder / "roadcast_reference.xml")
    delay = theirs.indexes["run"][0] - forecasts.indexes["run"][0]
    ours = HeatBalance().forecast(forecasts, station, observations=observations, delay=delay)
    roads = (road.squeeze() for road in (ours, theirs))
    by_time = (road.assign_coords(time=valid_times(road)).swap_dims(lead="time") for road in roads)
    return *by_time, observations["road_temperature"].squeeze()


def nowcasts(model, observations, stations, *, calibration, start):
    """Errors 1 to 5 h ahead of the model and of two rivals, on common cases.

    A run begins every 5 h, so that all hours of the day take their turn.
    """
    end = observations.indexes["time"][-1]
    runs = pd.date_range(start, end - LEADS[-1], freq="5h", unit="ns")
    times = valid_times(xr.Dataset(coords={"run": runs, "lead": LEADS}))
    record = record_timeline(driver_inputs(observations, WEATHER), start=start, end=end, spin_up=0 * HOUR)
    weather = record.isel(run=0, drop=True).rename(lead="since").sel(since=times - start.to_datetime64())
    road = model.forecast(
        weather.drop_vars("since"), stations, observations=observations, calibration=calibration
    )
    readings = mask_flagged(observations, "road_temperature")["road_temperature"]
    latest = readings_at(readings, times["run"], known_at=times["run"])["observed"]
    yesterday = interpolate_series(readings, "time", at=times - DAY, gap=3)
    systems = xr.Dataset(
        {
            model.name: road["road_temperature"].sel(lead=LEADS),
            "persistence": latest.broadcast_like(yesterday),
            "yesterday's change": latest + yesterday - yesterday.isel(lead=0, drop=True),
        }
    )
    errors = (systems - readings_at(readings, times)["observed"]).isel(lead=slice(1, None))
    return errors.where(errors.to_dataarray().notnull().all("variable"))


def with_observed_weather(store, *, start, end=None, every="1h", hours=12):
    """Give a store of readings forecasts: the weather that was then observed, on each hour."""
    readings = (
        driver_inputs(Store.open(store).read("observations"), WEATHER).sel(time=slice(start, end)).load()
    )
    names = ["air_temperature", "dew_point_temperature", "wind_speed", "precipitation_rate"]
    clock = pd.date_range(start, readings.indexes["time"][-1], freq="h", unit="ns")
    at = xr.DataArray(clock, coords={"hour": clock})
    checked = {name: mask_flagged(readings, name)[name] for name in names}
    hourly = xr.Dataset({name: readings_at(values, at)["observed"] for name, values in checked.items()})
    hourly["precipitation_rate"] = (
        (checked["precipitation_rate"].to_pandas().resample("h", closed="right", label="right").mean())
        .reindex(clock)
        .rename_axis("hour")
        .stack()
        .to_xarray()
        .astype("float32")
    )
    leads = pd.timedelta_range(HOUR, hours * HOUR, freq="h", unit="ns")
    runs = pd.date_range(clock[0], clock[-1] - leads[-1], freq=every, unit="ns")
    forecasts = hourly.sel(hour=valid_times(xr.Dataset(coords={"run": runs, "lead": leads})))
    with writing(store) as opened:
        opened.merge(
            "forecasts",
            with_cf_attributes(forecasts.reset_coords(drop=True).transpose("run", "lead", "station")),
        )
    return store
