"""The options for forecasting the road, its ice and its salt."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from roadgrid.cubes.errors import InputError
from roadgrid.options.base import Options, Several, in_hours, option
from roadgrid.options.spelling import current_spelling, spell

#: The step between the leads that get an alert map.
MAPS_EVERY = "3h"

_Positive = Annotated[float, Field(gt=0)]


def spell_setting(name: str, value: Any) -> str:
    """A setting without a flag or a recipe key of its own, as the caller would give it."""
    return spell(name, value) if current_spelling().style == "keyword" else spell("settings", {name: value})


def _as_hours(duration: Any) -> float:
    from roadgrid.cubes.times import as_duration

    return in_hours(as_duration(duration))


_Hours = Annotated[float, BeforeValidator(_as_hours)]


class IcePriors(Options):
    """What is believed before the training window is seen. The defaults say little: that the forecast is
    about right. Latitude and longitude are in degrees and heights in m, each less the network's mean."""

    temperature_mean: tuple[float, float, float, float, float] = option(
        (0, 1, 0, 0, 0),
        "",
        "The means of a0 to a4, in degC: the constant, and the change for each degC of the forecast, "
        "degree of latitude and longitude, and m of height.",
    )
    temperature_sd: tuple[_Positive, _Positive, _Positive, _Positive, _Positive] = option(
        (20, 1, 10, 10, 0.02), "", "The standard deviations of a0 to a4, in the same units."
    )
    variance_shape: float = option(
        1.5, "", "The shape of the residual variance's inverse gamma prior, a pure number.", gt=1
    )
    variance_scale: float = option(2, "", "The scale of that prior, in degC squared.", gt=0)
    precipitation_mean: tuple[float, float, float] = option(
        (-1, 1.5, 0),
        "",
        "The means of b0 to b2 of the latent field: the constant, and the change for each cube root of a "
        "mm and each m of height.",
    )
    precipitation_sd: tuple[_Positive, _Positive, _Positive] = option(
        (1.5, 1.5, 0.003), "", "The standard deviations of b0 to b2, in the same units."
    )
    nugget: float | None = option(None, "", "The temperature's nugget, in degC squared; else fitted.", ge=0)
    range: float | None = option(None, "", "The temperature's range, in km; else fitted.", gt=0)


class IceOptions(Options):
    """The settings of an ice forecast that have flags of their own."""

    event: Literal["ice", "slippery"] = option(
        "ice",
        "",
        "ice is frost with precipitation. slippery is frost, ice, snow or slush as the road's sensors "
        "report it.",
    )
    model: Literal["auto", "marginal", "spatial"] = option(
        "auto", "", "The statistical model. With a period it is spatial unless you choose another."
    )
    variable: str = option(
        "air_temperature",
        "V",
        "The temperature that must freeze. For the event slippery it is road_temperature.",
    )
    persistence: bool = option(False, "", "Forecast from the observations alone, without a weather model.")
    cost_loss: float = option(0.1, "R", "Treat above this probability, the cost over the loss.", gt=0, lt=1)

    @model_validator(mode="before")
    @classmethod
    def _road_for_slippery(cls, given: Any) -> Any:
        is_slippery = isinstance(given, dict) and given.get("event") == "slippery"
        return {"variable": "road_temperature"} | given if is_slippery else given

    @field_validator("variable")
    @classmethod
    def _can_freeze(cls, variable: str) -> str:
        from roadgrid.cubes.variables import cf_attributes

        if cf_attributes(variable).get("units", "degC") != "degC":
            raise ValueError("it must be a temperature, such as road_temperature")
        return variable


class IceSettings(IceOptions):
    """All settings of an ice forecast."""

    period: _Hours | None = option(
        None,
        "DURATION",
        "Take the lowest temperature and the total amount over this time before a lead, in hours or like 3h.",
        gt=0,
    )
    leads: Several[_Hours] = option((), "LEAD", "The leads, in hours; all if left out.")
    wet_from: float = option(0.254, "MM", "The least amount, in mm, that counts as precipitation.", gt=0)
    window: Annotated[int, Field(ge=1, le=120)] | Literal["search"] = option(
        20,
        "DAYS",
        "The training window in days. search takes the length from 5 to 60 days with the lowest "
        "temperature RMSE in the earlier period.",
    )
    priors: IcePriors | None = option(None, "FILE", "The priors, or a TOML file of them; else estimated.")
    priors_until: str | None = option(
        None, "TIME", "The end of the year that the priors are estimated on, in UTC."
    )
    spacing: float = option(1.5, "KM", "The largest distance between the points of a route, in km.", gt=0)
    corridor: float = option(3, "KM", "A station this near to a route, in km, verifies it.", gt=0)
    dusk: float = option(18, "HOUR", "The hour of mean solar time at which a night begins.", ge=0, le=24)
    dawn: float = option(8, "HOUR", "The hour of mean solar time at which a night ends.", ge=0, le=24)
    timezone: str | None = option(None, "ZONE", "Count dusk and dawn on this zone's clocks, not by the sun.")
    draws: int = option(10_000, "N", "The number of joint draws along a route.", ge=100, le=1_000_000)
    chains: int = option(4, "N", "The number of the sampler's Markov chains.", ge=2)
    iterations: int = option(150, "N", "The number of draws in each chain.", ge=10)
    sampled_stations: int = option(32, "N", "The most stations that the sampler sees.", ge=1)
    seed: int = option(0, "N", "The seed of all that is random.", ge=0)

    @field_validator("leads", mode="before")
    @classmethod
    def _split_at_commas(cls, leads: Any) -> Any:
        return leads.split(",") if isinstance(leads, str) else leads

    @field_validator("leads")
    @classmethod
    def _sort_leads(cls, leads: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(leads)))

    @field_validator("priors_until", mode="before")
    @classmethod
    def _as_text(cls, time: Any) -> str | None:
        from roadgrid.cubes.times import as_time, iso

        return None if time is None else iso(as_time(time))

    @model_validator(mode="before")
    @classmethod
    def _model_for_a_period(cls, given: Any) -> Any:
        return {"model": "spatial"} | given if isinstance(given, dict) and given.get("period") else given

    @model_validator(mode="after")
    def _agree(self) -> Self:
        own = (
            "model",
            "period",
            "wet_from",
            "window",
            "priors",
            "priors_until",
            "draws",
            "chains",
            "iterations",
            "sampled_stations",
        )
        changed = [
            name for name in reversed(own) if getattr(self, name) != IceSettings.model_fields[name].default
        ]
        if self.event == "slippery" and changed:
            raise InputError(f"The setting {changed[0]} does not go with the event slippery. Leave it out.")
        if self.model == "auto" and self.period:
            raise InputError(
                "The model auto forecasts the temperature at a moment, not its minimum over a period. "
                "Leave out the period, or choose the model spatial."
            )
        if self.priors and self.priors_until:
            raise InputError("Give either priors or priors_until, not both.")
        return self


class SaltOptions(Options):
    """The salt, and the road that it is spread on."""

    water: float = option(1.0, "MM", "The water on the road, in mm; 1 cm of snow is about 1 mm.", ge=0)
    salt: str = option("NaCl", "NaCl|CaCl2|MgCl2", "The kind of salt.")
    price: float | None = option(
        None, "P", "The price of a kilogram, in any currency. Only NaCl has a default, 0.07.", ge=0
    )
    width: float = option(6.0, "M", "The road's width, in m.", ge=0)
    length: float = option(1.0, "KM", "The road's length, in km.", ge=0)
