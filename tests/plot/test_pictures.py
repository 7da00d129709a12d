import warnings

from matplotlib.figure import Figure

from roadgrid.plot import pictures


def test_letters_that_the_font_lacks_get_one_remark_and_no_warning(tmp_path, caplog):
    pictures._remark_on_the_font.cache_clear()
    figure = Figure(figsize=(1, 1))
    figure.suptitle("서울")

    with warnings.catch_warnings(action="error"):
        pictures.save_png(figure, tmp_path / "chart")

    assert (tmp_path / "chart").read_bytes().startswith(b"\x89PNG")
    assert caplog.text.count("font.family") == 1
