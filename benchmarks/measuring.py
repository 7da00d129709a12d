"""What every benchmark shares: clocks, peak memory, and putting its table into the manual."""

import atexit
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("ROADGRID_DATA", ROOT.parent / "shared" / "data"))
#: The commit that speed is compared with where there is no peer.
BASELINE = "797b6bf"


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_gb: float = float("nan")


def cost_of_call(function, *, repeats=1):
    """The quickest of some calls in this process."""
    costs = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), time.process_time()
        function()
        costs.append(Cost(time.perf_counter() - wall, time.process_time() - cpu))
    return min(costs)


# A child's peak memory starts at its parent's, so a small go-between starts the process to be measured.
_GO_BETWEEN = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - start, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e9)
"""


def cost_of_process(*arguments, repeats=1, source=ROOT):
    """The quickest of some whole Python processes, start-up included, with its peak memory.

    They import roadgrid from the folder `source`, such as `baseline()`.
    """
    # Without -P, a roadgrid in the working folder would come first.
    command = [sys.executable, "-c", _GO_BETWEEN, sys.executable, "-P", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(source), str(ROOT / "benchmarks")])}
    printed = (subprocess.check_output(command, env=environment) for _ in range(repeats))
    return min(Cost(*map(float, each.split())) for each in printed)


@cache
def baseline():
    """A temporary folder with the package as it was at `BASELINE`, compiled to byte code."""
    folder = Path(tempfile.mkdtemp(prefix="roadgrid-baseline-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", BASELINE, "roadgrid"])
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    # Its commands were written with typer.
    pip = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    subprocess.run([*pip, "install", "--target", folder, "typer>=0.16"], check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
    return folder


def publish(rows, *, name):
    """Print rows (dicts) as a table. With --write, it also replaces the one in docs/results.md that stands
    between the lines `<!-- name -->` and `<!-- /name -->`."""
    lines = [rows[0].keys(), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    table = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
    script = Path(sys.argv[0]).name
    machine = f"{os.cpu_count()} {platform.machine()} cores, Python {platform.python_version()}"
    text = f"{table}\n\nFrom `python benchmarks/{script}`, on {machine}."
    print(text)
    if "--write" in sys.argv:
        path = ROOT / "docs" / "results.md"
        before, _, after = re.split(f"<!-- /?{name} -->", path.read_text())
        path.write_text(f"{before}<!-- {name} -->\n{text}\n<!-- /{name} -->{after}")
