"""A road conditions model: heat conduction under an energy balance, with water, snow, ice and frost."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.times import HOUR
from roadgrid.cubes.variables import ROAD_STATES
from roadgrid.options.base import option
from roadgrid.road.surface import column, radiation
from roadgrid.road.surface.calibration import Parameter
from roadgrid.road.surface.column import DAMP_MM, SLIPPERY_MM, WET_MM
from roadgrid.road.surface.model import SurfaceModel
from roadgrid.road.surface.timelines import ground_depths

_HORIZONS = [f"horizon_{azimuth:03d}" for azimuth in range(0, 360, 360 // column.SECTORS)]
_PARAMETERS = {
    "albedo": Parameter("share of short-wave radiation reflected", "1", 0.15, 0.02, 0.7, 0.08),
    "emissivity": Parameter("emissivity of the surface", "1", 0.95, 0.5, 1),
    "sky_view": Parameter("share of the sky that the road sees", "1", 0.85, 0.1, 1, 0.2),
    "cloud_shade": Parameter("further short-wave loss under an overcast sky", "1", 0.15, -1, 0.9, 0.2),
    "moist_shade": Parameter("further short-wave loss in saturated air", "1", 0.0, -1, 0.9, 0.3),
    "cooling_shade": Parameter("further short-wave loss while the air cools", "1", 0.0, 0, 1, 0.5),
    "conductivity": Parameter("conductivity of the pavement", "W m-1 K-1", 1.7, 0.4, 5, 0.6),
    "ground_conductivity": Parameter("conductivity of the ground", "W m-1 K-1", 1.5, 0.2, 5, 0.6),
    "wind_exchange": Parameter("heat exchange for each m s-1 of wind", "J m-3 K-1", 3.0, 0.2, 12, 1.5),
    "calm_exchange": Parameter("heat exchange in calm air", "W m-2 K-1", 7.0, 0.5, 30, 4),
    "traffic_heat": Parameter("heat from traffic and buildings", "W m-2", 5.0, -50, 100, 15),
    "clearing": Parameter("share of water, snow and ice that traffic takes away", "h-1", 0.15, 0, 6),
    "freezing_point": Parameter("freezing point of the water on the road", "degC", 0.0, -50, 0),
    "bridge": Parameter("1 on a bridge", "1", 0.0, 0, 1),
    "deck_thickness": Parameter("thickness of a bridge", "m", 0.5, 0.05, 4),
} | {name: Parameter("height of the horizon", "degree", 0.0, 0, 90, 15, start=45) for name in _HORIZONS}

#: Deep enough, in m, to hold the summer's heat into the winter.
_GROUND = 4.0
#: A road rests this many degrees under the freezing point while it freezes or thaws. At exactly 0 degC,
#: rounding would decide whether it counts as frost, and the alert code would call it safe.
_PLATEAU = 0.001
#: In K, and more with depth: a ground sensor further from the surface's mean is at fault.
_GROUND_RANGE, _RANGE_A_METRE = 15.0, 20.0


class HeatBalance(SurfaceModel):
    """Fifteen layers of road, warmed and cooled by radiation, the air, and water as it changes phase."""

    name: ClassVar[str] = "heat-balance"
    needs: ClassVar[tuple[str, ...]] = ("air_temperature", "relative_humidity", "wind_speed")

    spin_up_hours: float = option(
        48.0, "H", "The hours before a run in which the model follows the observations.", ge=1, le=720
    )
    fading_hours: float = option(3.0, "H", "The hours in which the latest error falls to 37 %.", ge=0)

    def _parameters(self) -> dict[str, Parameter]:
        return _PARAMETERS

    @property
    def spin_up(self) -> pd.Timedelta:
        return self.spin_up_hours * HOUR

    def _surface(self, weather: xr.Dataset, site: xr.Dataset, sensors: xr.Dataset) -> xr.Dataset:
        drivers = _drivers(weather, sensors)
        names = [*_PARAMETERS, "elevation"]
        depths = ground_depths(sensors)

        def run(*arrays: NDArray) -> tuple[NDArray, ...]:
            series, rest = np.broadcast_arrays(*arrays[: len(drivers)]), arrays[len(drivers) :]
            shape = series[0].shape
            sites = self._sites(dict(zip(names, rest, strict=False)), shape[:-1])
            ground: dict[float, NDArray] = {}
            for depth, readings in zip(depths.values(), rest[len(names) :], strict=True):
                usual = _usual(np.broadcast_to(readings, shape))
                ground[depth] = np.where(np.isnan(usual), ground.get(depth, np.nan), usual)
            tracks = _integrate(_as_kernel_drivers(series), np.arange(sites.size), sites.ravel(), ground)
            tracks = tracks.reshape(-1, *shape)
            return (tracks[0], _state(*tracks), tracks[1], tracks[2:].sum(axis=0))

        results = xr.apply_ufunc(
            run,
            *drivers,
            *(site[name] for name in names),
            *(sensors[name] for name in depths),
            input_core_dims=[["lead"]] * len(drivers) + [[]] * len(names) + [["lead"]] * len(depths),
            output_core_dims=[["lead"]] * 4,
            dask="parallelized",
            output_dtypes=[np.float32] * 4,
            keep_attrs=False,
        )
        road = xr.Dataset(
            dict(zip(("road_temperature", "road_state", "water", "frozen_water"), results, strict=True))
        )
        road["water"].attrs = {"long_name": "liquid water on the road", "units": "mm"}
        road["frozen_water"].attrs = {"long_name": "snow, ice and frost on the road, as water", "units": "mm"}
        return road

    def _predictor(
        self, weather: xr.Dataset, site: xr.Dataset, names: list[str]
    ) -> Callable[[NDArray], NDArray]:
        series = _as_kernel_drivers(
            [driver.transpose("station", "run", "lead").values for driver in _drivers(weather, xr.Dataset())]
        )
        fixed = {str(name): values.values[:, None] for name, values in site.items()}

        def predict(trials: NDArray) -> NDArray:
            stations, count, _ = trials.shape
            sites = self._sites(
                fixed | dict(zip(names, trials.transpose(2, 0, 1), strict=True)), (stations, count)
            )
            return _integrate(series, np.arange(stations).repeat(count), sites.ravel(), {})[0].reshape(
                stations, count, -1
            )

        return predict

    def _sites(self, values: dict[str, NDArray], shape: tuple[int, ...]) -> NDArray:
        sites = np.zeros(shape, column.SITE)
        for name in set(values) & set(column.SITE.names or ()):
            sites[name] = values[name]
        for sector, name in enumerate(_HORIZONS):
            sites["horizon"][..., sector] = values[name]
        sites["bridge"] = values["bridge"] >= 0.5
        sites["freezing_point"] -= _PLATEAU
        sites["depth"] = np.where(sites["bridge"], values["deck_thickness"], _GROUND)
        sites["pressure"] = 1013.25 * np.exp(-values["elevation"] / 8200)
        sites["fading"] = self.fading_hours
        return sites


def _drivers(weather: xr.Dataset, sensors: xr.Dataset) -> list[xr.DataArray]:
    """The fields of `column.Drivers`, in its order."""
    shortwave = weather["shortwave_down"]
    diffuse = shortwave * radiation.diffuse_share(shortwave, weather["sun_elevation"])
    return [
        *(weather[name] for name in HeatBalance.needs),
        shortwave - diffuse,
        diffuse,
        *(sign * weather["is_shortwave_derived"] for sign in radiation.signs_of_shade(weather)),
        *(weather[name] for name in ("longwave_down", "precipitation_rate", "snow_share")),
        *(weather[name] for name in ("sun_elevation", "sun_azimuth")),
        *(sensors.get(name, xr.full_like(shortwave, np.nan)) for name in ("road_temperature", "road_state")),
    ]


def _as_kernel_drivers(drivers: list[NDArray] | tuple[NDArray, ...]) -> column.Drivers:
    return column.Drivers(
        *(np.require(driver, np.float32, ["C", "W"]).reshape(-1, driver.shape[-1]) for driver in drivers)
    )


def _integrate(
    weather: column.Drivers, series: NDArray, sites: NDArray, ground: dict[float, NDArray]
) -> NDArray:
    states = np.zeros(len(sites), column.STATE)
    states["temperature"] = _initial_profile(_initial_temperature(weather)[series], sites, ground)
    return column.integrate(weather, series, sites, states)


def _usual(readings: NDArray) -> NDArray:
    """Each series' median, since nothing checks a ground sensor's readings."""
    rows = readings.reshape(-1, readings.shape[-1])
    return np.ma.median(np.ma.masked_invalid(rows), axis=1).filled(np.nan)


def _initial_profile(surface: NDArray, sites: NDArray, ground: dict[float, NDArray]) -> NDArray:
    """Straight lines through the temperatures measured in the `ground`; constant below the deepest."""
    layers = column.DEPTHS * sites["depth"][:, None]
    profile = np.broadcast_to(surface[:, None], layers.shape)
    above = np.zeros((len(sites), 1))
    for depth, mean in sorted(ground.items()):
        usable = ((abs(mean - surface) < _GROUND_RANGE + _RANGE_A_METRE * depth) & (depth < sites["depth"]))[
            :, None
        ]
        share = ((layers - above) / (depth - above)).clip(0, 1)
        profile = np.where(usable, profile + share * (mean[:, None] - profile), profile)
        above = np.where(usable, depth, above)
    return profile


def _initial_temperature(weather: column.Drivers) -> NDArray:
    """The column starts at the surface's two-day mean: as observed, or as radiation and air suggest."""
    air, direct, diffuse, longwave, observed = (
        driver[:, :96]
        for driver in (weather.air, weather.direct, weather.diffuse, weather.longwave, weather.observed)
    )
    net = (0.85 * (direct + diffuse) + longwave - radiation.black_body(air)).mean(axis=1)
    seen = ~np.isnan(observed)
    # A few readings say more about their hour than about the day, so the unobserved hours count too.
    return np.where(seen, observed, air + net[:, None] / 20).mean(axis=1)


def _state(temperature: NDArray, water: NDArray, snow: NDArray, ice: NDArray, frost: NDArray) -> NDArray:
    frozen = snow + ice + frost
    slippery = frozen >= SLIPPERY_MM
    rules = {
        "slush": slippery & (water >= WET_MM) & (snow >= ice),
        "snow": slippery & (snow >= ice) & (snow >= frost),
        "ice": slippery & (ice >= frost),
        "frost": slippery,
        "treated": (water >= DAMP_MM) & (temperature < -0.01),
        "wet": water >= WET_MM,
        "damp": water >= DAMP_MM,
    }
    codes = [np.float32(ROAD_STATES.index(name)) for name in rules]
    return np.select(list(rules.values()), codes, np.float32(ROAD_STATES.index("dry")))
