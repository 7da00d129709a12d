"""What each variable can do. A check is made only for variables that have its threshold."""

from math import inf
from typing import NamedTuple


class Patience(NamedTuple):
    """How long one value can last: in `hours`, and in hours times the degrees that the weather has moved."""

    hours: float = inf
    degree_hours: float = inf


class Thresholds(NamedTuple):
    """Numbers are in the variable's unit."""

    lowest: float
    highest: float
    #: The largest step in an hour.
    jump: float | None = None
    stuck: Patience = Patience()
    #: Values at which nature rests for days: a melting road, saturated air, a calm.
    plateau: tuple[float, float] = (inf, inf)
    resting: Patience = Patience(7 * 24)
    #: How far a reading can be above its neighbours. Below, frost hollows get `COLD_ALLOWANCE` times that.
    neighbours: float | None = None
    #: Likewise for the forecast, after its usual error there is taken away.
    forecast: float | None = None
    #: What full sunshine adds to the last two, and a third of which it adds to `jump`.
    sunshine: float = 0


COLD_ALLOWANCE = 1.5
#: How far a dew point can read above the air temperature, in degC, before it is more than rounding.
DEW_POINT_EXCESS = 1.0

_GROUND = Thresholds(
    -80, 90, jump=8, stuck=Patience(12, 15), plateau=(-1, 1), neighbours=8, forecast=12, sunshine=45
)
THRESHOLDS = {
    "air_temperature": Thresholds(
        -80,
        57,
        jump=8,
        stuck=Patience(12, 3),
        plateau=(-0.3, 0.3),
        resting=Patience(24, 30),
        neighbours=7,
        forecast=12,
    ),
    "dew_point_temperature": Thresholds(-85, 36, jump=12, stuck=Patience(24, 15), neighbours=12, forecast=18),
    "road_temperature": _GROUND,
    "surface_temperature": _GROUND,
    "relative_humidity": Thresholds(0.5, 105, stuck=Patience(24), plateau=(90, 105)),
    "wind_speed": Thresholds(0, 75, stuck=Patience(24), plateau=(0, 0.6)),
    "wind_from_direction": Thresholds(0, 360),
    "cloud_cover": Thresholds(0, 100.5),
    "cloud_base_height": Thresholds(0, 25_000),
    "shortwave_down": Thresholds(-30, 1_800),
    "longwave_down": Thresholds(40, 700),
    "precipitation": Thresholds(-0.1, 900),
    "precipitation_rate": Thresholds(-0.1, 500),
}
