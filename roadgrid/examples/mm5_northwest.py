"""The University of Washington's MM5 ensemble of January and February 2004."""

from pathlib import Path

import pandas as pd
import pooch
import rdata
import xarray as xr

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.physics import ZERO_CELSIUS
from roadgrid.cubes.times import HOUR
from roadgrid.formats.results import write_result
from roadgrid.options.spelling import spell

CREDIT = "University of Washington's MM5, from the R package ensembleBMA, GPL-2 or later"
VARIABLE = "air_temperature"
ADDRESS = "https://raw.githubusercontent.com/cran/ensembleBMA/2bbb7ed69a64dd97b55a40d832b19fbc77e89b10/data/"
CHECKSUMS = {
    "srft.rda": "8311c98298620767a02d0911d77d4ee74b298567ed8b2117fbefe243d0c67548",
    "srftGrid.rda": "a5b611620afa8083226b171b3a06e3274eb40e6aea6831d452f51cd472925f16",
}
#: The package dates its field 29 January, but it matches the station forecasts of this run to 0.06 K.
GRID_RUN = pd.Timestamp("2004-01-25")
#: The first half of the record is for learning.
SCORED_FROM = "2004-01-29"

_MEMBERS = ["CMCG", "ETA", "GASP", "GFS", "JMA", "NGPS", "TCWB", "UKMO"]
_SAME_PLACE_DEGREES = 0.1
_LEAD, _GRID_SHAPE, _NO_HEIGHT = 48 * HOUR, (89, 92), -9999


def write_inputs(folder: Path, *, source: Path | None) -> None:
    """Write stations.csv, forecasts.csv, observations.csv and model.nc, from `source` or a download."""
    cases, cells = (
        _read(_fetch(name, folder / "source") if source is None else source / name) for name in CHECKSUMS
    )
    cases["station"] = cases["station"].astype(str).str.strip()
    cases["time"] = pd.to_datetime(cases["date"].astype(str), format="%Y%m%d%H")
    cases = _drop_moved(cases)
    write_result(_stations(cases), folder / "stations.csv")
    write_result(_forecasts(cases), folder / "forecasts.csv")
    write_result(
        _temperatures(cases.set_index(["time", "station"])["observation"]), folder / "observations.csv"
    )
    write_result(_field(cells), folder / "model.nc")


def _fetch(name: str, folder: Path) -> Path:
    try:
        return Path(pooch.retrieve(ADDRESS + name, CHECKSUMS[name], fname=name, path=folder))
    except (OSError, ValueError) as error:
        raise InputError(
            f"{ADDRESS}{name} could not be fetched ({type(error).__name__}). Download "
            f"{' and '.join(CHECKSUMS)} from there elsewhere, and name their folder with {spell('source')}."
        ) from None


def _read(path: Path) -> pd.DataFrame:
    if not path.is_file() or pooch.file_hash(str(path)) != CHECKSUMS[path.name]:
        cause = "is not the published file: its checksum differs" if path.is_file() else "is missing"
        raise InputError(f"{path} {cause}. Download it from {ADDRESS}{path.name}.")
    return rdata.read_rda(path, default_encoding="ascii")[path.stem].rename(columns=str)


def _drop_moved(cases: pd.DataFrame) -> pd.DataFrame:
    """Ships move, and a station cannot: each keeps the readings from where it was first seen."""
    places = cases[["latitude", "longitude"]]
    moved = abs(places - places.groupby(cases["station"]).transform("first"))
    return cases[(moved < _SAME_PLACE_DEGREES).all(axis="columns")]


def _stations(cases: pd.DataFrame) -> xr.Dataset:
    places = cases.drop_duplicates("station").set_index("station")[["latitude", "longitude", "elevation"]]
    return places.where(places != _NO_HEIGHT).to_xarray()


def _forecasts(cases: pd.DataFrame) -> xr.Dataset:
    members = cases.assign(run=cases["time"] - _LEAD, lead=_LEAD).set_index(["run", "lead", "station"])[
        _MEMBERS
    ]
    return _temperatures(members.rename_axis(columns="member").stack())


def _temperatures(kelvin: pd.Series) -> xr.Dataset:
    return (kelvin - ZERO_CELSIUS).round(2).to_xarray().to_dataset(name="air_temperature")


def _field(cells: pd.DataFrame) -> xr.Dataset:
    def gridded(values: pd.Series) -> xr.Variable:
        return xr.Variable(("y", "x"), values.to_numpy("float32").reshape(_GRID_SHAPE))

    return xr.Dataset(
        {"air_temperature": gridded(cells[_MEMBERS].mean(axis="columns") - ZERO_CELSIUS)},
        coords={
            "latitude": gridded(cells["latitude"]),
            "longitude": gridded(cells["longitude"]),
            "run": GRID_RUN,
            "time": GRID_RUN + _LEAD,
        },
    )
