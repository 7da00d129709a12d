import pandas as pd

from roadgrid import cross_validate
from tests.builders import simulated_history, stored

HOW = {"variable": "air_temperature", "method": "kalman", "start": "2024-01-10"}


def test_the_command_scores_three_systems_and_writes_their_rows(tmp_path, cli):
    store = stored(simulated_history(days=11, stations=12, leads=(0, 6)), tmp_path / "store.zarr")
    words = ("--variable", "air_temperature", "--method", "kalman", "--from", "2024-01-10")
    status, out, _ = cli("crossvalidate", store, *words, "--out", tmp_path / "rows.csv")
    assert status == 0
    assert [line.split()[0] for line in out.splitlines()] == ["method", "raw", "kalman", "left_out"]
    assert set(pd.read_csv(tmp_path / "rows.csv")["method"]) == {"kalman", "left_out"}


def test_a_left_out_station_gets_nothing_of_its_own_correction(tmp_path):
    results = []
    for shift in (0, 1):
        history = simulated_history(days=11, leads=(0, 6))
        history.observations["air_temperature"][:, 0] += shift
        result = cross_validate(stored(history, tmp_path / f"{shift}.zarr"), **HOW)
        results.append(result["correction"].isel(station=0))
    own, borrowed = abs(results[1] - results[0]).mean(["run", "lead"])
    assert own > 0.7
    assert borrowed < 0.05
