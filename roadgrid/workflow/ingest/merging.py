"""Fitting what files bring to what a store holds: its stations, members and types."""

import numpy as np
import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.flags import flag_name
from roadgrid.cubes.stations import DATES
from roadgrid.formats.inputs import reading_errors
from roadgrid.formats.tabular.columns import UNITS
from roadgrid.formats.tabular.cubes import check_sizes, with_numbered_members
from roadgrid.formats.tabular.rows import Table, check_worth
from roadgrid.options.spelling import spell
from roadgrid.quality.thresholds import CHECKED
from roadgrid.store import layout
from roadgrid.store.filling import Changes
from roadgrid.store.transaction import Transaction


def _held_stations(store: Transaction) -> pd.DataFrame:
    return store.read(layout.STATIONS).to_dataframe() if layout.STATIONS in store else pd.DataFrame()


def network_positions(store: Transaction) -> pd.DataFrame:
    return _held_stations(store).reindex(columns=["latitude", "longitude", "elevation"])


def add_positions(store: Transaction, tables: list[Table]) -> Changes | None:
    """Positions in files of readings and forecasts fill gaps, and never overrule a table of stations."""
    offered = [table.positions for table in tables if len(table.positions)]
    if not offered:
        return None
    held = _held_stations(store)
    new = pd.concat(offered).groupby(level=0).first().dropna(axis=1, how="all")
    placed = new.reindex(columns=["latitude", "longitude"]).notna().all(axis=1)
    new = new[placed | new.index.isin(held.index)]
    new = new.where(held.replace("", None).reindex_like(new).isna())
    if new.isna().all(axis=None):
        return None
    cube = xr.Dataset({name: ("station", new[name].to_numpy()) for name in new})
    return store.merge(layout.STATIONS, cube.assign_coords(station=new.index.to_numpy(object)))


def keep_known_stations(known: pd.Index, table: Table, *, strict: bool) -> list[str]:
    """One new sensor must not hold up the rest of a network. Gives the stations that are left out."""
    ids = table.labels["station"]
    own = table.values.keys() - UNITS.keys()
    if (
        len(
            columns := [
                heading for heading, name in table.report.columns.items() if name in own and heading in known
            ]
        )
        > 1
    ):
        raise InputError(
            f"It has a column for each station: {join_names(columns)}. "
            f"Name its variable with {spell('wide', 'V')}.",
            path=table.report.path,
        )
    unknown = ~table.where("station", lambda names: names.isin(known))
    if not unknown.any():
        return []
    strangers = list(ids[unknown].unique())
    remedy = f"Add them with {spell('stations')}."
    if alike := [name for name in known if name.lstrip("0") == strangers[0].removesuffix(".0").lstrip("0")]:
        remedy = (
            f"Is {strangers[0]!r} meant to be {alike[0]!r}? Ids are text: keep them as text in a spreadsheet."
        )
    with reading_errors(table.report.path):
        if unknown.mean() > 0.5 or strict:
            raise InputError(f"It has unknown stations: {join_names(strangers)}. {remedy}")
        table.skip(unknown, "the station is unknown")
        table.report.note(f"Unknown stations: {join_names(strangers)}. {remedy} Then ingest the file again.")
        check_worth(table, strict=strict)
    return strangers


def make_room(store: Transaction, group: str, labels: xr.Dataset) -> None:
    """All new labels at once, so that stored values move at most one time."""
    labels = _with_fitting_members(labels, store)
    held = store.read(group).indexes if group in store else {}
    check_sizes({str(dim): len(axis.union(held.get(dim, axis))) for dim, axis in labels.indexes.items()})
    store.merge(group, labels)


def merge_cube(store: Transaction, group: str, cube: xr.Dataset) -> Changes:
    if group == layout.STATIONS:
        dates = [name for name in DATES if name in cube]
        changes = store.merge(group, _with_fitting_text(cube.drop_vars(dates), store))
        return sum(
            (store.set_station_dates(name, cube[name].to_series().fillna("")) for name in dates), changes
        )
    cube = _link_to_flags(cube) if group == layout.OBSERVATIONS else _with_fitting_members(cube, store)
    return store.merge(group, cube)


def _with_fitting_text(cube: xr.Dataset, store: Transaction) -> xr.Dataset:
    """A column of stations is text once any of it is: roads 12 and E4 may come in two files."""
    held = store.read(layout.STATIONS) if layout.STATIONS in store else xr.Dataset()
    for name in cube.keys() & held.keys():
        if held[name].dtype == object and cube[name].dtype != object:
            cube = cube.assign({name: _as_text(cube[name])})
        elif cube[name].dtype == object and held[name].dtype != object:
            text = _as_text(held[name])
            store.remove(f"{layout.STATIONS}/{name}")
            store.merge(layout.STATIONS, text.to_dataset())
    return cube


def _as_text(numbers: xr.DataArray) -> xr.DataArray:
    words = ["" if pd.isna(number) else f"{number:.15g}" for number in numbers.values]
    return numbers.copy(data=np.array(words, object))


def _with_fitting_members(cube: xr.Dataset, store: Transaction) -> xr.Dataset:
    """Members are numbers if all can be; a control run alone fits a store that has no members."""
    if "member" not in cube.dims:
        return cube
    held = store.read(layout.FORECASTS) if layout.FORECASTS in store else xr.Dataset()
    if "member" in held.dims:
        return with_numbered_members(cube) if held["member"].dtype.kind in "iu" else cube
    if held.dims and list(cube["member"].values) == ["0"]:
        return cube.isel(member=0, drop=True)
    return with_numbered_members(cube)


def _link_to_flags(block: xr.Dataset) -> xr.Dataset:
    for name in set(CHECKED) & block.keys():
        block[name].attrs["ancillary_variables"] = flag_name(name)
    return block
