"""Verifying a store: what was issued, or what methods would have issued."""

import logging
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.history import History
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.runs import select_runs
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
    report: PathLike | None = None,
    **keywords: Any,
) -> xr.DataTree:
    """Score what was issued for the runs from `start` to `end` against the raw forecast; with `methods`,
    score a backtest of them instead. The store is not changed.

    Gives one table of scores a node, such as ``result["frost_nights"]``. `report` is an HTML file to write,
    with `note` (such as "simulated data") at its top. Flagged readings train nothing, and are scored only
    if `keep_flagged` is set. Unless given, `delay` is the longest that was issued with, or 0 for a
    backtest. `first_guess` is the forecast that a backtest corrects. docs/verification.md explains the rest.
    """
    options = VerificationOptions.of(**keywords)
    if report is not None and (Path(report).suffix.lower() not in (".html", ".htm") or Path(report).is_dir()):
        raise InputError(f"{report} cannot hold the report. Name a file that ends with .html.")
    opened = Store.open(store)
    if delay is None:
        delay = 0 if methods else opened.attributes(layout.CORRECTED.group(variable)).get("delay_hours", 0)
    is_temperature = cf_attributes(variable).get("units") == "degC"
    rules = Rules(options, options.threshold if is_temperature else None, as_duration(delay))
    if variable == "road_state":
        tables, facts = _verify_states(opened, methods, rules, start, end)
    else:
        history = read_history(opened, variable, delay=delay, first_guess=first_guess)
        if first_guess and not methods and layout.CORRECTED.group(variable) in opened:
            log.warning("What was issued keeps its own first guess. Name a method to try another.")
        report_first_guess(history)
        tables, facts = _verify_values(opened, history, methods, rules, start, end, keep_flagged=keep_flagged)
    about = {"variable": variable, **facts, **options.model_dump(exclude={"by"})}
    about |= {"delay_hours": rules.delay / HOUR, "keep_flagged": keep_flagged}
    if not is_temperature:
        del about["threshold"]
    verification = xr.DataTree.from_dict({"/": xr.Dataset(attrs=about), **tables})
    opened.check_steady()
    if report is not None:
        _write_report(opened, verification, Path(report), start, end)
    return verification


_Verified = tuple[dict[str, xr.Dataset], dict[str, Any]]


def _verify_values(
    store: Store,
    history: History,
    methods: Methods,
    rules: Rules,
    start: TimeLike | None,
    end: TimeLike | None,
    *,
    keep_flagged: bool,
) -> _Verified:
    kind, source = _source(store, history, methods, start, end)
    cases = Cases(history.unchecked() if keep_flagged else history, source.times, rules)
    sums: PartialSums = {}
    for raw, systems in source.blocks:
        forecasts = {RAW: raw} | {name: cube["corrected"] for name, cube in systems.items()}
        distribution = distributions(systems, rules.threshold)
        if distribution is not None and rules.threshold is not None:
            distribution = with_night_probability(distribution, cases.nights, history, rules)
        sums = add_block(sums, cases.block(forecasts, distribution), rules)
    runs = pd.DatetimeIndex(source.times.indexes["run"])
    if not sums["by_day"]["count"].any():
        raise InputError(
            f"{store.path}: no {kind} forecast of {history.variable} from {iso(runs[0])} to {iso(runs[-1])} "
            "has an observation that passed quality control. Ingest observations, choose other runs with "
            "--from and --to, or name a --method to backtest."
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
        tables |= {"states": states_of(store, states, shared).to_dataset()} if len(shared) else {}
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
    store: Store, methods: Methods, rules: Rules, start: TimeLike | None, end: TimeLike | None
) -> _Verified:
    if methods or rules.by or rules.options.subset != "all":
        raise InputError("Road states are verified as one table. Leave out --method, --by and --subset.")
    if (states := state_forecasts(store)) is None:
        raise InputError(
            f"{store.path} lacks forecasts or observations of road_state. "
            "Ingest both, or forecast it with roadgrid surface."
        )
    runs = select_runs(pd.DatetimeIndex(states.indexes["run"]), start, end)
    return {"states": states_of(store, states, runs).to_dataset()}, {"verified": "raw", **_extent(runs)}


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
    store: Store, verification: xr.DataTree, path: Path, start: TimeLike | None, end: TimeLike | None
) -> None:
    from roadgrid.plot.report.page import report_page
    from roadgrid.workflow.road.ice_plots import ice_section

    about = verification.attrs
    ice = ice_section(store, start=start, end=end, cost=about["cost"], loss=about["loss"])
    page = report_page(verification, extra=[ice] if ice else [])
    with whole_file(path) as partial:
        partial.write_text(page, encoding="utf-8")
