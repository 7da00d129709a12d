"""Backtests of `auto` on hourly runs beside those of the baseline, as whole processes.

python benchmarks/replays.py [--write]
"""

import sys
import tempfile
from pathlib import Path

from baselines import ingested
from measuring import ROOT, baseline, cost_of_process, publish

from roadgrid.store.transaction import writing

sys.path.append(str(ROOT))
from tests.builders import simulated_history, stored

#: Writes the mean absolute error of the record's second half.
BACKTEST = """
import pathlib, sys, roadgrid
store, variable, out = sys.argv[1:]
result = roadgrid.backtest(store, variable=variable)
error = (result["corrected"] - result["observed"]).isel(run=slice(result.sizes["run"] // 2, None))
pathlib.Path(out).write_text(f"{abs(error).mean().item():.3f}")
"""


def with_road_forecast(path):
    """The baseline cannot start from another variable, so the model's surface gets the road's name."""
    with writing(path) as store:
        surface = store.read("forecasts")["surface_temperature"].load().drop_attrs(deep=False)
        store.merge("forecasts", surface.to_dataset(name="road_temperature"))
    return path


def records(folder):
    yield "dmi-hourly", ingested("dmi-hourly", folder), "air_temperature"
    yield "hrrr-roads", with_road_forecast(ingested("hrrr-roads", folder)), "road_temperature"
    history = simulated_history(days=100, stations=400, runs_a_day=24, leads=range(24))
    yield "100 simulated days, 400 stations, 24 leads", stored(history, folder / "large"), "air_temperature"


def backtest(source, store, variable):
    out = store.with_name("mae.txt")
    return cost_of_process("-c", BACKTEST, store, variable, out, source=source).cpu_seconds, out.read_text()


def main(folder):
    small = stored(simulated_history(days=10), folder / "small")
    for source in (baseline(), ROOT):  # fills Numba's cache
        backtest(source, small, "air_temperature")
    rows = []
    for name, store, variable in records(folder):
        (before, mae_before), (now, mae) = (backtest(each, store, variable) for each in (baseline(), ROOT))
        seconds = {"baseline, CPU s": f"{before:.0f}", "CPU s": f"{now:.0f}", "ratio": f"{now / before:.2f}"}
        rows.append({"record": name} | seconds | {"baseline's MAE": mae_before, "MAE": mae})
        print(rows[-1], flush=True)
    publish(rows, name="auto-replays")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
