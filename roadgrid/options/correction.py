"""The options for correcting at stations."""

from roadgrid.options import base
from roadgrid.options.base import Duration, Options, Several

#: The days of record that DMI's criteria need at least, and look at by default.
FEWEST_DAYS, MOST_DAYS = 7, 30


class HistoryOptions(Options):
    """What a method sees of a store's record."""

    delay: Duration = base.option(
        0, "DURATION", "The time from a run's start to its issue, in hours or like 4h."
    )
    first_guess: str | None = base.option(
        None,
        "VARIABLE",
        "The forecast to correct. If left out it is the variable's own. For road_temperature the next "
        "choices are the road model's, surface_temperature and air_temperature.",
    )


class QuantileOptions(HistoryOptions):
    """What is issued besides the method's own results."""

    quantiles: Several[float] | None = base.option(
        (), "LEVEL", "A further quantile, between 0 and 1, like 0.05.", flag="--quantile"
    )


class ScoringOptions(HistoryOptions):
    """What past runs are scored against."""

    keep_flagged: bool = base.option(
        False, "", "Score against flagged observations too. No method learns from them."
    )


class BacktestOptions(QuantileOptions, ScoringOptions):
    """What a backtest issues, and what it is scored against."""


class DecisionOptions(Options):
    """How the decision tree approves a station's correction."""

    option: int = base.option(
        1,
        "1|2|3",
        "Approve by criteria A to C (1), A to D (2) or A to E (3).",
        flag="--decision-option",
        ge=1,
        le=3,
    )
    days: int = base.option(
        MOST_DAYS,
        "N",
        "The number of past days that the decision tree looks at.",
        flag="--decision-days",
        ge=FEWEST_DAYS,
        le=366,
    )
    only_approved: bool = base.option(False, "", "Leave uncorrected what the decision tree rejects.")
    off: Several[str] = base.option((), "STATION", "Never correct this station.")
