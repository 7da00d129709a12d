"""Alert maps and station charts of a road forecast, as files."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from roadgrid.cubes.derived import derive
from roadgrid.cubes.errors import InputError, suggestion
from roadgrid.cubes.flags import mask_flagged
from roadgrid.cubes.pairing import valid_times
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.times import HOUR, DurationLike, TimeLike, as_duration, iso, run_stamp
from roadgrid.formats.grids.writing import file_name
from roadgrid.formats.whole_files import whole_file
from roadgrid.plot.alert_maps import AlertMaps
from roadgrid.plot.pictures import save_png
from roadgrid.plot.station_chart import station_chart
from roadgrid.road.alerts import ice_alert
from roadgrid.store import layout
from roadgrid.store.histories import select_run
from roadgrid.store.store import Store

_PAST = 6 * HOUR


def draw_surface(
    store: PathLike,
    *,
    out: PathLike,
    run: TimeLike | None = None,
    maps: bool = True,
    every: DurationLike = "3h",
    charts: Sequence[str] = (),
    note: str = "",
) -> list[Path]:
    """Draw a stored road forecast (by default the newest): alert maps, and the stations in `charts`.

    If the run's road temperature has been corrected, the corrected one is drawn and decides the alert.
    """
    opened = Store.open(store)
    if layout.ROAD not in opened:
        raise InputError(f"{opened.path} holds no road forecast. Make one with roadgrid surface.")
    road = opened.read(layout.ROAD)
    time = select_run(pd.DatetimeIndex(road.indexes["run"]), run)
    for station in set(charts) - set(road.indexes["station"]):
        if station in opened.read(layout.STATIONS).indexes["station"]:
            raise InputError(f"The station {station!r} has no forecast to chart. Ingest its weather first.")
        raise InputError(
            f"There is no station {station!r} to chart. {suggestion(station, road.indexes['station'])}"
        )
    stations = opened.read(layout.STATIONS).load().sel(station=road["station"])
    road = _corrected(opened, road.sel(run=[time]).load())
    road = road.assign_coords(latitude=stations["latitude"], longitude=stations["longitude"])
    paths = draw_alerts(road, out=out, every=every, note=note) if maps else []
    observed = _readings(opened, time - _PAST, time + road.indexes["lead"][-1]) if charts else None
    for station in charts:
        one = road.sel(station=station).isel(run=0)
        name = stations["name"].sel(station=station).item() if "name" in stations else ""
        figure = station_chart(
            one.assign_coords(time=valid_times(one)).swap_dims(lead="time"),
            observed=None if observed is None else observed.reindex(station=[station]).isel(station=0),
            title=f"{station} {name}".strip() + f", run {iso(time)}" + f", {note}" * bool(note),
        )
        spelled = re.sub(r"[^\w-]", lambda sign: f"%{ord(sign[0]):02X}", station)
        paths.append(_saved(figure, Path(out) / f"road_{run_stamp(time)}_{spelled}.png"))
    return paths


def draw_alerts(road: xr.Dataset, *, out: PathLike, every: DurationLike = "3h", note: str = "") -> list[Path]:
    """Maps of the last run's `ice_alert`: its worst, and each lead that `every` divides.

    With `every=0` only the worst is drawn.
    """
    alert, step = road["ice_alert"].isel(run=-1), as_duration(every)
    run, leads, maps = road.indexes["run"][-1], road.indexes["lead"], AlertMaps(road)
    remark, worst = f", {note}" * bool(note), Path(out) / f"ice_alert_{run_stamp(run)}_worst.png"
    title = f"Highest risk of ice\nfrom {iso(run + leads[0])} to {iso(run + leads[-1])}{remark}"
    paths = [_saved(maps.draw(alert.max("lead"), title=title), worst)]
    for lead in (lead for lead in leads if step and not lead % step):
        title = f"Risk of ice at {iso(run + lead)}\nrun {iso(run)} + {lead / HOUR:g} h{remark}"
        figure = maps.draw(alert.sel(lead=lead), title=title)
        paths.append(_saved(figure, Path(out) / file_name("ice_alert", run, lead, "png")))
    return paths


def _corrected(store: Store, road: xr.Dataset) -> xr.Dataset:
    """A correction counts only if it was made from this very issue of the road forecast."""
    group = "corrected/road_temperature"
    if group not in store:
        return road
    raw = road["road_temperature"]
    issued = store.read(group)[["raw", "corrected"]].reindex_like(raw).load()
    temperature = raw.where(issued["raw"] != raw, issued["corrected"])
    return road.assign(
        road_temperature=temperature, ice_alert=ice_alert(temperature, derive(road, "relative_humidity"))
    )


def _readings(store: Store, first: pd.Timestamp, last: pd.Timestamp) -> xr.DataArray | None:
    if layout.OBSERVATIONS not in store or "road_temperature" not in (
        observations := store.read(layout.OBSERVATIONS)
    ):
        return None
    return mask_flagged(observations.sel(time=slice(first, last)), "road_temperature")[
        "road_temperature"
    ].load()


def _saved(figure: Figure, path: Path) -> Path:
    with whole_file(path) as partial:
        save_png(figure, partial)
    return path
