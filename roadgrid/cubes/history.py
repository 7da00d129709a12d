"""Forecasts and observations as a correction method may see them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.derived import available_variables, derive
from roadgrid.cubes.ensembles import ensemble_mean, ensemble_spread
from roadgrid.cubes.errors import InputError, join_names, suggestion
from roadgrid.cubes.flags import flag_name, flagged_variable, mask_flagged
from roadgrid.cubes.pairing import TOLERANCE, distinct_readings, first_present, pair, take_wanted, valid_times
from roadgrid.cubes.stations import while_in_service
from roadgrid.cubes.times import HOUR
from roadgrid.cubes.variables import VARIABLES, cf_attributes, without_impossible
from roadgrid.options.spelling import spell

_STAND_INS = {"road_temperature": ("surface_temperature", "air_temperature")}


@dataclass(frozen=True)
class Span:
    """A stretch of time: the runs issued from its start to before its end, and the pairs verified after its
    start and by its end. Spans that meet therefore share nothing and miss nothing.

    - `start`: Its beginning, in UTC.
    - `end`: Its end, in UTC.
    """

    start: pd.Timestamp
    end: pd.Timestamp


def first_guesses(variable: str) -> tuple[str, ...]:
    """The forecasts that a correction of the variable can start from, the best first."""
    return (variable, *_STAND_INS.get(variable, ()))


@dataclass(frozen=True)
class History:
    """One variable's record at a station network, as a method sees it.

    The cubes may be lazy and long: each method reads only the runs it is asked for. Results are in memory
    unless the cubes are Dask arrays, in which case they stay lazy.

    - `forecasts`: A Dataset by run, lead, station and perhaps member, in roadgrid's names and units.
    - `observations`: A Dataset by time and station, in the same names and units.
    - `stations`: `latitude` and `longitude` in degrees by station, and perhaps `elevation` in m and
      `land_fraction`.
    - `variable`: The variable, such as air_temperature.
    - `delay`: The time from a run's start to its issue, as a Timedelta of some hours or minutes.
    """

    forecasts: xr.Dataset
    observations: xr.Dataset
    stations: xr.Dataset
    variable: str
    delay: pd.Timedelta = 0 * HOUR

    def __post_init__(self) -> None:
        for kind in ("forecasts", "observations"):
            object.__setattr__(self, kind, _in_time_order(getattr(self, kind), kind))
        ids, held = self.forecasts.indexes.get("station"), self.stations.indexes.get("station")
        if ids is not None and held is not None and not held.equals(ids) and ids.isin(held).all():
            object.__setattr__(self, "stations", self.stations.sel(station=ids.values))
        for kind, cube in (("forecasts", self.forecasts), ("observations", self.observations)):
            if self.variable not in available_variables(cube):
                names = [name for name in available_variables(cube) if not flagged_variable(name)]
                if not names:
                    remedy = f"Ingest {kind} first."
                elif self.variable in VARIABLES:  # no misspelling, however like another it is
                    remedy = f"Ingest it, or choose from: {join_names(names, most=20)}."
                else:
                    remedy = suggestion(self.variable, names)
                raise InputError(f"The {kind} hold no variable {self.variable!r}. {remedy}")

    @property
    def first_guess(self) -> str:
        """The name of the forecast that stands for the variable: its own, or see `with_first_guess`."""
        own = self.forecasts.variables.get(self.variable)
        return self.variable if own is None else own.attrs.get("first_guess", self.variable)

    @property
    def runs(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.forecasts.indexes["run"])

    @property
    def longest_lead(self) -> pd.Timedelta:
        return self.forecasts.indexes["lead"].max()

    def known_at(self, moment: pd.Timestamp) -> Self:
        """The history without the readings made, or the runs issued, after `moment`."""
        return replace(
            self,
            forecasts=self.forecasts.sel(run=slice(None, moment - self.delay)),
            observations=self.observations.sel(time=slice(None, moment)),
        )

    def unchecked(self) -> Self:
        """The history with its flagged readings taken at face value."""
        flags = [flag_name(name) for name in self.observations.data_vars]
        return replace(self, observations=self.observations.drop_vars(flags, errors="ignore"))

    def issued_in(self, span: Span) -> pd.DatetimeIndex:
        """The runs issued in the span.

        - `span`: The stretch of time, as a `Span`.
        """
        return self.runs[(self.runs >= span.start - self.delay) & (self.runs < span.end - self.delay)]

    def active_in(self, span: Span) -> pd.DatetimeIndex:
        """The runs issued in the span, and all others with a lead that may be verified in it."""
        earliest = span.start - max(self.longest_lead + TOLERANCE, self.delay)
        return self.runs[(self.runs >= earliest) & (self.runs <= span.end - self.delay)]

    def forecast(self, runs: pd.DatetimeIndex, name: str | None = None) -> xr.DataArray:
        """The forecast of the variable, or of another, by run, lead and station; an ensemble's mean.

        It is missing where it is impossible, and at a station that is retired.

        - `runs`: The times of the runs, in UTC.
        - `name`: Another variable than the history's own.
        """
        name = name or self.variable
        values = ensemble_mean(without_impossible(derive(self._forecasts_of(runs), name), name))
        return while_in_service(values, self.stations).transpose("run", "lead", "station")

    def spread(self, runs: pd.DatetimeIndex) -> xr.DataArray | None:
        """The ensemble's standard deviation, if the forecast has members.

        - `runs`: The times of the runs, in UTC.
        """
        values = without_impossible(derive(self._forecasts_of(runs), self.variable), self.variable)
        return (
            ensemble_spread(values).transpose("run", "lead", "station") if "member" in values.dims else None
        )

    def readings(self, first: pd.Timestamp, last: pd.Timestamp, name: str | None = None) -> xr.DataArray:
        """The readings of the variable, or of another, between two times, without those flagged as bad.

        - `first`: The first time, in UTC.
        - `last`: The last time, in UTC.
        - `name`: Another variable than the history's own.
        """
        name = name or self.variable
        window = self.observations.sel(time=slice(first, last))
        values = derive(mask_flagged(window, name), name).reindex(station=self.forecasts["station"])
        return while_in_service(values, self.stations)

    def pairs(self, runs: pd.DatetimeIndex) -> xr.Dataset:
        """`raw`, `observed`, `error` and the moment each pair is `verified`, by run, lead and station.

        No pair counts as verified before its run is issued, since the forecast may not have arrived.

        - `runs`: The times of the runs, in UTC.
        """
        first, last = _ends(runs)
        readings = self.readings(first - TOLERANCE, last + self.longest_lead + TOLERANCE)
        pairs = pair(self.forecast(runs), readings)
        return pairs.assign(verified=xr.ufuncs.maximum(pairs["verified"], pairs["run"] + self.delay))

    def recent_errors(self, runs: pd.DatetimeIndex, *, within: pd.Timedelta) -> xr.DataArray:
        """The errors known when each run was issued, by run, `age` (youngest first) and station.

        Each compares a reading, cut first and then paired, with the newest forecast that there was for it.

        - `runs`: The times of the runs, in UTC.
        - `within`: The greatest age of an error, as a Timedelta of some hours.
        """
        pairs, rows = recent_pairs(self, runs, within)
        return take_wanted(pairs["error"], rows).rename(None).transpose("run", "age", "station")

    def _forecasts_of(self, runs: pd.DatetimeIndex) -> xr.Dataset:
        positions = self.runs.get_indexer(runs)
        # Zarr reads a slice several times faster than a list of positions.
        if len(positions) and positions[0] >= 0 and (np.diff(positions) == 1).all():
            return self.forecasts.isel(run=slice(positions[0], positions[-1] + 1))
        return self.forecasts.sel(run=runs.values)


def recent_pairs(
    history: History, runs: pd.DatetimeIndex, within: pd.Timedelta
) -> tuple[xr.Dataset, xr.DataArray]:
    """`error` and `observed` along `wanted`, and the row there for each run and age of `recent_errors`.

    Successive runs look back on the same pairs, so each stands only once.
    """
    first, last = _ends(runs)
    earliest, stored = first + history.delay - within, history.runs
    forecast = history.forecast(stored[(stored >= earliest - history.longest_lead) & (stored <= last)])
    issued = xr.DataArray(runs + history.delay, coords={"run": runs})
    times = issued - _ages(issued.values, np.unique(valid_times(forecast)), within)
    readings = history.readings(earliest - TOLERANCE, last + history.delay)
    newest, of_newest = _newest_forecast(forecast, times)
    found, of_found = distinct_readings(readings, times, issued)
    both = of_newest * found.sizes["wanted"] + of_found
    distinct, rows = np.unique(both.values, return_inverse=True)
    of_forecast, of_reading = np.divmod(distinct, max(found.sizes["wanted"], 1))
    observed = found["observed"].isel(wanted=of_reading)
    error = (newest.isel(wanted=of_forecast) - observed).drop_attrs(deep=False)
    pairs = xr.Dataset({"error": error, "observed": observed}).transpose("wanted", "station")
    return pairs, both.copy(data=rows.reshape(both.shape))


def with_first_guess(forecasts: xr.Dataset, variable: str, first_guess: str) -> xr.Dataset:
    """The forecasts, in which another one stands for the variable."""
    if first_guess == variable:
        return forecasts
    if first_guess not in (names := available_variables(forecasts)):
        raise InputError(
            f"The forecasts hold no {first_guess!r} for {spell('first_guess')}. "
            f"{suggestion(first_guess, names)}"
        )
    guess = (forecasts[first_guess] if first_guess in forecasts else derive(forecasts, first_guess)).copy(
        False
    )
    about = cf_attributes(variable)
    ours, theirs = about.get("units"), guess.attrs.get("units")
    if ours and theirs and ours != theirs:
        raise InputError(
            f"{first_guess} is in {theirs}, so it is no first guess of {variable}, which is in {ours}. "
            f"Give {spell('first_guess')} a forecast in {ours}."
        )
    kept = {key: value for key, value in guess.attrs.items() if key != "standard_name"}
    guess.attrs = kept | about | {"first_guess": first_guess}
    return forecasts.assign({variable: guess})


_TIMES = ("M", "UTC times without a zone")
_AXES = {"forecasts": {"run": _TIMES, "lead": ("m", "durations")}, "observations": {"time": _TIMES}}


def _in_time_order(cube: xr.Dataset, kind: str) -> xr.Dataset:
    """Pairing searches the axes, so it would find nothing in a caller's cube that runs backwards."""
    remedy = "roadgrid.correct_forecasts takes cubes in other forms."
    if not isinstance(cube, xr.Dataset):
        raise InputError(f"The {kind} of a History must be a Dataset. {remedy}")
    for dim, (code, what) in _AXES[kind].items():
        index = cube.indexes.get(dim)
        if index is None or (len(index) and (index.dtype.kind != code or getattr(index, "tz", None))):
            raise InputError(f"The {kind} need a dimension {dim} of {what}. {remedy}")
        cube = cube if index.is_monotonic_increasing else cube.sortby(dim)
    return cube


