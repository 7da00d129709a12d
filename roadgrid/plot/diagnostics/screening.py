"""Charts for screening predictors. Each takes what the diagnostic of the same name gives."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from roadgrid.plot.diagnostics.panels import colour_table, sheet, words_of

_PANEL = (3.4, 2.4)


def plot_predictor_distributions(found: xr.Dataset) -> Figure:
    """A histogram of each quantity.

    - `found`: The result of `predictor_distributions`.
    """
    figure, panels = sheet(
        found.sizes["quantity"], title="Distributions (share of the cases)", columns=4, size=_PANEL
    )
    for axes, name in zip(panels, found["quantity"].values, strict=True):
        one = found.sel(quantity=name)
        axes.bar(one["centre"], one["share"], float(one["centre"][1] - one["centre"][0]), color="#4477aa")
        shape = f"skewness {float(one['skewness']):.1f}, kurtosis {float(one['kurtosis']):.1f}"
        axes.set_title(f"{words_of(name)}\n{shape}", fontsize=9, parse_math=False)
    return figure


def plot_predictor_cycles(found: xr.Dataset) -> Figure:
    """Each quantity's mean through the day.

    - `found`: The result of `predictor_cycles`.
    """
    figure, panels = sheet(found.sizes["quantity"], title="Means by hour (UTC)", columns=4, size=_PANEL)
    for axes, name in zip(panels, found["quantity"].values, strict=True):
        one = found.sel(quantity=name)
        axes.plot(one["hour"], one["mean"], "o-", markersize=3, color="#4477aa")
        axes.set(xlim=(-0.5, 23.5), xticks=range(0, 24, 6))
        axes.set_title(
            f"{words_of(name)}\n{float(one['explained']):.0%} of the variance", fontsize=9, parse_math=False
        )
    return figure


def plot_predictor_correlations(found: xr.Dataset, *, quantity: str) -> Figure:
    """The overall matrix, and one quantity's row of it for each run hour and lead.

    - `found`: The result of `predictor_correlations`.
    - `quantity`: The name of the quantity to follow.
    """
    side = max(0.3 * found.sizes["quantity"] + 2.5, 5)
    figure, (matrix, rows) = sheet(2, title="Correlations", size=(side + 0.5, side))
    colour_table(matrix, found["overall"], label=None, limits=(-1, 1))
    matrix.set_title("mean of all runs and leads")
    cases = found["correlation"].sel(quantity=quantity).stack(case=["run_hour", "lead"])
    names = [
        f"{hour:02d} + {words_of(lead)} h"
        for hour, lead in zip(cases["run_hour"].values, cases["lead"].values, strict=True)
    ]
    table = cases.drop_vars(["case", "run_hour", "lead"]).transpose("case", "other")
    colour_table(rows, table, label="correlation", limits=(-1, 1))
    ticks = np.arange(0, len(names), -(-len(names) // 20))
    rows.set_yticks(ticks, np.array(names)[ticks], fontsize=8)
    rows.set(title=f"with {words_of(quantity)}", ylabel="run hour (UTC) + lead")
    return figure
