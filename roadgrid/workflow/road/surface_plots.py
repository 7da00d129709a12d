"""Alert maps and station charts of a road forecast, as files."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from roadgrid.cubes.errors import InputError, suggestion
from roadgrid.cubes.flags import mask_flagged
from roadgrid.cubes.pairing import valid_times
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.times import HOUR, DurationLike, TimeLike, as_duration, iso, run_stamp
from roadgrid.formats.grids.writing import file_name
from roadgrid.formats.whole_files import whole_file
from roadgrid.options.road import MAPS_EVERY
from roadgrid.plot.alert_maps import AlertMaps
from roadgrid.plot.pictures import save_png
from roadgrid.plot.station_chart import station_chart
from roadgrid.store import layout
from roadgrid.store.histories import select_run
from roadgrid.store.store import Store
from roadgrid.workflow.road.alerts import corrected_road

_PAST = 6 * HOUR


def draw_surface(
    store: PathLike,
    *,
    out: PathLike,
    run: TimeLike | None = None,
    maps: bool = True,
    every: DurationLike = MAPS_EVERY,
    charts: Sequence[str] = (),
    note: str = "",
) -> list[Path]:
    """Draw a stored road forecast as alert maps and station charts. Returns the pictures' paths.

    If the run's road temperature has been corrected, the corrected one is drawn and decides the alert.

    - `store`: The store's folder.
    - `out`: The folder to write to.
    - `run`: The time of the run, in UTC; the newest if left out.
    - `maps`: Whether to draw maps: one of the run's worst alert, and one at each step.
    - `every`: The step between the maps, in hours or like "3h".
    - `charts`: The ids of the stations to draw.
    - `note`: Words to add to each picture's title.
    """
    opened = Store.open(store)
    if layout.ROAD not in opened:
        raise InputError("It holds no road forecast. Make one with roadgrid surface.", path=opened.path)
    road = opened.read(layout.ROAD)
    time = select_run(pd.DatetimeIndex(road.indexes["run"]), run)
    if unknown := [station for station in charts if station not in road.indexes["station"]]:
        if unknown[0] in opened.read(layout.STATIONS).indexes["station"]:
            raise InputError(
                f"The station {unknown[0]!r} has no forecast to chart. Ingest its weather first."
            )
        remedy = suggestion(unknown[0], road.indexes["station"])
        raise InputError(f"There is no station {unknown[0]!r} to chart. {remedy}")
    stations = opened.read(layout.STATIONS).load().sel(station=road["station"])
    road = corrected_road(opened, time)
    road = road.assign_coords(latitude=stations["latitude"], longitude=stations["longitude"])
    paths = draw_alerts(road, out=out, every=every, note=note) if maps else []
    observed = _readings(opened, time - _PAST, time + road.indexes["lead"][-1]) if charts else None
    for station in charts:
        one = road.sel(station=station).isel(run=0)
        name = stations["name"].sel(station=station).item() if "name" in stations else ""
        figure = station_chart(
            one.assign_coords(time=valid_times(one)).swap_dims(lead="time"),
            observed=None if observed is None else observed.reindex(station=[station]).isel(station=0),
            title=_with_note(f"{station} {name}".strip() + f", run {iso(time)}", note),
        )
        spelled = re.sub(r"[^\w-]", lambda sign: f"%{ord(sign[0]):02X}", station)
        paths.append(_save(figure, Path(out) / f"road_{run_stamp(time)}_{spelled}.png"))
    return paths


def draw_alerts(
    road: xr.Dataset, *, out: PathLike, every: DurationLike = MAPS_EVERY, note: str = ""
) -> list[Path]:
    """Maps of the last run's `ice_alert`: its worst, and each lead that `every` divides.

    With `every=0` only the worst is drawn.
    """
    run, leads = road.indexes["run"][-1], road.indexes["lead"]
    alert = road["ice_alert"].sel(run=run)
    step = as_duration(every)
    maps = AlertMaps(road)
    worst = Path(out) / f"ice_alert_{run_stamp(run)}_worst.png"
    title = f"Highest risk of ice\nfrom {iso(run + leads[0])} to {iso(run + leads[-1])}"
    paths = [_save(maps.draw(alert.max("lead"), title=_with_note(title, note)), worst)]
    for lead in (lead for lead in leads if step and not lead % step):
        title = f"Risk of ice at {iso(run + lead)}\nrun {iso(run)} + {lead / HOUR:g} h"
        figure = maps.draw(alert.sel(lead=lead), title=_with_note(title, note))
        paths.append(_save(figure, Path(out) / file_name("ice_alert", run, lead, "png")))
    return paths


def _readings(store: Store, first: pd.Timestamp, last: pd.Timestamp) -> xr.DataArray | None:
    if layout.OBSERVATIONS not in store:
        return None
    observations = store.read(layout.OBSERVATIONS).sel(time=slice(first, last))
    return mask_flagged(observations, "road_temperature").load().get("road_temperature")


def _with_note(title: str, note: str) -> str:
    return f"{title}, {note}" if note else title


def _save(figure: Figure, path: Path) -> Path:
    with whole_file(path) as partial:
        save_png(figure, partial)
    return path
