"""CF flags, by which a method says why it did what it did."""

from typing import Any


def flag_values(long_name: str, meanings: tuple[str, ...]) -> dict[str, Any]:
    """CF attributes for one of several words. They count from 1, because the store reads 0 as missing."""
    values = list(range(1, len(meanings) + 1))
    return {"long_name": long_name, "flag_values": values, "flag_meanings": " ".join(meanings)}


def flag_masks(long_name: str, meanings: tuple[str, ...]) -> dict[str, Any]:
    """CF attributes for any number of several words, one bit each."""
    masks = [1 << bit for bit in range(len(meanings))]
    return {"long_name": long_name, "flag_masks": masks, "flag_meanings": " ".join(meanings)}
