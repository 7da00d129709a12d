"""All-or-nothing writes: changes gather beside the store, then are applied in a way that can be repeated."""

import json
import os
import shutil
from collections.abc import AsyncIterator, Collection, Iterable, Set
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import Any, Self
from urllib.parse import quote, unquote

from zarr.abc.store import ByteRequest
from zarr.abc.store import Store as ZarrStore
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import LocalStore

#: The folder in a store that is roadgrid's own and no part of the Zarr hierarchy.
PRIVATE = ".roadgrid"
METADATA = "zarr.json"
WRITING_ATTRIBUTE = "roadgrid_write_in_progress"


class Staging(ZarrStore):
    """The store as it will be: reads fall through to it, writes and removals are kept aside.

    All of its state is on disk, so Dask workers can write through their own copies.
    """

    supports_writes = supports_deletes = supports_listing = True

    def __init__(self, root: Path, *, read_only: bool = False) -> None:
        super().__init__(read_only=read_only)
        self.root, self.folder = root, root / PRIVATE / "staged"
        self.written, self.removed = self.folder / "written", self.folder / "removed"

    def begin(self) -> None:
        self.discard()
        self.written.mkdir(parents=True)
        self.removed.mkdir()

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def commit(self, attributes: dict[str, Any]) -> None:
        """Make the changes part of the store. One rename decides whether they ever will be."""
        if not any(self.written.iterdir()) and not any(self.removed.iterdir()):
            return
        nodes = self.nodes()
        # Zarr expects the list in this order, and each group in it to have an empty list of its own.
        listing = {
            path: nodes[path] | ({} if "shape" in nodes[path] else _consolidated_metadata({}))
            for path in sorted(nodes, key=lambda path: (path.count("/"), path))
        }
        root: dict[str, Any] = {
            "zarr_format": 3,
            "node_type": "group",
            "attributes": attributes,
        } | _consolidated_metadata(listing)
        (self.written / METADATA).write_text(json.dumps(root))
        # Written now, so that applying needs no room on a disk that may have filled up.
        before = root_metadata(self.root) or root
        flagged = before | {"attributes": before["attributes"] | {WRITING_ATTRIBUTE: True}}
        (self.folder / METADATA).write_text(json.dumps(flagged))
        for file in _files(self.folder):
            with file.open("r+b") as handle:
                os.fsync(handle.fileno())
        self.folder.rename(_commit_folder(self.root))
        finish_write(self.root)

    def nodes(self) -> dict[str, Any]:
        """The metadata of every group and array, by path."""
        removed = self._removed_folders()
        kept = {path: node for path, node in nodes(self.root).items() if not f"{path}/".startswith(removed)}
        files = self.written.glob(f"*/**/{METADATA}")
        files = (file for file in files if not file.is_relative_to(self.written / PRIVATE))
        return kept | {
            file.parent.relative_to(self.written).as_posix(): json.loads(file.read_text()) for file in files
        }

    def remove(self, key: str) -> None:
        _remove(self.written / key)
        if (self.root / key).exists():
            self.unlist(key)

    def unlist(self, key: str) -> None:
        """Take what the store holds at a key out of it, even if only the root's list still has it."""
        (self.removed / quote(key.strip("/"), safe="")).touch()

    def move(self, source: str, target: str, *, keep: Collection[str] = ()) -> None:
        """Put a folder that this write made in the place of `target`, but for the entries in `keep`."""
        for name in self._entries(target) - set(keep):
            self.remove(f"{target}/{name}")
        (self.written / target).mkdir(exist_ok=True)
        for entry in list((self.written / source).iterdir()):
            entry.rename(self.written / target / entry.name)
        (self.written / source).rmdir()

    def _entries(self, folder: str) -> Set[str]:
        return {path.name for top in (self.root, self.written) for path in (top / folder).glob("*")}

    def _removed_folders(self) -> tuple[str, ...]:
        return tuple(f"{unquote(mark.name)}/" for mark in self.removed.glob("*"))

    def _is_removed(self, key: str) -> bool:
        path = PurePosixPath(key)
        return any((self.removed / quote(str(part), safe="")).is_file() for part in (path, *path.parents))

    def _holder(self, key: str) -> Path:
        return self.written if (self.written / key).exists() or self._is_removed(key) else self.root

    # What follows is Zarr's interface.

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Staging) and other.root == self.root

    def with_read_only(self, read_only: bool = False) -> Self:
        return type(self)(self.root, read_only=read_only)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        return await LocalStore(self._holder(key), read_only=True).get(key, prototype, byte_range)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return (self._holder(key) / key).is_file()

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        await LocalStore(self.written).set(key, value)

    async def delete(self, key: str) -> None:
        self._check_writable()
        self.remove(key)

    async def delete_dir(self, prefix: str) -> None:
        await self.delete(prefix)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in sorted(self._entries(prefix)):
            key = str(PurePosixPath(prefix, name))
            if key != PRIVATE and (self._holder(key) / key).exists():
                yield name

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        keys = {
            file.relative_to(top).as_posix()
            for top in (self.root, self.written)
            for file in _files(top / prefix)
        }
        for key in sorted(keys):
            if not key.startswith(PRIVATE) and await self.exists(key):
                yield key

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")


def root_metadata(root: Path) -> dict[str, Any]:
    """The root's Zarr metadata; empty where there is none to be read."""
    try:
        metadata = _parse((root / METADATA).read_text())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return {}
    return metadata if isinstance(metadata, dict) else {}


@lru_cache(maxsize=2)
def _parse(text: str) -> Any:
    """The root lists every array, and a cycle asks for it a hundred times. No caller changes what it gets."""
    return json.loads(text)


def nodes(root: Path) -> dict[str, Any]:
    """The metadata of every group and array in a store, by path."""
    metadata = root_metadata(root)
    if listing := metadata.get("consolidated_metadata"):
        return listing["metadata"]
    found = {file.parent.relative_to(root).as_posix(): file for file in root.glob(f"[!.]*/**/{METADATA}")}
    return {path: json.loads(file.read_text()) for path, file in found.items()}


def deleted_nodes(root: Path) -> list[str]:
    """The groups and arrays that the root lists, but that are not on the disk."""
    return [path for path in nodes(root) if not (root / path / METADATA).exists()]


def has_unfinished_write(root: Path) -> bool:
    return _commit_folder(root).exists()


def finish_write(root: Path) -> None:
    """Apply a committed write, or what is left of one. Each step uses up its own instruction."""
    folder = _commit_folder(root)
    if not folder.exists():
        return
    written = folder / "written"
    if (folder / METADATA).exists():
        (folder / METADATA).replace(root / METADATA)
    for mark in list(folder.glob("removed/*")):
        _remove(root / unquote(mark.name))
        _remove_empty_parents(root / unquote(mark.name), root)
        mark.unlink()
    for file in sorted(_files(written), key=lambda file: (file == written / METADATA, file)):
        target = root / file.relative_to(written)
        target.parent.mkdir(parents=True, exist_ok=True)
        file.replace(target)
    shutil.rmtree(folder)


def _commit_folder(root: Path) -> Path:
    return root / PRIVATE / "committed"


def _consolidated_metadata(listing: dict[str, Any]) -> dict[str, Any]:
    return {"consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": listing}}


def _files(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_file()]


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _remove_empty_parents(path: Path, root: Path) -> None:
    """A chunk lies several folders deep, and each folder counts against a quota of files."""
    for folder in path.relative_to(root).parents[:-1]:
        if (root / folder).is_dir():
            if any((root / folder).iterdir()):
                return
            (root / folder).rmdir()
