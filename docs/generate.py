"""Write the manual's reference pages from the code, and the README's figures from docs/results.md.

python docs/generate.py
"""

import inspect
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import timedelta
from importlib import import_module
from math import isinf
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import click
from pydantic import BaseModel
from pydantic.fields import FieldInfo

import roadgrid
from roadgrid.cli.app import SECTIONS
from roadgrid.correct.methods import METHODS, as_method
from roadgrid.cubes.variables import CATEGORIES, POSSIBLE, VARIABLES
from roadgrid.cycle.recipe import Recipe
from roadgrid.formats.grids.parameters import SPELLINGS
from roadgrid.formats.tabular.names import _ALIASES
from roadgrid.options.base import Options
from roadgrid.options.ingest import ReadingOptions
from roadgrid.options.road import IcePriors, IceSettings
from roadgrid.quality.thresholds import THRESHOLDS, Thresholds
from roadgrid.road import HeatBalance, Skin

ROOT = Path(__file__).parents[1]
MARK = "<!-- Generated from the code by docs/generate.py. Do not edit. -->"
#: What the placeholders of the help mean, where they are not words.
KINDS = {"V": "variable", "N": "whole number"} | dict.fromkeys(("M", "H", "R", "C", "L", "P", "S"), "number")
#: The methods of public classes that a user calls or overrides.
SHOWN_METHODS = {
    "Method": ("advance", "fit", "apply"),
    "History": ("issued_in", "forecast", "spread", "readings", "pairs", "recent_errors"),
    "HeatBalance": ("forecast", "simulate", "calibrate"),
    "GridMaps": ("field", "correction", "probability"),
}


def table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [heads, ["---"] * len(heads), *rows]
    return "\n".join(
        "| " + " | ".join(str(cell).replace("|", r"\|") for cell in line) + " |" for line in lines
    )


def code(words: Iterable[object]) -> str:
    return ", ".join(f"`{word}`" for word in words)


def commands_page() -> Iterator[str]:
    yield "# Commands"
    yield (
        "`roadgrid COMMAND --help` prints the same text. Times are in UTC, like `2024-01-15T06:00`. A "
        "duration is like `4h`, `30min` or `7d`, and a bare number is hours. `--debug` shows the traceback "
        "of an error. `--set` takes the [settings of methods and models](settings.md)."
    )
    for section in SECTIONS:
        yield f"## {section.name}"
        for name, command in section.commands.items():
            arguments = [str(each.metavar) for each in command.params if isinstance(each, click.Argument)]
            text, _, example = inspect.cleandoc(command.help or "").partition("\b\n")
            yield f"### {name}"
            yield f"`{' '.join(['roadgrid', name, *arguments])}`"
            yield text.strip()
            yield f"```console\n{re.sub('Examples?: +', '$ ', example)}\n```"
            if flags := [each for each in command.params if isinstance(each, click.Option)]:
                yield table(["flag", "meaning"], map(_flag_row, flags))


def _flag_row(flag: click.Option) -> tuple[str, str]:
    spelling = flag.opts[0] if flag.is_flag else f"{flag.opts[0]} {flag.metavar}"
    return f"`{spelling}`", f"{flag.help} Required." if flag.required else str(flag.help)


def types_in(annotation: Any) -> Iterator[Any]:
    yield annotation
    for inner in get_args(annotation):
        yield from types_in(inner)


def _options_in(field: FieldInfo) -> type[Options] | None:
    """The table that a recipe's key stands for, if it is one."""
    kinds = (each for each in types_in(field.annotation) if inspect.isclass(each) and not get_origin(each))
    return next((each for each in kinds if issubclass(each, Options)), None)


