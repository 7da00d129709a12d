"""Every command, argument, flag, public name and parameter of the release is still accepted."""

import dataclasses
import inspect
import json
import re
from enum import Enum
from importlib import import_module
from pathlib import Path
from types import ModuleType

import pytest
from pydantic import BaseModel

HERE = Path(__file__).parent
COMMANDS = json.loads((HERE / "commands.json").read_text())
NAMES = json.loads((HERE / "names.json").read_text())
NAMES["roadgrid.correct.Svd"]["parameters"]["tuning"][2] = "always"  # the one default that was wrong
#: Stand for the default of a parameter that has none, and for one that is no plain value.
REQUIRED, OTHER = "<required>", "<other>"


@pytest.mark.parametrize("name", COMMANDS)
def test_the_command_takes_its_flags(cli, name):
    switches, options = COMMANDS[name]["switches"], COMMANDS[name]["options"]
    shown = cli(name, "--help")

    assert shown.status == 0
    assert re.search(rf"^\W*{name}\s", cli("--help").out, re.MULTILINE)
    assert {*switches, *options} <= set(re.findall(r"--[\w-]+", shown.out))
    # The whole line is parsed before --help is obeyed. Only a flag that wants a value swallows "--value".
    assert cli(name, "--help", *[word for flag in options for word in (flag, "--value")]).status == 0
    assert [flag for flag in switches if cli(name, "--help", flag).status != 0] == []


@pytest.mark.parametrize("name", COMMANDS)
def test_the_command_takes_its_arguments_and_requires_nothing_new(cli, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("demo", "1"):  # a folder that is in use stops the demo at once
        (tmp_path / folder / "taken").mkdir(parents=True)
    arguments = COMMANDS[name]["arguments"]
    fewest = sum(not argument.startswith("[") for argument in arguments)
    most = len(arguments) + sum("..." in argument for argument in arguments)
    required = [word for flag in COMMANDS[name]["required"] for word in (flag, "1")]

    for count in {fewest, most}:
        said = cli(name, *["1"] * count, *required).err
        assert not re.search(r"Missing (option|argument)|unexpected|No such (option|command)", said)


def test_the_flags_of_the_program_itself(cli):
    assert re.fullmatch(r"roadgrid \d\S+\n", cli("--version").out)
    assert cli("--debug", "salt", "--help").status == cli("salt", "--debug", "--help").status == 0


def plain(default):
    """A default as JSON, in one spelling: ("all",) is "all", and an empty list or table is None."""
    if default is inspect.Parameter.empty:
        return REQUIRED
    if isinstance(default, tuple | list):
        items = [plain(item) for item in default]
        return items[0] if len(items) == 1 else items or None
    if isinstance(default, Path):
        return str(default)
    if isinstance(default, dict) and not default:
        return None
    return default if isinstance(default, str | int | float | None) else OTHER


def parameters(function):
    """Each parameter's kind, its position if it has one, and its default."""
    return {
        each.name: [
            each.kind.name.lower(),
            at if each.kind < each.VAR_POSITIONAL else None,
            plain(each.default),
        ]
        for at, each in enumerate(inspect.signature(function).parameters.values())
    }


def members(cls):
    """The names of a class's fields, and of all else that roadgrid gave it without an underscore."""
    names = {name for base in cls.__mro__ if base.__module__.startswith("roadgrid") for name in vars(base)}
    names |= set(getattr(cls, "model_fields", ()))
    names |= {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    return {name for name in names if not name.startswith(("_", "model_"))}


def describe(thing):
    """A public function, class or module as it is recorded in names.json."""
    if isinstance(thing, ModuleType):
        return {}
    if not inspect.isclass(thing):
        return {"parameters": parameters(thing)}
    if issubclass(thing, Enum):
        return {"values": {name: member.value for name, member in thing.__members__.items()}}
    if issubclass(thing, Exception):
        return {"bases": [base.__name__ for base in thing.__mro__]}
    if issubclass(thing, BaseModel):
        thing.model_rebuild()  # else it has no signature until its first use
    methods = {name: getattr(thing, name, None) for name in sorted(members(thing))}
    return {
        "parameters": parameters(thing),
        "members": list(methods),
        "methods": {
            name: parameters(method) for name, method in methods.items() if inspect.isroutine(method)
        },
    }


def assert_still_accepts(now, released):
    open_ended = ("var_positional", "var_keyword")
    for name, (kind, position, default) in released.items():
        if kind in open_ended:
            assert kind in [each[0] for each in now.values()], f"{name} is gone"
            continue
        assert name in now, f"the parameter {name} is gone"
        assert now[name][0] in (kind, "positional_or_keyword"), f"{name} is no longer {kind}"
        assert position in (None, now[name][1]), f"{name} has moved"
        assert default in (REQUIRED, now[name][2]) or (default == OTHER and now[name][2] != REQUIRED), (
            f"the default of {name} was {default!r}, and is {now[name][2]!r}"
        )
    added = {name: each for name, each in now.items() if name not in released and each[0] not in open_ended}
    assert [name for name, each in added.items() if each[2] == REQUIRED] == []


@pytest.mark.parametrize("path", NAMES)
def test_the_public_name_takes_what_it_took(path):
    module, _, name = path.rpartition(".")
    assert name in import_module(module).__all__
    released, now = NAMES[path], describe(getattr(import_module(module), name))

    assert_still_accepts(now.get("parameters", {}), released.get("parameters", {}))
    assert set(released.get("bases", ())) <= set(now.get("bases", ()))
    assert released.get("values", {}).items() <= now.get("values", {}).items()
    assert set(released.get("members", ())) <= set(now.get("members", ()))
    for method, taken in released.get("methods", {}).items():
        assert_still_accepts(now["methods"][method], taken)
