"""The table of road surface models."""

from collections.abc import Mapping
from typing import Any

from roadgrid.cubes.errors import InputError, suggestion
from roadgrid.options.base import validate
from roadgrid.road.surface.heat_balance import HeatBalance
from roadgrid.road.surface.model import SurfaceModel
from roadgrid.road.surface.skin import Skin

SURFACE_MODELS: dict[str, type[SurfaceModel]] = {HeatBalance.name: HeatBalance, Skin.name: Skin}


def as_surface_model(
    model: str | SurfaceModel | None, settings: Mapping[str, Any] | None = None
) -> SurfaceModel:
    """A model from its name and settings, among which site parameters may stand; None is `heat-balance`.

    >>> as_surface_model("skin", {"beta": "100", "radiation_hours": 1}).parameters["beta"].default
    100.0
    """
    if isinstance(model, SurfaceModel):
        return model
    name, settings = model or HeatBalance.name, dict(settings or {})
    if name not in SURFACE_MODELS:
        raise InputError(f"There is no road surface model {name!r}. {suggestion(name, SURFACE_MODELS)}")
    kind = SURFACE_MODELS[name]
    parameters = kind().parameters
    known = [*kind.model_fields, *parameters]
    if unknown := [key for key in settings if key not in known]:
        raise InputError(f"The model {name} has no setting {unknown[0]!r}. {suggestion(unknown[0], known)}")
    if site := {key: settings.pop(key) for key in parameters if key in settings}:
        settings["defaults"] = site
    return validate(kind, settings, place=f"The model {name}")
