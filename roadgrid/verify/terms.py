"""The terms on which a user wants forecasts judged."""

from dataclasses import dataclass
from math import isfinite

import pandas as pd

from roadgrid.cubes.errors import InputError, suggestion
from roadgrid.cubes.times import HOUR
from roadgrid.options.verification import check_prices
from roadgrid.verify.nights import Night

GROUPS = ("station", "lead", "hour", "month")
SUBSETS = ("all", "night", "near_zero", "clear", "cloudy", "ahead")


@dataclass(frozen=True, kw_only=True)
class Terms:
    """What frost, a night and money mean, and how scores are split. No `threshold` means no frost."""

    night: Night
    threshold: float | None
    marginal: float
    cost: float
    loss: float
    by: tuple[str, ...] = ()
    subset: str = "all"
    #: From a run's start to its issue; only longer leads lie ahead.
    delay: pd.Timedelta = 0 * HOUR

    def __post_init__(self) -> None:
        check_prices(self.cost, self.loss)
        for name in set(self.by) - set(GROUPS):
            raise InputError(f"Scores cannot be grouped by {name!r}. {suggestion(name, GROUPS)}")
        if self.subset not in SUBSETS:
            raise InputError(f"There is no subset {self.subset!r}. {suggestion(self.subset, SUBSETS)}")
        if self.threshold is not None and not (isfinite(self.threshold) and self.threshold < self.marginal):
            raise InputError(
                f"Frost at {self.threshold:g} degC leaves no marginal nights up to {self.marginal:g}. "
                "Give a marginal temperature above the threshold."
            )
