"""The page for DMI's grid with 49 leads: its size, its writing beside `grid`, and its opening in Chromium."""

import shutil
import tempfile
from pathlib import Path

import pandas as pd
from grid_products import VARIABLE, write_inputs
from measuring import cost_of_call, cost_of_process, publish
from playwright.sync_api import sync_playwright

import roadgrid
from roadgrid.examples.demo import winter


def seconds_to_answer(path):
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        pages = [browser.new_page(offline=True) for _ in range(3)]

        def open_and_move():
            page = pages.pop()
            page.goto(path.as_uri())
            page.wait_for_selector("body[data-ready]")
            page.get_by_role("slider").press("End")

        return cost_of_call(open_and_move, repeats=len(pages)).seconds


def main(folder):
    winter.LEADS = pd.timedelta_range("0h", "48h", freq="h", unit="ns", name="lead")
    files = write_inputs(folder)
    store, page = folder / "blank.zarr", folder / "page.html"
    roadgrid.correct_run(store, variable=VARIABLE)
    command = [
        "-m",
        "roadgrid",
        "grid",
        *files,
        "--variable",
        VARIABLE,
        "--store",
        store,
        "--out",
        folder / "out",
    ]
    command += ["--terrain", folder / "terrain.nc", "--product=corrected", "--product=frost_probability"]
    grid = cost_of_process(*command)
    view = cost_of_process("-m", "roadgrid", "view", store, "--variable", VARIABLE, "--out", page)
    row = {"size": f"{page.stat().st_size / 1e6:.1f} MB", "`view`": f"{view.seconds:.1f} s"}
    row |= {"`grid`": f"{grid.seconds:.1f} s", "ratio": f"{view.seconds / grid.seconds:.2f}"}
    publish([row | {"answers after": f"{seconds_to_answer(page):.1f} s"}], name="view-view")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
