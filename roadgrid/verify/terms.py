"""The terms on which a user wants forecasts judged."""

from dataclasses import dataclass
from math import isfinite

from roadgrid.cubes.errors import InputError, suggestion
from roadgrid.verify.nights import Night
from roadgrid.verify.value import check_prices

GROUPS = ("station", "lead", "hour", "month")
SUBSETS = ("all", "night", "near_zero", "clear", "cloudy")


@dataclass(frozen=True, kw_only=True)
class Terms:
    """What frost, a night and money mean, and how scores are split. Without a `threshold` there is no frost."""

    night: Night
    threshold: float | None
    marginal: float
    cost: float
    loss: float
    by: tuple[str, ...] = ()
    subset: str = "all"

    def __post_init__(self) -> None:
        check_prices(self.cost, self.loss)
        for name in set(self.by) - set(GROUPS):
            raise InputError(f"Scores cannot be grouped by {name!r}. {suggestion(name, GROUPS)}")
        if self.subset not in SUBSETS:
            raise InputError(f"There is no subset {self.subset!r}. {suggestion(self.subset, SUBSETS)}")
        if self.threshold is not None and not (isfinite(self.threshold) and self.threshold < self.marginal):
            raise InputError(
                f"Frost at {self.threshold:g} degC leaves no marginal nights, which end at {self.marginal:g}. "
                "Give a marginal temperature above the threshold."
            )
