"""The errors that roadgrid raises on purpose. Each message names the cause and the remedy."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import SupportsInt


class RoadgridError(Exception):
    """Something that the user can put right; the command line shows it without a traceback.

    - `message`: The cause and the remedy.
    - `path`: The file or store at fault, where there is one. The message then begins with it.
    """

    def __init__(self, *message: object, path: object = None) -> None:
        super().__init__(*message)
        self.path = path

    def __str__(self) -> str:
        return super().__str__() if self.path is None else f"{self.path}: {super().__str__()}"


class InputError(RoadgridError, ValueError):
    """A file, an argument or a store is not what the call needs."""


class TryLaterError(RoadgridError):
    """Something has not come yet, such as a run or a worker; the same call may succeed later."""


class StoreBusyError(TryLaterError):
    """Another process is writing to the store."""


@contextmanager
def error_context(path: object) -> Iterator[None]:
    """A block whose complaints about the input begin with the file or store that is at fault."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error), path=path) from None


def join_names(names: Iterable[object], *, most: int = 8) -> str:
    """Names for a message, cut short when there are many.

    >>> join_names("abcd", most=2)
    'a, b and 2 more'
    """
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest or "none"


def count_of(number: SupportsInt, noun: str) -> str:
    """A number of things, in the singular or the plural.

    >>> count_of(1, "row"), count_of(1200, "row")
    ('1 row', '1,200 rows')
    """
    return f"{int(number):,} {noun}" if int(number) == 1 else f"{int(number):,} {noun}s"


def suggestion(name: str, choices: Iterable[object]) -> str:
    """The remedy for an unknown name: its nearest spelling, or else the choices.

    >>> suggestion("kalmann", ["kalman", "svd"])
    "Did you mean 'kalman'?"
    """
    words = sorted(str(choice) for choice in choices)
    nearest = get_close_matches(name, words, n=1, cutoff=0.75)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {join_names(words, most=20)}."
