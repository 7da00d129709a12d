"""Tables of stations into the store, with a word on each station that moved or lies far from the rest."""

import pandas as pd

from roadgrid.cubes.errors import join_names
from roadgrid.cubes.stations import RELEARN_FROM
from roadgrid.formats.tabular.rows import Table
from roadgrid.quality.positions import find_moves, find_strays
from roadgrid.store import layout
from roadgrid.store.removed import kept_aside
from roadgrid.store.transaction import Transaction
from roadgrid.workflow.ingest.merging import network_positions

_MOST_NAMED = 20


def describe_changes(before: pd.DataFrame, after: pd.DataFrame) -> list[str]:
    """Warnings, from the network's positions before and after a call."""
    if after.equals(before):
        return []
    moves = find_moves(before, after)
    placed = {*after.index.difference(before.index), *(move.station for move in moves)}
    warnings = []
    if moves:
        warnings.append(
            f"Stations that have moved: {join_names(moves, most=_MOST_NAMED)}. "
            "If a station itself was moved, "
            f"give the date in a column {RELEARN_FROM} of the table of stations."
        )
    if strays := [f"{name} ({cause})" for name, cause in find_strays(after).items() if name in placed]:
        names = join_names(strays, most=_MOST_NAMED)
        warnings.append(f"Stations far from the others: {names}. Check their latitude and longitude.")
    return warnings


def leave_out_removed_stations(store: Transaction, tables: list[Table]) -> None:
    """A removed station comes back only by a row with another position."""
    for removed in kept_aside(store.path, layout.STATIONS):
        known = network_positions(store).index
        positions = removed[["latitude", "longitude"]].to_dataframe().drop(known, errors="ignore")
        for table in tables:
            ids = table.labels["station"]
            is_removed = ids.isin(positions.index).to_numpy()
            if table.report.kind == "stations":
                for name, held in positions.reindex(ids.astype(str)).items():
                    is_removed = is_removed & (table.values[str(name)] == held.to_numpy())
            table.keep(~is_removed)
            table.positions = table.positions.drop(positions.index, errors="ignore")
