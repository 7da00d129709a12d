"""Settings in TOML files, checked so that a fault is reported with its file, its key and the remedy."""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, TypeVar

import pandas as pd
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    PlainValidator,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from roadgrid.cubes.errors import InputError, suggestion
from roadgrid.cubes.times import HOUR, as_duration

_Item = TypeVar("_Item")
_Table = TypeVar("_Table", bound="Table")


class Table(BaseModel):
    """A TOML table, whose keys are the fields."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _has_known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            raise InputError("This must be a table: its name in square brackets, and its keys below.")
        for key in (key for key in given if key not in cls.model_fields):
            raise InputError(f"There is no key {key!r}. {suggestion(key, cls.model_fields)}")
        return given


def read_toml(path: Path) -> dict[str, Any]:
    """The file's content, in any Unicode encoding that it marks."""
    content = path.read_bytes()
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return tomllib.loads("\n".join(re.split("\r\n?", content.decode("utf-16" if wide else "utf-8-sig"))))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: Line {line} is not UTF-8. Save the file in that encoding.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f'{path}: This is not TOML: {error}. Write key = "text" with straight quotes, and / in paths.'
        ) from None


def checked(kind: type[_Table], content: Any, path: Path, *, within: str = "") -> _Table:
    """The content of the file, or of its table `within`. Paths in it start from the file's folder."""
    try:
        return kind.model_validate(content, context=path.absolute().parent)
    except ValidationError as error:
        # A list whose only item is wrong is also called too short.
        errors = [each for each in error.errors() if not (each["type"] == "too_short" and each["input"])]
        faults = dict.fromkeys(_fault(each, within) for each in errors)
        raise InputError("\n".join(f"{path}: {fault}" for fault in faults)) from None


def _fault(error: Any, within: str) -> str:
    key = ".".join(part for part in (within, *error["loc"]) if part and isinstance(part, str))
    if error["type"] == "missing":
        return f"The key {key} is missing. Add it."
    if error["type"] == "too_short":
        return f"{key} is empty. Name at least one."
    if error["type"] == "literal_error" and (choices := re.findall("'(.+?)'", error["ctx"]["expected"])):
        return f"{key} cannot be {error['input']!r}. {suggestion(str(error['input']), choices)}"
    if error["type"] == "value_error":
        return f"{key}: " * bool(key) + str(error["ctx"]["error"])
    return f"{key} cannot be {error['input']!r}: {error['msg']}."


def expanded(text: Any) -> str:
    """A path with ``~`` and ``$NAME`` filled in."""
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"{text!r} is not a path. Write one in quotes.")
    for name in re.findall(r"\$\{?(\w+)", text):
        if not os.environ.get(name):
            raise InputError(f"${name} is not set. Set it where the job starts, or write the path out.")
    return os.path.expanduser(os.path.expandvars(text))  # noqa: PTH111 (patterns must stay text)


def _location(text: Any, info: ValidationInfo) -> Path:
    return Path(info.context or "", expanded(text)).absolute()


def _duration(value: Any) -> pd.Timedelta:
    return as_duration(value if type(value) in (int, float) else str(value))


def in_hours(duration: pd.Timedelta) -> float:
    return duration / HOUR


Location = Annotated[Path, BeforeValidator(_location)]
Duration = Annotated[pd.Timedelta, PlainValidator(_duration), PlainSerializer(in_hours)]
#: A list, or one item without the brackets.
Several = Annotated[
    tuple[_Item, ...], BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given])
]
