"""What the road surface models share: how they forecast, simulate and are calibrated."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from pydantic import model_validator

from roadgrid.cubes.derived import available_variables, derive
from roadgrid.cubes.errors import InputError, join_names, suggestion
from roadgrid.cubes.pairing import valid_times
from roadgrid.cubes.times import DAY, HOUR, DurationLike, TimeLike, as_duration, as_time, iso
from roadgrid.cubes.variables import with_cf_attributes
from roadgrid.options.base import Options, option
from roadgrid.road.alerts import ice_alert, ice_warning
from roadgrid.road.surface.calibration import Parameter, fit_parameters
from roadgrid.road.surface.resampling import HALF_HOUR, interpolate_series
from roadgrid.road.surface.timelines import WEATHER, driver_inputs, forecast_timeline, record_timeline
from roadgrid.road.surface.weather import (
    STAND_INS,
    complete_drivers,
    falling_type,
    is_driven,
    missing_drivers,
)

log = logging.getLogger(__name__)

#: The weather that is kept beside the road, for charts and as predictors for the correction methods.
KEPT = ("air_temperature", "dew_point_temperature", "wind_speed", "cloud_cover")


class SurfaceModel(Options, ABC):
    """A way from the weather to the road. Its fields are its settings; a site's parameters are a Dataset.

    Points are a Dataset with `latitude` and `longitude` over any dimensions: stations, a route or a grid.
    A variable of theirs that is named like one of the model's `parameters` sets it there.
    """

    name: ClassVar[str]
    #: The drivers that nothing can stand in for.
    needs: ClassVar[tuple[str, ...]]
    uses_precipitation: ClassVar[bool] = True

    cloud_cover: float = option(
        60.0,
        "%",
        "The cloud cover, in %, where it is neither known nor can be derived from radiation.",
        ge=0,
        le=100,
    )
    precipitation_rate: float = option(0.0, "MM", "The precipitation, in mm/h, where it is not known.", ge=0)
    calibration_days: float = option(365.0, "DAYS", "How many days calibration looks back.", gt=0, le=36_500)
    defaults: dict[str, float] = option(
        {}, "", "Site parameters, each in its unit, for points that have none."
    )

    @model_validator(mode="after")
    def _has_possible_defaults(self) -> Self:
        known = self._parameters()
        for name, value in self.defaults.items():
            if name not in known:
                raise InputError(
                    f"The {self.name} model has no parameter {name!r}. {suggestion(name, known)}"
                )
            _validate_parameter(xr.DataArray(value, name=name), known[name])
        return self

    @property
    def parameters(self) -> dict[str, Parameter]:
        """The properties of a site."""
        return {
            name: parameter._replace(default=self.defaults.get(name, parameter.default))
            for name, parameter in self._parameters().items()
        }

    @abstractmethod
    def _parameters(self) -> dict[str, Parameter]:
        """The properties of a site, with the model's own defaults."""

    @property
    @abstractmethod
    def spin_up(self) -> pd.Timedelta:
        """How much of the past the model goes through before a run."""

    @abstractmethod
    def _surface(self, weather: xr.Dataset, site: xr.Dataset, sensors: xr.Dataset) -> xr.Dataset:
        """`road_temperature` and `road_state` along a timeline, given what the `sensors` read in it."""

    @abstractmethod
    def _predictor(
        self, weather: xr.Dataset, site: xr.Dataset, names: list[str]
    ) -> Callable[[NDArray], NDArray]:
        """Temperatures by station, trial and lead, from the named parameters by station, trial and name."""

    def _target(self, readings: xr.DataArray, weather: xr.Dataset, site: xr.Dataset) -> xr.DataArray:
        """What calibration should reproduce."""
        return readings

    def forecast(
        self,
        forecasts: xr.Dataset,
        points: xr.Dataset,
        *,
        observations: xr.Dataset | None = None,
        calibration: xr.Dataset | None = None,
        runs: pd.DatetimeIndex | None = None,
        delay: DurationLike = 0,
        warn: bool = True,
    ) -> xr.Dataset:
        """The road by run, half-hourly lead and point, from what was known `delay` after each run's start.

        A calibration is used only for the runs that were issued after it was made. Dask arrays stay lazy,
        and are not searched for drivers to `warn` of.

        - `forecasts`: The forecast weather by run, lead and point, in roadgrid's names and units.
        - `points`: `latitude` and `longitude` in degrees, and any site parameters in their own units.
        - `observations`: The observations by time and station, in roadgrid's names and units.
        - `calibration`: The result of `calibrate`.
        - `runs`: The times of the runs, in UTC.
        - `delay`: The time from a run's start to its issue, in hours or like "4h".
        - `warn`: Whether to warn of missing weather.
        """
        self.check(forecasts, "forecasts")
        runs, wait = pd.DatetimeIndex(forecasts.indexes["run"] if runs is None else runs), as_duration(delay)
        if warn and not forecasts.chunks:
            self.warn_of(missing_drivers(forecasts.sel(run=runs)))
        if "station" in forecasts.dims:
            points = points.sel(station=forecasts["station"])
            observations = observations and driver_inputs(observations).reindex(station=forecasts["station"])
        timeline = forecast_timeline(
            forecasts, observations or None, runs=runs, delay=wait, spin_up=self.spin_up
        )
        site = self.site(points)
        if calibration is not None:
            known = timeline["run"] >= as_time(calibration.attrs["trained_until"]) - wait
            fitted = self.site(points, calibration)
            site = site.assign({name: fitted[name].where(known, site[name]) for name in self.parameters})
        return self._road(timeline, site).transpose("run", "lead", ...)

    def simulate(
        self,
        observations: xr.Dataset,
        stations: xr.Dataset,
        *,
        calibration: xr.Dataset | None = None,
        warn: bool = True,
    ) -> xr.Dataset:
        """The road from observed weather alone, by time and station; no road temperature is read.

        It is given every half hour, and at the times of each station's own air temperatures.

        - `observations`: The observations by time and station, in roadgrid's names and units.
        - `stations`: `latitude` and `longitude` in degrees by station.
        - `calibration`: The result of `calibrate`.
        - `warn`: Whether to warn of missing weather.
        """
        weather = driver_inputs(observations, WEATHER)
        self.check(weather, "observations")
        if warn:
            self.warn_of(missing_drivers(weather))
        times = weather.indexes["time"]
        timeline = record_timeline(
            weather, start=times[0].floor(HALF_HOUR), end=times[-1], spin_up=self.spin_up
        )
        road = self._road(timeline, self.site(stations.sel(station=weather["station"]), calibration))
        return _by_time(road.isel(run=0), weather["air_temperature"])

    def calibrate(
        self,
        observations: xr.Dataset,
        stations: xr.Dataset,
        *,
        until: TimeLike,
        forecasts: xr.Dataset | None = None,
    ) -> xr.Dataset:
        """Each station's parameters, fitted to its road temperatures up to `until`, with `rmse` and `cases`.

        The model runs freely on the observed weather, whose gaps `forecasts` fill. A station without readings
        keeps its defaults.

        - `observations`: The observations by time and station, in roadgrid's names and units.
        - `stations`: `latitude` and `longitude` in degrees by station.
        - `until`: The end of what is learned from, in UTC.
        - `forecasts`: The forecast weather by run, lead and point, in roadgrid's names and units.
        """
        end = as_time(until)
        observations = driver_inputs(observations, (*WEATHER, "road_temperature"))
        observations = observations.sel(time=slice(end - self.calibration_days * DAY, end))
        if "road_temperature" not in observations or not observations.sizes["time"]:
            raise InputError(
                f"There is no observed road_temperature in the {self.calibration_days:g} days to {iso(end)}, "
                "so nothing can be calibrated. Ingest some, or calibrate until another time."
            )
        if forecasts is not None:
            forecasts = driver_inputs(forecasts, WEATHER).reindex(station=observations["station"])
        start, last = observations.indexes["time"][[0, -1]]
        timeline = record_timeline(
            observations, start=start.floor(HALF_HOUR), end=last, spin_up=self.spin_up, forecasts=forecasts
        ).compute()
        self.check(timeline, "observations")
        site = self._fit(timeline, self.site(stations.sel(station=observations["station"])))
        return site.assign_attrs(trained_until=iso(end))

    def site(self, points: xr.Dataset, calibration: xr.Dataset | None = None) -> xr.Dataset:
        """The place and the parameters of each point: as calibrated, or as the points say, or by default."""
        points = points.reset_coords()
        site = (
            points[["latitude", "longitude"]]
            .assign(elevation=points.get("elevation", 0.0))
            .fillna({"elevation": 0})
        )
        for name, parameter in self.parameters.items():
            values = _validate_parameter(points[name], parameter) if name in points else xr.DataArray(np.nan)
            if calibration is not None and name in calibration and parameter.spread:
                values = calibration[name].reindex(station=points["station"]).fillna(values)
            site[name] = values.fillna(parameter.default).drop_attrs(deep=False)
            site[name].attrs = {"long_name": parameter.long_name, "units": parameter.units}
        return site

    def _road(self, timeline: xr.Dataset, site: xr.Dataset) -> xr.Dataset:
        weather, issued = self._weather(timeline, site), {"lead": slice(0 * HOUR, None)}
        road = self._surface(weather, site, timeline.drop_vars(WEATHER, errors="ignore")).sel(issued)
        weather = weather.sel(issued)
        road["ice_alert"] = ice_alert(road["road_temperature"], weather["relative_humidity"])
        road = road.assign({name: derive(weather, name) for name in KEPT})
        road["precipitation_type"] = falling_type(weather)
        road["ice_warning"] = ice_warning(road)
        known = is_driven(timeline, self.needs).sel(issued) & road["road_temperature"].notnull()
        return with_cf_attributes(road.where(known))

    def _weather(self, timeline: xr.Dataset, site: xr.Dataset) -> xr.Dataset:
        return complete_drivers(
            timeline, site, cloud_cover=self.cloud_cover, precipitation_rate=self.precipitation_rate
        )

    def _fit(self, timeline: xr.Dataset, site: xr.Dataset) -> xr.Dataset:
        weather = self._weather(timeline, site)
        target = self._target(timeline["road_temperature"], weather, site).where(
            is_driven(timeline, self.needs)
        )
        observed = target.isel(run=0).transpose("station", "lead").values
        site = site.broadcast_like(site["station"])
        free = {name: parameter for name, parameter in self.parameters.items() if parameter.spread}
        predict = self._predictor(weather, site, list(free))
        values = fit_parameters(
            predict, observed, site[list(free)].to_dataarray().values.T, list(free.values())
        )
        errors = xr.DataArray(predict(values[:, None])[:, 0] - observed, dims=["station", "lead"])
        fitted = {name: site[name].copy(data=column) for name, column in zip(free, values.T, strict=True)}
        cases = errors.count("lead").assign_attrs(long_name="half hours with a reading")
        rmse = xr.ufuncs.sqrt((errors**2).sum("lead") / cases.where(cases > 0))
        rmse.attrs = {"long_name": "root mean square error in the calibration period", "units": "degC"}
        return xr.Dataset(fitted).where(cases > 0).assign(rmse=rmse, cases=cases)

    def check(self, weather: xr.Dataset, kind: str) -> None:
        """Refuse weather that lacks a driver which can be neither derived nor assumed."""
        if absent := [name for name in self.needs if name not in available_variables(weather)]:
            wanted = " and ".join(name + STAND_INS.get(name, "") for name in absent)
            raise InputError(
                f"The {kind} lack {wanted}, which the {self.name} model cannot do without. "
                f"Add {'it' if len(absent) == 1 else 'them'} to the {kind}."
            )

    def warn_of(self, lacks: xr.Dataset) -> None:
        """Say what becomes of the drivers that `missing_drivers` found."""
        outcomes = {
            "relative_humidity": "in frost the alert is then left missing",
            **dict.fromkeys(self.needs, "unless the gap can be bridged, the road is then left missing"),
            "cloud_cover": f"without radiation, {self.cloud_cover:g} % is assumed (the setting cloud_cover)",
        }
        if self.uses_precipitation:
            outcomes["precipitation_rate"] = (
                f"{self.precipitation_rate:g} mm/h is assumed (the setting precipitation_rate)"
            )
        for name, outcome in outcomes.items():
            if lacks[name].any():
                driver = name.removesuffix("_rate")
                place = "" if lacks[name].all() else _at_stations(lacks[name])
                log.warning("There is no %s%s for a whole run or day; %s.", driver, place, outcome)


