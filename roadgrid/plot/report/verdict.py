"""The plain verdict: how much better, how sure, frosts missed, treatments wasted and money saved."""

from typing import Literal, NamedTuple

import xarray as xr

from roadgrid.cubes.times import HOUR
from roadgrid.plot.report.wording import main_system, money, number, percent, unit, whole
from roadgrid.verify.bootstrap import FEWEST_DAYS
from roadgrid.verify.partial_sums import BY_PROBABILITY

#: Good and bad are kept for differences whose interval leaves out zero.
Tone = Literal["good", "bad", "unsure", "plain"]


class Finding(NamedTuple):
    question: str
    answer: str
    detail: str
    tone: Tone


class Verdict(NamedTuple):
    headline: str
    tone: Tone
    #: Those on the error, without a title, and then those on each way of deciding.
    groups: dict[str, list[Finding]]
    remarks: list[str]


def verdict(verification: xr.DataTree) -> Verdict:
    """The verdict on the first system after the raw forecast, or on the raw forecast if it stands alone."""
    system = main_system(verification)
    errors, rules = _errors(verification, system), _rules(verification, system)
    decisions = {
        title: _frost(verification, name) + _money(verification, name) for name, title in rules.items()
    }
    groups, remarks = {"": errors, **decisions}, _prices(verification) + _hindsight(verification, system)
    if system == "raw":
        headline = f"The raw forecast is off by {errors[0].answer} on average. No correction was scored."
        return Verdict(headline, "plain", groups, remarks)
    tone = errors[0].tone
    headline = {
        "good": "The {} forecast is more accurate than the raw one",
        "bad": "The {} forecast is less accurate than the raw one",
    }.get(tone, "This record cannot tell whether the {} forecast beats the raw one").format(system)
    if rules and decisions[rules[system]][0].tone == "bad":
        headline += f", {'but' if tone == 'good' else 'and'} it misses more frosts"
        if (cautious := system + BY_PROBABILITY) in rules:
            misses = verification["frost_nights"]["misses"]
            if misses.sel(system=cautious) <= misses.sel(system="raw"):
                headline += " unless treatment follows its probability of frost"
        tone = "bad" if tone == "bad" else "unsure"
    return Verdict(f"{headline}.", tone, groups, remarks)


def headline_scores(verification: xr.DataTree) -> xr.Dataset:
    """The errors by system, without the leads that had passed at the issue, unless no other was observed."""
    scores = verification["scores"].to_dataset()
    has_ahead = "ahead" in scores["subset"] and scores["count"].sel(subset="ahead").any()
    return scores.sel(subset="ahead" if has_ahead else "all", drop=True)


def _ahead(verification: xr.DataTree, table: str) -> xr.DataTree:
    """A table without the leads that had passed at the issue."""
    return verification.children.get(f"{table}_ahead", verification.children[table])


def _rules(verification: xr.DataTree, system: str) -> dict[str, str]:
    """The ways to act on a forecast, by their names in the frost tables."""
    about = verification.attrs
    if "frost_hours" not in verification:
        return {}
    if "frost_nights" not in verification:
        return {system: f"Warning when the forecast is {about['threshold']:g} °C or below"}
    rules = {system: f"Treating when the night's forecast falls to {about['threshold']:g} °C"}
    if (cautious := system + BY_PROBABILITY) in verification["frost_nights"]["system"]:
        level = f"{100 * about['cost'] / about['loss']:.3g}%"
        rules[cautious] = f"Treating when the probability of frost exceeds {level}, which is cost / loss"
    return rules


def _tone(verification: xr.DataTree, table: str, score: str, system: str) -> Tone:
    """Whether a score that should be low went surely down or up."""
    if system == "raw":
        return "plain"
    gain = _ahead(verification, table).sel(score=score, system=system)
    return "good" if gain["high"] < 0 else "bad" if gain["low"] > 0 else "unsure"


def _errors(verification: xr.DataTree, system: str) -> list[Finding]:
    scores, units = headline_scores(verification), unit(verification.attrs)
    before, after = (float(scores["mae"].sel(system=name)) for name in ("raw", system))
    if system == "raw":
        detail = f"The mean absolute error of {whole(scores['count'].max())} forecasts."
        return [Finding("How far off?", f"{number(after)} {units}".strip(), detail, "plain")]
    tone = _tone(verification, "gain", "mae", system)
    change = (
        percent(abs(after / before - 1), 0 if abs(after - before) > 0.1 * before else 1) if before else "All"
    )
    answer = "No change" if after == before else f"{change} {'less' if after < before else 'more'} error"
    ours, raw = (f"{number(error)} {units}".strip() for error in (after, before))
    detail = f"Off by {ours} on average; raw, by {raw}."
    return [Finding("How much better?", answer, detail, tone), _sureness(verification, system, tone)]


