"""The weather that drives a road model, every half hour: by `run`, `lead` and the dimensions of the points.

A run's timeline begins at a negative lead, so that the road has a past. It holds the weather as it was known
when the run was issued, with gaps. A long record is the timeline of a single run.
"""

import re
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.derived import available_variables, derive, required_inputs
from roadgrid.cubes.ensembles import ensemble_mean
from roadgrid.cubes.flags import flagged_variable, mask_flagged
from roadgrid.cubes.pairing import TOLERANCE, first_present, valid_times
from roadgrid.cubes.physics import ZERO_CELSIUS
from roadgrid.cubes.times import DAY, HOUR
from roadgrid.cubes.variables import PRECIPITATION_TYPES, clip_to_limits, is_impossible
from roadgrid.road.surface.resampling import HALF_HOUR, hourly_rates, interpolate_series

#: What a timeline may hold, and the longest gap, in hours, that a straight line may cross.
GAPS = {
    "air_temperature": 6.0,
    "relative_humidity": 6.0,
    "wind_speed": 6.0,
    "cloud_cover": 6.0,
    "shortwave_down": 1.5,
    "longwave_down": 6.0,
    "precipitation_rate": 6.0,
    "road_temperature": 3.0,
}
#: What kind of precipitation falls: the share that is frozen, and 1 for rain that freezes as it lands.
KINDS = ("snow_share", "freezing_rain")
WEATHER = (*(name for name in GAPS if name != "road_temperature"), *KINDS)
_SNOW_SHARES = {"rain": 0.0, "freezing_rain": 0.0, "sleet": 0.5, "snow": 1.0, "ice_pellets": 1.0}
#: In mm/h: what a type without an amount stands for, and below which rounding decides the share of snow.
_USUAL_RATE, _LEAST_RATE = 0.5, 0.1
_AT_A_DEPTH = re.compile(
    r"(?:(?:ground|soil|road|subsurface)_)?temp(?:erature)?_"
    r"(?:(?P<cm>\d*[1-9]\d*)_?cm|(?P<m>0_\d*[1-9]\d*)_?m)(?:_(?:deg_?)?(?P<unit>[cfk]))?"
)
#: In m, where a name states none. It is the depth of METRo's sensor.
_USUAL_DEPTH = 0.4
#: How far beyond its ends a timeline looks for readings.
MARGIN = 13 * HOUR
_FADING_HOURS = 6.0
_Rates = TypeVar("_Rates", xr.DataArray, np.ndarray)


def driver_inputs(cube: xr.Dataset, names: tuple[str, ...] | None = None) -> xr.Dataset:
    """All of a cube that these drivers, or all, are made from, with their quality flags."""
    names = names or (*GAPS, "road_state", *ground_depths(cube))
    amounts = ("precipitation", "snowfall", "precipitation_type", *KINDS)
    wanted = {part for name in (*names, *amounts) for part in required_inputs(name)}
    return cube.drop_vars(name for name in cube.data_vars if (flagged_variable(name) or name) not in wanted)


def ground_depths(cube: xr.Dataset) -> dict[str, float]:
    """The cube's temperatures in the ground, each with its depth in m.

    >>> ground_depths(xr.Dataset({"temperature_7cm": 0, "ground_temperature": 0, "air_temperature_5cm": 0}))
    {'temperature_7cm': 0.07, 'ground_temperature': 0.4}
    """
    named = (at for name in cube if (at := _AT_A_DEPTH.fullmatch(str(name))))
    found = {at[0]: int(at["cm"]) / 100 if at["cm"] else float(at["m"].replace("_", ".")) for at in named}
    return found | {
        name: _USUAL_DEPTH for name in ("ground_temperature", "subsurface_temperature") if name in cube
    }


def half_hours(first: pd.Timedelta, last: pd.Timedelta) -> xr.DataArray:
    """Leads every half hour between two others."""
    leads = pd.timedelta_range(first.ceil(HALF_HOUR), last, freq=HALF_HOUR, unit="ns")
    return xr.DataArray(leads, coords={"lead": leads})


def record_timeline(
    observations: xr.Dataset,
    *,
    start: pd.Timestamp,
    end: pd.Timestamp,
    spin_up: pd.Timedelta,
    forecasts: xr.Dataset | None = None,
) -> xr.Dataset:
    """Readings up to `end`, as one run that begins at `start`; the newest forecasts fill their gaps."""
    run = xr.DataArray([start.as_unit("ns").to_datetime64()], dims="run")
    run = run.assign_coords(run=run)
    times = run + half_hours(-spin_up, (end - start).ceil(HALF_HOUR))
    timeline = _from_series(observations, times, known_at=run + (end - start))
    if forecasts is not None and len((runs := runs_reaching(forecasts, start - spin_up, end))["run"]):
        modelled = _from_series(_newest(on_half_hours(runs)), times, known_at=run + (end - start))
        timeline = _first_known(timeline, modelled)
    return timeline