def _validate_parameter(values: xr.DataArray, parameter: Parameter) -> xr.DataArray:
    allowed = f"a number from {parameter.lowest:g} to {parameter.highest:g}"
    if values.dtype.kind not in "fiub":
        raise InputError(f"The stations' {values.name} holds text. Give each {allowed}, or leave it empty.")
    wrong = (values < parameter.lowest) | (values > parameter.highest)
    if wrong.any():
        place = _at_stations(wrong) if "station" in values.dims else ""
        raise InputError(f"The {values.name}{place} is {values.values[wrong.values][0]:g}. Give {allowed}.")
    return values.astype(float)


def _at_stations(which: xr.DataArray) -> str:
    return f" at {join_names(which['station'].values[which.values])}"


def _by_time(road: xr.Dataset, readings: xr.DataArray) -> xr.Dataset:
    """A record's one run by time: its half hours, and each station's own times in between."""
    road = road.assign_coords(time=valid_times(road)).swap_dims(lead="time").drop_vars(["run", "lead"])
    times = road.indexes["time"].union(readings.indexes["time"])
    at = xr.DataArray(times, coords={"time": times})
    wanted = readings.notnull().reindex(time=times, fill_value=False) | at.isin(road["time"])
    steps = road[["road_state", "ice_alert", "precipitation_type", "ice_warning"]].reindex(
        time=times, method="nearest"
    )
    smooth = road.drop_vars(list(steps)).map(
        lambda values: interpolate_series(values, "time", at=at, gap=0.5, reach=0)
    )
    return with_cf_attributes(smooth.assign(steps)[list(road)].where(wanted)).transpose("time", "station")
