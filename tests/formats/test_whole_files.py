import pytest

from roadgrid.formats.whole_files import whole_file


def test_an_error_names_the_file_that_was_asked_for_and_leaves_nothing(tmp_path):
    (taken := tmp_path / "taken.csv").mkdir()

    with pytest.raises(IsADirectoryError) as caught, whole_file(taken) as partial:
        partial.write_text("station")

    assert caught.value.filename == str(taken)
    assert list(tmp_path.iterdir()) == [taken]
