"""The heat-balance kernel in plain NumPy, vectorised over points: its check, and its rival for speed."""

import numpy as np

from roadgrid.road.surface import column as c
from roadgrid.road.surface.radiation import black_body


def integrate(weather, sites, states):
    """As `column.integrate`, where each point has its own series of weather."""
    site = {name: sites[name].copy() for name in sites.dtype.names}
    state = {name: states[name].T.copy() for name in states.dtype.names}
    weather = c.Drivers(*(np.ascontiguousarray(driver.T) for driver in weather))
    layers, before, tracks = _layers(site), None, []
    for time in range(len(weather.air)):
        after = _met_by_the_road(c.Drivers(*(driver[time] for driver in weather)), site)
        for substep in range(c.SUBSTEPS if time else 0):
            share = (substep + 1) / c.SUBSTEPS
            falling = weather.precipitation[time] * c.SECONDS / 3600, weather.snow_share[time]
            _step(state, site, layers, after if share == 1 else before + share * (after - before), falling)
        before = after
        tracks.append(np.float32([state["temperature"][0], *(state[name] for name in c.TRACKS[1:])]))
    return np.moveaxis(tracks, 0, -1)


def _layers(site):
    """The tridiagonal system below the surface never changes, so it is eliminated once."""
    depths = c.DEPTHS[:, None] * site["depth"]
    gaps, nothing = np.diff(depths, axis=0), np.zeros((1, len(site["depth"])))
    storage = c.HEAT_CAPACITY * (np.vstack([gaps, nothing]) + np.vstack([nothing, gaps])) / 2 / c.SECONDS
    paved = np.where(site["bridge"], gaps, (c.PAVEMENT - depths[:-1]).clip(0, gaps))
    link = 1 / (paved / site["conductivity"] + (gaps - paved) / site["ground_conductivity"])
    underside = site["bridge"] * (site["calm_exchange"] + 2 * site["wind_exchange"])
    diagonal = storage + np.vstack([link, underside]) + np.vstack([nothing, link])
    for layer in reversed(range(c.LAYERS - 1)):
        diagonal[layer] -= link[layer] ** 2 / diagonal[layer + 1]
    return storage, link, underside, diagonal


def _met_by_the_road(now, site):
    place, points = now.sun_azimuth * c.SECTORS / 360, np.arange(len(now.air))
    left, right = (site["horizon"][points, (place.astype(int) + side) % c.SECTORS] for side in (0, 1))
    sunlit = (0.5 + (now.sun_elevation - left - place % 1 * (right - left)) / 10).clip(0, 1)
    view = site["sky_view"]
    shades = (1 - site[f"{sign}_shade"] * getattr(now, sign) for sign in ("cloud", "moist", "cooling"))
    sunshine = np.prod(list(shades), axis=0) * (now.direct * sunlit + view * now.diffuse)
    sky = view * now.longwave + (1 - view) * black_body(now.air)
    return np.array([now.air, now.humidity, now.wind, sunshine, sky, now.observed])


def _step(state, site, layers, now, falling):
    (storage, link, underside, diagonal), temperature = layers, state["temperature"]
    source = storage * temperature
    source[-1] += underside * now[0]
    for layer in reversed(range(c.LAYERS - 1)):
        source[layer] += link[layer] * source[layer + 1] / diagonal[layer + 1]
    temperature[0] = _surface(state, site, now, falling, source[0], diagonal[0])
    for layer in range(1, c.LAYERS):
        temperature[layer] = (source[layer] + link[layer - 1] * temperature[layer - 1]) / diagonal[layer]
    share = np.minimum(site["clearing"] * c.SECONDS / 3600, 1)
    state["water"] -= np.maximum(c.RUN_OFF * (state["water"] - c.RUN_OFF_FROM_MM), 0)
    for name in c.TRACKS[1:]:
        state[name] *= 1 - share


def _surface(state, site, now, falling, source, diagonal):
    (air, humidity, wind, sunshine, sky, observed), old = now, state["temperature"][0]
    stirring = wind**2 + c.CONVECTION * np.maximum(old - air, 0)
    damping = (stirring + 1) / (stirring + 1 + c.STABILITY * np.maximum(air - old, 0))
    exchange = site["calm_exchange"] + site["wind_exchange"] * np.sqrt(stirring) * damping
    falling, snowfall = falling[0], falling[0] * falling[1]
    state["water"] += falling - snowfall
    state["snow"] += snowfall

    carried = exchange + (c.WATER_HEAT * (falling - snowfall) + c.ICE_HEAT * snowfall) / c.SECONDS
    albedo = site["albedo"] + (c.SNOW_ALBEDO - site["albedo"]) * np.minimum(
        state["snow"] / c.SNOW_COVER_MM, 1
    )
    glow = black_body(old)
    flux = (1 - albedo) * sunshine + site["emissivity"] * (sky - glow) + carried * (air - old)
    flux += site["traffic_heat"] + state["recent_error"] + state["lasting_error"]
    slope = carried + 4 * site["emissivity"] * glow / (old + 273.15)
    give = 1 / (diagonal + slope)
    free = give * (source + flux + slope * old)
    free += give * _evaporate(state, site, air, humidity, exchange, free, give)

    seen = ~np.isnan(observed)
    possible = (np.where(seen, observed, free) - site["freezing_point"]) / give * c.SECONDS / c.FUSION
    melted = possible.clip(-state["water"], _frozen(state))
    _take_frozen(state, np.maximum(melted, 0))
    state["ice"] -= np.minimum(melted, 0)
    state["water"] += melted
    free -= give * melted * c.FUSION / c.SECONDS

    hours, recent, lasting = c.SECONDS / 3600, state["recent_error"], state["lasting_error"]
    shift = recent * hours / c.LASTING
    learned = recent + (observed - free) / give * hours / c.RECENT - shift
    state["recent_error"] = np.where(seen, learned, recent * site["fading"] / (site["fading"] + hours))
    state["lasting_error"] = np.where(seen, lasting + shift, lasting * (1 - hours / (2 * c.LASTING)))
    return np.where(seen, observed, free)


def _evaporate(state, site, air, humidity, exchange, surface, give):
    frozen = _frozen(state)
    icy = (surface < site["freezing_point"]) & (state["water"] <= frozen)
    heat, store = c.VAPORISATION + c.FUSION * icy, np.where(icy, frozen, state["water"])
    rate, offset = np.where(icy, 22.587, 17.625), np.where(icy, 273.86, 243.04)
    saturated = 6.11 * np.exp(rate * surface / (offset + surface))
    deficit = saturated - humidity / 100 * 6.11 * np.exp(17.625 * air / (243.04 + air))
    transfer = exchange / c.AIR_HEAT * 0.622 / site["pressure"]
    transfer *= np.where(deficit > 0, np.minimum(store / c.WET_SURFACE_MM, 1), 1)
    feedback = transfer * heat * give * saturated * rate * offset / (offset + surface) ** 2
    lost = np.minimum(c.SECONDS * transfer * deficit / (1 + feedback), store)
    _take_frozen(state, np.maximum(lost * icy, 0))
    state["frost"] -= np.minimum(lost * icy, 0)
    state["water"] -= lost * ~icy
    return -heat * lost / c.SECONDS


def _frozen(state):
    return state["snow"] + state["ice"] + state["frost"]


def _take_frozen(state, amount):
    kept = np.maximum(1 - amount / np.maximum(_frozen(state), 1e-30), 0)
    for name in ("snow", "ice", "frost"):
        state[name] *= kept
