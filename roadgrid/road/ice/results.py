"""An ice forecast as labelled cubes, with the decision to treat."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.history import History
from roadgrid.cubes.nights import by_night
from roadgrid.cubes.pairing import valid_times
from roadgrid.cubes.times import DAY, HOUR
from roadgrid.cubes.variables import with_cf_attributes
from roadgrid.options.road import IceSettings
from roadgrid.road.ice.along import Road, RouteProbabilities
from roadgrid.road.ice.models import Dependence, LeadFit
from roadgrid.road.ice.priors import TrainingWindow
from roadgrid.road.ice.regression import Regression
from roadgrid.road.ice.training import YEAR, CaseArchive

TEMPERATURE_TERMS = ("constant", "forecast", "latitude", "longitude", "elevation")
PRECIPITATION_TERMS = ("constant", "forecast", "elevation")

EVENT_NAMES = {"ice": "ice", "slippery": "a slippery road"}
_LONG_NAMES = {
    "ice_probability": "probability of ice",
    "frost_probability": "probability of a temperature at or below 0 degC",
    "precipitation_probability": "probability of precipitation",
    "route_probability": "probability of ice anywhere on the route",
    "night_probability": "probability of ice anywhere on the route at any lead of the night",
    "night_point_probability": "probability of ice at any lead of the night",
    "route_checked": "probability of ice at any reporting station on the route",
    "night_checked": "probability of ice at any reporting station on the route at any lead of the night",
}


class IceForecast(NamedTuple):
    """The result of `forecast_ice` and `backtest_ice`, as three Datasets.

    - `stations`: By run, lead and station: `ice_probability`, `frost_probability` and
      `precipitation_probability` from 0 to 1, `treat`, and `expected_cost` in units of the loss. By run and
      lead: the sampler's `r_hat` and `effective_sample_size`, and `training_days`.
    - `route`: None without a route. By run, lead and point: `ice_probability`, `treat` and `expected_cost`.
      For the whole route by run and lead: `route_probability`, `route_treat` and `route_expected_cost`. By
      run and night: the same as ``night_...``, with `night_start`, `night_end` and each point's
      `night_point_probability`.
    - `parameters`: The fitted parameters of the models.

    For a slippery road, stations and points also have each warning's `cause` and `night_cause`.
    """

    stations: xr.Dataset
    route: xr.Dataset | None
    parameters: xr.Dataset


def at_stations(cases: xr.Dataset, frost: NDArray, wet: NDArray, *, verify: bool) -> xr.Dataset:
    probabilities = {
        "ice_probability": frost * wet,
        "frost_probability": frost,
        "precipitation_probability": wet,
    }
    cube = xr.Dataset(
        {name: cases["ice"].copy(data=p.astype("float32")) for name, p in probabilities.items()}
    )
    return cube.assign(observed=cases["ice"], raw=cases["raw"]) if verify else cube


def along_route(
    cases: xr.Dataset,
    probabilities: Sequence[Sequence[RouteProbabilities]],
    road: Road,
    nights: xr.DataArray,
    *,
    verify: bool,
) -> xr.Dataset:
    """`probabilities` are by run: those at the points and, to be verified, those at the stations."""

    def stack_runs(which: int, name: str, *dims: str) -> xr.Variable:
        return xr.Variable(
            ("run", *dims), np.array([getattr(run[which], name) for run in probabilities], "float32")
        )

    route = xr.Dataset(
        {
            "ice_probability": stack_runs(0, "at_places", "lead", "point"),
            "route_probability": stack_runs(0, "anywhere", "lead"),
            "night_point_probability": stack_runs(0, "night_at_places", "night", "point"),
            "night_probability": stack_runs(0, "night_anywhere", "night"),
            **night_times(cases, nights),
        },
        coords={"lead": cases["lead"]},
    )
    if verify:
        route["route_checked"] = stack_runs(1, "anywhere", "lead")
        route["night_checked"] = stack_runs(1, "night_anywhere", "night")
        both = cases[["ice", "raw"]].where((cases["ice"] + cases["raw"]).notnull())
        for name, source in (("observed", "ice"), ("raw", "raw")):
            route[f"route_{name}"], route[f"night_{name}"] = _anywhere(both[source], road, nights)
    return route


def night_times(cases: xr.Dataset, nights: xr.DataArray) -> dict[str, xr.DataArray]:
    times = by_night(valid_times(cases), nights)
    # Unlike numbers, missing times are skipped only on request.
    first, last = times.min("lead", skipna=True), times.max("lead", skipna=True)
    return {
        "night_start": first.assign_attrs(long_name="first valid time of the night"),
        "night_end": last.assign_attrs(long_name="last valid time of the night"),
    }


def parameters_of(fit: LeadFit, least_squares: Regression, training: TrainingWindow) -> dict[str, Any]:
    dependence = fit.dependence or Dependence(np.nan, np.nan, np.nan)
    return {
        "temperature_coefficient": fit.temperature.coefficients,
        "temperature_least_squares": least_squares.coefficients,
        "temperature_prior": training.priors.temperature_mean,
        "variance": fit.temperature.variance,
        "variance_least_squares": least_squares.variance,
        "variance_prior": training.priors.variance_scale / (training.priors.variance_shape - 1),
        "precipitation_coefficient": fit.precipitation.coefficients,
        **dependence._asdict(),
        "r_hat": fit.r_hat,
        "effective_sample_size": fit.sample_size,
        "window": training.window,
        "training_days": len(training.days.runs),
    }


def parameters(cases: xr.Dataset, each: Sequence[Sequence[dict[str, Any]]]) -> xr.Dataset:
    """The cube of what `parameters_of` gave, by run and lead."""
    cube = xr.Dataset(
        coords={
            "run": cases["run"],
            "lead": cases["lead"],
            "temperature_term": list(TEMPERATURE_TERMS),
            "precipitation_term": list(PRECIPITATION_TERMS),
        }
    )
    for name in each[0][0]:
        values = np.array([[lead[name] for lead in run] for run in each], float)
        cube[name] = (("run", "lead", f"{name.split('_')[0]}_term")[: values.ndim], values)
    return cube


def concat_runs(parts: Sequence[IceForecast]) -> IceForecast:
    """One forecast from those of separate runs."""

    def whole(cubes: Sequence[Any]) -> Any:
        return None if cubes[0] is None else xr.concat(cubes, "run", join="outer").sortby("run")

    return IceForecast(*map(whole, zip(*parts, strict=True)))


def with_naive(
    forecast: IceForecast, archive: CaseArchive, settings: IceSettings, road: Road | None = None
) -> IceForecast:
    """Adds how often there was ice in the same months of the year before the first run.

    Failing those months, the whole year counts; failing that too, the forecast runs themselves.
    """
    runs = pd.DatetimeIndex(forecast.stations.indexes["run"])
    earlier = archive.cases(runs[0], runs[0] - YEAR, runs[0] - archive.leads[-1] - DAY)
    alike = earlier.sel(run=earlier["run"].dt.month.isin(runs.month.unique()))
    cases = next(
        (part for part in (alike, earlier) if part["ice"].notnull().sum() and part.sizes["run"] >= 20),
        forecast.stations.rename(observed="ice"),
    )
    return with_frequency(forecast, cases, settings, road)


def with_frequency(
    forecast: IceForecast, cases: xr.Dataset, settings: IceSettings, road: Road | None
) -> IceForecast:
    """Adds the naive forecast: how often there was `ice` among the cases."""
    stations, route = forecast.stations.assign(naive=cases["ice"].mean()), forecast.route
    if route is not None and road is not None:
        by_lead, nightly = _anywhere(cases["ice"], road, road.nights(cases, settings))
        route = route.assign(route_naive=by_lead.mean(), night_naive=nightly.mean())
    return forecast._replace(stations=stations, route=route)


def with_decisions(
    forecast: IceForecast, history: History, road: Road | None, settings: IceSettings
) -> IceForecast:
    """With the decisions, the places and the descriptions."""
    reference = "day before" if settings.persistence else "raw"
    about = {
        "event": settings.event,
        "model": settings.model,
        "variable": history.variable,
        "forecast": "persistence" if settings.event == "slippery" else reference,
        "cost_loss": settings.cost_loss,
        "delay_hours": history.delay / HOUR,
        "settings": settings.model_dump_json(),
    }
    stations, route = forecast.stations, forecast.route
    stations = stations.merge(decide(stations["ice_probability"], cost_loss=settings.cost_loss))
    stations = stations.assign_coords(history.stations[["latitude", "longitude"]].data_vars)
    if route is not None and road is not None:
        for name, prefix in (("ice", ""), ("route", "route_"), ("night", "night_")):
            route.update(decide(route[f"{name}_probability"], cost_loss=settings.cost_loss, prefix=prefix))
        route = _with_attributes(route.assign_coords(road.points.data_vars), road.points.attrs | about)
        distance = np.full(stations.sizes["station"], np.nan)
        distance[road.stations] = road.station_distance
        stations = stations.assign_coords(distance=("station", distance, route["distance"].attrs))
    return IceForecast(_with_attributes(stations, about), route, forecast.parameters.assign_attrs(about))


def _anywhere(events: xr.DataArray, road: Road, nights: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Whether any station on the route had the event, by lead and by night."""
    by_lead = events.isel(station=road.stations).reduce(np.fmax.reduce, "station", initial=np.nan)
    return by_lead, by_night(by_lead, nights).reduce(np.fmax.reduce, "lead")


