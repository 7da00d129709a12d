"""The report's section on the probability of ice."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from roadgrid.cubes.times import iso
from roadgrid.options.road import IceSettings
from roadgrid.plot.report.sections import Chart, ReportTable, Section
from roadgrid.plot.report.wording import money


def ice_scores_section(
    scores: pd.DataFrame,
    figures: Mapping[str, Figure],
    *,
    runs: pd.Index,
    settings: IceSettings,
    prices: Mapping[str, Any],
) -> Section:
    """The decisions are scored at the cost-loss ratio that they were issued with."""
    spent = [money(each * prices["loss"], prices) for each in scores["loss"]]
    title, event, first = _described(settings)
    return Section(
        title,
        [
            f"{event} The probabilities issued for the runs from {iso(runs[0])} to {iso(runs[-1])} stand "
            f"beside a yes or no from {first}, and beside a naive forecast that always gives the usual "
            "frequency.",
            ReportTable(
                "A lower Brier score is better. The counts and the loss are those of treating above "
                f"{100 * settings.cost_loss:.3g} %, as issued: a cost of {money(prices['cost'], prices)} "
                f"against a loss of {money(prices['loss'], prices)}.",
                scores.assign(loss=spent).rename(columns=lambda name: name.replace("_", " ")),
            ),
            Chart("On the diagonal, ice came as often as the forecast said.", figures["reliability"]),
            Chart("What following each forecast would have cost; lower is better.", figures["loss"]),
        ],
    )


def _described(settings: IceSettings) -> tuple[str, str, str]:
    """The title, the event, and what the probability is set against."""
    if settings.event == "slippery":
        title = "A slippery road, from observations alone" if settings.persistence else "A slippery road"
        event = "A road is slippery when its sensor reports frost, ice, snow or slush."
        return title, event, "the road's state at the issue (persistence)"
    event = (
        f"Ice is {settings.variable.replace('_', ' ')} at or below 0 °C with at least "
        f"{settings.wet_from:g} mm of precipitation."
    )
    return "Ice", event, "the day before's observations" if settings.persistence else "the raw forecast"
