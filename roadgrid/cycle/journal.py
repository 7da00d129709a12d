"""What a recipe's cycles remember from one call to the next, and what they have yet to tell."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import Literal, Self

import pandas as pd
from pydantic import BaseModel, Field

from roadgrid.cubes.times import DAY, as_time
from roadgrid.cycle.notification import printable
from roadgrid.cycle.recipe import Recipe
from roadgrid.formats.whole_files import whole_file
from roadgrid.store.staging import PRIVATE

log = logging.getLogger(__name__)

_MOST_RUNS, _MOST_MESSAGES = 2_000, 100

#: A run was made with so many leads missing, or was skipped, or had not come when it was due.
Fate = int | Literal["skipped", "absent"]


class Journal(BaseModel):
    """It lies in the recipe's `out`. Without it, a cycle starts again from the products that it finds."""

    fates: dict[datetime, Fate] = Field(default_factory=dict)
    #: The newest of the runs that were ingested last.
    last_arrival: datetime | None = None
    #: The stations in the recipe's tables of stations, and those that were retired for having left them.
    listed_stations: list[str] | None = None
    dropped_stations: list[str] = Field(default_factory=list)
    #: Messages for the next notification.
    untold: list[str] = Field(default_factory=list)
    #: Mishaps that have been told, and are not told again while they last.
    told: list[str] = Field(default_factory=list)
    #: Whether something untold must not wait for the next run.
    is_urgent: bool = False

    @classmethod
    def read(cls, recipe: Recipe) -> Self:
        with suppress(FileNotFoundError, NotADirectoryError, ValueError):
            return cls.model_validate_json((recipe.out / PRIVATE / "journal.json").read_bytes())
        return cls(fates=dict.fromkeys(_published(recipe), 0))

    @contextmanager
    def kept_in(self, recipe: Recipe) -> Iterator[None]:
        """A block at whose end the journal is saved, also after an error."""
        try:
            yield
        finally:
            self.save(recipe)

    def save(self, recipe: Recipe) -> None:
        self.fates = dict(sorted(self.fates.items())[-_MOST_RUNS:])
        self.untold, self.told = self.untold[-_MOST_MESSAGES:], self.told[-_MOST_MESSAGES:]
        with whole_file(recipe.out / PRIVATE / "journal.json") as partial:
            partial.write_text(self.model_dump_json())

    def runs_made(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(sorted(run for run, fate in self.fates.items() if isinstance(fate, int)))

    def tell(self, message: str, *, urgent: bool = False) -> None:
        """Have the next notification say something."""
        message = printable(message)
        log.warning("%s", message)
        self.untold = list(dict.fromkeys([*self.untold, message]))
        self.is_urgent |= urgent

    def tell_once(self, message: str) -> None:
        """Tell at once of a mishap that each cycle meets until someone has seen to it."""
        if message not in self.told:
            self.told.append(message)
            self.tell(message, urgent=True)

    def mark_told(self) -> None:
        self.untold, self.is_urgent = [], False


def _published(recipe: Recipe) -> list[pd.Timestamp]:
    """The runs of the last day that have a manifest. Gaps before those are long past."""
    folders = sorted(path.parent.name for path in recipe.out.glob(f"{'[0-9]' * 12}/manifest.json"))
    with suppress(ValueError):
        runs = [as_time(name) for name in folders]
        return [run for run in runs if run >= runs[-1] - DAY]
    return []