def forecast_timeline(
    forecasts: xr.Dataset,
    observations: xr.Dataset | None,
    *,
    runs: pd.DatetimeIndex,
    delay: pd.Timedelta,
    spin_up: pd.Timedelta,
) -> xr.Dataset:
    """For each run: the readings until its issue, then its own forecast, eased onto the last of them.

    Earlier runs stand in for readings that are lacking.
    """
    ahead = on_half_hours(runs_reaching(forecasts, runs[0] - spin_up, runs[-1]))
    run = ahead["run"].sel(run=runs)
    times = run + half_hours(-spin_up, ahead.indexes["lead"][-1])
    timeline = ahead.sel(run=runs).reindex(lead=times["lead"])
    timeline = timeline.chunk(lead=-1) if timeline.chunks else timeline
    if ahead.sizes["run"] > 1:
        timeline = _first_known(timeline, _from_series(_newest(ahead), times, known_at=run))
    if observations is None:
        return timeline
    observed = _from_series(observations, times, known_at=run + delay)
    for name in {"air_temperature", "relative_humidity"} & set(observed) & set(timeline):
        timeline[name] = clip_to_limits(
            timeline[name] + _fading_error(observed[name] - timeline[name]), variable=name
        )
    return _first_known(observed, timeline)


def with_repeated_first_day(values: xr.DataArray) -> xr.DataArray:
    """Where nothing is known of the days before a run, they are taken to be like those that follow."""
    day, past = DAY // HALF_HOUR, int((values["lead"] < 0 * HOUR).sum())

    def repeat(series: np.ndarray) -> np.ndarray:
        series = series.copy()
        for end in range(min(past, series.shape[-1] - day), 0, -day):
            earlier, later = series[..., max(end - day, 0) : end], series[..., max(end, day) : end + day]
            np.copyto(earlier, later, where=np.isnan(earlier))
        return series

    return xr.apply_ufunc(
        repeat, values, input_core_dims=[["lead"]], output_core_dims=[["lead"]], dask="parallelized"
    )


def _from_series(cube: xr.Dataset, times: xr.DataArray, *, known_at: xr.DataArray) -> xr.Dataset:
    window = driver_inputs(cube).sel(time=slice(times.values.min() - MARGIN, known_at.values.max()))
    at = times.transpose(..., "lead")
    timeline = _resample(window, "time", at, known_at)
    for name in {*ground_depths(window), "road_state", *KINDS} & {*map(str, window)}:
        values = _trusted_values(window, name)
        values = _in_celsius(values) if name in ground_depths(window) else values
        values = values.where(~is_impossible(values, "ground_temperature"))
        timeline[name] = interpolate_series(values, "time", at=at, gap=0, known_at=known_at)
    return timeline


def _in_celsius(ground: xr.DataArray) -> xr.DataArray:
    """A column of the user's own is stored in the unit that it came in."""
    named = _AT_A_DEPTH.fullmatch(str(ground.name))
    unit = str(ground.attrs.get("units") or (named and named["unit"]) or "").lower()
    if unit.endswith(("f", "fahrenheit")):
        return (ground - 32) / np.float32(1.8)
    return ground - np.float32(ZERO_CELSIUS) if unit.endswith(("k", "kelvin")) else ground


def on_half_hours(forecasts: xr.Dataset) -> xr.Dataset:
    """The drivers that some runs hold, from their start."""
    leads = half_hours(0 * HOUR, forecasts.indexes["lead"].max())
    return _resample(driver_inputs(forecasts, WEATHER), "lead", leads, None)


def _resample(cube: xr.Dataset, dim: str, at: xr.DataArray, known_at: xr.DataArray | None) -> xr.Dataset:
    drivers = {}
    for name in (name for name in GAPS if name in available_variables(cube)):
        values = _centre_means(_trusted_values(cube, name)) if dim == "lead" else _trusted_values(cube, name)
        drivers[name] = interpolate_series(values, dim, at=at, gap=GAPS[name], known_at=known_at)
    if "precipitation" in cube:
        rate = hourly_rates(_trusted_values(cube, "precipitation"), dim, at=at, known_at=known_at)
        drivers["precipitation_rate"] = rate.fillna(drivers.get("precipitation_rate", np.nan))
    if "precipitation_type" in available_variables(cube):
        for name, values in of_type(derive(cube, "precipitation_type").reset_coords(drop=True)).items():
            # A forecast's amount is spread over its step, and the type at either end must reach all of it.
            reach = 3 if dim == "lead" and name in KINDS else TOLERANCE / HOUR
            mean = _mean_by_amount(values, cube) if name in KINDS else ensemble_mean(values)
            found = interpolate_series(mean, dim, at=at, gap=6, reach=reach, known_at=known_at)
            if dim == "time" and name in drivers:
                drivers[name] = with_sensed_rate(drivers[name], found)
            drivers[name] = drivers[name].fillna(found) if name in drivers else found
    if "snowfall" in cube:
        snowfall = hourly_rates(_trusted_values(cube, "snowfall"), dim, at=at, known_at=known_at)
        # Where the total is missing or has none of the snow, as a column of rain has, the snow is all.
        rate = drivers.get("precipitation_rate", snowfall)
        rate = drivers["precipitation_rate"] = rate.where(rate >= _LEAST_RATE, xr.ufuncs.fmax(rate, snowfall))
        share = _share_of_snow(snowfall, rate)
        drivers["snow_share"] = drivers.get("snow_share", share).fillna(share)
    return xr.Dataset(drivers, coords=at.coords)


