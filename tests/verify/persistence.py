"""Yesterday's readings as a forecast, for data sets that have none."""

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.flags import mask_flagged
from roadgrid.cubes.pairing import readings_at, valid_times
from roadgrid.cubes.times import DAY, HOUR
from roadgrid.store.transaction import writing


def add_persistence(path):
    """Give a store a run each noon whose 24 hourly leads repeat the road's readings of the day before."""
    with writing(path) as store:
        observations = store.read("observations")
        times = observations.indexes["time"]
        runs = pd.date_range(times[0].ceil("D") + 36 * HOUR, times[-1], freq="D", unit="ns")
        cases = xr.Dataset(coords={"run": runs, "lead": np.arange(1, 25) * HOUR.to_numpy()})
        forecasts = {
            name: readings_at(mask_flagged(observations, name)[name].load(), valid_times(cases) - DAY)[
                "observed"
            ]
            for name in ("road_temperature", "road_state")
        }
        store.merge("forecasts", xr.Dataset(forecasts).transpose("run", "lead", "station"))
