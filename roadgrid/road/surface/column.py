"""The compiled kernel of the heat-balance model: a column of road under the sky, stepped through time.

Points are stepped side by side in blocks, and the physics has no branches or library calls, so the compiler
turns each loop over a block into vector instructions. It is one file because Numba renews its cache only
when the file of the cached function changes. Heat fluxes are in W m-2 towards the road, stores in mm.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from roadgrid.cubes import kernels
from roadgrid.cubes.physics import MAGNUS_DEGC, MAGNUS_ICE, MAGNUS_SLOPE, STEFAN_BOLTZMANN, ZERO_CELSIUS
from roadgrid.cubes.variables import ROAD_STATES

LAYERS = 15
SUBSTEPS = 3
SECONDS = 1800 / SUBSTEPS
SECTORS = 12

FUSION, VAPORISATION = 3.34e5, 2.501e6  # J kg-1
WATER_HEAT, ICE_HEAT, AIR_HEAT = 4186.0, 2100.0, 1005.0  # J kg-1 K-1
HEAT_CAPACITY = 2.0e6  # J m-3 K-1, of asphalt, concrete and moist gravel alike
PAVEMENT = 0.2  # m
SNOW_ALBEDO = 0.6
SNOW_COVER_MM = 2.0  # of water: the snow that hides the road
WET_SURFACE_MM = 0.2  # from here on the road evaporates like open water
RUN_OFF_FROM_MM = 0.5
# Alduchov and Eskridge (1996). Numba's cache would not notice a change in `cubes.physics`, hence this copy.
MAGNUS_WATER = (MAGNUS_SLOPE, MAGNUS_DEGC)
RUN_OFF = 0.3  # share of the excess, each substep
CONVECTION = 0.5  # m2 s-2 K-1: a warm road stirs the air above it
STABILITY = 0.5  # m2 s-2 K-1: a cold road stills it
RECENT, LASTING = 1.0, 24.0  # hours over which the two parts of the model's error are averaged
#: The least water, in mm, that makes a road damp and wet, and the least frozen water that counts.
DAMP_MM, WET_MM, SLIPPERY_MM = 0.01, 0.15, 0.02
SALT_MARGIN = 3.0  # K: a road that is seen to be wet in frost is taken to bear this much more cold
SALTED_CLEARING = 0.5  # share of the snow and ice that salt thaws, each substep
SALT_HOURS = 48.0  # in which traffic and drainage take 63 % of the salt
BRINE_MM = 5.0  # of precipitation that dilutes the salt as much
_DRY, _DAMP, _WET, _TREATED, _FROST, _ICE, _SNOW, _SLUSH = map(
    ROAD_STATES.index, ("dry", "damp", "wet", "treated", "frost", "ice", "snow", "slush")
)

# Each layer is 1.4 times as thick as the one above. Depths are shares of the whole column.
DEPTHS = (1.4 ** np.arange(LAYERS) - 1) / (1.4 ** (LAYERS - 1) - 1)

_PROPERTIES = (
    "albedo",
    "emissivity",
    "sky_view",
    "cloud_shade",
    "moist_shade",
    "cooling_shade",
    "conductivity",
    "ground_conductivity",
    "wind_exchange",
    "calm_exchange",
    "traffic_heat",
    "clearing",
    "freezing_point",
    "bridge",
    "depth",
    "pressure",
    "fading",
)
SITE = np.dtype([*((name, "f8") for name in _PROPERTIES), ("horizon", "f8", SECTORS)])

# Salt is the K by which it lowers the freezing point. The last two are running totals of all that crossed the
# column's boundaries, in J m-2 and mm.
_STORES = (
    "water",
    "snow",
    "ice",
    "frost",
    "salt",
    "recent_error",
    "lasting_error",
    "heat_gained",
    "water_gained",
)
STATE = np.dtype([*((name, "f8") for name in _STORES), ("temperature", "f8", LAYERS)])


class Drivers(NamedTuple):
    """Drivers by series and half hour. Only the road's `observed` temperature and state may have gaps."""

    air: NDArray[np.float32]
    humidity: NDArray[np.float32]
    wind: NDArray[np.float32]
    direct: NDArray[np.float32]
    diffuse: NDArray[np.float32]
    #: Signs of shade, from 0 to 1, where the short wave was derived; 0 where it was given.
    cloud: NDArray[np.float32]
    moist: NDArray[np.float32]
    cooling: NDArray[np.float32]
    longwave: NDArray[np.float32]
    precipitation: NDArray[np.float32]
    snow_share: NDArray[np.float32]
    sun_elevation: NDArray[np.float32]
    sun_azimuth: NDArray[np.float32]
    observed: NDArray[np.float32]
    observed_state: NDArray[np.float32]


