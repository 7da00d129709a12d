import re
from importlib import import_module
from pathlib import Path

import roadgrid

PAGE = Path(__file__).parents[1] / "docs" / "python.md"


def test_the_public_names_are_those_in_the_manual_and_each_explains_itself():
    _, *parts = re.split(r"^## (.*)", PAGE.read_text(), flags=re.MULTILINE)
    listed = {
        name: set(re.findall(r"`(\w+)`", text)) for name, text in zip(parts[::2], parts[1::2], strict=True)
    }
    floors = {
        f"roadgrid.{stub.parent.name}" for stub in Path(roadgrid.__file__).parent.glob("*/__init__.pyi")
    }

    assert set(listed) == {"roadgrid", *floors}
    for name, names in listed.items():
        module = import_module(name)
        assert set(module.__all__) == names
        assert all(getattr(module, each).__doc__ for each in names)
