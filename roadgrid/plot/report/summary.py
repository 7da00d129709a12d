"""A verification in a few lines and tables, for a terminal."""

from collections.abc import Iterator

import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import count_of
from roadgrid.plot.report.verdict import verdict
from roadgrid.plot.report.wording import whole
from roadgrid.verify.tables import score_rows

_TITLES = {
    "scores": "Errors",
    "gain": "Difference from raw, with its 95% interval",
    "frost_hours": "Frost, per hour",
    "frost_nights": "Frost, per night",
    "money": "Money",
    "crossings": "Timing of crossings, in hours",
    "alerts": "Warnings of a slippery road, on cold days",
    "brier": "Probability of frost",
    "crps": "CRPS",
    "coverage": "Interval from q10 to q90",
}


def scope(verification: xr.DataTree) -> str:
    """What was verified, in one sentence."""
    about = verification.attrs
    kind = {"issued": "Forecasts as issued", "backtest": "A backtest", "raw": "Uncorrected forecasts"}
    runs = f"{whole(about['runs'])} runs from {about['first_run'][:10]} to {about['last_run'][:10]}"
    verified = "issued" if "alerts" in verification and "scores" not in verification else about["verified"]
    text = f"{kind[verified]}: {runs if about['runs'] > 1 else 'the run of ' + about['first_run']}"
    text += f", at {about['stations']}" if "stations" in about else ""
    if "scores" not in verification:
        return f"{text}."
    count, stations = verification["scores"]["count"].max(), verification["by_station"].sizes["station"]
    return f"{text}, {count_of(stations, 'station')}, {count_of(count, 'observed forecast')}."


def left_out(verification: xr.DataTree) -> list[str]:
    """The forecasts that count nowhere and why, if there are any."""
    about = verification.attrs
    causes = {
        "unobserved": "without an observation",
        "unshared": "that not every system made",
        "flagged": "whose observation failed quality control "
        f"({count_of(about['flagged_readings'], 'observation')})",
    }
    listed = [
        f"{count_of(count, 'forecast')} {cause}"
        for key, cause in causes.items()
        if (count := about[f"left_out_{key}"])
    ]
    lines = [f"Left out: {'; '.join(listed)}."] if listed else []
    if about["keep_flagged"]:
        lines.append("Observations that failed quality control are scored too.")
    return lines


def summary_lines(verification: xr.DataTree) -> list[str]:
    """The note, the scope and the verdict."""
    lines = [f"Note: {note}"] if (note := verification.attrs["note"]) else []
    if "scores" not in verification:
        return [*lines, scope(verification)]
    found = verdict(verification)
    lines += [scope(verification), *left_out(verification), "", found.headline]
    for title, findings in found.groups.items():
        lines += [f"{title}:"] if title else []
        lines += [f"  {each.question:<18} {each.answer}. {each.detail}" for each in findings]
    return [*lines, *found.remarks]


def summary_tables(verification: xr.DataTree) -> Iterator[tuple[str, pd.DataFrame]]:
    """The main tables with their titles; only the grouped ones if groups or a subset were asked for."""
    prefix = "grouped_" if "grouped_scores" in verification else ""
    subset = "" if (name := verification.attrs["subset"]) == "all" else f" ({name} cases only)"
    for name, title in _TITLES.items():
        if prefix + name in verification:
            table = score_rows(verification.children[prefix + name])
            yield title + subset, table.drop(columns=["slope", "intercept"], errors="ignore")
    if "states" in verification:
        table = verification["states"]["count"].to_pandas().rename_axis(columns=None)
        yield "Road states: observed down, forecast across", table.reset_index()
