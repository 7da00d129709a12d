"""Rows that would overrule one another, or each make a station, because a column was misunderstood."""

import pandas as pd

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.variables import CATEGORIES
from roadgrid.formats.tabular.columns import UNITS, Column
from roadgrid.formats.tabular.names import LABELS, is_weak
from roadgrid.formats.tabular.sheets import Heading
from roadgrid.formats.tabular.spools import Columns
from roadgrid.options.spelling import spell

_MOST_SENSORS = 12
_FEWEST_ROWS = 3


def check_rows_are_apart(
    labels: pd.DataFrame,
    values: Columns,
    first: pd.DataFrame,
    headings: list[Heading],
    columns: list[Column],
) -> None:
    """Refuse a table whose `first` rows mostly repeat a label, if another column tells them apart."""
    read = {column.position for column in columns if column.name in (*UNITS, *LABELS, *CATEGORIES)}
    others = [at for at, heading in enumerate(headings) if heading.text and at not in read]
    if not others or not first.index.is_unique:
        return
    early = labels.index.isin(first.index)
    for name in (name for name in values if name in UNITS):
        present = early & pd.notna(values[name])
        rows = labels[present]
        repeated = rows.duplicated(keep=False).to_numpy()
        differs = rows.assign(value=values[name][present]).drop_duplicates().duplicated(list(rows)).any()
        if repeated.sum() < 2 or not differs:
            continue
        for at in others:
            cells = first[at].reindex(rows.index).astype("str").str.removesuffix(".0")
            few = cells[repeated].nunique() <= min(_MOST_SENSORS, repeated.sum() / 2)
            if few and not rows.assign(cell=cells).duplicated().any():
                heading = headings[at].text
                raise InputError(
                    f"Rows of one station and time differ in {name}, and the column {heading!r} tells them "
                    "apart. "
                    f"Choose one, as with {spell('only', {heading: cells[repeated].iloc[0]})}; "
                    f"or to take the last row, give {spell('ignore', heading)}."
                )


def check_station_is_no_row_number(labels: pd.DataFrame, values: Columns, columns: list[Column]) -> None:
    """An `id` that is new in each row, while the place stays, numbers the rows."""
    station = next((column for column in columns if column.name == "station"), None)
    place = pd.DataFrame({name: values[name] for name in ("name", "latitude", "longitude") if name in values})
    if station is None or station.chosen or not is_weak(station.heading) or len(labels) < _FEWEST_ROWS:
        return
    if not place.empty and labels["station"].is_unique and place.dropna().duplicated().mean() >= 0.5:
        heading = next((column.heading for column in columns if column.name == "name"), "HEADING")
        raise InputError(
            f"The column {station.heading!r} is new in each row, so it is not the station. Give "
            f"{spell('ignore', station.heading)}, and {spell('columns', {heading: 'station'})} or "
            f"{spell('station')}."
        )
