"""The manual's generated pages, its length, and the docstrings that its reference is made from."""

import inspect
import re
from collections import Counter

import pytest
from pydantic import BaseModel

from docs import generate

ROOT = generate.ROOT
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
GENERATED_BLOCK = re.compile(r"<!-- ([\w-]+) -->.*?<!-- /\1 -->", re.DOTALL)
MOST_WORDS = 18_000

#: The annotations of a quantity, and the words that give its unit or say that it has none.
QUANTITY = re.compile(r"float|Duration|TimeLike|Timestamp|[Tt]imedelta|datetime")
UNIT = re.compile(
    r"\b(degC|degrees?|K|k?m|mm|k?g|W m-2|hours?|days|UTC|currency|units?|share|fraction|ratio|probability"
    r"|between 0 and 1|pure numbers?|number of)\b|%"
)


def test_the_generated_pages_and_the_readmes_figures_are_up_to_date():
    stale = [path.name for path, text in generate.generate().items() if path.read_text("utf-8") != text]

    assert not stale, "Run: python docs/generate.py"


def test_the_hand_written_text_is_short():
    """Words are counted as by `wc -w`, code and tables included, in all that no program has written."""
    texts = [page.read_text("utf-8") for page in PAGES]
    written = [GENERATED_BLOCK.sub("", text) for text in texts if not text.startswith(generate.MARK)]

    assert len(texts) - len(written) == len(generate.generate()) - 1
    assert sum(len(text.split()) for text in written) <= MOST_WORDS


def test_each_table_of_results_stands_once_and_its_benchmark_exists():
    blocks = list(GENERATED_BLOCK.finditer((ROOT / "docs" / "results.md").read_text("utf-8")))

    assert set(Counter(block[1] for block in blocks).values()) == {1}
    for block in blocks:
        for script in re.findall(r"From `python (benchmarks/\w+\.py)`", block[0]):
            assert (ROOT / script).is_file()


def test_each_message_in_troubleshooting_is_one_that_roadgrid_gives():
    source = "".join(file.read_text("utf-8") for file in (ROOT / "roadgrid").rglob("*.py"))
    source = re.sub(r'"\s+f?"', "", source)  # joins the parts of a long string
    messages = re.findall(r'\*\*"(.+?)"\*\*', (ROOT / "docs/how-to/troubleshooting.md").read_text("utf-8"))

    assert messages
    assert [message for message in messages if message not in source] == []


def public_callables():
    for module, objects in generate.public_objects().items():
        for name, each in objects.items():
            if generate.has_own_parameters(each):
                yield pytest.param(each, id=f"{module}.{name}")
            for method, function in (
                generate.documented_methods(each).items() if inspect.isclass(each) else ()
            ):
                yield pytest.param(function, id=f"{module}.{name}.{method}")


def parameters_of(public):
    """The annotation and the description of each parameter."""
    if inspect.isclass(public) and issubclass(public, BaseModel):
        for name, field in public.model_fields.items():
            yield name, f"{field.annotation} {field.metadata}", field.description
        return
    lines = re.findall(r"^- `(\w+)`: (.*(?:\n  .*)*)", inspect.cleandoc(public.__doc__), re.MULTILINE)
    described = {name: " ".join(text.split()) for name, text in lines}
    signature = inspect.signature(public).parameters
    assert set(described) <= set(signature)
    for name, each in signature.items():
        if name != "self" and each.kind is not each.VAR_KEYWORD:
            yield name, f"{each.annotation} {type(each.default)}", described.get(name)


@pytest.mark.parametrize("public", list(public_callables()))
def test_every_parameter_is_documented_and_every_quantity_has_its_unit(public):
    for name, annotation, description in parameters_of(public):
        assert description, f"{name} is not described"
        if QUANTITY.search(annotation) or "_as_duration" in annotation:
            assert UNIT.search(description), f"{name} has no unit: {description}"