def with_sensed_rate(gauged: _Rates, of_a_type: _Rates) -> _Rates:
    """A gauge misses drizzle and light snow that a present-weather sensor sees."""
    return xr.where((gauged == 0) & (of_a_type > 0), np.float32(_LEAST_RATE), gauged)


def _share_of_snow(snowfall: xr.DataArray, rate: xr.DataArray) -> xr.DataArray:
    """Light precipitation is summed over six hours, since the packing of the totals blurs a single step."""
    snow, total = (
        each.rolling(lead=13, center=True, min_periods=1).sum() / 2
        for each in (snowfall, rate.where(snowfall.notnull()))
    )
    lightly = (snow / total.where(total >= _LEAST_RATE)).where(rate > 0)
    lightly = lightly.chunk(lead=-1) if lightly.chunks else lightly
    return (snowfall / rate.where(rate >= _LEAST_RATE)).fillna(lightly.where(snowfall.notnull())).clip(0, 1)


def _mean_by_amount(kind: xr.DataArray, cube: xr.Dataset) -> xr.DataArray:
    """An ensemble's members count by what falls in them."""
    amounts = [name for name in ("precipitation", "precipitation_rate") if name in cube]
    if "member" not in kind.dims or not amounts:
        return ensemble_mean(kind)
    weight = cube[amounts[0]].reset_coords(drop=True).fillna(0).clip(min=0) + np.float32(1e-3)
    return kind.weighted(weight).mean("member").astype("float32")


def of_type(types: xr.DataArray) -> dict[str, xr.DataArray]:
    """The `KINDS`, which are missing where nothing falls, and a rate for want of a better one."""
    share = xr.full_like(types, np.nan, np.float32)
    for name, value in _SNOW_SHARES.items():
        share = share.where(types != PRECIPITATION_TYPES.index(name), value)
    return {
        "snow_share": share,
        "freezing_rain": (types == PRECIPITATION_TYPES.index("freezing_rain")).where(share.notnull()),
        "precipitation_rate": (_USUAL_RATE * share.notnull()).where(types.notnull()),
    }


def _trusted_values(cube: xr.Dataset, name: str) -> xr.DataArray:
    """One value a point and time: trusted, possible, and an ensemble's mean."""
    values = derive(mask_flagged(cube, name), name).reset_coords(drop=True)
    return clip_to_limits(ensemble_mean(values), variable=name).assign_attrs(values.attrs)


def _centre_means(values: xr.DataArray) -> xr.DataArray:
    """A mean over the step that ends at a lead belongs in the middle of that step."""
    if "time: mean" not in values.attrs.get("cell_methods", ""):
        return values
    leads = values["lead"].values
    steps = np.diff(leads, prepend=np.timedelta64(0, "ns"))
    period = values.attrs.get("period_hours")
    return values.assign_coords(lead=leads - (steps if period is None else (period * HOUR).to_numpy()) / 2)


def runs_reaching(forecasts: xr.Dataset, first: pd.Timestamp, last: pd.Timestamp) -> xr.Dataset:
    """The runs begun by `last` that may say something about the time from `first` on."""
    return forecasts.sel(run=slice(first - forecasts.indexes["lead"].max() - MARGIN, last))


def _newest(ahead: xr.Dataset) -> xr.Dataset:
    """For each time, the forecast with the shortest lead; so none comes from a run that began later."""
    valid = valid_times(ahead).transpose("run", "lead").values
    times, leads = np.unique(valid), ahead.sizes["lead"]
    run = ahead.indexes["run"].get_indexer((times[:, None] - ahead["lead"].values).ravel()).reshape(-1, leads)
    cases = np.where(run >= 0, run * leads + np.arange(leads), -1)
    cases = np.take_along_axis(cases, np.argsort(run < 0, axis=1, kind="stable"), axis=1)
    candidates = xr.DataArray(cases[:, : (run >= 0).sum(axis=1).max()], dims=["wanted", "rank"])
    flat = ahead.drop_vars(["run", "lead"]).stack(case=["run", "lead"], create_index=False)
    newest = flat.map(lambda values: first_present(values, candidates, "case")[0])
    return newest.rename(wanted="time").assign_coords(time=times)


def _first_known(best: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    return other.assign({name: best[name].fillna(other.get(name, np.nan)) for name in best.data_vars})


def _fading_error(errors: xr.DataArray) -> xr.DataArray:
    """The last error known, dying away over the leads that follow it."""
    hours = (errors["lead"] / HOUR).astype("float32")
    last = hours.where(errors.notnull(), -np.inf).max("lead")
    latest = errors.where(hours == last).sum("lead")
    return latest * np.exp(-abs(hours - last) / _FADING_HOURS)
