"""A new method is one file and one row of the table."""

import pandas as pd

from roadgrid.correct.methods import METHODS
from tests.builders import simulated_history, stored

FILE = """
import xarray as xr

from roadgrid.correct import Method, Progress


class Offset(Method):
    name = "offset"
    degrees: float = 1.0

    def advance(self, history, span, state):
        correction = xr.full_like(history.forecast(history.issued_in(span)), self.degrees)
        return Progress(correction.to_dataset(name="correction"), xr.Dataset())
"""


def test_one_file_and_one_row_give_a_method_with_settings(cli, tmp_path, monkeypatch):
    (tmp_path / "offset_method.py").write_text(FILE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(METHODS, "offset", "offset_method:Offset")
    store = stored(simulated_history(days=2), tmp_path / "store")
    words = [store, "--variable", "air_temperature", "--method", "offset", "--set", "degrees=2"]

    assert "offset" in cli("backtest", *words).out
    assert cli("correct", *words, "--out", tmp_path / "run.csv").status == 0
    table = pd.read_csv(tmp_path / "run.csv")
    assert ((table["corrected"] - table["raw"]).round(3) == 2).all()
