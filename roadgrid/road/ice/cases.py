"""Temperature and precipitation, forecast and observed, over the period that each lead stands for."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.ensembles import ensemble_mean
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.history import History
from roadgrid.cubes.pairing import TOLERANCE, readings_at, valid_times
from roadgrid.cubes.times import DAY, HOUR
from roadgrid.options.road import spell_setting

AMOUNT, RATE = "precipitation", "precipitation_rate"
_DIMS = ("run", "lead", "station")
_RUN_HOUR = 12 * HOUR
# Lead 24 h would need the reading at the run's own time, which may come minutes later.
_LEADS = pd.timedelta_range(HOUR, 23 * HOUR, freq="h", unit="ns")


def ice_cases(
    history: History, runs: pd.DatetimeIndex, *, period: pd.Timedelta | None, wet_from: float
) -> xr.Dataset:
    """By run, lead and station: the `forecast` temperature, the `wetness` (cube root of the forecast amount)
    and the `raw` yes or no; the observed `temperature`, and whether it was `wet` and there was `ice`.

    Without a period, temperatures are those at the valid time and amounts those of the step before it.
    """
    forecasts = history.forecasts[[precipitation_name(history.forecasts, "forecasts")]].sel(run=runs)
    steps = _steps(forecasts, period)
    forecast, amount = history.forecast(runs), _forecast_amounts(forecasts, steps)
    if period is not None:
        forecast, amount = _lowest_in(forecast, period), _total_in(amount, steps, period)
    lengths = steps if period is None else xr.full_like(steps, period.to_timedelta64())
    temperature, fallen = observed_weather(history, valid_times(forecast), lengths, lowest=period is not None)
    wet = _yes_or_no(fallen.round(4) >= wet_from, fallen)
    cases = {
        "forecast": forecast,
        # The mean of the members' cube roots also tells how many of them are wet.
        "wetness": ensemble_mean(xr.ufuncs.cbrt(amount)),
        "raw": _yes_or_no((forecast <= 0) & (ensemble_mean(amount) > 0), forecast + ensemble_mean(amount)),
        "temperature": temperature,
        "wet": wet,
        "ice": _yes_or_no((temperature <= 0) & (wet == 1), temperature + wet),
    }
    return (
        xr.Dataset(cases).reset_coords(drop=True).drop_attrs().transpose(*_DIMS).astype("float32").compute()
    )


def precipitation_name(cube: xr.Dataset, kind: str) -> str:
    """The amount if the cube holds it, or else the rate."""
    for name in (AMOUNT, RATE):
        if name in cube:
            return name
    raise InputError(f"Ice needs precipitation, and the {kind} hold none. Ingest {AMOUNT} or {RATE}.")


def _yes_or_no(event: xr.DataArray, inputs: xr.DataArray) -> xr.DataArray:
    return event.where(inputs.notnull())


def _steps(forecasts: xr.Dataset, period: pd.Timedelta | None) -> xr.DataArray:
    """The time that each lead's precipitation covers; NaT for the amount of a lone lead that does not say."""
    leads = forecasts["lead"].values.astype("m8[ns]")
    if AMOUNT in forecasts and (stated := forecasts[AMOUNT].attrs.get("period_hours")):
        steps = np.full_like(leads, (stated * HOUR).to_timedelta64())
    elif len(leads) > 1:
        steps = np.concatenate([np.diff(leads)[:1], np.diff(leads)])
    else:
        steps = pd.TimedeltaIndex([period or (pd.NaT if AMOUNT in forecasts else HOUR)]).as_unit("ns").values
    return xr.DataArray(steps, coords={"lead": forecasts["lead"]})


def _forecast_amounts(forecasts: xr.Dataset, steps: xr.DataArray) -> xr.DataArray:
    amount = forecasts[AMOUNT] if AMOUNT in forecasts else forecasts[RATE] * (steps / HOUR)
    return amount.clip(min=0).compute()


def _lowest_in(forecast: xr.DataArray, period: pd.Timedelta) -> xr.DataArray:
    leads = forecast.indexes["lead"]
    lowest = [forecast.sel(lead=slice(lead - period, lead)).min("lead") for lead in leads]
    return xr.concat(lowest, leads)


def _total_in(amount: xr.DataArray, steps: xr.DataArray, period: pd.Timedelta) -> xr.DataArray:
    """The sum of the steps that fill the period before each lead exactly; missing where none do."""
    step = steps.to_series()
    totals, filled = [], False
    for lead in step.index:
        parts, reached = [], lead
        while reached in step.index and reached > lead - period:
            parts.append(reached)
            reached -= step[reached]
        whole = reached == lead - period
        totals.append(amount.sel(lead=parts).sum("lead", skipna=False).where(whole))
        filled |= whole
    if not filled:
        raise InputError(
            f"The forecasts' steps of {step.min() / HOUR:g} h do not add up to {period / HOUR:g} h. "
            "Set a period that is a whole number of steps, within the leads."
        )
    return xr.concat(totals, step.index)


