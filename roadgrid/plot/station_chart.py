"""One station's road, air and dew point against time, above the state of the road."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from roadgrid.cubes.variables import ROAD_STATES

_LINES = {
    "road_temperature": {"label": "road", "color": "black", "linewidth": 2.2},
    "air_temperature": {"label": "air", "color": "#d55e00", "linewidth": 1.3},
    "dew_point_temperature": {"label": "dew point", "color": "#009e73", "linewidth": 1.3, "linestyle": "--"},
}
_STATE_COLOURS = {
    "dry": "#e8e0cc",
    "damp": "#b9dcc0",
    "wet": "#3f9b6d",
    "treated": "#e6b422",
    "frost": "#d79be0",
    "ice": "#b0102f",
    "snow": "#8ecbf5",
    "slush": "#2f62b5",
    "unknown": "#d9d9d9",
}


def station_chart(
    road: xr.Dataset,
    *,
    observed: xr.DataArray | None = None,
    others: dict[str, xr.DataArray] | None = None,
    title: str = "",
) -> Figure:
    """A forecast or a simulation by `time`, with road readings and `others`' road temperatures by name."""
    road = road.dropna("time", how="all") if _is_uneven(road["time"]) else road
    figure = Figure(figsize=(9, 4.8), dpi=110, layout="constrained")
    axes, strip = figure.subplots(2, sharex=True, height_ratios=[12, 1])
    for name in (name for name in _LINES if name in road):
        axes.plot(road["time"], road[name], **_LINES[name])
    for number, (label, values) in enumerate((others or {}).items()):
        axes.plot(values["time"], values, color=f"C{4 + number}", linewidth=1.8, label=label)
    if observed is not None and observed.notnull().any():
        axes.plot(observed["time"], observed, "o", color="black", mfc="white", ms=3.5, label="road, observed")
    axes.axhline(0, color="#0072b2", linewidth=1)
    lowest, highest = axes.get_ylim()
    axes.axhspan(lowest, 0, color="#0072b2", alpha=0.07, linewidth=0)
    axes.set(ylim=(lowest, highest), ylabel="temperature (°C)")
    axes.set_title(title, fontsize=11, parse_math=False)
    axes.grid(alpha=0.25)
    if "road_state" in road:
        _draw_states(strip, road["road_state"])
    strip.set(yticks=[], xlabel="UTC")
    strip.set_ylabel("state", rotation=0, ha="right", va="center")
    strip.xaxis.set_major_locator(locator := AutoDateLocator())
    strip.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    return figure


def _is_uneven(times: xr.DataArray) -> bool:
    """A simulation's time axis also holds other stations' times, which are no gaps in this one."""
    return len(np.unique(np.diff(times.values))) > 1


def _draw_states(strip: Axes, states: xr.DataArray) -> None:
    times = states["time"].values
    edges = np.concatenate([times[:1], times[:-1] + np.diff(times) / 2, times[-1:]])
    for code, name in enumerate(ROAD_STATES):
        if (held := states.values == code).any():
            strip.fill_between(
                edges,
                0,
                np.append(held, False),
                step="post",
                color=_STATE_COLOURS[name],
                linewidth=0,
                label=name,
            )
    strip.set_ylim(0, 1)
