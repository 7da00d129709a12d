"""Settings as users give them, checked by a pydantic model."""

from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from roadgrid.cubes.errors import InputError, suggestion

_Model = TypeVar("_Model", bound=BaseModel)


def checked(kind: type[_Model], values: Mapping[str, Any], *, place: str) -> _Model:
    """The settings, or else an error that begins with `place` and names the first fault."""
    for key in set(values) - set(kind.model_fields):
        raise InputError(f"{place} has no setting {key!r}. {suggestion(key, kind.model_fields)}")
    try:
        return kind(**values)
    except ValidationError as error:
        first = error.errors()[0]
        keys = [key for key in first["loc"] if isinstance(key, str)]
        what = f"{keys[-1]} cannot be {first['input']!r}: " if keys else ""
        cause = first["msg"].removeprefix("Value error, ").rstrip(".")
        raise InputError(f"{place}: {what}{cause}.") from None
