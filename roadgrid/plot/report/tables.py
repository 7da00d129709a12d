"""The report's tables: each score under a name that needs no glossary, spelled to a useful precision."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.plot.report.wording import DASH, money, number, percent, station_names, whole

Columns: TypeAlias = Mapping[str, tuple[str, Callable[[Any], str]]]

_signed = partial(number, signed=True)
_share = partial(percent, decimals=1)
_fine = partial(number, decimals=3)
_finest = partial(number, decimals=4)

ERRORS: Columns = {
    "count": ("Cases", whole),
    "bias": ("Bias", _signed),
    "mae": ("MAE", number),
    "rmse": ("RMSE", number),
    "within_1": ("Within ±1", percent),
    "within_2": ("Within ±2", percent),
    "improved": ("Improved", percent),
    "within_limit": ("At most 0.25 worse", percent),
    "nash_sutcliffe": ("Nash-Sutcliffe", _fine),
    "correlation": ("Correlation", _fine),
    "r2": ("R²", _fine),
}
FROST: Columns = {
    "count": ("Cases", whole),
    "hits": ("Frost caught (hits)", whole),
    "misses": ("Frost missed", whole),
    "false_alarms": ("False alarms", whole),
    "correct_rejections": ("Rightly no frost", whole),
    "detection_rate": ("Detection rate: frosts that were forecast", _share),
    "miss_ratio": ("Miss ratio: frosts that were not", _share),
    "false_alarm_ratio": ("False alarm ratio: warnings that were wrong", _share),
    "false_alarm_rate": ("False alarm rate: frost-free cases with a warning", _share),
    "accuracy": ("Accuracy: cases called right", _share),
    "frequency_bias": ("Frequency bias: warnings for each frost", number),
    "peirce": ("Peirce skill score (1 is perfect)", _fine),
    "csi": ("Critical success index (1 is perfect)", _fine),
}
WINTERS: Columns = {
    "count": ("Nights", whole),
    "misses": ("Frost missed", whole),
    "false_alarms": ("False alarms", whole),
    "peirce": ("Peirce skill score", _fine),
    "value_index": ("Value Index", _fine),
}
ALERTS: Columns = {
    "count": ("Cases", whole),
    "accuracy": ("Accuracy", _share),
    "frequency_bias": ("Frequency bias", number),
    "false_alarm_ratio": ("False alarm ratio", _share),
    "miss_ratio": ("Miss ratio", _share),
    "detection_rate": ("Detection rate", _share),
    "brier": ("Brier score", _finest),
}
CROSSINGS: Columns = {
    "matched": ("Matched", whole),
    "missed": ("Only observed", whole),
    "false": ("Only forecast", whole),
    "bias": ("Late on average (h)", _signed),
    "mae": ("Off on average (h)", number),
    "within_1": ("Within 1 h", percent),
}
BRIER: Columns = {
    "count": ("Cases", whole),
    "brier": ("Brier score", _finest),
    "uncertainty": ("Uncertainty", _finest),
    "reliability": ("Reliability", _finest),
    "resolution": ("Resolution", _finest),
    "skill": ("Skill", _share),
}
SPREAD: Columns = {
    "count": ("Cases", whole),
    "crps": ("CRPS", _fine),
    "coverage": ("Inside the range", _share),
    "below": ("Below", _share),
    "above": ("Above", _share),
    "width": ("Mean width", number),
}

_LABELS = {
    "subset": {
        "all": "All",
        "night": "Night",
        "near_zero": "Near 0 °C",
        "clear": "Clear days",
        "cloudy": "Cloudy days",
        "ahead": "Ahead",
    },
    "direction": {"down": "Falling", "up": "Rising"},
}
_points = partial(percent, decimals=1, signed=True)
#: For each compared score: its table, its name, its spelling, and whether a rise is a gain.
_GAINS = (
    ("gain", "mae", "Mean absolute error", partial(number, decimals=3, signed=True), False),
    ("gain", "rmse", "RMSE", partial(number, decimals=3, signed=True), False),
    ("gain", "within_1", "Share within ±1", _points, True),
    ("gain_hours", "peirce", "Peirce score, per hour", partial(number, decimals=3, signed=True), True),
    ("gain_nights", "misses", "Frost nights missed", partial(number, decimals=0, signed=True), False),
    ("gain_nights", "false_alarms", "Treatments wasted", partial(number, decimals=0, signed=True), False),
    ("gain_nights", "total_loss", "Total cost", None, False),
    ("gain_probabilities", "brier", "Brier score", partial(number, decimals=4, signed=True), False),
    ("gain_probabilities", "crps", "CRPS", partial(number, decimals=3, signed=True), False),
)


def format_scores(scores: xr.Dataset, columns: Columns) -> pd.DataFrame:
    """Scores as text under their headings, one row for each combination of labels."""
    table = (
        scores[list(columns)].reset_coords(drop=True).to_dataframe(dim_order=scores[list(columns)[-1]].dims)
    )
    for level in set(table.index.names) & set(_LABELS):
        table = table.rename(index=_LABELS[level], level=level)
    text = pd.DataFrame({heading: table[name].map(spell) for name, (heading, spell) in columns.items()})
    return text.rename_axis([None] * text.index.nlevels)


def money_table(spent: xr.Dataset, nights: xr.Dataset, about: Mapping[Any, Any]) -> pd.DataFrame:
    """Each way to decide, with its mistakes, its cost, its saving and its Value Index."""
    both = _rows(spent.assign(nights[["hits", "misses", "false_alarms"]]))
    first, frosts = both[0], both[0]["hits"] + both[0]["misses"]
    rows: dict[str, tuple] = {
        f"Follow {row['system'].item()}": (
            row["misses"],
            row["false_alarms"],
            row["total_loss"],
            row["value_index"],
        )
        for row in both
    }
    rows |= {
        "Treat every marginal night": (0, first["marginal_nights"] - frosts, first["always"], np.nan),
        "Never treat": (frosts, 0, first["never"], np.nan),
        "A perfect forecast": (0, 0, first["perfect"], np.nan),
    }
    text = {
        name: (
            whole(missed),
            whole(wasted),
            money(total, about),
            money(first["always"] - total, about),
            number(index),
        )
        for name, (missed, wasted, total, index) in rows.items()
    }
    return pd.DataFrame(
        text, index=["Frosts missed", "Treatments wasted", "Total cost", "Saving", "Value Index"]
    ).T


def gain_table(verification: xr.DataTree) -> pd.DataFrame:
    """Each difference from the raw forecast with its interval, and what that means."""
    rows = {}
    for table, score, name, spelling, rise_is_gain in _GAINS:
        if table not in verification or score not in verification[table]["score"]:
            continue
        spell = spelling or (lambda amount: ("+" if amount > 0 else "") + money(amount, verification.attrs))
        for row in _rows(verification[table].to_dataset().sel(score=score))[1:]:
            rose, fell = row["low"] > 0, row["high"] < 0
            meaning = "May be chance" if not (rose or fell) else "Better" if rose == rise_is_gain else "Worse"
            interval = f"{spell(row['low'])} to {spell(row['high'])}"
            if row["low"].isnull():
                interval, meaning = DASH, "Too few days"
            rows[name, row["system"].item()] = (
                spell(row["difference"]),
                interval,
                whole(row["count"]),
                meaning,
            )
    return pd.DataFrame(rows, index=["Change from raw", "95% interval", "Cases", "Reading"]).T


def station_table(by_station: xr.Dataset, system: str) -> pd.DataFrame:
    """Stations with their errors before and after."""
    raw, ours = by_station.sel(system="raw"), by_station.sel(system=system)
    columns: dict[str, Iterable[str]] = {
        "Cases": map(whole, ours["count"]),
        "MAE raw": map(number, raw["mae"]),
    }
    if system != "raw":
        columns[f"MAE {system}"] = map(number, ours["mae"])
        columns["Change"] = (number(change, 3, signed=True) for change in ours["mae"] - raw["mae"])
    columns |= {f"Bias {name}": map(_signed, by_station["bias"].sel(system=name)) for name in ("raw", system)}
    return pd.DataFrame(
        {heading: list(texts) for heading, texts in columns.items()}, station_names(by_station)
    )


def state_rows(counts: xr.DataArray) -> pd.DataFrame:
    """The road-state table without the states that never occur."""
    table = pd.DataFrame(counts.to_pandas())
    table = table.loc[table["total"] > 0, table.loc["total"] > 0]
    return table.map(whole).rename_axis(index="Observed ↓   Forecast →", columns=None)


def _rows(scores: xr.Dataset) -> list[xr.Dataset]:
    return [scores.isel(system=place) for place in range(scores.sizes["system"])]
