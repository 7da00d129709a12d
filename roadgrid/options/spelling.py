"""An option's name in a message, as the caller writes it: a flag, a recipe key or a keyword."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True)
class Spelling:
    """`names` has the flag or the recipe key of each keyword that is spelled in a way of its own."""

    style: Literal["flag", "key", "keyword"] = "keyword"
    names: Mapping[str, str] = field(default_factory=dict)


_KEYWORDS = Spelling()
_current: ContextVar[Spelling] = ContextVar("spelling")


def current_spelling() -> Spelling:
    """How the caller spells options. Pass it to `use_spelling` in a task that runs in another process."""
    return _current.get(_KEYWORDS)


@contextmanager
def use_spelling(spelling: Spelling) -> Iterator[None]:
    """A block whose messages spell options in this way."""
    token = _current.set(spelling)
    try:
        yield
    finally:
        _current.reset(token)


def spell(keyword: str, value: Any = None) -> str:
    """An option, with a value if one is given, as the caller would write it.

    >>> spell("units", {"t2m": "K"})
    "units={'t2m': 'K'}"
    >>> with use_spelling(Spelling("flag", {"units": "--unit"})):
    ...     spell("units", {"t2m": "K"}), spell("length_scale", 30), spell("strict", True)
    ('--unit t2m=K', '--length-scale 30', '--strict')
    >>> with use_spelling(Spelling("key")):
    ...     spell("units", {"t2m": "K"})
    'units = { "t2m" = "K" }'
    """
    spelling = current_spelling()
    if spelling.style == "flag":
        return _as_flag(spelling.names.get(keyword, "--" + keyword.replace("_", "-")), value)
    name = spelling.names.get(keyword, keyword)
    if value is None:
        return f"`{name}`"
    return f"{name} = {_as_toml(value)}" if spelling.style == "key" else f"{name}={value!r}"


def _as_flag(flag: str, value: Any) -> str:
    if value is None or value is True:
        return flag
    if isinstance(value, Mapping):
        value = [f"{key}={item}" for key, item in value.items()]
    words = map(str, value if isinstance(value, list | tuple) else [value])
    return " ".join(f"{flag} {_quote(word)}" for word in words)


def _quote(word: str) -> str:
    needs_quotes = any(character in word for character in " ()<>|&;*?$#\\")
    return f"'{word}'" if needs_quotes else word


def _as_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_as_toml(key)} = {_as_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False, default=str)
