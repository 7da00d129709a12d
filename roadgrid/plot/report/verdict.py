"""The plain verdict: how much better, how sure, frosts missed, treatments wasted and money saved."""

from typing import Literal, NamedTuple

import xarray as xr

from roadgrid.plot.report.wording import judged, money, number, percent, unit, whole
from roadgrid.verify.bootstrap import FEWEST_DAYS
from roadgrid.verify.evidence import BY_PROBABILITY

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
    findings: list[Finding]
    advice: list[str]


def verdict(verification: xr.DataTree) -> Verdict:
    """The verdict on the first system after the raw forecast, or on the raw forecast if it stands alone."""
    system = judged(verification)
    errors = _errors(verification, system)
    frost = _frost(verification, system)
    prices = [_money(verification, system)] if "money" in verification else []
    advice = _advice(verification, system) if "money" in verification else []
    if system == "raw":
        headline = f"The raw forecast is off by {errors[0].answer} on average. No correction was scored."
        return Verdict(headline, "plain", errors + frost + prices, advice)
    tone = errors[0].tone
    headline = {
        "good": "The {} forecast is more accurate than the raw one",
        "bad": "The {} forecast is less accurate than the raw one",
    }.get(tone, "This record cannot tell whether the {} forecast beats the raw one").format(system)
    if frost and frost[0].tone == "bad":
        headline += f", {'and' if tone == 'bad' else 'but'} it misses more frosts"
        tone = "bad" if tone == "bad" else "unsure"
    return Verdict(f"{headline}.", tone, errors + frost + prices, advice)


def _tone(verification: xr.DataTree, table: str, score: str, system: str) -> Tone:
    """Whether a score that should be low went surely down or up."""
    if system == "raw":
        return "plain"
    gain = verification[table].sel(score=score, system=system)
    return "good" if gain["high"] < 0 else "bad" if gain["low"] > 0 else "unsure"


def _errors(verification: xr.DataTree, system: str) -> list[Finding]:
    scores, units = verification["scores"].sel(subset="all"), unit(verification.attrs)
    before, after = (float(scores["mae"].sel(system=name)) for name in ("raw", system))
    if system == "raw":
        detail = f"The mean absolute error of {whole(scores['count'][0])} forecasts."
        return [Finding("How far off?", f"{number(after)} {units}".strip(), detail, "plain")]
    tone = _tone(verification, "gain", "mae", system)
    change = (
        percent(abs(after / before - 1), 0 if abs(after - before) > 0.1 * before else 1) if before else "All"
    )
    answer = "No change" if after == before else f"{change} {'less' if after < before else 'more'} error"
    detail = f"Off by {number(after)} {units} on average; raw, by {number(before)} {units}."
    return [Finding("How much better?", answer, detail, tone), _sureness(verification, system, tone)]


def _sureness(verification: xr.DataTree, system: str, tone: Tone) -> Finding:
    gain, units = verification["gain"].sel(score="mae", system=system), unit(verification.attrs)
    days = int(gain["days"])
    if gain["low"].isnull():
        return Finding(
            "How sure?", "Too early", f"It takes {FEWEST_DAYS} days, and the record has {days}.", tone
        )
    answer = {"good": "A real gain", "bad": "A real loss"}.get(tone, "May be chance")
    ends = f"{number(-gain['high'])} to {number(-gain['low'])} {units}"
    return Finding(
        "How sure?", answer, f"With 95% confidence the gain is {ends}, judging by {days} days.", tone
    )


def _frost(verification: xr.DataTree, system: str) -> list[Finding]:
    basis = next((name for name in ("nights", "hours") if f"frost_{name}" in verification), None)
    if basis is None:
        return []
    ours, raw = (verification[f"frost_{basis}"].sel(system=name) for name in (system, "raw"))
    cases = "station-nights" if basis == "nights" else "forecast times"

    def finding(question: str, cell: str, what: str, verb: str) -> Finding:
        answer = f"{whole(ours[cell])} of {whole(ours[cell] + ours['hits'])}"
        other = "" if system == "raw" else f" Raw {verb} {whole(raw[cell])}."
        return Finding(question, answer, f"{what}{other}", _tone(verification, f"gain_{basis}", cell, system))

    wasted = "Treatments wasted" if basis == "nights" else "False alarms"
    return [
        finding("Frosts missed", "misses", f"Of the {cases} that froze.", "missed"),
        finding(wasted, "false_alarms", f"Of the {cases} with frost forecast.", "had"),
    ]


def _money(verification: xr.DataTree, system: str) -> Finding:
    about, spent = verification.attrs, verification["money"]
    prices = (
        f"A treatment costs {money(about['cost'], about)} and a missed frost {money(about['loss'], about)}."
    )
    if system == "raw":
        saved = float((spent["always"] - spent["total_loss"]).sel(system=system))
        detail = f"Against treating every marginal night. {prices}"
    else:
        gain = verification["gain_nights"].sel(score="total_loss", system=system)
        saved = -float(gain["difference"])
        low, high = sorted(float(gain[end]) * (-1 if saved >= 0 else 1) for end in ("low", "high"))
        sure = f"; likely {money(low, about)} to {money(high, about)}" if gain["low"].notnull() else ""
        detail = f"Against raw{sure}. {prices}"
    tone = _tone(verification, "gain_nights", "total_loss", system)
    answer = money(abs(saved), about) + ("" if about["currency"] else " units")
    return Finding("Money saved" if saved >= 0 else "Money lost", answer, detail, tone)


def _advice(verification: xr.DataTree, system: str) -> list[str]:
    about, spent, frost = verification.attrs, verification["money"], verification["frost_nights"]
    ours = spent.sel(system=system)
    advice = [
        f"Treating whenever frost is forecast would have cost {money(ours['total_loss'], about)} in all, "
        f"treating every marginal night {money(ours['always'], about)}, and never treating "
        f"{money(ours['never'], about)}."
    ]
    if (cautious := system + BY_PROBABILITY) in spent["system"]:
        table = frost.sel(system=cautious)
        advice.append(
            f"Treating whenever its probability of frost exceeds {percent(about['cost'] / about['loss'], 1)} "
            f"would have cost {money(spent['total_loss'].sel(system=cautious), about)}, with "
            f"{whole(table['misses'])} frosts missed and {whole(table['false_alarms'])} treatments wasted."
        )
    return advice
