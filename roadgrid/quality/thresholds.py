"""What each variable can do. A check is made only for variables that have its threshold."""

from math import inf
from typing import NamedTuple


class Persistence(NamedTuple):
    """How long one value can last: in `hours`, and in hours times the degrees that the weather has moved."""

    hours: float = inf
    degree_hours: float = inf


class Margin(NamedTuple):
    """How far a reading can be from a witness. Frost hollows are real, so the margin `below` is wider."""

    below: float = inf
    above: float = inf


class Thresholds(NamedTuple):
    """Numbers are in the variable's unit."""

    lowest: float
    highest: float
    #: The largest step in an hour.
    jump: float | None = None
    stuck: Persistence = Persistence()
    #: Values at which nature rests for days: a melting road, saturated air, a calm.
    plateau: tuple[float, float] = (inf, inf)
    resting: Persistence = Persistence(7 * 24)
    #: How long a value can rest on the plateau while the neighbours are well above it, in all.
    thaw_hours: float = inf
    neighbours: Margin = Margin()
    #: From the forecast, after its usual error there is taken away.
    forecast: Margin = Margin()
    #: What full sunshine adds to the last two, and a third of which it adds to `jump`.
    solar_heating: float = 0


#: How far a dew point can read above the air temperature, in degC, before it is more than rounding.
DEW_POINT_EXCESS = 1.0

_GROUND = Thresholds(
    -80,
    90,
    jump=8,
    stuck=Persistence(12, 15),
    plateau=(-1, 1),
    thaw_hours=18,
    neighbours=Margin(12, 8),
    forecast=Margin(18, 12),
    solar_heating=45,
)
#: In degC: on a warmer road no frost, ice, snow or slush lasts.
WARMEST_SLIPPERY_ROAD = 4.0

THRESHOLDS = {
    "air_temperature": Thresholds(
        -80,
        57,
        jump=8,
        stuck=Persistence(12, 3),
        plateau=(-0.3, 0.3),
        resting=Persistence(24, 30),
        neighbours=Margin(10, 4),
        forecast=Margin(18, 12),
    ),
    "dew_point_temperature": Thresholds(
        -85, 36, jump=12, stuck=Persistence(24, 15), neighbours=Margin(18, 12), forecast=Margin(27, 18)
    ),
    "road_temperature": _GROUND,
    "surface_temperature": _GROUND,
    "relative_humidity": Thresholds(0.5, 105, stuck=Persistence(24), plateau=(90, 105)),
    "wind_speed": Thresholds(0, 75, stuck=Persistence(24), plateau=(0, 0.6)),
    "wind_from_direction": Thresholds(0, 360),
    "cloud_cover": Thresholds(0, 100.5),
    "cloud_base_height": Thresholds(0, 25_000),
    "shortwave_down": Thresholds(-30, 1_800),
    "longwave_down": Thresholds(40, 700),
    "precipitation": Thresholds(-0.1, 900),
    "precipitation_rate": Thresholds(-0.1, 500),
}
#: The variables that get flags. A road state comes after the temperature by which it is checked.
CHECKED = (*THRESHOLDS, "road_state")
