"""Verifying a store: what was issued, or what methods would have issued."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.history import History
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.runs import select_runs
from roadgrid.cubes.stations import at_stations, select_stations
from roadgrid.cubes.times import HOUR, DurationLike, TimeLike, as_duration, iso
from roadgrid.cubes.variables import cf_attributes
from roadgrid.formats.whole_files import whole_file
from roadgrid.options.base import takes
from roadgrid.options.verification import VerificationOptions
from roadgrid.store import layout
from roadgrid.store.histories import read_history, report_first_guess
from roadgrid.store.store import Store
from roadgrid.verify.blocks import Cases, Rules
from roadgrid.verify.partial_sums import PartialSums, add_block
from roadgrid.verify.tables import score_tables
from roadgrid.workflow.correction.backtest import Methods, label_methods
from roadgrid.workflow.verification.alerts import stored_warnings, verify_alerts
from roadgrid.workflow.verification.sources import (
    RAW,
    Source,
    distributions,
    from_backtest,
    from_issues,
    from_raw,
    state_forecasts,
    states_of,
    with_night_probability,
)

log = logging.getLogger(__name__)


@takes(VerificationOptions)
def verify_store(
    store: PathLike,
    *,
    variable: str,
    methods: Methods = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    delay: DurationLike | None = None,
    first_guess: str | None = None,
    keep_flagged: bool = False,
    stations: Sequence[str] = (),
    report: PathLike | None = None,
    **keywords: Any,
) -> xr.DataTree:
    """Score what was issued, or a backtest, against the raw forecast. The store is not changed.

    Returns a DataTree with a table in each node, as ``verify --json`` prints them. Errors are in `scores`,
    `by_station`, `by_lead`, `by_hour`, `by_month` and `night_minima`. Frost and its cost are in
    `frost_hours`, `frost_nights`, `money`, `by_winter`, `value_curve`, `scatter`, `scatter_clear` and
    `scatter_cloudy`. Timing and states are in `crossings`, `crossing_histogram`, `states`, `alerts` and
    `alerts_by_station`. Probabilities are in `brier`, `reliability`, `crps` and `coverage`.

    `gain`, `gain_hours`, `gain_nights` and `gain_probabilities` have each `difference` from raw, from `low`
    to `high`. Nodes that begin with ``grouped_`` hold what `by` and `subset` ask for, and those that end in
    ``_ahead`` leave out the leads that had passed at the issue.

    - `store`: The store's folder.
    - `variable`: The variable, such as air_temperature.
    - `methods`: Score a backtest of these methods, in place of what was issued.
    - `start`: The time of the first run, in UTC; the record's first if left out.
    - `end`: The time of the last run, in UTC; the record's last if left out.
    - `delay`: The time from a run's start to its issue, in hours or like "4h". If left out it is the longest
      that was issued with, or 0 for a backtest.
    - `first_guess`: The forecast variable that a backtest corrects.
    - `keep_flagged`: Score against flagged observations too. No method learns from them.
    - `stations`: Score only the stations with these ids. Methods still learn from all.
    - `report`: An HTML file to write.
    """
    options = VerificationOptions.of(**keywords)
    if report is not None and (Path(report).suffix.lower() not in (".html", ".htm") or Path(report).is_dir()):
        raise InputError(f"{report} cannot hold the report. Name a file that ends with .html.")
    opened = Store.open(store)
    if delay is None:
        delay = 0 if methods else opened.attributes(layout.CORRECTED.group(variable)).get("delay_hours", 0)
    is_temperature = cf_attributes(variable).get("units") == "degC"
    network = opened.read(layout.STATIONS)
    scored = select_stations(network.indexes["station"], stations)
    is_southern = "latitude" in network and bool(network["latitude"].mean() < 0)
    rules = Rules(options, options.threshold if is_temperature else None, as_duration(delay), is_southern)
    if variable == "road_state":
        tables, facts = _verify_states(opened, methods, rules, start, end, scored)
    else:
        history = read_history(opened, variable, delay=delay, first_guess=first_guess)
        if first_guess and not methods and layout.CORRECTED.group(variable) in opened:
            log.warning("What was issued keeps its own first guess. Name a method to try another.")
        report_first_guess(history)
        tables, facts = _verify_values(
            opened, history, methods, rules, start, end, scored, keep_flagged=keep_flagged
        )
    about = {"variable": variable, **facts, **options.model_dump(exclude={"by"})}
    about |= {"delay_hours": rules.delay / HOUR, "keep_flagged": keep_flagged}
    if len(stations):
        about["stations"] = ", ".join(scored)
    if not is_temperature:
        del about["threshold"]
    verification = xr.DataTree.from_dict({"/": xr.Dataset(attrs=about), **tables})
    opened.check_steady()
    if report is not None:
        _write_report(opened, verification, Path(report), start, end, scored)
    return verification


_Verified = tuple[dict[str, xr.Dataset], dict[str, Any]]


def _verify_values(
    store: Store,
    history: History,
    methods: Methods,
    rules: Rules,
    start: TimeLike | None,
    end: TimeLike | None,
    scored: pd.Index,
    *,
    keep_flagged: bool,
) -> _Verified:
    kind, source = _source(store, history, methods, start, end)
    shown = replace(
        history,
        forecasts=at_stations(history.forecasts, scored),
        observations=at_stations(history.observations, scored),
    )
    if not shown.forecasts.sizes["station"]:
        raise InputError(f"There is no forecast for {join_names(scored)}. Choose other stations.")
    cases = Cases(shown.unchecked() if keep_flagged else shown, source.times, rules)
    sums: PartialSums = {}
    for raw, issued in source.blocks:
        systems = {name: at_stations(cube, scored) for name, cube in issued.items()}
        forecasts = {RAW: at_stations(raw, scored)} | {
            name: cube["corrected"] for name, cube in systems.items()
        }
        distribution = distributions(systems, rules.threshold)
        if distribution is not None and rules.threshold is not None:
            distribution = with_night_probability(distribution, cases.nights, history, rules)
        sums = add_block(sums, cases.block(forecasts, distribution), rules)
    runs = pd.DatetimeIndex(source.times.indexes["run"])
    if not sums["by_day"]["count"].any():
        some = f" at {join_names(scored)}" if len(scored) < history.stations.sizes["station"] else ""
        raise InputError(
            f"{store.path}: no {kind} forecast of {history.variable}{some} from {iso(runs[0])} to "
            f"{iso(runs[-1])} has an observation that passed quality control. Ingest observations, "
            "choose other runs with --from and --to, or name a --method to backtest."
        )
    tables = score_tables(sums, rules)
    places = history.stations[
        [name for name in ("name", "latitude", "longitude") if name in history.stations]
    ]
    tables["by_station"] = tables["by_station"].assign_coords(
        places.sel(station=tables["by_station"]["station"])
    )
    if history.variable == "road_temperature" and (states := state_forecasts(store)) is not None:
        shared = states.indexes["run"].intersection(runs)
        tables |= (
            {"states": states_of(store, at_stations(states, scored), shared).to_dataset()}
            if len(shared)
            else {}
        )
    if history.variable == "road_temperature" and (warnings := stored_warnings(store, runs[0], runs[-1])):
        tables |= verify_alerts(store, at_stations(warnings, scored), rules)
    return tables, {"verified": kind, **_extent(runs), **_facts(cases, history)}


def _source(
    store: Store, history: History, methods: Methods, start: TimeLike | None, end: TimeLike | None
) -> tuple[str, Source]:
    if methods:
        if RAW in (named := label_methods(methods)):
            raise InputError(
                f"{RAW!r} is the name of the uncorrected forecast. Give the method another label."
            )
        return "backtest", from_backtest(history, named, select_runs(history.runs, start, end))
    if (group := layout.CORRECTED.group(history.variable)) not in store:
        log.info(
            "No correction has been issued, so the raw forecast is scored alone. Backtest one with --method."
        )
        return "raw", from_raw(history, select_runs(history.runs, start, end))
    corrected = store.read(group)
    try:
        runs = select_runs(pd.DatetimeIndex(corrected.indexes["run"]), start, end)
    except InputError as error:
        raise InputError(
            f"{store.path}/{group}: {error} For runs never corrected, name a --method."
        ) from None
    return "issued", from_issues(history, corrected, runs)


def _verify_states(
    store: Store,
    methods: Methods,
    rules: Rules,
    start: TimeLike | None,
    end: TimeLike | None,
    scored: pd.Index,
) -> _Verified:
    if methods or rules.by or rules.options.subset != "all":
        raise InputError("Road states are verified as one table. Leave out --method, --by and --subset.")
    states, warnings = state_forecasts(store), stored_warnings(store, start, end)
    if states is None and warnings is None:
        raise InputError(
            f"{store.path} lacks forecasts or observations of road_state for these runs. "
            "Ingest both, or forecast it with roadgrid surface."
        )
    tables = {} if warnings is None else verify_alerts(store, at_stations(warnings, scored), rules)
    if states is None:
        assert warnings is not None
        if not tables:
            raise InputError("No warning of these runs has an observed road_state on a cold day yet.")
        return tables, {"verified": "issued", **_extent(pd.DatetimeIndex(warnings.indexes["run"]))}
    runs = select_runs(pd.DatetimeIndex(states.indexes["run"]), start, end)
    tables = {"states": states_of(store, at_stations(states, scored), runs).to_dataset()} | tables
    return tables, {"verified": "raw", **_extent(runs)}


def _extent(runs: pd.DatetimeIndex) -> dict[str, Any]:
    return {"first_run": iso(runs[0]), "last_run": iso(runs[-1]), "runs": len(runs)}


def _facts(cases: Cases, history: History) -> dict[str, Any]:
    facts: dict[str, Any] = {"units": cf_attributes(history.variable).get("units", "")}
    facts |= {f"left_out_{why}": count for why, count in cases.left_out.items()}
    facts["flagged_readings"] = cases.flagged_readings()
    if cases.sky:
        facts["sky_from"] = " ".join(cases.sky)
    if (leads := cases.nights["lead"][cases.nights.notnull().any("run")]).size:
        facts["night_leads"] = [float(leads[0] / HOUR), float(leads[-1] / HOUR)]
    return facts


def _write_report(
    store: Store,
    verification: xr.DataTree,
    path: Path,
    start: TimeLike | None,
    end: TimeLike | None,
    scored: pd.Index,
) -> None:
    from roadgrid.plot.report.page import report_page
    from roadgrid.workflow.road.ice_plots import ice_sections

    about = verification.attrs
    ice = ice_sections(store, start=start, end=end, stations=scored, loss=about["loss"])
    page = report_page(verification, extra=list(ice))
    with whole_file(path) as partial:
        partial.write_text(page, encoding="utf-8")
