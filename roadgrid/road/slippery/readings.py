"""What the sensors had said by each run's issue, by run and station."""

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.correct.learning.cases import Array
from roadgrid.cubes.derived import available_variables
from roadgrid.cubes.history import History
from roadgrid.cubes.pairing import TOLERANCE
from roadgrid.cubes.times import HOUR
from roadgrid.cubes.variables import ROAD_STATES, is_slippery
from roadgrid.road.surface.resampling import hourly_rates, interpolate_series
from roadgrid.road.surface.timelines import KINDS, of_type, with_sensed_rate

#: The hours before an issue that are looked at, youngest first.
AGES = np.concatenate([np.arange(0, 3, 0.25), np.arange(3, 49)])
_STEPS = np.diff(AGES, append=AGES[-1] + 1)
#: An older reading, in hours, no longer tells the present.
_OLDEST = 3.0


class Readings:
    """The two days before each issue."""

    def __init__(self, history: History, runs: pd.DatetimeIndex) -> None:
        self._history, self._held = history, available_variables(history.observations)
        self._issued = xr.DataArray(runs + history.delay, coords={"run": runs})
        ages = xr.DataArray(pd.to_timedelta(AGES[::-1], "h").as_unit("ns").values, dims="age")
        self._times = self._issued - ages
        self._shape = len(runs), len(AGES), history.forecasts.sizes["station"]

    def series(self, name: str) -> Array:
        """By run, age and station."""
        summed = name == "precipitation_rate" and name not in self._held
        if (source := "precipitation" if summed else name) not in self._held:
            return np.full(self._shape, np.nan, np.float32)
        first = self._times.values.min() - (13 * HOUR if summed else TOLERANCE)
        values = self._history.readings(first, self._issued.values[-1], source).load()
        if summed:
            found = hourly_rates(values, "time", at=self._times, known_at=self._issued)
        else:
            found = interpolate_series(values, "time", at=self._times, gap=0, known_at=self._issued)
        return found.transpose("run", "age", "station").values[:, ::-1]

    def summary(self) -> dict[str, Array]:
        """The road's state and its weather: now, and as means that fade over some hours."""
        state, road = self.series("road_state"), self.series(self._history.variable)
        slippery = is_slippery(state)
        state = np.where(np.isnan(slippery), np.nan, state)

        def share_of(*names: str) -> Array:
            return np.isin(state, [ROAD_STATES.index(name) for name in names]) + 0 * slippery

        rate, liquid = self.series("precipitation_rate"), share_of("damp", "wet", "treated")
        falling = {
            name: each.values
            for name, each in of_type(xr.DataArray(self.series("precipitation_type"))).items()
        }
        rate = np.where(
            np.isnan(rate),
            falling["precipitation_rate"],
            with_sensed_rate(rate, falling["precipitation_rate"]),
        )
        found = {
            "slippery": latest(slippery),
            "road": latest(road),
            "road's change": latest(road) - fading_mean(road, 3),
            "road of the last day": fading_mean(road, 24),
            "hours since slippery": _hours_since(slippery),
            "hours since safe": _hours_since(1 - slippery),
            "salted": fading_mean(np.where(liquid == 1, (-road).clip(0), 0 * liquid), 6),
            "slippery in frost": fading_mean(np.where(road <= 0, slippery, np.nan), 48),
        }
        found |= {name: latest(share_of(name)) for name in ("dry", "wet", "frost", "ice", "slush")}
        found |= {name: latest(falling[name]) for name in KINDS}
        found |= {f"{name} lately": fading_mean(share_of(name), 3) for name in ("dry", "wet", "snow")}
        found |= {f"slippery in {hours:g} h": fading_mean(slippery, hours) for hours in (0.5, 3, 12)}
        found |= {f"fallen in {hours:g} h": fading_mean(rate, hours) for hours in (0.5, 3, 12)}
        for name in ("air_temperature", "dew_point_temperature", "wind_speed"):
            found[name] = latest(self.series(name))
        return {name: values.astype(np.float32) for name, values in found.items()}


def slippery_at_issue(history: History) -> Array:
    """By run and station, whether the road was slippery as the run was issued: persistence."""
    parts = (history.runs[first : first + 200] for first in range(0, len(history.runs), 200))
    return np.concatenate(
        [latest(is_slippery(Readings(history, runs).series("road_state"))) for runs in parts]
    )


def latest(series: Array) -> Array:
    recent = series[:, AGES <= _OLDEST]
    return np.take_along_axis(recent, np.isnan(recent).argmin(axis=1)[:, None], axis=1)[:, 0]


def fading_mean(series: Array, hours: float) -> Array:
    # Not a product of matrices, whose rounding would depend on how many runs are taken together.
    weights = (_STEPS * np.exp(-AGES / hours))[:, None]
    weight = (weights * ~np.isnan(series)).sum(axis=1)
    return (weights * np.nan_to_num(series)).sum(axis=1) / np.where(weight > 1e-3, weight, np.nan)


def _hours_since(event: Array) -> Array:
    hours = np.where(event == 1, AGES[:, None], AGES[-1] + 1).min(axis=1)
    return np.where(np.isnan(event).all(axis=1), np.nan, hours)
