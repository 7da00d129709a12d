"""Tables of nights, as CSV, GeoJSON and plain text."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.times import as_zone
from roadgrid.formats.whole_files import whole_file

_GEOJSON = (".geojson", ".json")
_MOST_LINES = 15


def check_night_ending(out: PathLike | None, *, routes: bool) -> None:
    if out is not None and Path(out).suffix.lower() not in (".csv", *(_GEOJSON if routes else ())):
        raise InputError(
            "Nights are written as .csv, and those of routes also as .geojson. End the name so.", path=out
        )


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """The table with rounded numbers, and with times in ISO 8601."""
    times = {
        name: table[name].dt.strftime("%Y-%m-%dT%H:%M:%SZ")
        for name in ("run", "freezing_from", "freezing_until")
    }
    numbers = {name: table[name].astype(float).round(3) for name in ("minimum", "q10", "q90")}
    probability = table["frost_probability"].astype(float).round(5)
    return table.assign(
        night=table["night"].dt.strftime("%Y-%m-%d"), frost_probability=probability, **times | numbers
    )


def write_nights(table: pd.DataFrame, path: Path, vertices: xr.Dataset | None) -> None:
    """GeoJSON has a feature for each row, with the route's own lines."""
    with whole_file(path) as file:
        if vertices is None or path.suffix.lower() not in _GEOJSON:
            as_text(table).to_csv(file, index=False)
            return
        lines: dict[str, list] = {}
        for (name, _), part in vertices.to_dataframe().groupby(["route", "part"], sort=False):
            line = part[["longitude", "latitude"]].to_numpy()
            lines.setdefault(str(name), []).append(np.resize(line, (max(len(line), 2), 2)).tolist())
        features = [
            {
                "type": "Feature",
                "properties": row,
                "geometry": {"type": "MultiLineString", "coordinates": lines[row["route"]]},
            }
            for row in json.loads(as_text(table).to_json(orient="records"))
        ]
        file.write_text(
            json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False), "utf-8"
        )


def tonight(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of the newest run's first night that is not ending as the run starts, the riskiest first."""
    rows = table[table["run"] == table["run"].max()]
    dates = np.unique(rows["night"])
    # A run that starts after midnight sees only the end of a night, which an earlier run decided.
    ending = len(dates) > 1 and rows.loc[rows["night"] == dates[0], "partial"].all()
    ending = ending and rows["run"].iloc[0] >= dates[0] + pd.Timedelta(days=1)
    rows = rows[rows["night"] == dates[int(ending)]]
    return rows.sort_values(["frost_probability", "minimum"], ascending=[False, True], kind="stable")


def tonight_in_words(table: pd.DataFrame, timezone: str) -> list[str]:
    """What to treat tonight, for a message."""
    rows = tonight(table)
    place, treated = rows.columns[0], rows[rows["treat"]]
    lines = [f"Night of {rows['night'].iloc[0]:%a %d %b}: treat {len(treated)} of {len(rows)} {place}s."]
    for _, row in treated.head(_MOST_LINES).iterrows():
        start = row["freezing_from"].tz_localize("UTC").tz_convert(as_zone(timezone))
        since = "" if pd.isna(start) else f" from {start:%H:%M} {timezone}"
        percent = 100 * row["frost_probability"]
        lines.append(f"  {row[place]}: frost {percent:.0f} %{since}, minimum {row['minimum']:.1f} degC")
    if len(treated) > _MOST_LINES:
        lines.append(f"  and {len(treated) - _MOST_LINES} more.")
    if rows["partial"].any():
        lines.append(f"The run covers this night only in part at {rows['partial'].sum()} {place}s.")
    return lines