#: What `integrate` records each half hour.
TRACKS = ("temperature", "water", "snow", "ice", "frost")

# With fewer, the compiler unrolls the loops instead of vectorising them.
_LANES = 64
_AIR, _HUMIDITY, _WIND, _SHORTWAVE, _LONGWAVE, _OBSERVED = range(_DRIVERS := 6)
_BLOCK = np.dtype(
    [(name, "f8", _LANES) for name in (*_PROPERTIES, *_STORES, "precipitation", "snow_share", "underside")]
    + [(name, "f8", (_DRIVERS, _LANES)) for name in ("before", "after", "now")]
    + [
        (name, "f8", (LAYERS, _LANES))
        for name in ("temperature", "storage", "conductance", "inverse_diagonal", "source")
    ]
)

# Fused multiply-adds and reciprocals are allowed; assuming that there is no NaN is not.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "arcp", "nsz"}}
_inline = numba.njit(forceinline=True, **_OPTIONS)


def integrate(weather: Drivers, series: NDArray[np.intp], sites: NDArray, states: NDArray) -> NDArray:
    """Step each point from its state through its series of weather; gives TRACKS by point and half hour.

    `states` is left as it stands at the end.
    """
    count = len(sites)
    # The last block is filled up with copies of the last point.
    points = np.minimum(np.arange(-(-count // _LANES) * _LANES), count - 1).reshape(-1, _LANES)
    blocks = np.zeros(len(points), _BLOCK)
    for name in _PROPERTIES:
        blocks[name] = sites[name][points]
    for name in _STORES:
        blocks[name] = states[name][points]
    blocks["temperature"] = states["temperature"][points].swapaxes(1, 2)
    tracks = np.empty((len(TRACKS), points.size, weather.air.shape[1]), np.float32)
    _integrate(blocks, weather, series[points], sites["horizon"][points], tracks)
    for name in _STORES:
        states[name] = blocks[name].ravel()[:count]
    states["temperature"] = blocks["temperature"].swapaxes(1, 2).reshape(-1, LAYERS)[:count]
    return tracks[:, :count]


@kernels.njit(nogil=True, **_OPTIONS)
def _integrate(
    blocks: NDArray, weather: Drivers, series: NDArray, horizons: NDArray, tracks: NDArray
) -> None:
    for number in range(len(blocks)):
        block = blocks[number]
        _factorise(block)
        for time in range(tracks.shape[2]):
            _read_weather(block, weather, series[number], horizons[number], time)
            for substep in range(SUBSTEPS if time else 0):
                _step(block, (substep + 1) / SUBSTEPS)
            for i in range(_LANES):
                state = weather.observed_state[series[number, i], time]
                if state <= _SLUSH:
                    _follow_sensor(block, i, state)
                held = (block.temperature[0, i], block.water[i], block.snow[i], block.ice[i], block.frost[i])
                for track in range(len(held)):
                    tracks[track, number * _LANES + i, time] = held[track]


@_inline
def _factorise(block: Any) -> None:
    """Eliminate the implicit system from the bottom up, once: only its top row depends on the weather.

    `conductance` joins a layer to the next one down, or a bridge's lowest to the air. `inverse_diagonal` is
    the warming of a layer for each W m-2 that reaches it, when those below follow.
    """
    for i in range(_LANES):
        block.underside[i] = block.bridge[i] * (block.calm_exchange[i] + 2 * block.wind_exchange[i])
        for layer in range(LAYERS - 1, -1, -1):
            above, below = DEPTHS[max(layer - 1, 0)], DEPTHS[min(layer + 1, LAYERS - 1)]
            block.storage[layer, i] = HEAT_CAPACITY * block.depth[i] * (below - above) / 2 / SECONDS
            if layer == LAYERS - 1:
                block.conductance[layer, i] = drain = block.underside[i]
            else:
                top, bottom = block.depth[i] * DEPTHS[layer], block.depth[i] * below
                paved = bottom - top if block.bridge[i] else max(min(bottom, PAVEMENT) - top, 0.0)
                conductance = 1 / (
                    paved / block.conductivity[i] + (bottom - top - paved) / block.ground_conductivity[i]
                )
                block.conductance[layer, i] = conductance
                block.inverse_diagonal[layer + 1, i] = 1 / (
                    1 / block.inverse_diagonal[layer + 1, i] + conductance
                )
                drain = conductance * (1 - conductance * block.inverse_diagonal[layer + 1, i])
            block.inverse_diagonal[layer, i] = 1 / (block.storage[layer, i] + drain)


@_inline
def _read_weather(block: Any, weather: Drivers, series: NDArray, horizons: NDArray, time: int) -> None:
    """The next half hour's weather as the road meets it, among whatever hides the sun and the sky."""
    for driver in range(_DRIVERS):
        for i in range(_LANES):
            block.before[driver, i] = block.after[driver, i]
    for i in range(_LANES):
        at = (series[i], time)
        air, view, direct = weather.air[at], block.sky_view[i], float(weather.direct[at])
        if direct > 0:
            direct *= _sunlit_share(horizons, i, weather.sun_elevation[at], weather.sun_azimuth[at])
        block.after[_AIR, i] = air
        block.after[_HUMIDITY, i] = weather.humidity[at]
        block.after[_WIND, i] = weather.wind[at]
        sunshine = 1 - block.cloud_shade[i] * weather.cloud[at]
        sunshine *= 1 - block.moist_shade[i] * weather.moist[at]
        sunshine *= 1 - block.cooling_shade[i] * weather.cooling[at]
        block.after[_SHORTWAVE, i] = sunshine * (direct + view * weather.diffuse[at])
        block.after[_LONGWAVE, i] = view * weather.longwave[at] + (1 - view) * _emitted_longwave(air)
        block.after[_OBSERVED, i] = weather.observed[at]
        block.precipitation[i] = weather.precipitation[at] * SECONDS / 3600
        block.snow_share[i] = weather.snow_share[at]


@_inline
def _follow_sensor(block: Any, i: int, state: float) -> None:
    """The least change that makes the stores agree with the sensor. Water that stays liquid is salted."""
    before = block.snow[i] + block.ice[i] + block.frost[i]
    total = block.water[i] + before
    below = block.freezing_point[i] - block.temperature[0, i]
    water, frozen = 0.0, 0.0
    if state == _SLUSH:
        water, frozen = max(block.water[i], WET_SURFACE_MM), max(before, WET_SURFACE_MM)
        block.salt[i] = max(below, 0.0)
    elif state >= _FROST:
        frozen = max(total, 3 * SLIPPERY_MM if state == _FROST else WET_SURFACE_MM)
        block.salt[i] = _clip(below - SALT_MARGIN, 0.0, block.salt[i])
    elif state != _DRY:
        least = WET_SURFACE_MM if state == _WET else 3 * DAMP_MM
        water = _clip(total, least, 0.8 * WET_MM if state == _DAMP else RUN_OFF_FROM_MM)
        # Within a degree, the heat of freezing explains it as well. Only a measured frost is proof.
        if (below > 1 and not np.isnan(block.after[_OBSERVED, i])) or state == _TREATED:
            block.salt[i] = max(block.salt[i], max(below, 0.0) + SALT_MARGIN)
    block.water[i] = water
    block.snow[i] = frozen if state >= _SNOW else 0.0
    block.ice[i] = frozen if state == _ICE else 0.0
    block.frost[i] = frozen if state == _FROST else 0.0
    block.water_gained[i] += water + frozen - total
    block.heat_gained[i] -= FUSION * (frozen - before)


@_inline
def _sunlit_share(horizons: NDArray, i: int, elevation: float, azimuth: float) -> float:
    """The share of a half hour in which the sun clears the horizon; it passes in about ten degrees."""
    place = azimuth * SECTORS / 360
    sector = int(place)
    left, right = horizons[i, sector % SECTORS], horizons[i, (sector + 1) % SECTORS]
    return _clip(0.5 + (elevation - left - (place - sector) * (right - left)) / 10, 0.0, 1.0)


@_inline
def _step(block: Any, progress: float) -> None:
    """One backward Euler step: sweep up, settle the surface, sweep down."""
    for driver in range(_DRIVERS):
        for i in range(_LANES):
            before, after = block.before[driver, i], block.after[driver, i]
            # The first reading after a gap has none before it, and must still count.
            block.now[driver, i] = after if progress == 1 else before + progress * (after - before)
    last = LAYERS - 1
    for i in range(_LANES):
        held = block.storage[last, i] * block.temperature[last, i]
        block.source[last, i] = held + block.underside[i] * block.now[_AIR, i]
    for layer in range(last - 1, -1, -1):
        for i in range(_LANES):
            rising = (
                block.conductance[layer, i]
                * block.inverse_diagonal[layer + 1, i]
                * block.source[layer + 1, i]
            )
            block.source[layer, i] = block.storage[layer, i] * block.temperature[layer, i] + rising
    for i in range(_LANES):
        _settle_surface(block, i)
    for layer in range(1, LAYERS):
        for i in range(_LANES):
            sinking = block.conductance[layer - 1, i] * block.temperature[layer - 1, i]
            block.temperature[layer, i] = block.inverse_diagonal[layer, i] * (
                block.source[layer, i] + sinking
            )
    for i in range(_LANES):
        block.heat_gained[i] += (
            SECONDS * block.underside[i] * (block.now[_AIR, i] - block.temperature[last, i])
        )


@_inline
def _settle_surface(block: Any, i: int) -> None:
    """The surface temperature at which all fluxes balance, each taken as linear in it."""
    old, air, observed = block.temperature[0, i], block.now[_AIR, i], block.now[_OBSERVED, i]
    exchange = _exchange(block, i, old - air)
    falling, snowfall = _precipitate(block, i)
    # Sensible heat, the road's own emission, and rain and snow that take on the road's temperature.
    carried = exchange + (WATER_HEAT * (falling - snowfall) + ICE_HEAT * snowfall) / SECONDS
    slope = carried + block.emissivity[i] * 4 * _emitted_longwave(old) / (old + ZERO_CELSIUS)
    error = block.recent_error[i] + block.lasting_error[i]
    flux = _net_radiation(block, i, old) + carried * (air - old) + block.traffic_heat[i] + error
    inverse_diagonal = 1 / (1 / block.inverse_diagonal[0, i] + slope)
    dry = inverse_diagonal * (block.source[0, i] + flux + slope * old)

    latent = _evaporate(block, i, exchange, dry, inverse_diagonal)
    free = dry + inverse_diagonal * latent
    is_observed = observed == observed
    melting = _melt(block, i, observed if is_observed else free, inverse_diagonal)
    free += inverse_diagonal * melting
    new = observed if is_observed else free
    # The heat that it takes to hold the surface at the reading is the model's error.
    missing = (new - free) / inverse_diagonal
    _track_error(block, i, missing, is_observed)
    _clear(block, i)
    block.temperature[0, i] = new
    block.heat_gained[i] += SECONDS * (flux - slope * (new - old) + latent + missing)


@_inline
def _net_radiation(block: Any, i: int, surface: float) -> float:
    albedo = block.albedo[i] + (SNOW_ALBEDO - block.albedo[i]) * min(block.snow[i] / SNOW_COVER_MM, 1.0)
    return (1 - albedo) * block.now[_SHORTWAVE, i] + block.emissivity[i] * (
        block.now[_LONGWAVE, i] - _emitted_longwave(surface)
    )


@_inline
def _exchange(block: Any, i: int, excess: float) -> float:
    """Turbulent heat transfer in W m-2 K-1, for a road `excess` degrees warmer than the air."""
    wind_squared = block.now[_WIND, i] ** 2 + CONVECTION * max(excess, 0.0)
    damping = (wind_squared + 1) / (wind_squared + 1 + STABILITY * max(-excess, 0.0))
    return block.calm_exchange[i] + block.wind_exchange[i] * np.sqrt(wind_squared) * damping


@_inline
def _precipitate(block: Any, i: int) -> tuple[float, float]:
    falling = block.precipitation[i]
    snowfall = falling * block.snow_share[i]
    block.salt[i] *= 1 - min(falling / BRINE_MM + SECONDS / 3600 / SALT_HOURS, 1.0)
    block.water[i] += falling - snowfall
    block.snow[i] += snowfall
    block.water_gained[i] += falling
    block.heat_gained[i] -= FUSION * snowfall
    return falling, snowfall


@_inline
def _evaporate(block: Any, i: int, exchange: float, dry: float, inverse_diagonal: float) -> float:
    """Evaporation, sublimation, dew and hoar frost; gives their heat flux."""
    water, frozen = block.water[i], block.snow[i] + block.ice[i] + block.frost[i]
    icy = (dry < block.freezing_point[i] - block.salt[i]) & (water <= frozen)
    heat = VAPORISATION + FUSION if icy else VAPORISATION
    rate, offset = MAGNUS_ICE if icy else MAGNUS_WATER
    saturated = _saturation(dry, rate, offset)
    deficit = saturated - block.now[_HUMIDITY, i] / 100 * _saturation(block.now[_AIR, i], *MAGNUS_WATER)
    store = frozen if icy else water
    transfer = exchange / AIR_HEAT * 0.622 / block.pressure[i]
    transfer *= min(store / WET_SURFACE_MM, 1.0) if deficit > 0 else 1.0
    # Evaporation cools the road, and so slows itself.
    feedback = transfer * heat * inverse_diagonal * saturated * rate * offset / (offset + dry) ** 2
    lost = min(SECONDS * transfer * deficit / (1 + feedback), store)
    sublimated = lost if icy else 0.0
    _shrink_frozen(block, i, max(sublimated, 0.0))
    block.frost[i] -= min(sublimated, 0.0)
    block.water[i] -= lost - sublimated
    block.water_gained[i] -= lost
    block.heat_gained[i] += FUSION * sublimated
    return -heat * lost / SECONDS


@_inline
def _melt(block: Any, i: int, surface: float, inverse_diagonal: float) -> float:
    """Melt or freeze until the surface is at the freezing point or nothing is left; gives the heat flux."""
    frozen, above = block.snow[i] + block.ice[i] + block.frost[i], surface - block.freezing_point[i]
    excess = max(above, 0.0) + min(above + block.salt[i], 0.0)
    melted = _clip(excess / inverse_diagonal * SECONDS / FUSION, -block.water[i], frozen)
    # Ploughs take most of the snow from a salted road, so thawing it takes next to no heat.
    cleared = SALTED_CLEARING * frozen if excess == 0 else 0.0
    _shrink_frozen(block, i, cleared)
    block.water[i] += cleared
    block.heat_gained[i] += FUSION * cleared
    _shrink_frozen(block, i, max(melted, 0.0))
    block.ice[i] -= min(melted, 0.0)
    block.water[i] += melted
    return -melted * FUSION / SECONDS


@_inline
def _clear(block: Any, i: int) -> None:
    """Water runs off, and traffic and ploughs take a share of everything."""
    share = min(block.clearing[i] * SECONDS / 3600, 1.0)
    drained = max(RUN_OFF * (block.water[i] - RUN_OFF_FROM_MM), 0.0)
    drained += share * (block.water[i] - drained)
    scraped = share * (block.snow[i] + block.ice[i] + block.frost[i])
    _shrink_frozen(block, i, scraped)
    block.water[i] -= drained
    block.water_gained[i] -= drained + scraped
    block.heat_gained[i] += FUSION * scraped


@_inline
def _shrink_frozen(block: Any, i: int, amount: float) -> None:
    kept = max(1 - amount / max(block.snow[i] + block.ice[i] + block.frost[i], 1e-30), 0.0)
    # Traces would otherwise shrink into subnormal numbers, which are very slow.
    kept = kept if block.snow[i] + block.ice[i] + block.frost[i] > 1e-12 else 0.0
    block.snow[i] *= kept
    block.ice[i] *= kept
    block.frost[i] *= kept


@_inline
def _track_error(block: Any, i: int, missing: float, is_observed: bool) -> None:
    """Learn the error while there are readings, and let it fade when they stop."""
    hours = SECONDS / 3600
    recent, lasting = block.recent_error[i], block.lasting_error[i]
    shift = recent * hours / LASTING
    learned = recent + missing * hours / RECENT - shift
    block.recent_error[i] = learned if is_observed else recent * block.fading[i] / (block.fading[i] + hours)
    block.lasting_error[i] = lasting + shift if is_observed else lasting * (1 - hours / (2 * LASTING))


@_inline
def _saturation(temperature: float, rate: float, offset: float) -> float:
    """Vapour pressure in hPa. A series and four squarings stand in for exp, which does not vectorise."""
    x = rate * temperature / (offset + temperature) / 16
    return 6.11 * (1 + x * (1 + x / 2 * (1 + x / 3 * (1 + x / 4)))) ** 16


@_inline
def _emitted_longwave(temperature: float) -> float:
    return STEFAN_BOLTZMANN * (temperature + ZERO_CELSIUS) ** 4


@_inline
def _clip(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)