def _sureness(verification: xr.DataTree, system: str, tone: Tone) -> Finding:
    gain, units = _ahead(verification, "gain").sel(score="mae", system=system), unit(verification.attrs)
    days = int(gain["days"])
    if gain["low"].isnull():
        return Finding(
            "How sure?", "Too early", f"It takes {FEWEST_DAYS} days, and the record has {days}.", tone
        )
    answer = {"good": "A real gain", "bad": "A real loss"}.get(tone, "May be chance")
    decimals = 2 if min(abs(float(gain[end])) for end in ("low", "high")) >= 0.01 else 3
    ends = f"{number(-gain['high'], decimals)} to {number(-gain['low'], decimals)} {units}".strip()
    return Finding(
        "How sure?", answer, f"With 95% confidence the gain is {ends}, judging by {whole(days)} days.", tone
    )


def _frost(verification: xr.DataTree, system: str) -> list[Finding]:
    basis = "nights" if "frost_nights" in verification else "hours"
    ours, raw = (_ahead(verification, f"frost_{basis}").sel(system=name) for name in (system, "raw"))
    cases = "nights" if basis == "nights" else "forecast times"

    def finding(question: str, cell: str, what: str, verb: str) -> Finding:
        answer = f"{whole(ours[cell])} of {whole(ours[cell] + ours['hits'])}"
        other = "" if system == "raw" else f" Raw {verb} {whole(raw[cell])}."
        return Finding(question, answer, f"{what}{other}", _tone(verification, f"gain_{basis}", cell, system))

    wasted, acted = ("Treatments wasted", "treatment") if basis == "nights" else ("False alarms", "warning")
    return [
        finding("Frosts missed", "misses", f"This counts the {cases} with frost at each station.", "missed"),
        finding(wasted, "false_alarms", f"This counts the {cases} with a {acted} at each station.", "had"),
    ]


def _money(verification: xr.DataTree, system: str) -> list[Finding]:
    if "money" not in verification:
        return []
    about, spent = verification.attrs, verification["money"].sel(system=system)
    if system == "raw":
        saved, detail = (
            float(spent["always"] - spent["total_loss"]),
            "This is the difference from treating every marginal night.",
        )
    else:
        gain = verification["gain_nights"].sel(score="total_loss", system=system)
        saved = -float(gain["difference"])
        low, high = sorted(float(gain[end]) * (-1 if saved >= 0 else 1) for end in ("low", "high"))
        sure = f"; likely {money(low, about)} to {money(high, about)}" if gain["low"].notnull() else ""
        detail = f"This is the difference from raw{sure}."
    tone = _tone(verification, "gain_nights", "total_loss", system)
    answer = money(abs(saved), about) + ("" if about["currency"] else " units")
    detail += f" Total cost {money(spent['total_loss'], about)}."
    return [Finding("Money saved" if saved >= 0 else "Money lost", answer, detail, tone)]


def _prices(verification: xr.DataTree) -> list[str]:
    if "money" not in verification:
        return []
    about, spent = verification.attrs, verification["money"].isel(system=0)
    return [
        f"A treatment costs {money(about['cost'], about)} and a missed frost {money(about['loss'], about)}. "
        f"Treating every marginal night would have cost {money(spent['always'], about)}, "
        f"and never treating {money(spent['never'], about)}."
    ]


def _hindsight(verification: xr.DataTree, system: str) -> list[str]:
    """A warning if some of the scored leads were no longer forecasts when they were corrected."""
    leads = verification["by_lead"].indexes["lead"] / HOUR
    passed = leads[leads <= verification.attrs["delay_hours"]]
    if system == "raw" or not passed.size:
        return []
    which = f"Lead {passed[0]:g} h" if passed.size == 1 else f"Leads {passed[0]:g} to {passed[-1]:g} h"
    warning = (
        f"{which} had passed when the runs were issued, so the correction could use the observation that it "
        "is scored against."
    )
    if "gain_ahead" not in verification:
        return [f"{warning} That flatters the scores. No later lead has been observed yet."]
    return [f"{warning} This verdict leaves that out, as do the rows `ahead`. The other rows do not."]
