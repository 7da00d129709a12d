"""Ice forecasts as GeoJSON (RFC 7946): for each run, the route, its points and the stations."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from roadgrid.cubes.physics import wrap_angle
from roadgrid.cubes.times import HOUR, iso
from roadgrid.formats.whole_files import whole_file

Feature = dict[str, Any]


def is_geojson(path: Path) -> bool:
    return path.suffix.lower() in (".geojson", ".json")


def write_ice_geojson(stations: xr.Dataset, route: xr.Dataset | None, path: Path) -> Path:
    """Each feature has its highest `ice_probability` to colour by, and lists by lead and by night."""
    about = {key: stations.attrs[key] for key in ("event", "model", "variable", "forecast", "cost_loss")}
    head = {"type": "FeatureCollection", **about, "leads": (stations.indexes["lead"] / HOUR).tolist()}
    with whole_file(path) as partial, partial.open("w", encoding="utf-8") as file:
        # A feature at a time, so that a long backtest is never held as text.
        file.write(json.dumps(head)[:-1] + ', "features": [')
        for number, feature in enumerate(_features(stations, route)):
            file.write(",\n" if number else "\n")
            file.write(json.dumps(feature, allow_nan=False, ensure_ascii=False))
        file.write("\n]}\n")
    return path


def _features(stations: xr.Dataset, route: xr.Dataset | None) -> Iterator[Feature]:
    for run in stations.indexes["run"]:
        if route is not None:
            yield _line(route.sel(run=run))
            yield from _places(route.sel(run=run), "point")
        yield from _places(stations.sel(run=run), "station")


def _line(route: xr.Dataset) -> Feature:
    positions, part = _positions(route), route["part"].values
    lines = [positions[part == number].tolist() for number in np.unique(part)]
    nights = [
        {
            "start": _time(night["night_start"]),
            "end": _time(night["night_end"]),
            **_decision(night, "night_probability", "night_"),
        }
        | _cause_of_night(night)
        for night in (route.sel(night=number) for number in route["night"])
        if night["night_start"].notnull()
    ]
    properties = {
        "kind": "route",
        "route": route.attrs["route"],
        "run": _time(route["run"]),
        **_decision(route, "route_probability", "route_"),
        "by_lead": _plain(route["route_probability"]),
        "nights": nights,
    }
    if "cause" in route:
        properties["cause"] = _likeliest_cause(route.stack(case=("lead", "point")), "case")
    # A line needs two positions, even where a part of the route is one spot.
    return _feature("MultiLineString", [line * 2 if len(line) == 1 else line for line in lines], properties)


def _places(cube: xr.Dataset, dim: str) -> Iterator[Feature]:
    columns = {dim: cube[dim].values.tolist(), **_decision(cube, "ice_probability", "")}
    columns |= {name: _plain(cube[name]) for name in ("distance", "elevation") if name in cube.coords}
    columns["by_lead"] = _plain(cube["ice_probability"].transpose(dim, "lead"))
    if "cause" in cube:
        columns["cause"] = _likeliest_cause(cube, "lead")
    if "physics" in cube:
        columns["physics"] = (cube["physics"] == 1).any("lead").values.tolist()
    if "night" in cube.dims:
        nightly = cube["night_point_probability"].isel(night=cube["night_start"].notnull().values)
        columns["by_night"] = _plain(nightly.transpose(dim, "night"))
        if "night_cause" in cube:
            columns["cause_by_night"] = _names(
                cube["night_cause"].sel(night=nightly["night"]).transpose(dim, "night")
            )
    shared = {"kind": dim, "run": _time(cube["run"])}
    for position, *row in zip(_positions(cube).tolist(), *columns.values(), strict=True):
        yield _feature("Point", position, shared | dict(zip(columns, row, strict=True)))


def _decision(cube: xr.Dataset, probability: str, prefix: str) -> dict[str, Any]:
    """The probability, decision and expected cost at the worst lead."""
    names = {
        "ice_probability": probability,
        "treat": f"{prefix}treat",
        "expected_cost": f"{prefix}expected_cost",
    }
    worst = {key: cube[name].max(set(cube[name].dims) & {"lead"}).values for key, name in names.items()}
    treat = np.where(np.isnan(worst["treat"]), np.array(None), worst["treat"] == 1).tolist()
    return {key: _plain(values) for key, values in worst.items()} | {"treat": treat}


def _likeliest_cause(cube: xr.Dataset, dim: str) -> Any:
    """The cause where the probability is highest along a dimension; null without a warning."""
    return _names(cube["cause"].isel({dim: cube["ice_probability"].fillna(-1).argmax(dim)}))


def _cause_of_night(night: xr.Dataset) -> dict[str, Any]:
    if "night_cause" not in night:
        return {}
    return {
        "cause": _names(
            night["night_cause"].isel(point=night["night_point_probability"].fillna(-1).argmax("point"))
        )
    }


def _names(cause: xr.DataArray) -> Any:
    names = np.array([None, *cause.attrs["flag_meanings"].split()[1:]])
    return np.asarray(names[cause.fillna(0).values.astype(int)]).tolist()


def _time(moment: xr.DataArray) -> str:
    return iso(moment.values.flat[0])


def _positions(cube: xr.Dataset) -> np.ndarray:
    return np.column_stack([wrap_angle(cube["longitude"]), cube["latitude"]]).round(6)


def _plain(values: ArrayLike) -> Any:
    """Numbers to four decimals, with null for what is missing."""
    numbers = np.asarray(values, float).round(4)
    return np.where(np.isnan(numbers), np.array(None), numbers).tolist()


def _feature(kind: str, coordinates: Any, properties: dict[str, Any]) -> Feature:
    return {
        "type": "Feature",
        "geometry": {"type": kind, "coordinates": coordinates},
        "properties": properties,
    }
