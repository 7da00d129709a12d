"""The errors that roadgrid raises on purpose. Each message names the cause and the remedy."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class RoadgridError(Exception):
    """Something that the user can put right; the command line shows it without a traceback."""


class InputError(RoadgridError, ValueError):
    """A file, an argument or a store is not what the call needs."""


class TryLaterError(RoadgridError):
    """Something has not come yet, such as a run or a worker; the same call may succeed later."""


class StoreBusyError(TryLaterError):
    """Another process is writing to the store."""


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """A block whose complaints about the input begin with the file or store that is at fault."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def listed(names: Iterable[object], *, most: int = 8) -> str:
    """Names for a message, cut short when there are many.

    >>> listed("abcd", most=2)
    'a, b and 2 more'
    """
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest or "none"


def suggestion(name: str, choices: Iterable[object]) -> str:
    """The remedy for an unknown name: its nearest spelling, or else the choices.

    >>> suggestion("kalmann", ["kalman", "svd"])
    "Did you mean 'kalman'?"
    """
    words = sorted(str(choice) for choice in choices)
    nearest = get_close_matches(name, words, n=1, cutoff=0.75)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {listed(words, most=20)}."
