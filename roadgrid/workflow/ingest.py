"""Files into the store."""

import os
from collections.abc import Iterable
from pathlib import Path

from roadgrid.cubes.errors import InputError, listed
from roadgrid.formats.tables import read_forecasts, read_observations, read_stations
from roadgrid.store.filling import Changes
from roadgrid.store.store import PathLike
from roadgrid.store.transaction import writing

Paths = PathLike | Iterable[PathLike]


def ingest(
    store: PathLike, *, stations: PathLike | None = None, forecasts: Paths = (), observations: Paths = ()
) -> dict[str, Changes]:
    """Add files to a store, making it if need be. Either all of them go in, or none."""
    changes: dict[str, Changes] = {}
    with writing(store, create=True) as opened:
        if stations:
            changes["stations"] = opened.merge("stations", read_stations(Path(stations)))
        known = opened.read("stations").indexes["station"]
        for group, paths, read in (
            ("forecasts", forecasts, read_forecasts),
            ("observations", observations, read_observations),
        ):
            for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
                cube = read(Path(path))
                if len(unknown := cube.indexes["station"].difference(known)):
                    raise InputError(
                        f"{path} has unknown stations: {listed(unknown)}. Add them with --stations."
                    )
                changes[group] = changes.get(group, Changes()) + opened.merge(group, cube)
    return changes
