"""From --method, --set and the decision flags to methods."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

from roadgrid.cubes.errors import InputError, listed

if TYPE_CHECKING:
    from roadgrid.correct.method import Method


def chosen_methods(names: list[str] | None, settings: list[str] | None = None) -> list[Method]:
    """The methods named, or the default one. A setting ``KEY=VALUE`` is for all, ``M.KEY=VALUE`` for one."""
    from roadgrid.correct.methods import DEFAULT_METHOD, as_method

    chosen: dict[str, dict[str, Any]] = {name: {} for name in names or [DEFAULT_METHOD]}
    for setting in settings or ():
        target, equals, value = setting.partition("=")
        method, _, key = target.rpartition(".")
        if not equals or (method and method not in chosen):
            raise InputError(
                f"--set {setting} is not KEY=VALUE or M.KEY=VALUE, with M one of {listed(chosen)}."
            )
        for name in [method] if method else chosen:
            chosen[name][key.replace("-", "_")] = _value(value)
    return [as_method(name, values) for name, values in chosen.items()]


def decided(
    method: Method, *, option: int | None, days: int | None, only_approved: bool, off: list[str] | None
) -> Method:
    """The method under the decision tree, if any flag asks for that."""
    flags: dict[str, Any] = {
        "option": option,
        "days": days,
        "only_approved": only_approved or None,
        "off": off or None,
    }
    given = {key: value for key, value in flags.items() if value is not None}
    if not given:
        return method
    from roadgrid.correct.decision import with_decision

    return with_decision(method, **given)


def _value(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return [_value(part) for part in text.split(",")] if "," in text else text
