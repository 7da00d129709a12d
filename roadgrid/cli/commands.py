"""How a command and its flags are declared. A command gets only the flags that were given.

Defaults therefore stand once: in the options, or in the function that the command calls.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click
from click.core import ParameterSource

import roadgrid
from roadgrid.cubes.errors import InputError
from roadgrid.options.base import Options
from roadgrid.options.spelling import Spelling, use_spelling

Decorator = Callable[[Any], Any]
INTERRUPTED = 130


class Command(click.Command):
    """A command whose messages name options by its flags."""

    def invoke(self, ctx: click.Context) -> Any:
        given = {
            name: value
            for name, value in ctx.params.items()
            if ctx.get_parameter_source(name) != ParameterSource.DEFAULT and value != ()
        }
        names = {str(each.name): each.opts[0] for each in self.params if isinstance(each, click.Option)}
        with use_spelling(Spelling("flag", names)):
            workers = given.pop("workers", None)
            try:
                with roadgrid.use_cluster(workers) if workers else nullcontext():
                    assert self.callback
                    return self.callback(**given)
            except KeyboardInterrupt:
                ctx.exit(INTERRUPTED)


class Section(click.Group):
    """Commands that stand under one heading of the help."""

    command_class = Command


def argument(name: str, metavar: str, *, required: bool = True) -> Decorator:
    """A path; several if `metavar` ends with three dots."""
    count = -1 if metavar.endswith("...") else 1
    return click.argument(name, metavar=metavar, type=Path, nargs=count, required=required)


def flag(spelling: str, metavar: str, help: str, *, name: str = "", **settings: Any) -> Decorator:
    """A flag that has no recipe key; a switch if `metavar` is empty. `name` is its keyword."""
    if settings.get("multiple"):
        help += " May be repeated."
    if metavar.startswith(("FILE", "DIR")):
        settings.setdefault("type", Path)
    settings |= {"metavar": metavar} if metavar else {"is_flag": True}
    return click.option(spelling, name or spelling[2:].replace("-", "_"), help=help, **settings)


def flags(group: type[Options], *names: str) -> Decorator:
    """The flags of a group of options, or of those named."""

    def add(function: Any) -> Any:
        for name in reversed(names or list(group.model_fields)):
            function = _flag_of(name, group.model_fields[name])(function)
        return function

    return add


def _flag_of(name: str, field: Any) -> Decorator:
    types = list(_types_in(field.annotation))
    origins = {get_origin(each) for each in types}
    choices = [str(choice) for each in types if get_origin(each) is Literal for choice in get_args(each)]
    default = ", ".join(map(str, field.default)) if isinstance(field.default, tuple) else field.default
    return flag(
        field.json_schema_extra["flag"] or "--" + name.replace("_", "-"),
        field.json_schema_extra["metavar"] or "|".join(choices),
        f"{field.description} Default: {default}." if _is_worth_showing(default) else field.description,
        name=name,
        multiple=bool(origins & {tuple, dict}),
    )


def _is_worth_showing(default: Any) -> bool:
    return isinstance(default, str | int | float) and default != "" and default is not False


def _types_in(annotation: Any) -> Iterator[Any]:
    yield annotation
    for inner in get_args(annotation):
        yield from _types_in(inner)


def take(given: dict[str, Any], *names: str | type[Options]) -> dict[str, Any]:
    """Remove some flags, or those of a group of options, from the flags that were given, and return them."""
    keys = [key for name in names for key in ([name] if isinstance(name, str) else name.model_fields)]
    return {key: given.pop(key) for key in keys if key in given}


def parse_settings(words: Iterable[str]) -> dict[str, Any]:
    """The words of ``--set`` by their keys. A value is JSON, a list with commas, or else text.

    >>> parse_settings(["leads=[6]", "wet-from=0.5", "leads=6,12h", "since=2024011500"])
    {'leads': [6, '12h'], 'wet_from': 0.5, 'since': '2024011500'}
    """
    settings = {}
    for word in words:
        key, equals, text = word.partition("=")
        if not equals:
            raise InputError(f"--set {word} is not KEY=VALUE. Give it a value, as in --set {word}=30.")
        owner, dot, name = key.rpartition(".")
        settings[owner + dot + name.replace("-", "_")] = _parse_value(text)
    return settings


def _parse_value(text: str) -> Any:
    if text.isdigit() and len(text) >= len("YYYYMMDD"):  # a time
        return text
    try:
        return json.loads(text)
    except ValueError:
        return [_parse_value(part) for part in text.split(",")] if "," in text else text


def print_table(table: Any, *, title: str | None = None, decimals: int = 3) -> None:
    """A plain table, as wide as it needs to be, so that logs and pipes get every digit."""
    if title:
        click.echo(title)
    text = table.to_string(index=False, float_format=f"{{:.{decimals}f}}".format, na_rep="-")
    click.echo(text if len(table) else "No cases.")


def print_lines(lines: Iterable[object]) -> None:
    click.echo("\n".join(map(str, lines)))
