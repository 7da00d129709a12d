"""Figures saved as PNG."""

import logging
import warnings
from functools import cache
from pathlib import Path
from typing import IO, Any

from matplotlib.figure import Figure

log = logging.getLogger(__name__)


def save_png(figure: Figure, file: Path | IO[bytes], **options: Any) -> None:
    """Save a figure that may name stations in any script. Letters that the font lacks get one remark."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing")
        figure.savefig(file, format="png", **options)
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
