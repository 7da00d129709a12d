"""A slippery road as a method: it lives through time like a correction, on the trainer of `auto`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field, InstanceOf

from roadgrid.correct.auto import Auto
from roadgrid.correct.correlation import LOCAL_SCALE
from roadgrid.correct.learning.cases import Array
from roadgrid.correct.learning.learner import Learner
from roadgrid.correct.learning.trainer import OnlineTrainer, TrainingState
from roadgrid.correct.method import Method, Progress
from roadgrid.correct.states import nest_states, part_of
from roadgrid.cubes.history import History, Span
from roadgrid.cubes.pairing import TOLERANCE
from roadgrid.cubes.times import DAY, HOUR
from roadgrid.cubes.variables import is_slippery
from roadgrid.road.ice.sites import Sites
from roadgrid.road.slippery.calibration import Calibration, CalibrationByState, SecondCalibration
from roadgrid.road.slippery.correlation import Covariances, EventCorrelation
from roadgrid.road.slippery.guidance import from_readings, with_temperature
from roadgrid.road.slippery.learner import SlipperyTrees
from roadgrid.road.slippery.physics import likely_cause
from roadgrid.road.slippery.predictors import Predictors, as_table, predictors
from roadgrid.road.slippery.readings import Readings
from roadgrid.spatial.geometry import distances, positions

EVENT = "slippery"
_CASES_AT_A_TIME = 150_000
_SITE = ["latitude", "longitude", "elevation", "offset"]


@dataclass(frozen=True)
class Route:
    """Points with `latitude`, `longitude`, `elevation` and `offset`, and the first run to forecast there."""

    points: xr.Dataset
    first_run: pd.Timestamp


class Slippery(Method):
    """Issues `ice_probability`, its `cause`, and the `EventCorrelation`; and the same at a route's points."""

    name: ClassVar[str] = EVENT
    revision: ClassVar[int] = 3 + Auto.revision
    has_safeguard: ClassVar[bool] = False
    calibrations: ClassVar[tuple[type[Calibration], ...]] = (Calibration,)

    #: In hours.
    leads: tuple[float, ...]
    #: Whether the temperature is observed, and so can be corrected.
    corrects: bool = True
    #: The weather and the road model's road for some runs. Without them it is a nowcast from the readings.
    guidance: Callable[[pd.DatetimeIndex], xr.Dataset] | None = Field(None, exclude=True)
    route: InstanceOf[Route] | None = Field(None, exclude=True)

    @property
    def lead_times(self) -> pd.TimedeltaIndex:
        return pd.to_timedelta(list(self.leads), "h").round("s").as_unit("ns")

    def advance(self, history: History, span: Span, state: xr.Dataset | None) -> Progress:
        leads = self.lead_times
        states, temperature = {}, None
        if self.guidance and self.corrects:
            temperature, states["auto"] = Auto().advance(history, span, part_of(state, "auto"))
        learned = part_of(state, "trainer")
        last_issue = TrainingState.load(part_of(learned, "training")).last_issue
        since = pd.Timestamp(last_issue) if last_issue else span.start
        events = event_history(history, Span(since, span.end), leads)
        learners: tuple[type[Learner], ...] = (SlipperyTrees, *self.calibrations)
        trainer = OnlineTrainer(
            events, learners, learned, clip_errors=False, own_predictors=False, update_every=0 * HOUR
        )
        runs = history.issued_in(span)
        places = history.stations.sizes["station"] + (self.route.points.sizes["point"] if self.route else 0)
        step = max(_CASES_AT_A_TIME // (len(leads) * places), 1)
        parts = []
        for some in (runs[first : first + step] for first in range(0, len(runs), step)):
            readings = Readings(history, some).summary()
            if self.guidance:
                guidance = with_temperature(self.guidance(some).reindex(lead=leads), temperature)
            else:
                guidance = from_readings(readings, events.forecast(some), history.delay)
            parts.append(self._issue(trainer, events, guidance, readings))
        issued = xr.concat(parts, "run") if parts else xr.Dataset(coords={"run": runs.values})
        covariances = Covariances.load(part_of(state, "covariances"))
        found = [
            covariances.at_issue(run, probability, events)
            for run, probability in zip(runs, issued["ice_probability"].values if parts else (), strict=True)
        ]
        issued.update(pd.DataFrame(found, runs.rename("run"), EventCorrelation._fields, dtype=float))
        states |= {"trainer": trainer.state(), "covariances": covariances.dump()}
        return Progress(issued, nest_states(states))

    def _issue(
        self, trainer: OnlineTrainer, events: History, guidance: xr.Dataset, readings: Predictors
    ) -> xr.Dataset:
        runs, stations = pd.DatetimeIndex(guidance.indexes["run"]), guidance.sizes["station"]
        places = _places(events.stations, self.route.points if self.route else None)
        horizon = np.maximum((guidance.indexes["lead"] - events.delay) / HOUR, 0).to_numpy()
        known = predictors(guidance, readings, places, horizon)
        table = as_table(known)
        learner = trainer.learner(SlipperyTrees)
        learner.names = list(known)
        probability, physics = np.full((2, *table.shape[:-1]), np.nan, np.float32)
        for cells, cases in trainer.through(runs, {"predictors": table}):
            # A lead that was observed before the issue is certain.
            known_event = 0 - cases["known"]
            probability[cells] = np.where(np.isnan(known_event), cases[Calibration.name], known_event)
            physics[cells] = cases["physics"]
            if self.route and runs[run := cells[0]] >= self.route.first_run:
                at_points = table[run, :, stations:]
                found = learner.estimates(at_points.reshape(-1, len(known)))
                for kind in self.calibrations:
                    found[kind.name] = trainer.learner(kind).calibrate(found)
                probability[run, :, stations:] = found[Calibration.name].reshape(at_points.shape[:2])
        dims, cause = (
            ("run", "lead", "station"),
            likely_cause(dict(zip(known, np.moveaxis(table, -1, 0), strict=True))),
        )
        present = np.broadcast_to(readings["slippery"][:, None], probability[..., :stations].shape)
        cube = {"ice_probability": probability, "cause": cause, "physics": physics, "present": present}
        issued = xr.Dataset(
            {name: (dims, values[..., :stations]) for name, values in cube.items()}, guidance.coords
        )
        if self.route is None:
            return issued
        along = _near_sensors(probability, places, stations, seen=~np.isnan(present))
        dims = ("run", "lead", "point")
        return issued.assign(point_probability=(dims, along), point_cause=(dims, cause[..., stations:]))


class Nowcast(Slippery):
    """Without guidance. It has a name of its own, so that a store can hold the states of both."""

    name: ClassVar[str] = f"{EVENT}-nowcast"
    calibrations = (CalibrationByState, SecondCalibration)


def event_history(history: History, span: Span, leads: pd.TimedeltaIndex) -> History:
    """The observed event, against a forecast of 0: its errors are what the trainer learns."""
    first = span.start - history.delay - leads[-1] - TOLERANCE - DAY
    runs, stations = history.runs[history.runs >= first], history.forecasts["station"].values
    never = np.broadcast_to(np.float32(0), (len(runs), len(leads), len(stations)))
    forecasts = xr.Dataset(
        {EVENT: (("run", "lead", "station"), never)},
        {"run": runs.values, "lead": leads.values, "station": stations},
    )
    if "road_state" in history.observations:
        states = history.readings(first - leads[-1], span.end, "road_state").load().drop_attrs()
    else:
        states = forecasts[EVENT].isel(run=slice(0), lead=0, drop=True).rename(run="time")
    observed = states.copy(data=is_slippery(states.values)).to_dataset(name=EVENT)
    return History(forecasts, observed, history.stations, EVENT, history.delay)


def _places(stations: xr.Dataset, points: xr.Dataset | None) -> xr.Dataset:
    parts = [stations] if points is None else [stations, points]
    columns = {
        name: ("place", np.concatenate([part.get(name, part["latitude"] * np.nan).values for part in parts]))
        for name in _SITE
    }
    places = xr.Dataset(columns)
    return places.assign(elevation=("place", Sites.of(places, network=stations).height)).fillna({"offset": 0})


def _near_sensors(probability: Array, places: xr.Dataset, stations: int, *, seen: Array) -> Array:
    """At the points; beside a station that reports its state, the station's own probability takes over."""
    where = positions(places)
    km = np.nan_to_num(distances(where[stations:], where[:stations]), nan=np.inf)
    nearest = km.argmin(axis=1)
    own, as_place = probability[..., nearest], probability[..., stations:]
    share = np.exp(-km.min(axis=1) / LOCAL_SCALE) * (seen[..., nearest] & ~np.isnan(own))
    return (as_place + share * np.nan_to_num(own - as_place)).astype(np.float32)
