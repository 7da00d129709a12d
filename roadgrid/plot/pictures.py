"""Figures saved as PNG."""

import logging
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

log = logging.getLogger(__name__)


def save_png(figure: Figure, file: Path | IO[bytes], **options: Any) -> None:
    """Save a figure that may name stations in any script."""
    with remarking_on_the_font():
        figure.savefig(file, format="png", **options)


def encode_png(pixels: NDArray[np.uint8]) -> bytes:
    """RGBA pixels by row and column, unfiltered.

    Pillow tries every filter on every row, which takes three times as long and makes a map no smaller.
    """
    height, width, _ = pixels.shape
    rows = np.pad(pixels.reshape(height, -1), ((0, 0), (1, 0)))  # each begins with its filter, 0
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0),
        b"IDAT" + zlib.compress(rows.data, level=3),
        b"IEND",
    ]
    framed = ((len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4) for chunk in chunks)
    return b"".join([b"\x89PNG\r\n\x1a\n", *framed])


@contextmanager
def remarking_on_the_font() -> Iterator[None]:
    """A block in which all the letters that the font lacks get one remark."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing")
        yield
    for each in caught:
        if str(each.message).startswith("Glyph"):
            _remark_on_the_font()
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


@cache
def _remark_on_the_font() -> None:
    log.warning(
        "The font lacks some letters, so pictures show boxes for them. "
        "Name a font that has them as font.family in a matplotlibrc file."
    )
