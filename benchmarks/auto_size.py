"""What `auto` costs at DMI's size, and in a daily cycle on a short and a long record; `kalman` is the peer.

python benchmarks/auto_size.py [--write]
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import median

import xarray as xr
from measuring import ROOT, cost_of_call, cost_of_process, publish

import roadgrid
from roadgrid.store.transaction import writing

sys.path.append(str(ROOT))
from tests.builders import simulated_history, stored

VARIABLE = "air_temperature"
METHODS = ("auto", "kalman")
WINTER_MONTHS = [10, 11, 12, 1, 2, 3]


def season_row(folder):
    history = simulated_history(days=130, stations=395, runs_a_day=4, leads=range(49))
    pairs, store = history.forecasts[VARIABLE].size, stored(history, folder / "season")
    del history
    costs = [
        cost_of_process("-m", "roadgrid", "backtest", store, "--variable", VARIABLE, "--method", method)
        for method in METHODS
    ]
    told = [f"{cost.cpu_seconds:.0f} CPU s, {cost.peak_gb:.1f} GB" for cost in costs]
    return row(f"backtest of {pairs / 1e6:.1f} million pairs", told, [cost.cpu_seconds for cost in costs])


def cycles(history, store, *, days, timed):
    """Add and correct the last runs one by one. Gives what auto issued, and each method's usual CPU time."""
    runs = history.runs[-days:]
    stored(history.known_at(runs[0]), store)
    issued, seconds = [], {method: [] for method in METHODS}
    for before, run in zip([runs[0], *runs], runs, strict=False):
        with writing(store) as opened:
            opened.merge("forecasts", history.forecasts.sel(run=[run]))
            opened.merge("observations", history.observations.sel(time=slice(before, run)))
        for method in METHODS if run in runs[-timed:] else METHODS[:1]:

            def correct(method=method):
                issued.append(roadgrid.correct_run(store, variable=VARIABLE, method=method))

            seconds[method].append(cost_of_call(correct).cpu_seconds)
    by_auto = xr.concat([each for each in issued if "weight" in each], "run")
    return by_auto, [median(seconds[method][-timed:]) for method in METHODS]


def cycle_rows(folder):
    history = simulated_history(days=1520, stations=40, runs_a_day=1, leads=range(0, 37, 3))
    winters = history.runs[history.runs.month.isin(WINTER_MONTHS) & (history.runs >= "2024-10")]
    for label, runs, days in (("one month", winters[:30], 30), ("four winters", winters, 7)):
        record = replace(
            history,
            forecasts=history.forecasts.sel(run=runs),
            observations=history.observations.sel(time=slice(runs[0], None)),
        )
        issued, seconds = cycles(record, folder / label, days=days, timed=7)
        if days == len(runs):
            expected = roadgrid.backtest(folder / label, variable=VARIABLE).sel(system="auto", drop=True)
            same = ["corrected", "q10", "q50", "q90", "frost_probability", "weight"]
            xr.testing.assert_equal(issued[same], expected[same])
        yield row(f"newest run, {label} stored", [f"{each:.1f} CPU s" for each in seconds], seconds)


def row(job, told, seconds):
    return {"job": job} | dict(zip(METHODS, told, strict=True)) | {"ratio": f"{seconds[0] / seconds[1]:.1f}"}


def main():
    with tempfile.TemporaryDirectory() as folder:
        rows = [*cycle_rows(Path(folder)), season_row(Path(folder))]
    publish(rows, name="auto-size")


if __name__ == "__main__":
    main()