def _value(field: FieldInfo) -> str:
    types = list(types_in(field.annotation))
    choices = [str(choice) for each in types if get_origin(each) is Literal for choice in get_args(each)]
    extra = field.json_schema_extra
    metavar = str(extra["metavar"]) if isinstance(extra, dict) else ""
    if dict in map(get_origin, types):
        return "table"
    words = metavar.split("|") if metavar else ["true", "false"] * (bool in types) + choices
    is_list = tuple in map(get_origin, types) and "," not in metavar
    text = ", ".join(KINDS.get(word, f"`{word}`") for word in words) or "number"
    return f"list: {text}" if is_list else text


def _default(field: FieldInfo) -> str:
    default = field.default
    if field.is_required():
        return "required"
    if isinstance(default, timedelta):
        minutes = default / timedelta(minutes=1)
        return f"`{minutes:g}min`" if minutes % 60 else f"`{minutes / 60:g}h`"
    if isinstance(default, bool):
        return f"`{str(default).lower()}`"
    if default is None or default in ("", {}):
        return ""
    items = default if isinstance(default, tuple) else [default]
    return code(f"{item:g}" if isinstance(item, float) else item for item in items)


def keys_table(fields: dict[str, FieldInfo]) -> str:
    rows = ((f"`{key}`", _value(each), _default(each), each.description) for key, each in fields.items())
    return table(["key", "value", "default", "meaning"], rows)


def recipe_page() -> Iterator[str]:
    yield "# Recipe keys"
    yield (
        "[Run every cycle](../how-to/operate.md) explains recipes. Paths start from the recipe's folder, and "
        'may hold `~` and `$NAME`. A duration is like `"4h"`, `"30min"` or `"7d"`, and a bare number is '
        "hours. Where a list is expected, one item may stand without brackets. A table is written like "
        '`units = { air_temperature = "K" }`.'
    )
    yield from _recipe_tables(Recipe, ())
    yield "## Reading options"
    yield keys_table(ReadingOptions.model_fields)


def _recipe_tables(kind: type[Options], path: tuple[str, ...]) -> Iterator[str]:
    inner = {key: found for key, each in kind.model_fields.items() if (found := _options_in(each))}
    reading = ReadingOptions.model_fields if issubclass(kind, ReadingOptions) else {}
    yield f"## `[{'.'.join(path)}]`" if path else "## Before the first table"
    if path:
        summary = re.sub(r"^``.*``: ", "", inspect.cleandoc(kind.__doc__ or ""))
        yield summary[0].upper() + summary[1:]
    yield keys_table({key: each for key, each in kind.model_fields.items() if key not in {*inner, *reading}})
    if reading:
        yield "It also takes the [reading options](#reading-options)."
    for key, each in inner.items():
        yield from _recipe_tables(each, (*path, key))


def settings_page() -> Iterator[str]:
    yield "# Settings of methods and models"
    yield (
        "Give a setting as `--set KEY=VALUE` on the command line, as `settings = { KEY = VALUE }` in a "
        "recipe, or as a keyword in Python. On the command line, a list has commas: `--set leads=6,12`."
    )
    for name in METHODS:
        fields = type(as_method(name)).model_fields
        yield f"## {name}"
        yield keys_table(fields) if fields else "It has no settings."
    for model in (HeatBalance(), Skin()):
        yield f"## {model.name}"
        yield keys_table(type(model).model_fields)
        yield "Its site parameters:"
        yield table(
            ["parameter", "default", "unit", "calibrated", "meaning"],
            (
                (f"`{name}`", f"{each.default:g}", each.units, "yes" if each.spread else "no", each.long_name)
                for name, each in model.parameters.items()
            ),
        )
    yield "## ice"
    yield keys_table(IceSettings.model_fields)
    yield "A TOML file of priors may have any of these keys. The defaults are the vague priors."
    yield keys_table(IcePriors.model_fields)


