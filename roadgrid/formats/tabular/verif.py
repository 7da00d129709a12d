"""The text format of the verif program: one row a run, lead and location, with `obs` beside `fcst`."""

import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.times import HOUR
from roadgrid.cubes.variables import cf_attributes
from roadgrid.formats.tabular.columns import mentions
from roadgrid.formats.tabular.delimited import open_delimited
from roadgrid.formats.tabular.names import own_name, recognise
from roadgrid.formats.tabular.sheets import CELLS_IN_A_PIECE, FileReport, Heading, Sheet
from roadgrid.formats.tabular.text import line_blocks
from roadgrid.formats.whole_files import whole_file
from roadgrid.options.ingest import ReadingOptions
from roadgrid.options.spelling import spell

_LABELS = {
    "date": ("run", "UTC"),
    "unixtime": ("run", "seconds since 1970-01-01"),
    "hour": ("run_hour", None),
    "time": ("run_hour", None),
    "leadtime": ("lead", "h"),
    "offset": ("lead", "h"),
    "location": ("station", None),
    "id": ("station", None),
    "lat": ("latitude", None),
    "lon": ("longitude", None),
    "altitude": ("elevation", None),
    "elev": ("elevation", None),
}
_PLACE = {"latitude": "lat", "longitude": "lon", "elevation": "altitude"}


def open_verif(path: Path, options: ReadingOptions, report: FileReport) -> Sheet:
    """`fcst` as forecasts, `obs` as observations, or the locations as stations."""
    top = takewhile(lambda line: line.startswith("#"), next(line_blocks(path, options.encoding, report)))
    said = {found[1]: found[2] for line in top if (found := re.fullmatch(r"# *([\w ]+): *(.*?) *", line))}
    wanted = {"forecasts": "fcst", "observations": "obs"}.get(report.kind)
    variable = recognise(said.get("variable", ""))[0] or own_name(said.get("variable", ""))
    if wanted and not variable and not any(mentions(word, wanted) for word in options.columns):
        remedy = f"Name it with {spell('columns', {wanted: 'NAME'})}."
        raise InputError(f"No '# variable:' line says what {wanted} is. {remedy}")
    meanings = _LABELS | {wanted: (variable, said.get("units") or None)}
    if report.kind == "stations":
        meanings = {
            text: meaning for text, meaning in _LABELS.items() if not meaning[0].startswith(("run", "lead"))
        }
    sheet = open_delimited(path, options, report)
    texts = [heading.text for heading in sheet.headings]
    headings = [
        Heading(text, meanings[text][1], meanings[text][0]) if text in meanings else Heading("")
        for text in texts
    ]
    ids = {
        key.split()[1]: json.loads(text) for key, text in said.items() if re.fullmatch(r"location \d+", key)
    }
    rows = _with_ids(sheet.pieces, texts.index("location"), ids) if ids else sheet.pieces
    return replace(sheet, headings=headings, pieces=rows)


def _with_ids(pieces: Iterable[pd.DataFrame], position: int, ids: dict[str, str]) -> Iterator[pd.DataFrame]:
    for piece in pieces:
        piece[position] = piece[position].map(ids).fillna(piece[position])
        yield piece


def write_verif(result: xr.Dataset, folder: PathLike, *, stations: xr.Dataset, variable: str) -> list[Path]:
    """Write a backtest as verif compares it: `raw.txt`, and a file for each method.

    verif takes only numbers as locations. Other ids are numbered, and listed in comments that it skips.
    """
    places = stations.to_dataframe().reindex(index=result.indexes["station"], columns=list(_PLACE))
    places = places.rename(columns=_PLACE)
    ids = places.index.astype("str")
    numeric = ids.str.fullmatch(r"[0-9]{1,15}").all() and ids.astype(int).is_unique
    places.insert(0, "location", ids if numeric else range(1, len(ids) + 1))
    comments = {"variable": variable, "units": cf_attributes(variable).get("units", "")}
    comments |= {} if numeric else {f"location {n}": json.dumps(name) for n, name in enumerate(ids, 1)}
    systems = {"raw": result["raw"].to_dataset(name="fcst")}
    systems |= {name: _in_verif_names(result.sel(system=name)) for name in result.indexes["system"]}
    return [
        _write(cube.assign(obs=result["observed"]), Path(folder, f"{own_name(name)}.txt"), places, comments)
        for name, cube in systems.items()
    ]


def _in_verif_names(system: xr.Dataset) -> xr.Dataset:
    """A method's forecast under verif's names: q0.1 is a quantile, and p0 the chance of 0 or less."""
    names = {"corrected": "fcst", "frost_probability": "p0"}
    names |= {q: f"q{float(q[1:]) / 100:g}" for q in map(str, system) if re.fullmatch(r"q[\d.]+", q)}
    held = [ours for ours in names if ours in system and system[ours].notnull().any()]
    return xr.Dataset({names[ours]: system[ours] for ours in dict.fromkeys(["corrected", *held])})


def _write(cube: xr.Dataset, path: Path, places: pd.DataFrame, comments: dict[str, str]) -> Path:
    runs = max(CELLS_IN_A_PIECE // (cube.sizes["lead"] * cube.sizes["station"]), 1)
    with whole_file(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        file.writelines(f"# {key}: {text}\n" for key, text in comments.items())
        for first in range(0, cube.sizes["run"], runs):
            rows = _rows(cube.isel(run=slice(first, first + runs)), places)
            rows.to_csv(file, sep=" ", na_rep="-999", index=False, header=first == 0, lineterminator="\n")
    return path


def _rows(block: xr.Dataset, places: pd.DataFrame) -> pd.DataFrame:
    rows = block.reset_coords(drop=True).to_dataframe(["run", "lead", "station"])
    rows = rows.dropna(subset="fcst").reset_index().join(places, on="station")
    rows["unixtime"] = rows["run"].dt.as_unit("s").astype("int64")
    rows["leadtime"] = rows["lead"] / HOUR
    return rows[["unixtime", "leadtime", *places, *block.data_vars]]