def observed_weather(
    history: History, ends: xr.DataArray, lengths: xr.DataArray, *, lowest: bool
) -> tuple[xr.DataArray, xr.DataArray]:
    """The temperature and the amount of precipitation for the periods that end at the times given."""
    name = precipitation_name(history.observations, "observations")
    longest = pd.Timedelta(lengths.fillna(np.timedelta64(0, "ns")).values.max())
    first, last = ends.values.min() - longest - TOLERANCE, ends.values.max() + TOLERANCE
    temperatures, fallen = (
        history.readings(first, last).compute(),
        history.readings(first, last, name).compute(),
    )
    temperature = readings_at(temperatures, ends)["observed"]
    if lowest:
        during = _over(temperatures, ends - lengths - np.timedelta64(1, "s"), ends, np.fmin.reduce)
        temperature = xr.ufuncs.fmin(during, temperature)
    return temperature, (_amounts if name == AMOUNT else _amounts_from_rates)(fallen, ends, lengths)


def _amounts(readings: xr.DataArray, ends: xr.DataArray, lengths: xr.DataArray) -> xr.DataArray:
    last = readings_at(readings, ends)["observed"]
    stated = readings.attrs.get("period_hours")
    if lengths.isnull().all() or (lengths / HOUR == stated).all():
        return last
    if stated and (lengths / HOUR < stated).all():
        raise InputError(
            f"Precipitation is observed over {stated:g} h, longer than it is forecast for. "
            f"Give {spell_setting('period', f'{stated:g}h')}."
        )
    # A gauge that reports a few minutes after the hour still means the hour.
    late = ends + xr.ufuncs.minimum(lengths / 6, TOLERANCE)
    total = _over(readings, late - lengths, late, np.nansum)
    return xr.ufuncs.fmax(total, last).where(last.notnull())


def _amounts_from_rates(readings: xr.DataArray, ends: xr.DataArray, lengths: xr.DataArray) -> xr.DataArray:
    if lengths.isnull().any():
        raise InputError(
            "Precipitation is observed as a rate, and forecast as an amount over an unknown time. "
            f"Give that time as the period, like {spell_setting('period', '3h')}."
        )
    return _over(readings, ends - lengths, ends, _mean) * (lengths / HOUR)


def _mean(values: NDArray, axis: int) -> NDArray:
    count = np.isfinite(values).sum(axis=axis)
    return np.nansum(values, axis=axis) / np.where(count, count, np.nan)


def _over(
    readings: xr.DataArray, after: xr.DataArray, until: xr.DataArray, reduce: Callable[..., NDArray]
) -> xr.DataArray:
    """A statistic of the readings made after one time and until another, by run, lead and station."""
    values, made = readings.transpose("time", "station").values, readings["time"].values
    first, end = (
        np.searchsorted(made, edge.transpose("run", "lead").values, side="right") for edge in (after, until)
    )
    found = np.full((*first.shape, values.shape[1]), np.nan, np.float32)
    for case in zip(*np.nonzero(end > first), strict=True):
        found[case] = reduce(values[first[case] : end[case]], axis=0)
    return xr.DataArray(found, dims=_DIMS, coords={**until.coords, "station": readings["station"]})


def day_before(observations: xr.Dataset, stations: xr.Dataset, variable: str) -> History:
    """Forecasts, run daily at 12 UTC for 1 to 23 h, that repeat the day before."""
    times = observations.indexes["time"]
    days = pd.date_range(times[0].normalize(), max(times[0], times[-1] - _RUN_HOUR), unit="ns")
    labels = {"run": days + _RUN_HOUR, "lead": _LEADS, "station": observations["station"]}
    blank = xr.Dataset({variable: np.nan}, labels)
    history = History(blank, observations, stations.sel(station=observations["station"]), variable)
    steps = xr.full_like(blank["lead"], HOUR.to_timedelta64())
    months = [
        observed_weather(history, ends - DAY.to_timedelta64(), steps, lowest=False)
        for _, ends in valid_times(blank).groupby(blank["run"].dt.strftime("%Y-%m"))
    ]
    temperature, amount = (xr.concat(parts, "run").drop_attrs() for parts in zip(*months, strict=True))
    return replace(history, forecasts=xr.Dataset({variable: temperature, AMOUNT: amount}))
