"""How producers spell each variable, and how a user names one that roadgrid does not know."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

from roadgrid.cubes.errors import InputError

SCREEN, MAST, GROUND = (1.0, 3.0), (10.0, 10.0), (0.0, 0.0)
#: Levels that have no height of their own; a field on one counts as being at the ground.
UNLEVELLED = ("surface", "entireAtmosphere", "atmosphere", "atmosphereSingleLayer")
#: Levels that count as the ground for one variable only.
OWN_LEVELS = {"cloud_base_height": "cloudBase", "road_temperature": "road"}
AMOUNTS = ("precipitation", "snowfall")
FLUXES = ("shortwave_down", "longwave_down")


@dataclass(frozen=True)
class Spelling:
    """`names` say the level too, as `2t` does. `codes` and `standard_names` count only at `heights`.

    A code is GRIB 2's `discipline.category.number`, GRIB 1's number in WMO's table, or an ecCodes short
    name. The first of `names`, `codes` and `standard_names` that a file has is taken.
    """

    names: str
    codes: str
    standard_names: str
    heights: tuple[float, float] = GROUND


SPELLINGS = {
    "air_temperature": Spelling(
        "2t t2m air_temperature_2m tas T_2M TMP_2maboveground", "0.0.0 11 t", "air_temperature", SCREEN
    ),
    "dew_point_temperature": Spelling(
        "2d d2m td2m dew_point_temperature_2m TD_2M DPT_2maboveground",
        "0.0.6 17 dpt td",
        "dew_point_temperature",
        SCREEN,
    ),
    "road_temperature": Spelling("rdt", "", ""),
    "surface_temperature": Spelling(
        "skt air_temperature_0m T_G TMP_surface", "0.0.17 0.0.0 11 t", "surface_temperature air_temperature"
    ),
    "relative_humidity": Spelling(
        "2r r2 rh2m relative_humidity_2m hurs RELHUM_2M", "0.1.1 52 r", "relative_humidity", SCREEN
    ),
    "specific_humidity": Spelling(
        "2sh sh2 specific_humidity_2m huss", "0.1.0 51 q", "specific_humidity", SCREEN
    ),
    "surface_air_pressure": Spelling("sp", "0.3.0 1 pres", "surface_air_pressure"),
    "cloud_cover": Spelling("tcc clt CLCT", "0.6.1 71", "cloud_area_fraction"),
    "wind_speed": Spelling("10si si10 sfcWind", "0.2.1 32 ws", "wind_speed", MAST),
    "wind_from_direction": Spelling("10wdir wdir10", "0.2.0 31 wdir", "wind_from_direction", MAST),
    "eastward_wind": Spelling(
        "10u u10 uas U_10M x_wind_10m", "0.2.2 33 u", "eastward_wind x_wind grid_eastward_wind", MAST
    ),
    "northward_wind": Spelling(
        "10v v10 vas V_10M y_wind_10m", "0.2.3 34 v", "northward_wind y_wind grid_northward_wind", MAST
    ),
    "cloud_base_height": Spelling("cbh", "0.6.11", ""),
    "boundary_layer_height": Spelling("blh hpbl", "0.3.18 0.19.3 67", "atmosphere_boundary_layer_thickness"),
    "shortwave_down": Spelling(
        "ssrd dswrf sdswrf rsds",
        "0.4.7 0.4.3 117",
        "surface_downwelling_shortwave_flux_in_air surface_downwelling_shortwave_flux "
        "integral_wrt_time_of_surface_downwelling_shortwave_flux_in_air "
        "integral_of_surface_downwelling_shortwave_flux_in_air_wrt_time",
    ),
    "longwave_down": Spelling(
        "strd dlwrf sdlwrf rlds ATHD_S",
        "0.5.3",
        "surface_downwelling_longwave_flux_in_air surface_downwelling_longwave_flux "
        "integral_wrt_time_of_surface_downwelling_longwave_flux_in_air "
        "integral_of_surface_downwelling_longwave_flux_in_air_wrt_time",
    ),
    "precipitation": Spelling(
        "tp precipitation_amount_acc TOT_PREC",
        "0.1.8 0.1.52 61",
        "precipitation_amount lwe_thickness_of_precipitation_amount",
    ),
    "precipitation_rate": Spelling(
        "prate tprate", "0.1.7 0.1.52 59", "lwe_precipitation_rate precipitation_flux"
    ),
    "snowfall": Spelling(
        "sf snowfall_amount_acc", "0.1.53", "snowfall_amount lwe_thickness_of_snowfall_amount"
    ),
    "precipitation_type": Spelling("ptype", "0.1.19", ""),
    "crain": Spelling("crain CRAIN_surface", "0.1.33", ""),
    "cfrzr": Spelling("cfrzr CFRZR_surface", "0.1.34", ""),
    "cicep": Spelling("cicep CICEP_surface", "0.1.35", ""),
    "csnow": Spelling("csnow CSNOW_surface", "0.1.36", ""),
    "elevation": Spelling(
        "orog HSURF surface_geopotential altitude",
        "0.3.6 0.3.5 0.3.4 2.0.7 6 7 8 z",
        "surface_altitude surface_geopotential",
    ),
    "land_fraction": Spelling("lsm FR_LAND", "2.0.0 81", "land_area_fraction land_binary_mask"),
}


@dataclass(frozen=True)
class Parameter:
    """A user's name for a field, from `CODE[@LEVEL][:UNIT]`.

    >>> Parameter.parse("road_temperature", "192.0.4@surface:K")
    Parameter(name='road_temperature', code='192.0.4', level='surface', units='K')
    """

    name: str
    code: str
    level: str | None = None
    units: str | None = None

    @classmethod
    def parse(cls, name: str, text: str) -> Self:
        if not name or not (parts := re.fullmatch(r"([^@:=]+)(?:@([^@:]+))?(?::(.+))?", text.strip())):
            raise InputError(
                f"The parameter '{name}={text}' cannot be read. Write NAME=CODE[@LEVEL][:UNIT], "
                "like road_temperature=t@0 or road_temperature=192.0.4:K."
            )
        return cls(name.strip(), *parts.groups())


def named_parameters(parameters: Mapping[str, str] | Iterable[str] | None) -> list[Parameter]:
    """Parameters from a mapping of names to codes, or from words like `NAME=CODE`."""
    pairs = (
        parameters.items()
        if isinstance(parameters, Mapping)
        else (word.partition("=")[::2] for word in parameters or ())
    )
    return [Parameter.parse(name, text) for name, text in pairs]
