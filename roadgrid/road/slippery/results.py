"""What the method issued for a slippery road, as an ice forecast: by lead and night, with decisions."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.correct.nights import drawn_anywhere, probability_at_any_lead
from roadgrid.cubes.history import History, Span
from roadgrid.cubes.nights import by_night
from roadgrid.cubes.times import HOUR
from roadgrid.options.road import IceSettings
from roadgrid.road.alerts import CAUSES, with_cause_attributes
from roadgrid.road.ice import results
from roadgrid.road.ice.along import Road, RouteProbabilities, at_least, night_numbers
from roadgrid.road.ice.results import IceForecast
from roadgrid.road.slippery.correlation import EventCorrelation
from roadgrid.road.slippery.method import event_history

_PHYSICS = {
    "long_name": "whether the probability rests on the physics alone, with no slippery road to learn from",
    "flag_values": [0, 1],
    "flag_meanings": "learned physics",
}


def slippery_forecast(
    issued: xr.Dataset, history: History, road: Road | None, settings: IceSettings, *, verify: bool
) -> IceForecast:
    """To `verify` it, what was observed and the state at the issue (`raw`) stand beside it."""
    probability = issued["ice_probability"]
    correlations = issued[list(EventCorrelation._fields)]
    by_run = [EventCorrelation(*row) for row in correlations.to_dataframe().to_numpy()]
    nights = night_numbers(issued, settings, longitude=_middle(history.stations["longitude"]))
    hours, masks = np.asarray(issued.indexes["lead"] / HOUR), _masks(nights)
    nightly = [_in_nights(*run, hours) for run in zip(probability.values, masks, by_run, strict=True)]
    stations = xr.Dataset(
        {
            "ice_probability": probability,
            "physics": issued["physics"].where(probability.notnull()).assign_attrs(_PHYSICS),
            "night_point_probability": (("run", "night", "station"), np.array(nightly, "float32")),
            **results.night_times(issued, nights),
        }
    )
    cases = xr.Dataset(coords=probability.coords)
    if verify:
        cases = cases.assign(ice=observed_event(history, probability), raw=issued["present"])
        stations = stations.assign(observed=cases["ice"], raw=cases["raw"])
    route = None if road is None else _along_route(issued, cases, history, road, by_run, settings)
    forecast = IceForecast(stations, route, correlations)
    if verify:
        forecast = results.with_frequency(forecast, cases, settings, road)
    stations, route, parameters = results.with_decisions(forecast, history, road, settings)
    return IceForecast(
        _with_cause(stations, issued["cause"], nights),
        None
        if route is None or road is None
        else _with_cause(route, issued["point_cause"], road.nights(issued, settings)),
        parameters,
    )


def observed_event(history: History, like: xr.DataArray) -> xr.DataArray:
    """1 where the sensor reported a slippery road at the time of a forecast, 0 where it reported another."""
    runs, leads = pd.DatetimeIndex(like.indexes["run"]), pd.TimedeltaIndex(like.indexes["lead"])
    events = event_history(history, Span(runs[0] + history.delay, runs[-1] + leads[-1] + HOUR), leads)
    return events.pairs(runs)["observed"].reset_coords(drop=True).reindex_like(like).load()


def _along_route(
    issued: xr.Dataset,
    cases: xr.Dataset,
    history: History,
    road: Road,
    by_run: list[EventCorrelation],
    settings: IceSettings,
) -> xr.Dataset:
    nights, hours = road.nights(issued, settings), np.asarray(issued.indexes["lead"] / HOUR)
    sets = [(issued["point_probability"].values, road.points)]
    if verify := "ice" in cases:
        reporting = issued["ice_probability"].where((cases["ice"] + cases["raw"]).notnull())
        beside = history.stations[["latitude", "longitude"]].isel(station=road.stations)
        sets.append((reporting.values[..., road.stations], beside.rename(station="point")))
    probabilities = [
        [_jointly(values[run], masks, by_run[run], hours, places) for values, places in sets]
        for run, masks in enumerate(_masks(nights))
    ]
    return results.along_route(cases, probabilities, road, nights, verify=verify)


def _jointly(
    hourly: NDArray, nights: NDArray, correlation: EventCorrelation, hours: NDArray, places: xr.Dataset
) -> RouteProbabilities:
    drawn = np.zeros((len(hours), 1), bool)
    if not np.isnan(hourly).all():
        drawn = drawn_anywhere(hourly, hours, places, correlation)
    anywhere = at_least(drawn.mean(axis=1), hourly)
    at_places = _in_nights(hourly, nights, correlation, hours)
    share = np.array([drawn[own].any(axis=0).mean() for own in nights])
    nightly = at_least(share, np.hstack([np.where(nights, anywhere, np.nan), at_places]))
    return RouteProbabilities(hourly, anywhere, at_places, nightly)


def _in_nights(hourly: NDArray, nights: NDArray, correlation: EventCorrelation, hours: NDArray) -> NDArray:
    """By night and place, from one run's probabilities by lead and place."""
    found = np.full((len(nights), hourly.shape[1]), np.nan)
    for night in np.flatnonzero(nights.any(axis=1)):
        found[night] = probability_at_any_lead(hourly[nights[night]], hours[nights[night]], correlation)
    return found


def _masks(nights: xr.DataArray) -> NDArray:
    """By run, night and lead, whether the lead falls in the night."""
    return by_night(nights, nights).notnull().transpose("run", "night", "lead").values


def _middle(longitude: xr.DataArray) -> float:
    """The mean longitude, also across the date line."""
    return float(np.angle(np.nansum(np.exp(1j * np.radians(longitude.values))), deg=True))


def _with_cause(cube: xr.Dataset, cause: xr.DataArray, nights: xr.DataArray) -> xr.Dataset:
    """Only a warning has a cause. A night has that of its likeliest lead, and a route of such a point."""
    hourly, nightly = cube["ice_probability"], cube["night_point_probability"]
    likeliest = np.where(_masks(nights)[..., None], hourly.fillna(-1).values[:, None], -1).argmax(axis=2)
    at_night = np.take_along_axis(cause.values, likeliest, axis=1)
    return cube.assign(
        cause=_where_warned(cause.values, hourly, cube.get("route_treat"), cube.attrs["cost_loss"]),
        night_cause=_where_warned(at_night, nightly, cube.get("night_treat"), cube.attrs["cost_loss"]),
    )


def _where_warned(
    cause: NDArray, probability: xr.DataArray, on_route: xr.DataArray | None, cost_loss: float
) -> xr.DataArray:
    treat = results.decide(probability, cost_loss=cost_loss)["treat"]
    warned = treat == 1
    if on_route is not None:
        warned |= (on_route == 1) & (probability == probability.fillna(-1).max("point"))
    named = np.where(warned, cause, treat * 0 + CAUSES.index("none"))
    return with_cause_attributes(treat.copy(data=named.astype("float32")))
