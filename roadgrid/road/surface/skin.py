"""The skin temperature of Del Vecchio et al. (2020): the air's, corrected for hour, sunshine and wind."""

from collections.abc import Callable
from typing import ClassVar, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.pairing import valid_times
from roadgrid.cubes.sun import clear_sky_shortwave, sun_position
from roadgrid.cubes.times import HOUR
from roadgrid.cubes.variables import ROAD_STATES
from roadgrid.options.base import option
from roadgrid.road.surface.calibration import Parameter
from roadgrid.road.surface.model import SurfaceModel
from roadgrid.verify.sky import CLEAR

# Table 1, from 00 UTC at the paper's longitude.
_DAILY_CYCLE = (
    *(0.66, 0.72, 0.78, 0.85, 0.98, 1.10, 1.10, 0.90, 0.75, 0.35, -0.02, -0.25),
    *(-0.50, -0.75, -0.85, -0.80, -0.70, -0.55, -0.25, -0.05, 0.25, 0.50, 0.55, 0.60),
)
PAPER_LONGITUDE = 9.0
# Tables 2 and 3: where each class begins, and its value.
_CLOUD_CLASSES, _CLOUD_FACTORS = (20, 40, 60, 80), np.array([1.30, 1.10, 0.90, 0.65, 0.25])
_WIND_CLASSES, _CALM_WEIGHTS = (3, 5, 8, 12, 16), np.array([1.0, 0.8, 0.6, 0.4, 0.2, 0.0])
_BETA = {"asphalt": 50.0, "crop": 250.0}


def _skin(
    air: NDArray, shortwave: NDArray, cloud: NDArray, wind: NDArray, hour: NDArray, *coefficients: NDArray
) -> NDArray[np.float32]:
    alpha, beta, daily_cycle = coefficients
    cycle = np.interp(hour, np.arange(24), _DAILY_CYCLE, period=24)
    corrected_air = air - daily_cycle * cycle * _CLOUD_FACTORS[np.digitize(cloud, _CLOUD_CLASSES)]
    sunlit = corrected_air + (shortwave - alpha) / beta
    weight = _CALM_WEIGHTS[np.digitize(wind, _WIND_CLASSES)]
    skin = weight * sunlit + (1 - weight) * corrected_air
    return np.where(np.isnan(cloud + wind), np.nan, skin).astype(np.float32)


def skin_temperature(
    weather: xr.Dataset,
    *,
    time: xr.DataArray,
    longitude: xr.DataArray | float = PAPER_LONGITUDE,
    alpha: xr.DataArray | float = 50.0,
    beta: xr.DataArray | float = 50.0,
    daily_cycle: xr.DataArray | float = 1.0,
) -> xr.DataArray:
    """The skin temperature in degC, by equations 2 to 4 of Del Vecchio et al. (2020).

    T' = T - daily_cycle * Table 1 * Table 2;  skin = T' + Table 3 * (shortwave - alpha) / beta.

    - `weather`: `air_temperature` (degC), `shortwave_down` (W m-2), `cloud_cover` (%) and `wind_speed` (m/s).
    - `time`: The valid times, in UTC.
    - `longitude`: The longitude in degrees east, by which Table 1 is shifted.
    - `alpha`: The radiation at which the skin is as warm as the air, in W m-2.
    - `beta`: The radiation that warms the skin by 1 degC, in W m-2.
    - `daily_cycle`: A pure number that scales Table 1.

    >>> night = xr.Dataset({"air_temperature": 1.0, "shortwave_down": 0, "cloud_cover": 0, "wind_speed": 1})
    >>> round(float(skin_temperature(night, time=xr.DataArray(np.datetime64("2024-01-15T05", "ns")))), 2)
    -1.43
    """
    drivers = _drivers(weather, time, longitude)
    skin = xr.apply_ufunc(
        _skin,
        *drivers,
        alpha,
        beta,
        daily_cycle,
        dask="parallelized",
        output_dtypes=[np.float32],
        keep_attrs=False,
    )
    return skin.rename("road_temperature")


def daily_clearness(shortwave_down: xr.DataArray, stations: xr.Dataset) -> xr.DataArray:
    """Each `time`'s daily short-wave radiation as a share of a clear day's.

    Above 0.75 a day is clear, and under 0.25 cloudy. Days run from one solar midnight to the next; one
    without an observation by daylight is missing.

    - `shortwave_down`: The downward short-wave radiation by time and station, in W m-2.
    - `stations`: `latitude` and `longitude` in degrees by station, and perhaps `elevation` in m.
    """
    time, longitude = shortwave_down["time"], stations["longitude"]
    sun = sun_position(time, latitude=stations["latitude"], longitude=longitude)
    clear_sky = clear_sky_shortwave(
        sun["elevation"], elevation=stations.get("elevation", 0 * longitude).fillna(0)
    )
    return _daily_ratio(shortwave_down, clear_sky, _solar_days(time, longitude), "time").rename("clearness")


