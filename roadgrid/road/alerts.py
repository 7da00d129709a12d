"""The ice alert code of Del Vecchio et al. (2020), and a warning that names the cause of a slippery road."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from roadgrid.cubes.derived import derive
from roadgrid.cubes.pairing import valid_times
from roadgrid.cubes.physics import frost_point
from roadgrid.cubes.variables import PRECIPITATION_TYPES, ROAD_STATES, SLIPPERY_STATES
from roadgrid.quality.thresholds import WARMEST_SLIPPERY_ROAD

ALERTS = ("none", "low", "medium", "high")
#: Why a road is slippery.
CAUSES = ("none", "hoar_frost", "refreezing", "snow", "freezing_rain")
#: What a road forecast holds that follows from its temperature.
ALERT_VARIABLES = ("ice_alert", "ice_warning")
#: In K: how much colder than in the model a salted road may be before it gets a warning.
_SALT_RESERVE = 1.0

# Table 4. Rows: humidity under 40, 80 and 95 %, and above.
# Columns: to -6.8, under -3.1 and 0 degC, and above.
_TABLE = np.array([[1, 1, 0, 0], [2, 2, 1, 0], [2, 2, 1, 0], [3, 2, 1, 0]], np.float32)
_HUMIDITIES = np.array([40, 80, 95], np.float32)
_VERY_COLD, _COLD = np.float32(-6.8), np.float32(-3.1)


def _look_up(temperature: NDArray, humidity: NDArray) -> NDArray[np.float32]:
    # Cubes are single precision; comparing in it keeps -3.1 on its boundary whichever way it was stored.
    temperature, humidity = np.asarray(temperature, np.float32), np.asarray(humidity, np.float32)
    column = (temperature > _VERY_COLD).astype(np.int8) + (temperature >= _COLD) + (temperature >= 0)
    code = _TABLE[np.digitize(humidity, _HUMIDITIES), column]
    return np.where(np.isnan(temperature) | np.isnan(humidity) & (temperature < 0), np.float32(np.nan), code)


def ice_alert(road_temperature: xr.DataArray, relative_humidity: xr.DataArray) -> xr.DataArray:
    """The risk of ice from 0 (none) to 3 (high); missing where it cannot be told.

    - `road_temperature`: The temperature of the road's surface, in degC.
    - `relative_humidity`: The relative humidity of the air, in %.

    >>> ice_alert(xr.DataArray([1.0, -1.0, -5.0, -8.0]), xr.DataArray(97.0)).values
    array([0., 1., 2., 3.], dtype=float32)
    """
    code = xr.apply_ufunc(
        _look_up,
        road_temperature,
        relative_humidity,
        dask="parallelized",
        output_dtypes=[np.float32],
        keep_attrs=False,
    )
    return code.rename("ice_alert").assign_attrs(
        long_name="risk of ice", flag_values=list(range(len(ALERTS))), flag_meanings=" ".join(ALERTS)
    )


def ice_warning(road: xr.Dataset) -> xr.DataArray:
    """By lead, which of the `CAUSES` makes the road of a road model slippery."""
    inputs = [
        road[name]
        for name in ("road_temperature", "dew_point_temperature", "road_state", "precipitation_type")
    ]
    cause = xr.apply_ufunc(
        _cause,
        *inputs,
        input_core_dims=[["lead"]] * len(inputs),
        output_core_dims=[["lead"]],
        dask="parallelized",
        output_dtypes=[np.float32],
        keep_attrs=False,
    )
    return with_cause_attributes(cause.transpose(*inputs[0].dims).rename("ice_warning"))


def with_cause_attributes(cause: xr.DataArray) -> xr.DataArray:
    return cause.assign_attrs(
        long_name="likely cause of a slippery road",
        flag_values=list(range(len(CAUSES))),
        flag_meanings=" ".join(CAUSES),
    )


def commonest_cause(cause: xr.DataArray, *dims: str) -> xr.DataArray:
    """The name of the cause that most warnings have along some dimensions; of equals, the more dangerous."""
    named = CAUSES[:0:-1]
    counts = xr.concat([(cause == CAUSES.index(name)).sum(dims) for name in named], "name")
    names = counts.isel(name=0).copy(data=np.array(named, object)[counts.argmax("name").values])
    return names.where(counts.any("name"), "none").drop_attrs()


def _cause(temperature: NDArray, dew_point: NDArray, state: NDArray, falling: NDArray) -> NDArray[np.float32]:
    def road_is(*names: str) -> NDArray:
        return np.isin(state, [ROAD_STATES.index(name) for name in names])

    def falls(*names: str) -> NDArray:
        return np.isin(falling, [PRECIPITATION_TYPES.index(name) for name in names])

    # The temperature may be a corrected one, which the state knows nothing of.
    freezes = (temperature <= 0) & ~road_is("treated")
    glazing = falls("freezing_rain") | falls("rain") & freezes
    for lead in range(1, glazing.shape[-1]):
        glazing[..., lead] |= glazing[..., lead - 1] & (state[..., lead] == ROAD_STATES.index("ice"))
    rules = {
        "freezing_rain": glazing,
        "snow": road_is("snow", "slush") | falls("snow", "sleet", "ice_pellets") & freezes,
        "refreezing": road_is("ice") | road_is("damp", "wet") & freezes,
        "hoar_frost": road_is("frost") | freezes & (temperature <= frost_point(dew_point)),
    }
    cause = np.select(list(rules.values()), [np.float32(CAUSES.index(name)) for name in rules], np.float32(0))
    # A model without water, such as skin, cannot say that a frozen road is dry.
    is_open = freezes & road_is("unknown") & (cause == 0)
    return np.where(np.isnan(temperature) | is_open, np.float32(np.nan), cause)


def with_temperature(road: xr.Dataset, temperature: xr.DataArray) -> xr.Dataset:
    """A road forecast with another temperature, such as the corrected one, and the alerts that follow."""
    alert = ice_alert(temperature, derive(road, "relative_humidity")).transpose(*temperature.dims)
    changed = road.assign(road_temperature=temperature, ice_alert=alert)
    if "precipitation_type" not in road:
        return changed
    state = road["road_state"]
    # The model shows only that the salt holds at its own temperature.
    salt_fails = (state == ROAD_STATES.index("treated")) & (
        temperature < road["road_temperature"] - _SALT_RESERVE
    )
    is_frozen = state.isin([ROAD_STATES.index(name) for name in SLIPPERY_STATES])
    thaws = is_frozen & (temperature > WARMEST_SLIPPERY_ROAD)
    state = state.where(~(salt_fails | thaws), ROAD_STATES.index("wet"))
    return changed.assign(ice_warning=ice_warning(changed.assign(road_state=state)))


def coldest_moments(road: xr.Dataset) -> xr.Dataset:
    """Each station's coldest moment, hours of frost and worst alert, in a simulation or the last run."""
    if "run" in road.dims:
        road = road.isel(run=-1).load()
        road = road.assign_coords(time=valid_times(road)).swap_dims(lead="time")
    else:
        road = road.sel(time=road["time"].dt.minute % 30 == 0)
    road = road.dropna("station", how="all", subset=["road_temperature"])
    temperature = road["road_temperature"]
    summary = {
        "lowest": temperature.min("time"),
        "at": temperature.idxmin("time").drop_attrs(),
        "frost_hours": (temperature <= 0).astype("float32").integrate("time", datetime_unit="h").drop_attrs(),
        "ice_alert": road["ice_alert"].max("time", keep_attrs=True),
    }
    if "ice_warning" in road:
        summary["ice_warning"] = road["ice_warning"].max("time", keep_attrs=True)
    return xr.Dataset(summary)
