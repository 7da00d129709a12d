"""How options are declared and validated."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from datetime import timedelta
from typing import Annotated, Any, Self, TypeVar

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    model_validator,
)

from roadgrid.cubes.errors import InputError, suggestion
from roadgrid.options.spelling import spell

_Item = TypeVar("_Item")
_Model = TypeVar("_Model", bound=BaseModel)
_Function = TypeVar("_Function", bound=Callable[..., Any])


class Options(BaseModel):
    """A group of options. Each field is a keyword of a function, a flag of a command and a recipe key."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True
    )

    @classmethod
    def of(cls, **keywords: Any) -> Self:
        """The options, or an `InputError` that names each wrong one as the caller spells it."""
        return validate(cls, keywords)

    def keywords(self, group: type["Options"]) -> dict[str, Any]:
        """What is set of one group that this one includes, to pass to a function that takes the group."""
        return {name: getattr(self, name) for name in group.model_fields if name in self.model_fields_set}

    @model_validator(mode="before")
    @classmethod
    def _has_known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise InputError("This must be a table: its name in square brackets, and its keys below.")
        if unknown := [key for key in given if key not in cls.model_fields]:
            raise InputError(f"There is no key {unknown[0]!r}. {suggestion(unknown[0], cls.model_fields)}")
        return given


def option(default: Any, metavar: str, help: str, *, flag: str = "", **limits: Any) -> Any:
    """Declare a field of `Options`. `flag` is needed only where it is not the field's name with hyphens.

    `metavar` stands for the value in the help, and is empty for a switch or for a `Literal`, whose choices
    are listed. `limits` are pydantic's, such as ``gt=0``.
    """
    return Field(default, description=help, json_schema_extra={"metavar": metavar, "flag": flag}, **limits)


def takes(group: type[Options]) -> Callable[[_Function], _Function]:
    """Show a group's options beside a function's ``**keywords``, in its signature and its docstring."""

    def describe(function: Any) -> Any:
        signature = inspect.signature(function)
        *own, keywords = signature.parameters.values()
        fields = {name: each for name, each in group.model_fields.items() if name not in signature.parameters}
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=each.default)
            for name, each in fields.items()
        ]
        lines = [f"- `{name}`: {each.description}" for name, each in fields.items()]
        function.__signature__ = signature.replace(parameters=[*own, *added, keywords])
        function.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", *lines])
        return function

    return describe


def validate(kind: type[_Model], values: Mapping[str, Any], *, place: str = "") -> _Model:
    """The options, or with a `place` (such as "The method kalman") the settings of that thing."""
    if unknown := [key for key in values if key not in kind.model_fields]:
        cause = f"{place} has no setting" if place else "There is no option"
        raise InputError(f"{cause} {unknown[0]!r}. {suggestion(unknown[0], kind.model_fields)}")
    try:
        return kind(**values)
    except ValidationError as error:
        if place:
            raise InputError(describe_faults(error, ".".join, place=place)) from None
        raise InputError(describe_faults(error, lambda keys: spell(keys[0]))) from None


def describe_faults(
    error: ValidationError, name_of: Callable[[list[str]], str], *, place: object = ""
) -> str:
    """A line for each fault. `name_of` gives the name of an option from the keys that lead to it."""
    lines = []
    for fault in error.errors():
        # A list whose only item is wrong is also called too short.
        if not (fault["type"] == "too_short" and fault["input"]):
            keys = [key for key in fault["loc"] if isinstance(key, str) and key.isidentifier()]
            line = _describe_fault(fault, name_of(keys) if keys else "")
            lines.append(f"{place}: {line}" if place else line)
    return "\n".join(dict.fromkeys(lines))


def _describe_fault(fault: Any, name: str) -> str:
    if fault["type"] == "missing":
        return f"The key {name} is missing. Add it."
    if fault["type"] == "too_short" and fault["ctx"]["min_length"] == 1:
        return f"{name} is empty. Name at least one."
    if fault["type"] == "literal_error" and (choices := re.findall("'(.+?)'", fault["ctx"]["expected"])):
        return f"{name} cannot be {fault['input']!r}. {suggestion(str(fault['input']), choices)}"
    error = fault.get("ctx", {}).get("error")
    if isinstance(error, InputError):
        return f"{name}: {error}" if name else str(error)
    cause = str(error or fault["msg"]).rstrip(".")
    return f"{name} cannot be {fault['input']!r}: {cause}." if name else f"{cause}."


def _as_list(given: Any) -> Any:
    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping | BaseModel)
    return list(given) if several else [given]


def _as_pairs(given: Any) -> Any:
    if not isinstance(given, list | tuple):
        return given
    parts = [str(word).rpartition("=") for word in given]
    if wrong := ["".join(part) for part in parts if not all(part)]:
        raise InputError(f"{wrong[0]} needs a word on each side of '='.")
    return {key: value for key, _, value in parts}


def _as_duration(value: Any) -> Any:
    from roadgrid.cubes.times import as_duration

    return as_duration(value if isinstance(value, timedelta) or type(value) in (int, float) else str(value))


def in_hours(duration: timedelta) -> float:
    return duration / timedelta(hours=1)


#: A list, or one item without the brackets. Its flag may be repeated.
Several = Annotated[tuple[_Item, ...], BeforeValidator(_as_list)]
#: A mapping, or words like ``KEY=VALUE``. Its flag may be repeated.
Pairs = Annotated[dict[str, str], BeforeValidator(_as_pairs)]
#: Text like "4h", or a number of hours; it becomes a pandas Timedelta.
Duration = Annotated[Any, PlainValidator(_as_duration), PlainSerializer(in_hours)]