def _ends(runs: pd.DatetimeIndex) -> tuple[pd.Timestamp, pd.Timestamp]:
    return (runs[0], runs[-1]) if len(runs) else (pd.Timestamp(0), pd.Timestamp(0))


def _ages(issued: np.ndarray, valid: np.ndarray, within: pd.Timedelta) -> xr.DataArray:
    """How long before an issue the recent valid times lie; zero is always among them."""
    first, end = np.searchsorted(valid, issued - within), np.searchsorted(valid, issued, side="right")
    each = [moment - valid[a:b] for moment, a, b in zip(issued, first, end, strict=True)]
    ages = np.unique(np.concatenate([np.zeros(1, "m8[ns]"), *each]))
    return xr.DataArray(ages, coords={"age": ages})


def _newest_forecast(forecast: xr.DataArray, times: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The shortest-lead forecast for each time (by run and age), from that run or an earlier one.

    Gives the forecasts along `wanted`, and the position there of each time.
    """
    leads = forecast["lead"].values
    starts = times.values[..., None] - leads
    run = forecast.indexes["run"].get_indexer(starts.ravel()).reshape(starts.shape)
    usable = (run >= 0) & (starts <= times["run"].values[:, None, None])
    candidates = np.where(usable, run * len(leads) + np.arange(len(leads)), -1).reshape(-1, len(leads))
    # Successive runs look back on the same times, which need to be searched only once.
    _, distinct, wanted = np.unique(
        np.column_stack([times.values.view(np.int64).ravel(), (candidates >= 0).sum(axis=1)]),
        axis=0,
        return_index=True,
        return_inverse=True,
    )
    flat = forecast.drop_vars(["run", "lead"]).stack(case=["run", "lead"], create_index=False)
    newest, _ = first_present(flat, xr.DataArray(candidates[distinct], dims=["wanted", "rank"]), "case")
    return newest, times.copy(data=wanted.reshape(times.shape))
