"""Packed files and zip archives, unpacked for the readers that need a plain file."""

import shutil
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import mkdtemp
from typing import IO

from roadgrid.cubes.errors import InputError
from roadgrid.formats.inputs import input_format, reading_errors
from roadgrid.formats.tabular import limits
from roadgrid.formats.tabular.text import archive_members, is_packed, open_unpacked

_BYTES_AT_A_TIME = 2**22


@dataclass
class Unpacker:
    """It keeps plain copies in a hidden folder in `parent`, or among the temporary files."""

    parent: Path | None = None
    folder: Path | None = None
    origins: dict[Path, Path] = field(default_factory=dict)

    def plain_files(self, paths: Iterable[Path]) -> list[Path]:
        """The files, with an archive's members in its place. Text tables are read packed."""
        return [plain for path in paths for plain in self._unpack(path)]

    def origin(self, path: Path) -> Path:
        return self.origins.get(path, path)

    def reworded(self, text: str) -> str:
        """A message with the user's files in place of the copies."""
        for plain, origin in reversed(self.origins.items()):
            text = text.replace(
                str(plain), str(origin) if plain.name == origin.name else f"{origin} ({plain.name})"
            )
        return text

    def _unpack(self, path: Path) -> list[Path]:
        if not path.is_file():
            return [path]
        with reading_errors(path):
            if members := archive_members(path):
                with zipfile.ZipFile(path) as archive:
                    copies = [self._copy(archive.open(name), Path(name).name, path) for name in members]
                return [
                    plain
                    for copy in copies
                    for plain in ([copy] if archive_members(copy) else self._unpack(copy))
                ]
            if is_packed(path) and (found := input_format(path)) and not found.reads_packed:
                return [self._copy(open_unpacked(path), path.name, path)]
        return [path]

    def place(self, origin: Path, name: str | None = None) -> Path:
        """A free path for a copy, which messages will call by its `origin`."""
        if self.folder is None:
            if self.parent:
                self.parent.mkdir(parents=True, exist_ok=True)
            self.folder = Path(mkdtemp(prefix=".unpacked.", suffix=".partial", dir=self.parent)).absolute()
        target = self.folder / str(len(self.origins)) / (name or origin.name)
        target.parent.mkdir()
        self.origins[target] = self.origin(origin)
        return target

    def _copy(self, source: IO[bytes], name: str, packed: Path) -> Path:
        target = self.place(packed, name)
        most = min(limits.FILE_BYTES, max(10**9, limits.PACKING_RATIO * packed.stat().st_size))
        with source, target.open("wb") as file:
            while block := source.read(_BYTES_AT_A_TIME):
                file.write(block)
                limits.check(file.tell(), most, what="unpacked bytes", remedy="Unpack or split the file.")
        return target


@contextmanager
def unpacking(parent: Path | None = None) -> Iterator[Unpacker]:
    """A block at whose end the copies go, and whose errors name the user's own files."""
    unpacker = Unpacker(parent)
    try:
        yield unpacker
    except InputError as error:
        if isinstance(error.path, Path) and error.path.name != unpacker.origin(error.path).name:
            error.args = (f"In {error.path.name}: {error.args[0]}",)
        error.path = unpacker.origin(error.path) if isinstance(error.path, Path) else error.path
        error.args = tuple(unpacker.reworded(str(each)) for each in error.args)
        raise
    finally:
        if unpacker.folder:
            shutil.rmtree(unpacker.folder, ignore_errors=True)
