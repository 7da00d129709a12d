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
from roadgrid.cubes.times import HOUR
from roadgrid.formats.tabular.columns import mentions
from roadgrid.formats.tabular.delimited import open_delimited
from roadgrid.formats.tabular.names import own_name, recognised
from roadgrid.formats.tabular.options import ReadingOptions
from roadgrid.formats.tabular.report import FileReport
from roadgrid.formats.tabular.sheets import Heading, Sheet
from roadgrid.formats.tabular.text import line_blocks
from roadgrid.formats.whole_files import whole_file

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


def begins(text: str) -> bool:
    """Whether a file that starts with this text is verif's."""
    header = set(next((line for line in text.splitlines() if line.strip()[:1] not in "#"), "").split())
    needed = ({"date", "unixtime"}, {"leadtime", "offset"}, {"obs", "fcst"})
    return all(header & either for either in needed) or "\n# location 1: " in text


def open_verif(path: Path, options: ReadingOptions, report: FileReport) -> Sheet:
    """`fcst` as forecasts, `obs` as observations, or the locations as stations."""
    top = takewhile(lambda line: line.startswith("#"), next(line_blocks(path, options.encoding, report)))
    said = dict(found.groups() for line in top if (found := re.fullmatch(r"# *([\w ]+): *(.*?) *", line)))
    wanted = {"forecasts": "fcst", "observations": "obs"}.get(report.kind)
    variable = recognised(said.get("variable", ""))[0] or own_name(said.get("variable", ""))
    if wanted and not variable and not any(mentions(word, wanted) for word in options.columns):
        raise InputError(f"No '# variable:' line says what {wanted} is. Name it with --column {wanted}=NAME.")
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


def write_verif(
    blocks: Iterable[xr.Dataset], path: Path, *, stations: xr.Dataset, variable: str, units: str
) -> Path:
    """Write cubes of `obs`, `fcst` and perhaps quantiles like `q0.1`, by run, lead and station.

    verif takes only numbers as locations. Other ids are numbered, and listed in comments that it passes over.
    """
    ids = stations.indexes["station"].astype("str")
    numeric = ids.str.fullmatch(r"[0-9]{1,15}").all() and ids.astype(int).is_unique
    places = stations.to_dataframe().reindex(columns=["latitude", "longitude", "elevation"])
    places = places.set_axis(["lat", "lon", "altitude"], axis=1)
    places.insert(0, "location", ids if numeric else range(1, len(ids) + 1))
    with whole_file(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        file.write(f"# variable: {variable}\n# units: {units}\n")
        if not numeric:
            file.writelines(
                f"# location {number}: {json.dumps(name)}\n" for number, name in enumerate(ids, 1)
            )
        for number, block in enumerate(blocks):
            _rows(block, places).to_csv(
                file, sep=" ", na_rep="-999", index=False, header=number == 0, lineterminator="\n"
            )
    return path


def _rows(block: xr.Dataset, places: pd.DataFrame) -> pd.DataFrame:
    rows = block.reset_coords(drop=True).to_dataframe(["run", "lead", "station"])
    rows = rows.dropna(subset="fcst").reset_index().join(places, on="station")
    rows["unixtime"] = rows["run"].dt.as_unit("s").astype("int64")
    rows["leadtime"] = rows["lead"] / HOUR
    return rows[["unixtime", "leadtime", *places, *block.data_vars]]
