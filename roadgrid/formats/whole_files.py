"""Files that appear under their final name only when they are whole."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from uuid import uuid4

from roadgrid.cubes.paths import naming_full_disk

PARTIAL_FILES = ".*.partial"


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """A hidden path to write to, which becomes `path` if the block ends well and vanishes if not."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(PARTIAL_FILES.replace("*", f"{path.name}.{uuid4().hex[:8]}"))
    try:
        with naming_full_disk(path):
            yield partial
        partial.replace(path)
    except OSError as error:
        if partial.name in str(error.filename):  # a name that means nothing to the user
            error.filename = str(path)
        raise
    finally:
        partial.unlink(missing_ok=True)
