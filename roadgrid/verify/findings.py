"""From the sums of a whole record to every score of a verification."""

import xarray as xr

from roadgrid.verify.bootstrap import differences
from roadgrid.verify.cases import ratio
from roadgrid.verify.contingency import contingency_scores, table_count
from roadgrid.verify.continuous import scores_of_errors
from roadgrid.verify.crossings import scores_of_crossings
from roadgrid.verify.distributions import coverage_of_sums
from roadgrid.verify.evidence import CELL, Evidence
from roadgrid.verify.probability import brier_of_bins, decision_tables, reliability_of_bins
from roadgrid.verify.terms import GROUPS, Terms
from roadgrid.verify.value import expenses, relative_value, value_index

_COMPARED_ERRORS = ["mae", "rmse", "bias", "within_1", "within_2"]
_COMPARED_FROST = ["misses", "false_alarms", "detection_rate", "false_alarm_ratio", "peirce", "csi"]


def findings(evidence: Evidence, terms: Terms) -> dict[str, xr.Dataset]:
    """Tables of scores by name; those for which there is no evidence are left out."""
    found = {"scores": scores_of_errors(evidence["subsets"]).transpose("subset", "system")}
    found |= {f"by_{name}": scores_of_errors(_met(evidence[f"by_{name}"], name)) for name in GROUPS}
    found["gain"] = differences(evidence["by_day"], lambda sums: scores_of_errors(sums)[_COMPARED_ERRORS])
    if terms.threshold is not None:
        found |= _frost(evidence, terms.threshold)
    if "frost_nights" in evidence and table_count(evidence["frost_nights"]).any():
        found |= _nights(evidence, terms)
    if "distributions" in evidence and evidence["distributions"]["count"].any():
        found |= _distributions(evidence)
    if "grouped_scores" in evidence:
        found |= _groups(evidence, terms)
    if evidence["subsets"].sizes["system"] == 1:
        return {name: table for name, table in found.items() if not name.startswith("gain")}
    return found


def _met(sums: xr.Dataset, dim: str) -> xr.Dataset:
    return sums.isel({dim: sums["count"].values > 0})


def _frost(evidence: Evidence, threshold: float) -> dict[str, xr.Dataset]:
    daily = evidence["frost_hours"]
    timing = scores_of_crossings(evidence["crossings"])
    found = {
        "frost_hours": contingency_scores(daily.sum("day")),
        "gain_hours": differences(_counted(daily), lambda sums: contingency_scores(sums)[_COMPARED_FROST]),
        "crossings": timing.drop_dims("hours_late").transpose("direction", "system"),
        "crossing_histogram": timing["histogram"].to_dataset(name="count"),
    }
    if (cells := evidence.get("scatter")) is not None and cells["count"].any():
        middles = {side: threshold + (cells[side] - 0.5) * CELL for side in ("forecast", "observed")}
        found["scatter"] = cells.assign_coords(middles)
    return found


def _counted(table: xr.Dataset) -> xr.Dataset:
    return table.assign(count=table_count(table))


def _nights(evidence: Evidence, terms: Terms) -> dict[str, xr.Dataset]:
    daily = evidence["frost_nights"]
    table = daily.sum("day")

    def compared(sums: xr.Dataset) -> xr.Dataset:
        money = expenses(sums, cost=terms.cost, loss=terms.loss)
        return contingency_scores(sums)[_COMPARED_FROST].assign(total_loss=money["total_loss"])

    value = relative_value(table)
    if "night_probabilities" in evidence:  # these treat at another probability for each ratio
        own = relative_value(decision_tables(evidence["night_probabilities"]))
        value = xr.concat([value.drop_sel(system=own["system"]), own], "system")
    return {
        "night_minima": scores_of_errors(evidence["minima"]),
        "frost_nights": contingency_scores(table),
        "money": _money(table, evidence["marginal_nights"], terms),
        "gain_nights": differences(_counted(daily), compared),
        "value_curve": xr.Dataset({"count": table_count(table), "relative_value": value}),
    }


def _money(table: xr.Dataset, marginal: xr.Dataset, terms: Terms) -> xr.Dataset:
    """A forecast pays for every treatment that it asks for; `always` only for the marginal nights."""
    return expenses(table, cost=terms.cost, loss=terms.loss).assign(
        always=table_count(marginal) * terms.cost,
        marginal_nights=table_count(marginal),
        value_index=value_index(marginal, cost=terms.cost, loss=terms.loss),
    )


def _distributions(evidence: Evidence) -> dict[str, xr.Dataset]:
    daily = evidence["distributions"]

    def means(sums: xr.Dataset) -> xr.Dataset:
        return ratio(sums.drop_vars("count"), sums["count"])

    whole = daily.sum("day")
    found = {
        "crps": xr.Dataset({"count": whole["count"], "crps": means(whole)["crps"]}),
        "coverage": coverage_of_sums(evidence["intervals"]),
        "gain_probabilities": differences(daily, means),
    }
    if (bins := evidence.get("probabilities")) is not None:
        found |= {"brier": brier_of_bins(bins), "reliability": reliability_of_bins(bins)}
    return found


def _groups(evidence: Evidence, terms: Terms) -> dict[str, xr.Dataset]:
    found = {"grouped_scores": scores_of_errors(_listed(evidence["grouped_scores"]))}
    for name in ("grouped_frost_hours", "grouped_frost_nights"):
        if name in evidence:
            found[name] = contingency_scores(_listed(evidence[name]))
    if (table := evidence.get("grouped_frost_nights")) is not None:
        marginal = evidence["grouped_marginal_nights"].reindex_like(table, fill_value=0)
        found["grouped_money"] = _money(_listed(table), _listed(marginal), terms)
    return {name: scores.transpose(..., "system") for name, scores in found.items()}


def _listed(sums: xr.Dataset) -> xr.Dataset:
    """Groups with plain coordinates, since no file can hold a MultiIndex."""
    return sums.reset_index("group") if "group" in sums.dims else sums
