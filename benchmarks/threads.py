"""`crossvalidate` while other work keeps every core busy, with one thread and with the default threads.

python benchmarks/threads.py [--write]
"""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from unittest.mock import patch

from measuring import ROOT, cost_of_process, publish

sys.path.append(str(ROOT))
from tests.builders import simulated_history, stored

SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
# Which process shares a core with which is chance, so a time varies by half.
ROUNDS = 10


def seconds(store, threads):
    unset = {name: value for name, value in os.environ.items() if name not in SETTINGS}
    command = [
        "-m",
        "roadgrid",
        "crossvalidate",
        store,
        "--variable",
        "air_temperature",
        "--method",
        "kalman",
    ]
    with patch.dict(
        os.environ, unset | (dict.fromkeys(SETTINGS, str(threads)) if threads else {}), clear=True
    ):
        return cost_of_process(*command).seconds


def main(folder):
    store = stored(
        simulated_history(days=6, stations=300, runs_a_day=2, leads=range(0, 25, 3)), folder / "store"
    )
    with ExitStack() as stack:
        for _ in range(os.cpu_count()):
            busy = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(busy.kill)
        one, default = zip(*((seconds(store, 1), seconds(store, None)) for _ in range(ROUNDS)), strict=True)
        times = {"one": median(one), "the default": median(default)}
        times["one for each core"] = seconds(store, os.cpu_count())
    rows = [
        {"threads in BLAS and OpenMP": name, "wall, s": f"{wall:.1f}", "ratio": f"{wall / times['one']:.2f}"}
        for name, wall in times.items()
    ]
    publish(rows, name="hpc-threads")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
