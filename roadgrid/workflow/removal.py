"""Taking readings, runs, stations or results out of a store, with all that was learned from them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import xarray as xr

from roadgrid.cubes.errors import InputError, count_of, join_names, suggestion
from roadgrid.cubes.flags import flag_name, flagged_variable
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.times import TimeLike, iso, time_slice
from roadgrid.options.spelling import spell
from roadgrid.store import layout
from roadgrid.store.erasing import Selection, erase, has_values
from roadgrid.store.removed import keep_aside
from roadgrid.store.store import Store
from roadgrid.store.transaction import Transaction, writing
from roadgrid.workflow.correction.places import remove_unused_networks
from roadgrid.workflow.ingest.quality import renew_flags


@dataclass
class Removal:
    """What `remove` took out, or would have. Print it to see it in words.

    - `dry_run`: Whether nothing was changed.
    - `parts`: By group, what goes.
    - `unlearned`: The groups that had learned from it, and go too.
    - `issued_since`: The results that were issued since and stay, with the first such run of each, in UTC.
    - `copies`: Copies of the removed data, which `ingest` reads.
    """

    dry_run: bool
    parts: dict[str, str] = field(default_factory=dict)
    unlearned: list[str] = field(default_factory=list)
    issued_since: dict[str, pd.Timestamp] = field(default_factory=dict)
    copies: list[Path] = field(default_factory=list)

    def __str__(self) -> str:
        if not self.parts:
            return "Nothing matches, so nothing is removed."
        lines = ["This would be removed:" if self.dry_run else "Removed:"]
        lines += [f"  {group}: {part}" for group, part in self.parts.items()]
        lines += [f"  {group}: had learned from it" for group in self.unlearned]
        if self.issued_since:
            lines.append(
                f"What was issued since stays in {join_names(self.issued_since)}. To make it again: "
                f"roadgrid run RECIPE --force --from {iso(min(self.issued_since.values()))}"
            )
        return "\n".join([*lines, *(f"A copy is kept in {path}" for path in self.copies)])


def remove(
    store: PathLike,
    group: str,
    *,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    stations: str | Iterable[str] = (),
    variables: str | Iterable[str] = (),
    dry_run: bool = False,
) -> Removal:
    """Take a group, or a part of it, out of a store. All of it happens, or none. Returns a `Removal`.

    A run takes its issued results with it, and a station all its data. Every state that had learned from them
    goes too, so later corrections are those of a store that never had them.

    - `store`: The store's folder.
    - `group`: One of the groups that `info` lists, or a family of them such as ``corrected``.
    - `start`: The first run or time that is included, in UTC.
    - `end`: The last run or time that is included, in UTC.
    - `stations`: Remove only the stations with these ids.
    - `variables`: Remove only these variables.
    - `dry_run`: Only say what would go.
    """
    selection = Selection(time_slice(start, end), _names(stations), _names(variables))
    if None not in (start, end) and selection.times.start > selection.times.stop:
        raise InputError(f"{spell('start')} is after {spell('end')}. Swap them.")
    if dry_run:
        return _plan(Store.open(store), group.strip("/"), selection, Removal(dry_run=True))[0]
    with writing(store) as opened:
        removal, chosen = _plan(opened, group.strip("/"), selection, Removal(dry_run=False))
        _carry_out(opened, chosen, removal)
    return removal


def _names(given: str | Iterable[str]) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(map(str, given))


def _plan(
    store: Store, group: str, selection: Selection, removal: Removal
) -> tuple[Removal, dict[str, Selection]]:
    """What goes, and the selection in each group that loses something."""
    chosen, firsts = {}, []
    for name, own in (_named_groups(store, group, selection) | _dependants(store, group, selection)).items():
        labels = has_values(own.of(store.read(name, chunks={})))
        if labels is not None:
            chosen[name], removal.parts[name] = own, _describe(labels, own)
            if name in layout.LEARNED_FROM:
                firsts.append(
                    next((labels[dim][0] for dim in ("run", "time") if dim in labels), pd.Timestamp.min)
                )
    if firsts:
        removal.unlearned = [name for name in store.trained_since(min(firsts)) if name not in chosen]
        for name in filter(layout.is_issued, store.groups):
            runs = store.read(name).indexes["run"]
            later = runs[
                runs + pd.Timedelta(hours=store.attributes(name).get("delay_hours", 0)) >= min(firsts)
            ]
            if name in chosen and not chosen[name].stations:
                later = later.difference(
                    later[later.slice_indexer(selection.times.start, selection.times.stop)]
                )
            if len(later) and group != layout.STATIONS:
                removal.issued_since[name] = later[0]
    return removal, chosen


def _named_groups(store: Store, group: str, selection: Selection) -> dict[str, Selection]:
    """The groups that the user means. In a family, a variable is a group and not an array."""
    names = [name for name in store.groups if f"{name}/".startswith(f"{group}/")]
    if not names:
        choices = {*store.groups, *(name.partition("/")[0] for name in store.groups)}
        raise InputError(f"It holds no {group}. {suggestion(group, choices)}", path=store.path)
    if group == layout.STATIONS and (not selection.stations or selection.variables):
        raise InputError(f"Stations go whole and by name. Give {spell('stations')}, and no variable.")
    in_family = "/" in names[0]
    cubes = {name: store.read(name) for name in names}
    held = set(map(layout.variable_of, names)) if in_family else set(map(str, cubes[group]))
    known = {"variable": (selection.variables, held)}
    if selection.stations:
        known["station"] = selection.stations, set(store.read(layout.STATIONS).indexes["station"])
    for kind, (given, choices) in known.items():
        if unknown := sorted(set(given) - choices):
            raise InputError(
                f"There is no {kind} {unknown[0]!r} in {group}. {suggestion(unknown[0], choices)}"
            )
    for name, cube in cubes.items():
        if selection.stations and not ("station" in cube.dims and _is_record(name)):
            raise InputError(f"{name} cannot lose single stations. Leave out {spell('stations')}.")
        if selection.times != slice(None) and not ({"run", "time"} & set(cube.dims) and _is_record(name)):
            raise InputError(f"{name} has no runs or times. Leave out {spell('start')} and {spell('end')}.")
    return _of_variables(names, selection) if in_family else {group: selection}


def _is_record(group: str) -> bool:
    return group in layout.LEARNED_FROM or layout.is_issued(group)


def _of_variables(groups: Iterable[str], selection: Selection) -> dict[str, Selection]:
    wanted = selection.variables
    return {
        name: selection._replace(variables=())
        for name in groups
        if not wanted or ("/" in name and layout.variable_of(name) in wanted)
    }


def _dependants(store: Store, group: str, selection: Selection) -> dict[str, Selection]:
    """What a store that never had these stations or runs could not hold."""
    if group not in (layout.STATIONS, layout.FORECASTS):
        return {}
    names = [
        name
        for name in store.groups
        if (_is_record(name) if group == layout.STATIONS else layout.is_issued(name))
        and not (selection.stations and "station" not in store.read(name).dims)
    ]
    return _of_variables(names, selection)


def _describe(labels: dict[str, pd.Index], selection: Selection) -> str:
    words = [join_names(selection.variables)] if selection.variables else []
    for dim, index in labels.items():
        if dim in ("run", "time"):
            words.append(f"{count_of(len(index), dim)} ({iso(index[0])} to {iso(index[-1])})")
        elif dim == "station":
            words.append(
                count_of(len(index), dim) + (f" ({join_names(index)})" if selection.stations else "")
            )
    return ", ".join(words) or "all of it"


def _carry_out(store: Transaction, chosen: dict[str, Selection], removal: Removal) -> None:
    changed: dict[str, pd.Index] = {}
    for group, selection in chosen.items():
        if group in layout.INGESTED:
            part = selection.of(store.read(group, chunks={}))
            changed |= {str(dim): part.indexes[dim] for dim in ("run", "time") if dim in part.dims}
            removal.copies.append(keep_aside(store, group, _without_flags(part)))
        flags = [flag_name(name) for name in selection.variables]
        erase(store, group, selection._replace(variables=(*selection.variables, *flags)))
    for group in removal.unlearned:
        store.remove(group)
    remove_unused_networks(store)
    if layout.STATIONS in store:
        renew_flags(
            store,
            times=changed.get("time", ()),
            runs=changed.get("run", ()),
            everywhere=layout.STATIONS in chosen,
        )


def _without_flags(cube: xr.Dataset) -> xr.Dataset:
    return cube.drop_vars([name for name in cube if flagged_variable(name)])
