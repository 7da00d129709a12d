"""The probability of a slippery road from a store: for one run, and as a backtest."""

import logging

import pandas as pd
import xarray as xr

from roadgrid.correct.replay import issued_blocks
from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.history import History
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.stations import while_in_service
from roadgrid.cubes.times import HOUR, DurationLike, TimeLike, as_duration, iso
from roadgrid.options.road import IceSettings
from roadgrid.road.ice.along import Road
from roadgrid.road.ice.results import IceForecast
from roadgrid.road.ice.training import select_leads
from roadgrid.road.slippery.method import Route, Slippery
from roadgrid.road.slippery.readings import slippery_at_issue
from roadgrid.road.slippery.results import observed_event, slippery_forecast
from roadgrid.spatial.routes import check_within_reach
from roadgrid.store import layout
from roadgrid.store.histories import select_run, select_runs
from roadgrid.store.store import Store
from roadgrid.store.transaction import writing
from roadgrid.workflow.correction.fitted import Fitted
from roadgrid.workflow.road.slippery_inputs import slippery_inputs

log = logging.getLogger(__name__)


def forecast_slippery(
    store: PathLike,
    run: TimeLike | None,
    points: xr.Dataset | None,
    settings: IceSettings,
    delay: DurationLike,
) -> tuple[IceForecast, History]:
    """One run's forecast. What the method has learned is kept in the store, for the next run."""
    Store.open(store)
    with writing(store) as opened:
        history, method = slippery_inputs(opened, settings, as_duration(delay), run)
        chosen = select_run(history.runs, run)
        leads = select_leads(method.lead_times, settings)
        method = _with_route(method, history, points, chosen)
        issued = Fitted(opened, history, method).issue(chosen).issued
        _check_stations(issued["ice_probability"], history)
    return _as_forecast(issued.sel(lead=leads), history, points, settings, verify=False), history


def backtest_slippery(
    store: PathLike,
    start: TimeLike | None,
    end: TimeLike | None,
    points: xr.Dataset | None,
    settings: IceSettings,
    delay: DurationLike,
) -> tuple[IceForecast, History]:
    """Each run's forecast as at its issue, beside what was observed."""
    opened = Store.open(store)
    history, method = slippery_inputs(opened, settings, as_duration(delay))
    runs = select_runs(history.runs, start, end)
    leads = select_leads(method.lead_times, settings)
    blocks = issued_blocks(history, _with_route(method, history, points, runs[0]), runs)
    issued = xr.concat([block.sel(lead=leads) for block in blocks], "run")
    forecast = _as_forecast(issued, history, points, settings, verify=True)
    opened.check_steady()
    return forecast, history


def with_observed_states(store: Store, issued: xr.Dataset, settings: IceSettings) -> IceForecast | None:
    """Stored probabilities in the form of a backtest; None if there is nothing to compare."""
    readings = store.read(layout.OBSERVATIONS) if layout.OBSERVATIONS in store else xr.Dataset()
    if "road_state" not in readings or not issued.sizes["run"]:
        return None
    probability, delay = issued["ice_probability"].load(), issued.attrs["delay_hours"] * HOUR
    forecasts, stations = probability.to_dataset(name="road_state"), store.read(layout.STATIONS).load()
    history = History(forecasts, readings, stations, "road_state", delay)
    observed = observed_event(history, probability)
    present = xr.DataArray(slippery_at_issue(history), dims=("run", "station")).broadcast_like(observed)
    cube = issued.assign(observed=observed, raw=present, naive=observed.mean())
    return IceForecast(cube.assign_attrs(model="issued"), None, xr.Dataset())


def _with_route(
    method: Slippery, history: History, points: xr.Dataset | None, first: pd.Timestamp
) -> Slippery:
    if points is None:
        return method
    check_within_reach(points, history.stations)
    return method.model_copy(update={"route": Route(points, first)})


def _as_forecast(
    issued: xr.Dataset, history: History, points: xr.Dataset | None, settings: IceSettings, *, verify: bool
) -> IceForecast:
    issued = issued.reset_coords(drop=True).reindex(station=history.stations["station"].values)
    road = None if points is None else Road.of(points, history.stations, corridor=settings.corridor)
    forecast = slippery_forecast(issued, history, road, settings, verify=verify)
    _report_physics(forecast.stations["physics"])
    return forecast


def _check_stations(probability: xr.DataArray, history: History) -> None:
    """A missing probability must not pass for a safe road."""
    run = pd.Timestamp(probability["run"].values[0])
    is_missing = while_in_service(probability.isnull().all("lead"), history.stations) == 1
    lacking = probability["station"].values[is_missing.any("run").values]
    cause = "for want of a temperature. Ingest its forecast, or observations of the last three hours"
    if probability.isnull().all():
        raise InputError(f"No station has a probability in the run {iso(run)}, {cause}.")
    if len(lacking):
        log.warning("There is no probability at %s, %s.", join_names(lacking), cause)


def _report_physics(physics: xr.DataArray) -> None:
    if (physics == 1).any():
        log.warning(
            "%.3g %% of the probabilities rest on the physics alone, which does not know how the roads are "
            "salted. They are learned once a forecast has met a slippery road in the observed road_state.",
            100 * float(physics.mean()),
        )
