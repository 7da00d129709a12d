"""Bytes to lines of text, whatever the packing, the encoding and the line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from roadgrid.cubes.errors import InputError
from roadgrid.formats.tabular import limits
from roadgrid.formats.tabular.sheets import FileReport
from roadgrid.options.spelling import spell

_BLOCK_CHARACTERS = 4_000_000
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh[1-9]1AY": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_UNDECODED = re.compile("[\udc80-\udcff]+")
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def open_unpacked(path: Path) -> IO[bytes]:
    """The file's bytes, through gzip, bzip2 or xz if it is packed; of a zip archive, its first member's."""
    if members := archive_members(path):
        with zipfile.ZipFile(path) as archive:
            return archive.open(members[0])
    return (_opener(path) or open)(path, "rb")


def is_packed(path: Path) -> bool:
    return bool(_opener(path) or archive_members(path))


def archive_members(path: Path) -> list[str]:
    """The files in a zip archive, by name. A workbook, or any other file, has none."""
    if not _magic(path).startswith(b"PK\x03\x04") or not zipfile.is_zipfile(path):
        return []
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if {"[Content_Types].xml", "xl/workbook.xml", "mimetype"} & set(names):
        return []
    return sorted(name for name in names if not re.search(r"(^|/)(\.|__MACOSX)|/$|\.idx$", name))


def _opener(path: Path) -> Any:
    start = _magic(path)
    return next((opener for magic, opener in _OPENERS.items() if re.match(magic, start)), None)


def _magic(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(8)


def first_bytes(path: Path) -> bytes:
    with open_unpacked(path) as file:
        return file.read(2**16)


def first_text(path: Path) -> str:
    """Enough of the text to tell its format."""
    start = first_bytes(path)[:4096]
    return start.decode(_marked_encoding(start) or "utf-8-sig", "ignore")


def whole_bytes(path: Path) -> bytes:
    with open_unpacked(path) as file:
        content = file.read(limits.WHOLE_FILE_BYTES + 1)
    limits.check(len(content), limits.WHOLE_FILE_BYTES, what="bytes", remedy="Split the file.")
    return content


def line_blocks(path: Path, encoding: str | None, report: FileReport) -> Iterator[list[str]]:
    """The file's lines, a few megabytes at a time."""
    start = first_bytes(path)
    encoding = _marked_encoding(start) or encoding
    if b"\0\0" in start[:200] and not encoding:
        raise InputError("This is not a table or any other format that roadgrid reads. Save it as CSV.")
    most = min(limits.FILE_BYTES, max(10**8, limits.PACKING_RATIO * path.stat().st_size))
    errors = "strict" if encoding else "surrogateescape"
    with io.TextIOWrapper(open_unpacked(path), encoding or "utf-8-sig", errors) as file:
        size, lines_before = 0, 0
        while text := _whole_lines(file):
            size += len(text)
            limits.check(size, most, what="unpacked characters", remedy="Unpack or split the file.")
            if not text.isascii():
                text = _as_western(text, lines_before, report).replace("\ufeff", "")
            lines = text.replace("\0", "").replace("\x1a", "").removesuffix("\n").split("\n")
            longest = max(map(len, lines))
            limits.check(
                longest, limits.LINE_CHARACTERS, what="characters in a line", remedy="Is it a table?"
            )
            lines_before += len(lines)
            yield lines


def _whole_lines(file: IO[str]) -> str:
    text = file.read(_BLOCK_CHARACTERS) + file.readline(limits.LINE_CHARACTERS + 1)
    # A quoted cell may hold line breaks, and must not be cut in two.
    for _ in range(20):
        if text.count('"') % 2:
            text += file.readline(limits.LINE_CHARACTERS + 1)
    return text


def _marked_encoding(start: bytes) -> str | None:
    if start.startswith(codecs.BOM_UTF8):
        return "utf-8-sig"
    marked = next((encoding for mark, encoding in _MARKS.items() if start.startswith(mark)), None)
    even, odd = start[0:200:2].count(0), start[1:200:2].count(0)
    if not marked and min(even, odd) == 0 and max(even, odd) > len(start[:200]) / 3:
        return "utf-16-be" if even else "utf-16-le"
    return marked


def _as_western(text: str, lines_before: int, report: FileReport) -> str:
    """Lone bytes that are not UTF-8 are accents; whole words of them are some other script."""
    first = _UNDECODED.search(text)
    if first is None:
        return text
    line = lines_before + text.count("\n", 0, first.start()) + 1
    if re.search("[^\0-\x7f]{3}", "".join(re.findall("[^\0-\x7f]*[\udc80-\udcff][^\0-\x7f]*.?", text))):
        raise InputError(
            f"The text in line {line} is not UTF-8, and its code page cannot be told. "
            f"Give it with {spell('encoding')}, like cp1251 or gbk."
        )
    report.note(
        f"The text is not UTF-8 and was read as Windows-1252. If names look wrong, give {spell('encoding')}."
    )
    return text.translate(_WESTERN)
