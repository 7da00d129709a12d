"""What a user can set about an ice forecast."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from roadgrid.cubes.times import HOUR, as_duration, as_time, iso
from roadgrid.cubes.variables import cf_attributes

#: The lengths of training window, in days, that the paper tries.
WINDOWS = tuple(range(5, 61, 5))

Positive = Annotated[float, Field(gt=0)]
_Hour = Annotated[float, Field(ge=0, le=24)]


class _Checked(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class IcePriors(_Checked):
    """What is believed before the training window is seen. The defaults say little: that the forecast is
    about right. Latitude and longitude are in degrees and heights in m, each less the network's mean."""

    #: Of temperature on 1, its forecast, latitude, longitude and height.
    temperature_mean: tuple[float, float, float, float, float] = (0, 1, 0, 0, 0)
    temperature_sd: tuple[Positive, Positive, Positive, Positive, Positive] = (20, 1, 10, 10, 0.02)
    #: The inverse gamma distribution of the variance that the regression leaves, in degC squared.
    variance_shape: Annotated[float, Field(gt=1)] = 1.5
    variance_scale: Positive = 2
    #: Of the latent variable on 1, the cube root of the forecast amount in mm, and height.
    precipitation_mean: tuple[float, float, float] = (-1, 1.5, 0)
    precipitation_sd: tuple[Positive, Positive, Positive] = (1.5, 1.5, 0.003)
    #: The variogram of temperature, in degC squared and km; what is left out is fitted on the window.
    nugget: Annotated[float, Field(ge=0)] | None = None
    range: Positive | None = None


class IceSettings(_Checked):
    """The settings of `forecast_ice`; docs/ice.md explains each."""

    model: Literal["auto", "marginal", "spatial"] = "auto"
    variable: str = "air_temperature"
    persistence: bool = False
    period: str | float | None = None
    leads: tuple[str | float, ...] = ()
    wet_from: Positive = 0.254
    window: Annotated[int, Field(ge=1, le=120)] | Literal["search"] = 20
    priors: IcePriors | None = None
    priors_until: str | None = None
    cost_loss: Annotated[float, Field(gt=0, lt=1)] = 0.1
    spacing: Positive = 1.5
    corridor: Positive = 3
    dusk: _Hour = 18
    dawn: _Hour = 8
    draws: Annotated[int, Field(ge=100, le=1_000_000)] = 10_000
    chains: Annotated[int, Field(ge=2)] = 4
    iterations: Annotated[int, Field(ge=10)] = 150
    sampled_stations: Annotated[int, Field(ge=1)] = 32
    seed: Annotated[int, Field(ge=0)] = 0

    @field_validator("variable")
    @classmethod
    def _can_freeze(cls, variable: str) -> str:
        if cf_attributes(variable).get("units", "degC") != "degC":
            raise ValueError("it must be a temperature, such as road_temperature")
        return variable

    @field_validator("period", mode="before")
    @classmethod
    def _as_hours(cls, period: Any) -> float | None:
        if period is not None and not as_duration(period):
            raise ValueError("it must be longer than zero")
        return None if period is None else as_duration(period) / HOUR

    @field_validator("leads", mode="before")
    @classmethod
    def _in_hours(cls, leads: Any) -> list[float]:
        each = leads.split(",") if isinstance(leads, str) else np.atleast_1d(np.array(leads, object))
        return sorted({as_duration(lead) / HOUR for lead in each})

    @field_validator("priors_until", mode="before")
    @classmethod
    def _as_text(cls, time: Any) -> str | None:
        return None if time is None else iso(as_time(time))

    @model_validator(mode="before")
    @classmethod
    def _model_for_a_period(cls, given: Any) -> Any:
        return {"model": "spatial"} | given if isinstance(given, dict) and given.get("period") else given

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.model == "auto" and self.period:
            raise ValueError(
                "The model auto forecasts the temperature at a moment, not its minimum over a period. "
                "Leave out the period, or choose the model spatial"
            )
        if self.priors and self.priors_until:
            raise ValueError("Give either priors or priors_until, not both")
        return self
