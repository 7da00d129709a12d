"""Objects that tasks hand to each other through the shared disk."""

import pickle
from pathlib import Path
from typing import Any

import numpy as np

# A larger array gets a file of its own.
_LARGE_BYTES = 2**20


def put(path: Path, content: object) -> None:
    large: list[pickle.PickleBuffer] = []

    def is_small(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes >= _LARGE_BYTES:
            large.append(buffer)
            return False
        return True

    pickled = pickle.dumps(content, protocol=5, buffer_callback=is_small)
    for number, buffer in enumerate(large):
        Path(f"{path}.{number}").write_bytes(buffer.raw())
    path.write_bytes(pickle.dumps((pickled, len(large))))


def get(path: Path) -> Any:
    """What was put there. Large arrays are mapped, so a task reads only the parts that it uses."""
    pickled, count = pickle.loads(path.read_bytes())
    return pickle.loads(pickled, buffers=[np.memmap(f"{path}.{number}", mode="c") for number in range(count)])
