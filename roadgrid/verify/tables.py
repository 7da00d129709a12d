"""From the sums of a whole record to every score of a verification, and those as flat rows."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.times import HOUR
from roadgrid.verify.blocks import Rules
from roadgrid.verify.bootstrap import differences
from roadgrid.verify.cases import ratio
from roadgrid.verify.contingency import contingency_scores, table_count
from roadgrid.verify.continuous import scores_of_errors
from roadgrid.verify.crossings import scores_of_crossings
from roadgrid.verify.distributions import coverage_of_sums
from roadgrid.verify.partial_sums import CELL, PartialSums
from roadgrid.verify.probability import brier_of_bins, decision_tables, reliability_of_bins
from roadgrid.verify.value import expenses, relative_value, value_index

_GROUPS = ("station", "lead", "hour", "month")
_SCATTERGRAMS = ("scatter", "scatter_clear", "scatter_cloudy")
_COMPARED_ERRORS = ["mae", "rmse", "bias", "within_1", "within_2"]
_COMPARED_FROST = ["misses", "false_alarms", "detection_rate", "false_alarm_ratio", "peirce", "csi"]


def score_tables(partial_sums: PartialSums, rules: Rules) -> dict[str, xr.Dataset]:
    """Tables of scores by name; those for which there are no cases are left out."""
    found = {"scores": scores_of_errors(partial_sums["subsets"]).transpose("subset", "system")}
    found |= {
        f"by_{name}": scores_of_errors(_with_cases(partial_sums[f"by_{name}"], name)) for name in _GROUPS
    }
    for cases in _cases(partial_sums):
        daily = partial_sums[f"by_day{cases}"]
        found[f"gain{cases}"] = differences(daily, lambda sums: scores_of_errors(sums)[_COMPARED_ERRORS])
    if rules.threshold is not None:
        found |= _frost(partial_sums, rules.threshold)
    if "frost_nights" in partial_sums and table_count(partial_sums["frost_nights"]).any():
        found |= _nights(partial_sums, rules)
    if "distributions" in partial_sums and partial_sums["distributions"]["count"].any():
        found |= _distributions(partial_sums)
    if "grouped_scores" in partial_sums:
        found |= _groups(partial_sums, rules)
    if partial_sums["subsets"].sizes["system"] == 1:
        return {name: table for name, table in found.items() if not name.startswith("gain")}
    return found


def _cases(partial_sums: PartialSums) -> list[str]:
    """The endings of a table's names: for all leads, and if some had passed at the issue, for the others."""
    has_ahead = "by_day_ahead" in partial_sums and partial_sums["by_day_ahead"]["count"].any()
    return ["", "_ahead"] if has_ahead else [""]


def _with_cases(sums: xr.Dataset, dim: str) -> xr.Dataset:
    return sums.isel({dim: sums["count"].values > 0})


def _frost(partial_sums: PartialSums, threshold: float) -> dict[str, xr.Dataset]:
    found = {}
    for cases in _cases(partial_sums):
        daily = partial_sums[f"frost_hours{cases}"]
        found[f"frost_hours{cases}"] = contingency_scores(daily.sum("day"))
        found[f"gain_hours{cases}"] = differences(
            _with_count(daily), lambda sums: contingency_scores(sums)[_COMPARED_FROST]
        )
    timing = scores_of_crossings(partial_sums["crossings"])
    found |= {
        "crossings": timing.drop_dims("hours_late").transpose("direction", "system"),
        "crossing_histogram": timing["histogram"].to_dataset(name="count"),
    }
    for name in _SCATTERGRAMS:
        if (cells := partial_sums.get(name)) is not None and cells["count"].any():
            middles = {side: threshold + (cells[side] - 0.5) * CELL for side in ("forecast", "observed")}
            found[name] = cells.assign_coords(middles)
    return found


def _with_count(table: xr.Dataset) -> xr.Dataset:
    return table.assign(count=table_count(table))


def _nights(partial_sums: PartialSums, rules: Rules) -> dict[str, xr.Dataset]:
    daily = partial_sums["frost_nights"]
    table = daily.sum("day")

    def compare(sums: xr.Dataset) -> xr.Dataset:
        money = expenses(sums, cost=rules.options.cost, loss=rules.options.loss)
        return contingency_scores(sums)[_COMPARED_FROST].assign(total_loss=money["total_loss"])

    value = relative_value(table)
    if "night_probabilities" in partial_sums:  # these treat at another probability for each ratio
        own = relative_value(decision_tables(partial_sums["night_probabilities"]))
        value = xr.concat([value.drop_sel(system=own["system"]), own], "system")
    return {
        "night_minima": scores_of_errors(partial_sums["minima"]),
        "frost_nights": contingency_scores(table),
        "money": _money(table, partial_sums["marginal_nights"].sum("day"), rules),
        "by_winter": _by_winter(daily, partial_sums["marginal_nights"], rules),
        "gain_nights": differences(_with_count(daily), compare),
        "value_curve": xr.Dataset({"count": table_count(table), "relative_value": value}),
    }


