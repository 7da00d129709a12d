"""The groups of a store. No other module builds a group's path.

All paths start from `MODEL`, except those of the station network. A second weather model would get a
prefix of its own.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass

MODEL = ""

STATIONS = "stations"
OBSERVATIONS = "observations"
FORECASTS = f"{MODEL}forecasts"
ROAD = f"{MODEL}road"
ICE = f"{MODEL}ice"
SLIPPERY = f"{MODEL}slippery"
SLIPPERY_NOWCAST = f"{MODEL}slippery_nowcast"


@dataclass(frozen=True)
class Family:
    """Groups of one kind: one for each variable, each variable and method, or each route.

    >>> FITTED.group("air_temperature", "kalman")
    'fitted/air_temperature/kalman'
    >>> FIELDS.names(["stations", "fields/air_temperature"])
    ['air_temperature']
    """

    top: str

    def group(self, *names: str) -> str:
        return "/".join([MODEL + self.top, *names])

    def __contains__(self, group: str) -> bool:
        return group.startswith(self.group(""))

    def names(self, groups: Iterable[str]) -> list[str]:
        """The variables or routes that have a group of this kind among a store's `groups`."""
        return list(dict.fromkeys(variable_of(group) for group in groups if group in self))


CORRECTED = Family("corrected")
FIELDS = Family("fields")
LOOKUP = Family("lookup")
LOOKUP_FIELDS = Family("lookup_fields")
ICE_ROUTES = Family("ice_routes")
#: For each group of probabilities at the stations, the groups of the same along routes.
ROUTES_OF = {
    ICE: ICE_ROUTES,
    SLIPPERY: Family("slippery_routes"),
    SLIPPERY_NOWCAST: Family("slippery_nowcast_routes"),
}
NETWORKS = Family("networks")
FITTED = Family("fitted")
FALLBACK = Family("fallback")

#: What methods learn from; a change there outdates the states that had already passed it.
LEARNED_FROM = (STATIONS, FORECASTS, OBSERVATIONS, ROAD)


INGESTED = (STATIONS, FORECASTS, OBSERVATIONS)


def is_issued(group: str) -> bool:
    """Whether a group holds what was issued for each run."""
    families = (CORRECTED, FIELDS, *ROUTES_OF.values())
    return group in (ROAD, *ROUTES_OF) or any(group in family for family in families)


def fields_on_grid(variable: str, number: int) -> str:
    """The group of a variable's fields on the model's first grid, or on a later one.

    >>> fields_on_grid("air_temperature", 1), fields_on_grid("air_temperature", 2)
    ('fields/air_temperature', 'fields/air_temperature.grid2')
    """
    return FIELDS.group(variable if number == 1 else f"{variable}.grid{number}")


def variable_of(group: str) -> str:
    """The variable, or the route, that a group of a family is of."""
    name = group.removeprefix(MODEL).split("/")[1]
    return re.sub(r"\.grid\d+$", "", name) if group in FIELDS else name
