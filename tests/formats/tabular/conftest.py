import pytest

from roadgrid.options.spelling import Spelling, use_spelling


@pytest.fixture(autouse=True)
def _messages_name_flags():
    with use_spelling(Spelling("flag", {"columns": "--column", "units": "--unit"})):
        yield
