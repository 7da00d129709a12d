"""The options for verifying forecasts."""

from roadgrid.options.base import Options, option


class FrostOptions(Options):
    """What frost, a night and a treatment mean."""

    threshold: float = option(0.0, "DEGC", "Frost is at or below this temperature, in degC.")
    timezone: str = option("UTC", "ZONE", "The time zone of nights, hours and months.")
    night: str = option("18-06", "HH-HH", "The first and last hour of a night.")
    cost: float = option(1.0, "C", "The cost of treating one station's roads for a night.", gt=0)
    loss: float = option(8.0, "L", "The loss from one untreated frost.", gt=0)


class ReportOptions(FrostOptions):
    """How forecasts are scored."""

    marginal: float = option(5.0, "DEGC", "A marginal night falls to this temperature, in degC.")
    currency: str = option("", "NAME", "The unit of cost and loss, like EUR.")
