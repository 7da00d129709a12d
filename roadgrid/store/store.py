"""Reading a store."""

import logging
from pathlib import Path
from typing import Any, Self

import pandas as pd
import xarray as xr
from zarr.abc.store import Store as ZarrStore
from zarr.storage import LocalStore

from roadgrid.cubes.errors import InputError, StoreBusyError, suggestion
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.times import as_time
from roadgrid.options.spelling import spell
from roadgrid.store import layout, staging
from roadgrid.store.lock import hold_lock

log = logging.getLogger(__name__)

FORMAT_ATTRIBUTE = "roadgrid_format_version"
FORMAT_VERSION = 1
#: A file that changes whenever stored values move to other positions.
ARRANGEMENT = f"{staging.PRIVATE}/arrangement"


class Store:
    """One model's forecasts and one network's observations, with all that was made from them."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._zarr: ZarrStore = LocalStore(path, read_only=True)
        self._arrangement = self._read_arrangement()
        deleted = staging.deleted_nodes(path)
        listed = staging.nodes(path) if deleted else {}
        #: Someone deleted these folders by hand. The store goes on without such a group.
        self.deleted_groups = [name for name in deleted if "shape" not in listed.get(name, {})]
        gone = tuple(f"{group}/" for group in self.deleted_groups)
        self._deleted_arrays = [name for name in deleted if not f"{name}/".startswith(gone)]

    @classmethod
    def open(cls, path: PathLike) -> Self:
        """The store at `path`, after finishing any write that was cut short."""
        path = Path(path).absolute()
        if staging.has_unfinished_write(path):
            with hold_lock(path):
                staging.finish_write(path)
        check_format(path)
        store = cls(path)
        if store.deleted_groups:
            log.warning("%s", store._describe_deletion(min(store.deleted_groups)))
        return store

    @property
    def groups(self) -> list[str]:
        """The groups that hold data, such as ``forecasts`` and ``corrected/air_temperature``."""
        return sorted({path.rpartition("/")[0] for path, node in self._nodes().items() if "shape" in node})

    def __contains__(self, group: str) -> bool:
        return group in self.groups

    def attributes(self, group: str) -> dict[str, Any]:
        """A group's attributes, without opening it; empty if there is no such group."""
        return dict(self._nodes().get(group, {}).get("attributes", {}))

    def trained_since(self, time: pd.Timestamp) -> list[str]:
        """The groups that have learned from the record at `time`."""
        untils = {
            group: node.get("attributes", {}).get("trained_until") for group, node in self._nodes().items()
        }
        return sorted(group for group, until in untils.items() if until and as_time(until) >= time)

    def field_groups(self, variable: str) -> list[str]:
        """The groups of a variable's fields: one for each grid that the model has had."""
        return [
            group for group in self.groups if group in layout.FIELDS and layout.variable_of(group) == variable
        ]

    def read(self, group: str, *, chunks: Any = None) -> xr.Dataset:
        """A group, read only when its values are used; as Dask arrays if `chunks` is given, as in xarray."""
        if damaged := [
            name
            for name in self._deleted_arrays
            if name.rpartition("/")[0] == group and name in self._nodes()
        ]:
            raise InputError(
                f"{self.path / damaged[0]} was deleted by hand. Restore it from a backup, "
                f"or give up its whole group by deleting the folder {self.path / group}."
            )
        if group not in self:
            if group in self.deleted_groups:
                raise InputError(self._describe_deletion(group))
            ingested = group in layout.INGESTED
            remedy = f"Ingest them with {spell(group)}." if ingested else suggestion(group, self.groups)
            raise InputError(f"{self.path} holds no {group}. {remedy}")
        cube = xr.open_zarr(self._zarr, group=group, chunks=chunks, consolidated=False, zarr_format=3)
        # Much of xarray and pandas does not yet take NumPy's new string type.
        texts = {name: part.astype(object) for name, part in cube.variables.items() if part.dtype.kind == "T"}
        cube = cube.assign_coords({name: text for name, text in texts.items() if name in cube.coords})
        return cube.assign({name: text for name, text in texts.items() if name in cube.data_vars})

    def check_steady(self) -> None:
        """Call after a long read: newer runs may have been added meanwhile, but nothing may have moved."""
        if self._read_arrangement() != self._arrangement:
            raise StoreBusyError(
                f"{self.path} gained earlier times, stations or leads while it was being read. "
                "Run the command again."
            )

    def _nodes(self) -> dict[str, Any]:
        deleted = tuple(f"{group}/" for group in self.deleted_groups)
        return {
            path: node
            for path, node in staging.nodes(self.path).items()
            if not f"{path}/".startswith(deleted)
        }

    def _describe_deletion(self, group: str) -> str:
        ingested = group in layout.INGESTED
        remedy = "ingest its files again" if ingested else "run the command that made it again"
        return f"The group {group} of {self.path} was deleted by hand. Restore it from a backup, or {remedy}."

    def _read_arrangement(self) -> str:
        file = self.path / ARRANGEMENT
        return file.read_text() if file.exists() else ""


def check_format(path: Path) -> None:
    """Refuse what is not a store that this release can read."""
    version = staging.root_metadata(path).get("attributes", {}).get(FORMAT_ATTRIBUTE)
    if version is None:
        cause = "is not a roadgrid store" if path.exists() else "does not exist"
        raise InputError(f"{path} {cause}. Name a store, or make one with ingest in a new or empty folder.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {version}, and this roadgrid reads up to {FORMAT_VERSION}. Upgrade roadgrid."
        )
