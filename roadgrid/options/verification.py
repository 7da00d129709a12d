"""The options for nights, and for verifying forecasts."""

from datetime import timedelta
from math import isfinite
from typing import TYPE_CHECKING, Literal, Self

from pydantic import model_validator

from roadgrid.cubes.errors import InputError
from roadgrid.options.base import Duration, Options, Several, option
from roadgrid.options.spelling import spell

if TYPE_CHECKING:
    from roadgrid.cubes.nights import Night

Group = Literal["station", "lead", "hour", "month", "winter"]


def check_prices(cost: float, loss: float) -> None:
    """Refuse prices at which there is nothing to decide."""
    if not (0 < cost < loss and isfinite(loss)):
        raise InputError(
            f"A cost of {cost:g} and a loss of {loss:g} leave nothing to decide. Give a {spell('cost')} of "
            f"treating that is above 0 and below the {spell('loss')} from a missed frost."
        )


class FrostOptions(Options):
    """What frost, a night and a treatment mean."""

    threshold: float = option(0.0, "DEGC", "Frost is at or below this temperature, in degC.")
    timezone: str = option(
        "UTC", "ZONE", "The time zone of nights, hours and months, like Europe/Oslo or +01:00."
    )
    night: str = option("18-06", "HH-HH", "The first and last hour of a night, both included.")
    cost: float = option(
        1.0, "C", "The cost of treating one station's roads for a night, in any currency.", gt=0
    )
    loss: float = option(8.0, "L", "The loss from one untreated frost, in the same currency.", gt=0)

    @property
    def cost_loss(self) -> float:
        """C / L: the probability of frost above which it pays to treat."""
        return self.cost / self.loss

    def parse_night(self) -> "Night":
        from roadgrid.cubes.nights import Night

        return Night.parse(self.night, self.timezone)

    @model_validator(mode="after")
    def _check_night_and_prices(self) -> Self:
        self.parse_night()
        check_prices(self.cost, self.loss)
        return self


class ReportOptions(FrostOptions):
    """How forecasts are scored."""

    marginal: float = option(
        5.0, "DEGC", "A night is marginal if its observed minimum is at or below this, in degC."
    )
    currency: str = option("", "NAME", "The unit of cost and loss, like EUR.")

    @model_validator(mode="after")
    def _check_marginal(self) -> Self:
        if self.threshold >= self.marginal:
            raise InputError(
                f"Frost at {self.threshold:g} degC leaves no marginal nights up to {self.marginal:g}. Give a "
                f"marginal temperature above the threshold, like {spell('marginal', self.threshold + 5)}."
            )
        return self


class VerificationOptions(ReportOptions):
    """How forecasts are scored, and how the scores are split."""

    by: Several[Group] = option(
        (),
        "",
        "Print the scores for each value of this. A winter is named by its first year, and begins in "
        "July, or in the south in January.",
    )
    subset: Literal["all", "night", "near_zero", "clear", "cloudy", "ahead"] = option(
        "all", "", "Print the scores of these cases only. The report always covers all cases."
    )
    note: str = option("", "TEXT", "A notice for the top of the report, like 'simulated data'.")


class NightOptions(FrostOptions):
    """How nights are forecast, at stations or along routes."""

    spacing: float = option(1.0, "KM", "The greatest distance between the points of a route, in km.", gt=0)


class ViewOptions(NightOptions):
    """What the duty forecaster's page says."""

    stale_after: Duration = option(
        timedelta(hours=12),
        "DURATION",
        "The time from the issue until the page says that it is out of date, in hours or like 12h; 12 "
        "hours if left out.",
    )
    note: str = option("", "TEXT", "A notice for the top of the page, like 'simulated data'.")
