"""One HTML file with tonight's answer, a map, and each station and route."""

from dataclasses import dataclass
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from bokeh.embed import components
from bokeh.resources import Resources
from jinja2 import Environment

from roadgrid.cubes.times import HOUR, as_zone, iso
from roadgrid.cubes.variables import cf_attributes
from roadgrid.options.verification import FrostOptions
from roadgrid.plot.basemap import Basemap
from roadgrid.plot.maps import view_of
from roadgrid.plot.view.figures import map_figure, route_figure, station_figure
from roadgrid.plot.view.layers import Raster, colour_scale

_PROBABILITIES = ("frost_probability", "slippery_probability")
LAYERS = (*_PROBABILITIES, "corrected", "correction")
_SERIES = ("raw", "q10", "q90", "dew_point", *LAYERS)


@dataclass(frozen=True, kw_only=True)
class Contents:
    """All that the page shows of one run."""

    variable: str
    run: pd.Timestamp
    issued: pd.Timestamp
    options: FrostOptions
    #: By lead and station, with each station's position, perhaps its `name`, and its recent `record`.
    stations: xr.Dataset
    #: By time and station.
    readings: xr.DataArray
    #: `LAYERS` by lead and cell, as far as the store has them. They may be lazy.
    fields: xr.Dataset | None
    #: Tonight's rows, for routes and for stations, the riskiest first.
    tonight: list[pd.DataFrame]
    #: The routes' points, with tonight's `minimum`, `q10`, `q90` and the hourly `frost_probability`.
    points: xr.Dataset | None
    #: The table of `slippery_warnings`, if a slippery road was forecast.
    slippery: pd.DataFrame | None
    stale_after: pd.Timedelta
    notices: list[str]
    note: str


def render_page(contents: Contents) -> str:
    stations, options = contents.stations, contents.options
    basemap = _basemap(contents)
    about = cf_attributes(contents.variable)
    threshold = options.threshold if about.get("units") == "degC" else None
    routes = _routes(contents, basemap)
    layers, raster = _layers(contents, basemap)
    times = contents.run + stations.indexes["lead"]
    places = basemap.project(stations["longitude"], stations["latitude"])
    data = {
        "issued": iso(contents.issued),
        "stale_hours": contents.stale_after / HOUR,
        "times": [f"{_local(time, options):%a %d %b %H:%M}" for time in times],
        "clock": _clock(times, options),
        "layers": layers,
        "image": raster and {"shape": raster.shape, "extent": [*map(float, basemap.extent)]},
        "stations": {"names": _names(stations), "records": stations["record"].values.tolist()},
        "series": {name: _listed(_in_unit(stations[name]).T) for name in _SERIES if name in stations},
        "readings": {
            "clock": _clock(contents.readings.indexes["time"], options),
            "values": _listed(contents.readings.T),
        },
        "routes": [{key: value for key, value in route.items() if key != "line"} for route in routes],
    }
    script, figures = components(
        {
            "map": map_figure(
                basemap, places, [route["line"] for route in routes], raster.shape if raster else (1, 1)
            ),
            "station": station_figure(
                unit=layers["corrected"]["unit"], zone=options.timezone, threshold=threshold
            ),
            "route": route_figure(threshold=threshold),
        }
    )
    own = files(__package__)
    template = Environment(autoescape=True).from_string(own.joinpath("view.html").read_text("utf-8"))
    return template.render(
        title=about["long_name"],
        contents=contents,
        run=f"{contents.run:%a %d %b %Y %H:%M} UTC",
        tables=[_table(rows, contents, routes) for rows in contents.tonight],
        slippery=_slippery(contents),
        first_lead=_riskiest_lead(contents),
        thinned=raster and raster.is_thinned,
        data=data,
        figures=figures,
        bokeh=Resources(mode="inline", components=["bokeh"], log_level="warn").render_js() + script,
        script=own.joinpath("view.js").read_text("utf-8"),
    )


def _basemap(contents: Contents) -> Basemap:
    places = [contents.stations] + ([] if contents.points is None else [contents.points])
    marks = xr.Dataset(
        {
            name: ("place", np.concatenate([each[name] for each in places]))
            for name in ("longitude", "latitude")
        }
    )
    if contents.fields is None:
        return Basemap(marks["longitude"].values, marks["latitude"].values)
    return view_of(contents.fields["longitude"].values, contents.fields["latitude"].values, marks)