def skin_from_pavement(
    readings: xr.DataArray,
    *,
    clearness: xr.DataArray,
    morning: xr.DataArray,
    offset: Literal["least", "mean", "most"] = "mean",
) -> xr.DataArray:
    """Temperatures from within the pavement, lowered to what the paper's thermal camera saw (section 2.4).

    That is 3 ± 1.5 degC on clear mornings, 1.4 ± 0.7 on clear afternoons, and 2 ± 0.1 on other days.

    - `readings`: The observed temperatures, in degC.
    - `clearness`: The share that `daily_clearness` gives.
    - `morning`: True before noon.
    - `offset`: The mean of that range, or one of its ends.
    """
    side = {"least": -1, "mean": 0, "most": 1}[offset]
    on_clear_days = xr.where(morning, 3.0 + 1.5 * side, 1.4 + 0.7 * side)
    return readings - xr.where(clearness > CLEAR, on_clear_days, 2.0 + 0.1 * side).astype("float32")


class Skin(SurfaceModel):
    """The paper's algorithm as a road surface model. It has no memory, and does not know the road's state."""

    name: ClassVar[str] = "skin"
    needs: ClassVar[tuple[str, ...]] = ("air_temperature", "wind_speed")
    uses_precipitation: ClassVar[bool] = False

    preset: Literal["asphalt", "crop"] = option("asphalt", "", "The surface, which sets the default beta.")
    radiation_hours: int = option(3, "N", "The hourly values in the mean of the short wave.", ge=1, le=24)
    solar_time: bool = option(True, "", "Shift the daily cycle by longitude; if false, it holds in UTC.")
    pavement_offset: bool | Literal["least", "most"] = option(
        False, "", "Calibrate to the skin above a sensor in the pavement: by the mean offset, or an extreme."
    )

    def _parameters(self) -> dict[str, Parameter]:
        return {
            "alpha": Parameter(
                "short-wave radiation that makes up for radiative cooling", "W m-2", 50, -2000, 2000, 200
            ),
            "beta": Parameter(
                "short-wave radiation that warms the skin by one degree",
                "W m-2 K-1",
                _BETA[self.preset],
                5,
                2000,
                100,
            ),
            "daily_cycle": Parameter("scale of the daily cycle of Table 1", "1", 1, -5, 10, 1),
        }

    @property
    def spin_up(self) -> pd.Timedelta:
        return 24 * HOUR

    def _surface(self, weather: xr.Dataset, site: xr.Dataset, sensors: xr.Dataset) -> xr.Dataset:
        coefficients = {name: site[name] for name in self.parameters}
        skin = skin_temperature(
            self._with_mean_shortwave(weather),
            time=valid_times(weather),
            longitude=self._longitude(site),
            **coefficients,
        )
        return xr.Dataset(
            {"road_temperature": skin, "road_state": xr.full_like(skin, ROAD_STATES.index("unknown"))}
        )

    def _predictor(
        self, weather: xr.Dataset, site: xr.Dataset, names: list[str]
    ) -> Callable[[NDArray], NDArray]:
        drivers = xr.broadcast(
            *_drivers(self._with_mean_shortwave(weather), valid_times(weather), self._longitude(site))
        )
        series = [driver.transpose("station", "run", "lead").values for driver in drivers]
        return lambda trials: _skin(*series, *trials.transpose(2, 0, 1)[..., None])

    def _target(self, readings: xr.DataArray, weather: xr.Dataset, site: xr.Dataset) -> xr.DataArray:
        if not self.pavement_offset:
            return readings
        days = _solar_days(valid_times(weather), site["longitude"])
        clearness = _daily_ratio(weather["shortwave_down"], weather["clear_sky_shortwave"], days, "lead")
        offset: Literal["least", "mean", "most"] = (
            "mean" if self.pavement_offset is True else self.pavement_offset
        )
        return skin_from_pavement(readings, clearness=clearness, morning=days % 1 < 0.5, offset=offset)

    def _with_mean_shortwave(self, weather: xr.Dataset) -> xr.Dataset:
        shortwave = weather["shortwave_down"]
        total = sum(shortwave.shift(lead=2 * hours, fill_value=0) for hours in range(self.radiation_hours))
        return weather.assign(shortwave_down=total / self.radiation_hours)

    def _longitude(self, site: xr.Dataset) -> xr.DataArray | float:
        return site["longitude"] if self.solar_time else PAPER_LONGITUDE


def _drivers(weather: xr.Dataset, time: xr.DataArray, longitude: xr.DataArray | float) -> list[xr.DataArray]:
    hour = (time - time.dt.floor("D")) / HOUR + (longitude - PAPER_LONGITUDE) / 15
    return [
        *(weather[name] for name in ("air_temperature", "shortwave_down", "cloud_cover", "wind_speed")),
        hour,
    ]


def _solar_days(time: xr.DataArray, longitude: xr.DataArray) -> xr.DataArray:
    return (time - np.datetime64(0, "ns")) / np.timedelta64(1, "D") + longitude / 360


def _daily_ratio(
    shortwave: xr.DataArray, clear_sky: xr.DataArray, days: xr.DataArray, dim: str
) -> xr.DataArray:
    def ratio(measured: NDArray, clear: NDArray, day: NDArray) -> NDArray:
        day, known = (day - np.floor(day[0])).astype(int), ~np.isnan(measured)
        got, possible = (np.bincount(day, np.where(known, values, 0)) for values in (measured, clear))
        return (got / np.where(possible > 0, possible, np.nan))[day]

    return xr.apply_ufunc(
        ratio,
        shortwave,
        clear_sky,
        days,
        input_core_dims=[[dim]] * 3,
        output_core_dims=[[dim]],
        vectorize=True,
        dask="parallelized",
        dask_gufunc_kwargs={"allow_rechunk": True},
        output_dtypes=[float],
        keep_attrs=False,
    )