def variables_page() -> Iterator[str]:
    yield "# Variables and their limits"
    yield "## Names and units"
    yield "Forecasts outside the possible range are left out."
    yield table(
        ["variable", "meaning", "unit", "possible forecasts"],
        (
            (f"`{name}`", each.long_name, each.units, _range(*POSSIBLE[name]) if name in POSSIBLE else "")
            for name, each in VARIABLES.items()
        ),
    )
    yield table(
        ["variable", "values, numbered from 0"], ((f"`{name}`", code(of)) for name, of in CATEGORIES.items())
    )
    yield "## Column headings"
    yield "Each name is also recognised as itself. Case, spaces and punctuation do not count."
    yield table(["name", "headings"], ((f"`{name}`", code(of.split())) for name, of in _ALIASES.items()))
    yield "## Fields of model files"
    yield "A code is GRIB 2's `discipline.category.number`, GRIB 1's number or an ecCodes short name."
    yield table(
        ["variable", "names", "codes and CF standard names", "at a height of, m"],
        (
            (
                f"`{name}`",
                code(each.names.split()),
                code([*each.codes.split(), *each.standard_names.split()]),
                _range(*each.heights),
            )
            for name, each in SPELLINGS.items()
        ),
    )
    yield "## Limits of quality control"
    yield "[Quality control](../methods/quality-control.md) explains them. They are in the variable's unit."
    heads = ["range", "step in an hour", "stuck: hours, degree-hours", "constant range: hours, degree-hours"]
    yield table(
        ["variable", *heads, "forecast: below, above", "neighbours: below, above", "added in sunshine"],
        ((f"`{name}`", *_limits(each)) for name, each in THRESHOLDS.items()),
    )


def _range(low: float, high: float) -> str:
    return f"{low:,g}" if low == high else f"{low:,g} to {high:,g}"


def _limits(limits: Thresholds) -> list[str]:
    def finite(*values: float | None) -> str:
        return ", ".join(f"{value:g}" for value in values if value and not isinf(value))

    plateau = "" if isinf(limits.plateau[0]) else f"{_range(*limits.plateau)}: {finite(*limits.resting)}"
    return [
        _range(limits.lowest, limits.highest),
        finite(limits.jump),
        finite(*limits.stuck),
        plateau,
        finite(*limits.forecast),
        finite(*limits.neighbours),
        finite(limits.solar_heating),
    ]


def public_objects() -> dict[str, dict[str, Any]]:
    """Each public function and class, by its module and its name."""
    package = Path(roadgrid.__file__).parent
    folders = sorted(stub.parent.relative_to(package.parent).parts for stub in package.rglob("__init__.pyi"))
    modules = [import_module(".".join(parts)) for parts in folders]
    return {
        module.__name__: {
            name: each
            for name in sorted(module.__all__, key=str.lower)
            if not inspect.ismodule(each := getattr(module, name))
        }
        for module in modules
    }


def has_own_parameters(public: Any) -> bool:
    """An enumeration has none, and the errors all have those of `RoadgridError`."""
    if public is roadgrid.RoadgridError or not inspect.isclass(public):
        return True
    return not issubclass(public, int | roadgrid.RoadgridError)


def documented_methods(kind: type) -> dict[str, Callable[..., Any]]:
    return {name: getattr(kind, name) for name in SHOWN_METHODS.get(kind.__name__, ())}


def api_page() -> Iterator[str]:
    yield "# Python API"
    yield "[Python](../python.md) has examples, and says which names are public."
    for module, objects in public_objects().items():
        yield f"## {module}"
        for name, each in objects.items():
            yield f"### {name}"
            if inspect.isclass(each) and issubclass(each, BaseModel):
                yield _docstring(each)
                if each.model_fields:
                    yield keys_table(each.model_fields)
            elif inspect.isclass(each) and issubclass(each, int):
                yield f"{_docstring(each)} Its members are {code(getattr(each, '__members__', ()))}."
            elif has_own_parameters(each):
                yield f"`{_signature(name, each)}`"
                yield _docstring(each)
            else:
                yield f"{_docstring(each)} It is a kind of `{each.__bases__[0].__name__}`."
            for method, function in documented_methods(each).items() if inspect.isclass(each) else ():
                yield f"#### {name}.{method}"
                yield f"`{_signature(method, function)}`"
                yield _docstring(function)


