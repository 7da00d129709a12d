import re
import shlex
from pathlib import Path

import pytest

from roadgrid.cli.app import app

COMMANDS = app.commands
ROOT = Path(__file__).parents[2]


def assert_parses(line):
    """The command knows every flag of the line, and finds all that it requires."""
    _, name, *words = shlex.split(re.split(r" [|>&;]", line)[0], comments=True)
    if not name.startswith("-"):
        COMMANDS[name].make_context(name, [word for word in words if word not in ("--debug", "--help")])


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_an_example_that_it_understands(cli, name):
    text = re.sub(r"\\\n", " ", cli(name, "--help").out)
    examples = re.findall(rf"(?:Examples?:|^)\s+(roadgrid {name}\b.*)", text.partition("\n")[2], re.MULTILINE)

    assert examples
    for example in examples:
        assert_parses(example)


def test_commands_that_the_manual_shows_on_a_readers_own_files_are_understood():
    manual = "".join(page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
    blocks = re.findall(r"^```(?:console|text)\n(.*?)^```", manual, re.MULTILINE | re.DOTALL)
    lines = re.findall(r"^\$ (roadgrid .*)", "".join(blocks).replace("\\\n", " "), re.MULTILINE)

    assert lines
    for line in lines:
        assert_parses(line)
