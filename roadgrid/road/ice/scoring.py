"""Tables of an ice forecast: what it says, and how it did beside the raw and the naive forecast."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.history import History
from roadgrid.cubes.times import HOUR, iso
from roadgrid.options.road import IceSettings
from roadgrid.road.alerts import commonest_cause
from roadgrid.road.ice.results import IceForecast, with_naive
from roadgrid.road.ice.training import CaseArchive
from roadgrid.verify.cases import common_cases
from roadgrid.verify.contingency import OUTCOMES, contingency_table
from roadgrid.verify.probability import brier_scores
from roadgrid.verify.value import COST_LOSS_RATIOS

_ON_ROUTE = ("probability", "treat", "expected_cost")


class VerificationSet(NamedTuple):
    """Probabilities of one event, a variable for each system, and what was observed."""

    systems: xr.Dataset
    observed: xr.DataArray


def with_observations(issued: xr.Dataset, history: History, settings: IceSettings) -> IceForecast | None:
    """Stored probabilities in the form of a backtest; None if the history has none of their runs."""
    runs = issued.indexes["run"].intersection(history.runs)
    if runs.empty:
        return None
    archive = CaseArchive(history, settings)
    groups = [archive.cases(group[0], group[0], group[-1]).sel(run=group) for group in archive.groups(runs)]
    cases = xr.concat([group[["ice", "raw"]] for group in groups], "run").sortby("run").rename(ice="observed")
    stations = cases.assign(issued.load().data_vars).assign_attrs(issued.attrs, model="issued")
    return with_naive(IceForecast(stations, None, xr.Dataset()), archive, settings)


def verification_sets(backtest: IceForecast) -> dict[str, VerificationSet]:
    """Ice at the `stations`; and at any station on the `route`, by lead and by `night`, if any were seen."""
    stations, route = backtest.stations, backtest.route
    if "observed" not in stations:
        raise InputError("This forecast has no observations beside it. Score the result of backtest_ice.")
    found = {"stations": _verification_set(stations, "ice_probability", "")}
    if route is not None:
        found |= {
            event: _verification_set(route, f"{event}_checked", f"{event}_") for event in ("route", "night")
        }
        if route["night_start"].equals(route["night_end"]):
            del found["night"]
    return {
        event: verification_set
        for event, verification_set in found.items()
        if common_cases(*verification_set)[1].notnull().any()
    }


def ice_scores(backtest: IceForecast) -> pd.DataFrame:
    """By event and forecast: the Brier score with its parts, the 2 x 2 table of treating, and the total loss
    in units of L.

    - `backtest`: The result of `backtest_ice`.
    """
    ratio = backtest.stations.attrs["cost_loss"]
    tables = {}
    for event, verification_set in verification_sets(backtest).items():
        brier = brier_scores(*verification_set)[
            ["count", "brier", "uncertainty", "reliability", "resolution"]
        ]
        tables[event] = brier.merge(
            losses(verification_set, [ratio]).squeeze("cost_loss_ratio", drop=True)
        ).to_dataframe()
    if not tables:
        raise InputError("None of these runs has been observed yet. Ingest observations, or start earlier.")
    return pd.concat(tables, names=["event", "forecast"])


def ice_outlook(forecast: IceForecast) -> pd.DataFrame:
    """For each lead, the worst station and how many need treating; and the route, by lead and by night.

    - `forecast`: The result of `forecast_ice`.
    """
    stations, route = forecast.stations, forecast.route
    columns = _at_stations(stations["ice_probability"], stations.attrs["cost_loss"])
    nightly = {}
    if route is not None:
        columns |= {name: route[f"route_{name}"] for name in _ON_ROUTE}
        nightly = {name: route[f"night_{name}"] for name in ("start", "end", *_ON_ROUTE)}
    elif "night" in stations.dims:
        nightly = {name: stations[f"night_{name}"] for name in ("start", "end")}
        nightly |= _at_stations(stations["night_point_probability"], stations.attrs["cost_loss"])
    if "cause" in stations:
        named, places = (stations, "station") if route is None else (route, "point")
        columns["cause"] = commonest_cause(named["cause"], places)
        if nightly and "night_cause" in named:
            nightly["cause"] = commonest_cause(named["night_cause"], places)
    leads = xr.Dataset(columns).to_dataframe(["run", "lead"]).dropna(subset="highest").reset_index()
    table = leads.assign(
        valid=(leads["run"] + leads["lead"]).map(iso), lead=(leads["lead"] / HOUR).map("{:g}".format)
    )
    if nightly:
        nights = xr.Dataset(nightly).to_dataframe().dropna().reset_index()
        spans = [
            f"{iso(start)}/{end:%H:%M}Z" for start, end in zip(nights["start"], nights["end"], strict=True)
        ]
        table = pd.concat(
            [table.astype({"stations_to_treat": str}), nights.assign(lead="night", valid=spans)]
        )
    if route is not None:
        table["treat"] = table["treat"].map({0: "no", 1: "yes"})
    table = table.assign(run=table["run"].map(iso))[["run", "lead", "valid", *columns]]
    return table.rename(columns={"probability": "on_route"})


def _at_stations(probability: xr.DataArray, cost_loss: float) -> dict[str, xr.DataArray]:
    return {
        "highest": probability.max("station"),
        "stations_to_treat": (probability > cost_loss).sum("station"),
    }


def losses(verification_set: VerificationSet, ratios: Sequence[float] = COST_LOSS_RATIOS) -> xr.Dataset:
    """The outcomes and the total `loss` of treating above each `cost_loss_ratio`, by system."""
    probability, observed = common_cases(*verification_set)
    tables = [
        contingency_table((probability > ratio).where(probability.notnull()), observed) for ratio in ratios
    ]
    table = xr.concat(tables, pd.Index(ratios, name="cost_loss_ratio"))[list(OUTCOMES)]
    return table.assign(
        loss=(table["hits"] + table["false_alarms"]) * table["cost_loss_ratio"] + table["misses"]
    )


def _verification_set(cube: xr.Dataset, probability: str, prefix: str) -> VerificationSet:
    systems = {
        cube.attrs["forecast"]: f"{prefix}raw",
        "naive": f"{prefix}naive",
        cube.attrs["model"]: probability,
    }
    cube = cube.reset_coords(drop=True)
    observed = cube[f"{prefix}observed"]
    return VerificationSet(
        xr.Dataset({label: cube[name].broadcast_like(observed) for label, name in systems.items()}), observed
    )