def _signature(name: str, function: Callable[..., Any]) -> str:
    """Without annotations or elaborate defaults, which Python's versions print differently."""
    words: list[str] = []
    for key, each in inspect.signature(function).parameters.items():
        if key == "self" or each.kind is each.VAR_KEYWORD:
            continue
        if each.kind is each.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        is_plain = re.fullmatch(r"None|True|False|[-\d.]+|'.*'|\([\w' ,.-]*\)|\{\}", repr(each.default))
        default = repr(each.default) if is_plain else "..."
        words.append(key if each.default is each.empty else f"{key}={default}")
    return f"{name}({', '.join(words)})"


def _docstring(documented: Any) -> str:
    text = inspect.cleandoc(documented.__doc__)
    text = re.sub(r"(?m)^>>> .*(\n.+)*", lambda found: f"```pycon\n{found[0]}\n```", text)
    return re.sub(r"(?m)^((?:- `|  ).*\n)\n(?=- `)", r"\1", text)


def results_table(name: str) -> dict[str, dict[str, str]]:
    """A table of docs/results.md, by the first cell of each row and by heading."""
    block = re.split(f"<!-- /?{name} -->", _results())[1]
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in re.findall(r"(?m)^\|.*", block)]
    return {row[0]: dict(zip(rows[0], row, strict=True)) for row in rows[2:]}


def _results() -> str:
    return (ROOT / "docs" / "results.md").read_text(encoding="utf-8")


def road_figures() -> str:
    roads = results_table("skill-roads")
    (published,) = re.findall(r"report\s+a\s+Brier\s+skill\s+of\s+(\d\.\d+)", _results())
    columns = ["MAE, HRRR's surface", "MAE, plain trees", "MAE, auto", "Brier skill for frost"]
    rows = [
        [label, *(f"{float(row[column]):.2f}" for column in columns), reference]
        for label, row, reference in zip(
            ("with observations", "without observations"), roads.values(), (published, ""), strict=True
        )
    ]
    heads = [
        "MAE, raw",
        "MAE, plain trees",
        "MAE, roadgrid",
        "Brier skill, roadgrid",
        "Brier skill, published",
    ]
    return table(["stations", *heads], rows)


def other_figures() -> str:
    air, nights = results_table("skill-references"), results_table("verification-nights")
    france = air["arome-france"]
    raw, median, probability = (nights[name] for name in ("raw", "auto", "auto by probability"))
    missed = [row["frosts missed"].split(" of ") for row in (raw, median, probability)]
    return (
        f"- For AROME's air temperature in France, the MAE falls from {float(france['raw']):.2f} to "
        f"{float(france['auto']):.2f} degC.\n"
        f"- Of {missed[0][1]} frost nights there, the raw forecast misses {missed[0][0]}, the corrected "
        f"value {missed[1][0]}, and the probability of frost {missed[2][0]}.\n"
        f"  They waste {raw['treatments wasted']}, {median['treatments wasted']} and "
        f"{probability['treatments wasted']} treatments."
    )


def generate() -> dict[Path, str]:
    """What each generated file should hold."""
    pages = {
        "commands": commands_page,
        "recipe": recipe_page,
        "settings": settings_page,
        "variables": variables_page,
        "api": api_page,
    }
    files = {
        ROOT / "docs" / "reference" / f"{name}.md": "\n\n".join([MARK, *page()]) + "\n"
        for name, page in pages.items()
    }
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    for name, text in {"road-figures": road_figures(), "other-figures": other_figures()}.items():
        before, _, after = re.split(f"<!-- /?{name} -->", readme)
        readme = f"{before}<!-- {name} -->\n{text}\n<!-- /{name} -->{after}"
    return files | {ROOT / "README.md": readme}


if __name__ == "__main__":
    for path, content in generate().items():
        path.write_text(content, encoding="utf-8")