def _layers(contents: Contents, basemap: Basemap) -> tuple[dict[str, Any], Raster | None]:
    stations, fields, options = contents.stations, contents.fields, contents.options
    layers = {
        name: colour_scale(
            name, stations[name].assign_attrs(cf_attributes(contents.variable)), treat_above=options.cost_loss
        )
        for name in LAYERS
        if name in stations
    }
    if fields is None:
        return layers, None
    names = [name for name in layers if name in fields]
    raster = Raster(basemap, fields, images=len(names) * fields.sizes["lead"])
    marks = {"frost_probability": 100 * options.cost_loss, "corrected": options.threshold, "correction": 0}
    for name in names:
        layers[name]["images"] = [
            raster.image(name, _in_unit(fields[name].sel(lead=lead)).values, threshold=marks[name])
            if lead in fields.indexes["lead"]
            else None
            for lead in stations.indexes["lead"]
        ]
    return layers, raster


def _routes(contents: Contents, basemap: Basemap) -> list[dict[str, Any]]:
    if contents.points is None:
        return []
    routes = []
    for name in dict.fromkeys(contents.points["route"].values):
        points = contents.points.isel(point=contents.points["route"].values == name)
        breaks = np.flatnonzero(np.diff(points["part"])) + 1
        line = [
            np.insert(each, breaks, np.nan)
            for each in basemap.project(points["longitude"], points["latitude"])
        ]
        known = points.dropna("point", subset=["minimum"])
        profile = {key: _listed(known[key]) for key in ("minimum", "q10", "q90")} | {
            "x": _listed(known["distance"])
        }
        risk = {key: _listed(100 * points[key].max("point")) for key in _PROBABILITIES if key in points}
        routes.append({"name": name, "line": line, "profile": profile, "risk": risk})
    return routes


def _table(rows: pd.DataFrame, contents: Contents, routes: list[dict[str, Any]]) -> dict[str, Any]:
    kind = rows.columns[0]
    if kind == "route":
        labels = names = [route["name"] for route in routes]
    else:
        labels, names = list(contents.stations.indexes["station"]), _names(contents.stations)
    number = {label: at for at, label in enumerate(labels)}
    lines = rows.to_dict("records")
    for line in lines:
        line |= {"number": number[line[kind]], "name": names[number[line[kind]]], "start": ""}
        if pd.notna(line["freezing_from"]):
            line["start"] = f"{_local(line['freezing_from'], contents.options):%a %H:%M}"
    night = f"{rows['night'].iloc[0]:%A %d %B}"
    return {
        "kind": kind,
        "night": night,
        "rows": lines,
        "treated": rows["treat"].sum(),
        "partial": rows["partial"].any(),
    }


def _slippery(contents: Contents) -> dict[str, Any] | None:
    if (rows := contents.slippery) is None:
        return None
    names = dict(zip(contents.stations.indexes["station"], _names(contents.stations), strict=True))
    lines = rows.dropna(subset="start").to_dict("records")
    for line in lines:
        line["name"] = names.get(line["label"], line["label"]) if line["kind"] == "station" else line["label"]
        line["start"] = f"{_local(line['start'], contents.options):%a %H:%M}"
        line["night"] = (
            f"{100 * line['night_probability']:.0f} %" if pd.notna(line["night_probability"]) else ""
        )
    end = f"{_local(rows['end'].max(), contents.options):%a %H:%M}"
    counts = [f"{part['start'].count()} of {len(part)} {kind}s" for kind, part in rows.groupby("kind")]
    return {"counts": " and ".join(counts), "rows": lines, "end": end}


def _riskiest_lead(contents: Contents) -> int:
    """The slider starts at tonight's coldest lead."""
    mean = contents.stations["corrected"].mean("station")
    if contents.tonight:
        dates = contents.options.parse_night().dates(contents.run + mean["lead"])
        mean = mean.where(dates == contents.tonight[0]["night"].iloc[0].to_datetime64())
    return int(np.argmin(mean.fillna(np.inf).values))


def _names(stations: xr.Dataset) -> list[str]:
    labels = stations["station"].values
    names = stations["name"].fillna("").values if "name" in stations else [""] * len(labels)
    return [
        f"{name} ({label})" if name and name != label else str(label)
        for label, name in zip(labels, names, strict=True)
    ]


def _in_unit(values: xr.DataArray) -> xr.DataArray:
    return 100 * values if values.name in _PROBABILITIES else values


def _local(time: pd.Timestamp, options: FrostOptions) -> pd.Timestamp:
    return time.tz_localize("UTC").tz_convert(as_zone(options.timezone))


def _clock(times: pd.Index, options: FrostOptions) -> list[int]:
    """Milliseconds on the local clock, which Bokeh then shows as they are."""
    local = pd.DatetimeIndex(times, tz="UTC").tz_convert(as_zone(options.timezone)).tz_localize(None)
    return local.as_unit("ms").astype(np.int64).tolist()


def _listed(values: xr.DataArray) -> list:
    """JSON has no NaN."""
    rounded = values.values.astype(float).round(2)
    return np.where(np.isfinite(rounded), rounded.astype(object), np.array(None)).tolist()