def _by_winter(daily: xr.Dataset, marginal: xr.Dataset, rules: Rules) -> xr.Dataset:
    table, marginal = (sums.groupby(rules.winters(sums["day"])).sum() for sums in (daily, marginal))
    scores = contingency_scores(table).assign(value_index=_money(table, marginal, rules)["value_index"])
    return scores.isel(winter=scores["count"].any("system")).transpose("winter", "system")


def _money(table: xr.Dataset, marginal: xr.Dataset, rules: Rules) -> xr.Dataset:
    """A forecast pays for every treatment that it asks for; `always` only for the marginal nights."""
    return expenses(table, cost=rules.options.cost, loss=rules.options.loss).assign(
        always=table_count(marginal) * rules.options.cost,
        marginal_nights=table_count(marginal),
        value_index=value_index(marginal, cost=rules.options.cost, loss=rules.options.loss),
    )


def _distributions(partial_sums: PartialSums) -> dict[str, xr.Dataset]:
    daily = partial_sums["distributions"]

    def means(sums: xr.Dataset) -> xr.Dataset:
        return ratio(sums.drop_vars("count"), sums["count"])

    whole = daily.sum("day")
    found = {
        "crps": xr.Dataset({"count": whole["count"], "crps": means(whole)["crps"]}),
        "coverage": coverage_of_sums(partial_sums["intervals"]),
        "gain_probabilities": differences(daily, means),
    }
    if (bins := partial_sums.get("probabilities")) is not None:
        found |= {"brier": brier_of_bins(bins), "reliability": reliability_of_bins(bins)}
    return found


def _groups(partial_sums: PartialSums, rules: Rules) -> dict[str, xr.Dataset]:
    found = {"grouped_scores": scores_of_errors(_flatten_groups(partial_sums["grouped_scores"]))}
    for name in ("grouped_frost_hours", "grouped_frost_nights"):
        if name in partial_sums:
            found[name] = contingency_scores(_flatten_groups(partial_sums[name]))
    if (table := partial_sums.get("grouped_frost_nights")) is not None:
        marginal = partial_sums["grouped_marginal_nights"].reindex_like(table, fill_value=0)
        found["grouped_money"] = _money(_flatten_groups(table), _flatten_groups(marginal), rules)
    return {name: scores.transpose(..., "system") for name, scores in found.items()}


def _flatten_groups(sums: xr.Dataset) -> xr.Dataset:
    """Groups with plain coordinates, since no file can hold a MultiIndex."""
    return sums.reset_index("group") if "group" in sums.dims else sums


def score_rows(scores: xr.Dataset | xr.DataTree) -> pd.DataFrame:
    """One row for each combination of labels, with leads in hours. Nothing is compare with itself."""
    cube = scores.to_dataset() if isinstance(scores, xr.DataTree) else scores
    if "difference" in cube:
        cube = cube.isel(system=slice(1, None))
    widest = max(cube.data_vars.values(), key=lambda values: values.ndim)
    table = cube.to_dataframe(dim_order=widest.dims)
    table = table.drop(columns=table.index.names, errors="ignore").reset_index()
    labels = [name for name in table if name in cube.coords]
    if "group" in cube.dims:
        labels.sort(key=lambda name: name == "system")
    table = table[[*labels, *cube.data_vars]]
    if "lead" not in table:
        return table
    hours = table["lead"] / HOUR
    return table.assign(lead=hours.astype(int) if (hours % 1 == 0).all() else hours)


def as_plain(verification: xr.DataTree) -> dict[str, Any]:
    """The attributes, and each table but the scattergram's as a list of rows; an undefined score is None."""
    plain = dict(verification.attrs.items())
    for name, node in verification.children.items():
        if name not in _SCATTERGRAMS:
            table = score_rows(node).replace([np.inf, -np.inf], np.nan)
            plain[name] = table.astype(object).where(table.notna(), None).to_dict("records")
    return {str(name): value for name, value in plain.items()}
