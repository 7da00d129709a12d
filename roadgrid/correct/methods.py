"""The table of correction methods. A new method is one file and one line here."""

from __future__ import annotations

from collections.abc import Mapping
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from roadgrid.cubes.errors import InputError, suggestion
from roadgrid.options.base import validate

if TYPE_CHECKING:
    from roadgrid.correct.method import Method

# Named by path, so that a method's libraries load only when it is used.
METHODS = {
    "auto": "roadgrid.correct.auto:Auto",
    "kalman": "roadgrid.correct.kalman:Kalman",
    "lookup": "roadgrid.correct.tables.lookup:Lookup",
    "hierarchy": "roadgrid.correct.tables.hierarchy:Hierarchy",
    "svd": "roadgrid.correct.svd.correction:Svd",
    "ridge": "roadgrid.correct.auto:Ridge",
    "boosted": "roadgrid.correct.auto:Boosted",
}
DEFAULT_METHOD = "auto"


def as_method(method: str | Method | None, settings: Mapping[str, Any] | None = None) -> Method:
    """A method from its name and settings; None is the default method."""
    from roadgrid.correct.method import Method

    if isinstance(method, Method):
        return method
    name = method or DEFAULT_METHOD
    if name not in METHODS:
        raise InputError(f"There is no method {name!r}. {suggestion(name, METHODS)}")
    kind: type[Method] = resolve_name(METHODS[name])
    return validate(kind, settings or {}, place=f"The method {name}")
