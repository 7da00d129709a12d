"""Charts of what correcting did. Each takes what the diagnostic of the same name gives."""

import numpy as np
import xarray as xr
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from roadgrid.plot.diagnostics.panels import colour_table, largest, sheet, with_unit, words_of
from roadgrid.verify.continuous import LIMIT

_MARKS = {
    "good": ("^", "#2166ac"),
    f"within {LIMIT:g}": ("s", "#1b7837"),
    "bad": ("v", "#b2182b"),
}


def plot_daily_errors(cases: xr.Dataset) -> Figure:
    """The old and new error of one station and lead by run, marked by what the correction did.

    - `cases`: The result of `daily_errors`.
    """
    title = f"Station {cases['station'].item()}, lead {words_of(cases['lead'].values[()])} h"
    figure, (axes,) = sheet(1, title=title, size=(11, 4.2))
    runs, old, new = cases["run"].values, cases["error"].sel(stage="old"), cases["error"].sel(stage="new")
    axes.axhline(0, color="black", linewidth=0.8)
    axes.fill_between(runs, cases["correction"], step="mid", color="#fdd9a0", linewidth=0, label="correction")
    axes.plot(runs, old, ".-", color="#999999", linewidth=1, label="old error")
    axes.plot(runs, new, color="black", linewidth=1, label="new error")
    for number, (word, (marker, colour)) in enumerate(_MARKS.items(), 1):
        marked = cases["mark"].values == number
        axes.plot(runs[marked], new[marked], marker, markersize=5, color=colour, label=word)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(axes.xaxis.get_major_locator()))
    axes.set(xlabel="run", ylabel=with_unit("forecast - observation", old))
    figure.legend(loc="outside lower center", ncols=6, frameon=False)
    return figure


def plot_one_day_statistics(statistics: xr.Dataset) -> Figure:
    """Panels of lead by day. Select one run hour first, for a column a day.

    - `statistics`: The result of `one_day_statistics`.
    """
    return _panels(statistics, "run", "Each run and lead, over the stations")


def plot_multi_day_statistics(statistics: xr.Dataset) -> Figure:
    """Panels of lead by station, for one run hour.

    - `statistics`: The result of `multi_day_statistics`.
    """
    title = f"Each station and lead over the last days, runs of {int(statistics['run_hour']):02d} UTC"
    return _panels(statistics, "station", title)


def plot_daily_curves(curves: xr.Dataset) -> Figure:
    """The mean day of all stations, and of the two at which correcting did best and worst.

    - `curves`: The result of `daily_curves`.
    """
    gain, panels = curves["mae_gain"], {"all stations": curves.mean("station", keep_attrs=True)}
    for word, station in (("best", gain.idxmax().item()), ("worst", gain.idxmin().item())):
        panels[f"{word}: {station}"] = curves.sel(station=station)
    figure, each = sheet(len(panels), title="The mean day")
    for axes, (title, curve) in zip(each, panels.items(), strict=True):
        for name, colour in (("observed", "black"), ("raw", "#999999"), ("corrected", "#2166ac")):
            axes.plot(curve["hour"], curve[name], "o-", ms=3, color=colour, label=name)
        axes.set_title(f"{title}\nchange in MAE: {-float(curve['mae_gain']):+.2f}", parse_math=False)
        axes.set(
            xlabel="hour (UTC)",
            ylabel=with_unit("mean", curves["raw"]),
            xlim=(-0.5, 23.5),
            xticks=range(0, 24, 3),
        )
    figure.legend(handles=list(each[0].lines), loc="outside lower center", ncols=3, frameon=False)
    return figure


def plot_improvement_counts(counts: xr.Dataset) -> Figure:
    """The counts as a table, with a row for each month and run hour.

    - `counts`: The result of `improvement_counts`.
    """
    rows = counts["improved"].to_dataset("score").assign(of=counts["count"]).to_dataframe().query("of > 0")
    labels = [f"{month:%Y-%m}, {hour:02d} UTC" for month, hour in rows.index]
    title = "Runs and leads at which correcting improved the score over the stations"
    figure, (axes,) = sheet(1, title=title, size=(8, 0.25 * (len(rows) + 1)))
    cells = np.column_stack([labels, rows.to_numpy()]).tolist()
    axes.table(cells, colLabels=["month and run", *map(words_of, rows)], bbox=Bbox.unit())
    axes.set_axis_off()
    return figure


def _panels(statistics: xr.Dataset, across: str, title: str) -> Figure:
    bias = largest(statistics["bias"])
    correction = max(largest(statistics[name]) for name in ("highest_correction", "lowest_correction"))
    errors, corrections = {"limits": (-bias, bias)}, {"limits": (-correction, correction)}
    panels: dict[str, tuple[xr.DataArray, dict]] = {
        "old bias": (statistics["bias"].sel(stage="old"), errors),
        "new bias": (statistics["bias"].sel(stage="new"), errors),
        "fall in MAE": (statistics["mae_gain"], {"cmap": "PRGn"}),
        "rise in the share within 1": (statistics["within_1_gain"], {"cmap": "PRGn"}),
        "share improved": (statistics["improved"], {"cmap": "PRGn", "limits": (0, 1)}),
        "mean correction": (statistics["mean_correction"], corrections),
        "highest correction": (statistics["highest_correction"], corrections),
        "lowest correction": (statistics["lowest_correction"], corrections),
    }
    figure, each = sheet(len(panels), title=title, columns=2, size=(6, 3))
    for axes, (name, (table, look)) in zip(each, panels.items(), strict=True):
        colour_table(axes, table.transpose("lead", across), label="", **look)
        axes.set_title(with_unit(name, table))
        axes.invert_yaxis()
    return figure