def _with_attributes(cube: xr.Dataset, about: dict[str, Any]) -> xr.Dataset:
    for name in set(_LONG_NAMES) & set(cube.data_vars):
        long_name = _LONG_NAMES[str(name)].replace("of ice", f"of {EVENT_NAMES[about['event']]}")
        cube[name].attrs = {"long_name": long_name, "units": "1"}
    return with_cf_attributes(cube).assign_attrs(about)


def decide(probability: xr.DataArray, *, cost_loss: float, prefix: str = "") -> xr.Dataset:
    """`treat` (1 or 0) where the probability exceeds C / L, and the `expected_cost` of doing as told, in L.

    >>> decision = decide(xr.DataArray([0.04, 0.3]), cost_loss=0.1)
    >>> decision["treat"].values.tolist(), decision["expected_cost"].values.tolist()
    ([0.0, 1.0], [0.04, 0.1])
    """
    treat = (probability > cost_loss).astype("float32").where(probability.notnull())
    cost = probability.clip(max=cost_loss)
    treat.attrs = {"long_name": "whether to treat", "flag_values": [0, 1], "flag_meanings": "leave treat"}
    cost.attrs = {"long_name": "expected cost, as a share of the loss from untreated ice", "units": "1"}
    return xr.Dataset({f"{prefix}treat": treat, f"{prefix}expected_cost": cost})
