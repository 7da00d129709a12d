"""Make the manual's pictures from the folder in which `roadgrid demo` ran. It needs playwright and Chromium.

python docs/pictures.py demo
"""

import shutil
import sys
from datetime import UTC, datetime
from io import BytesIO
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image
from playwright.sync_api import sync_playwright

import roadgrid

IMAGES = Path(__file__).with_name("images")
#: A few hours after the demo's newest run, so that its page is not out of date.
CLOCK = datetime(2024, 2, 9, 4, tzinfo=UTC)


def save(name: str, *parts: Image.Image, width: int = 1200) -> None:
    """Put the parts side by side."""
    picture = Image.new(
        "RGB", (sum(each.width for each in parts), max(each.height for each in parts)), "white"
    )
    for number, each in enumerate(parts):
        picture.paste(each, (sum(before.width for before in parts[:number]), 0))
    picture.thumbnail((width, 2 * width))
    picture.save(IMAGES / name, optimize=True)


def screenshots(demo: Path) -> None:
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 1075})
        page.clock.set_fixed_time(CLOCK)
        page.goto((demo / "products" / "index.html").as_uri())
        page.select_option("#place", label="1005")
        page.locator("#lead").fill("8")
        page.locator("#lead").blur()
        page.wait_for_timeout(5000)
        save("page.png", Image.open(BytesIO(page.screenshot(full_page=True))))
        page.set_viewport_size({"width": 1000, "height": 900})
        page.goto((demo / "report.html").as_uri())
        save("report.png", Image.open(BytesIO(page.screenshot())))


def maps(demo: Path) -> None:
    patterns = [
        f"products/*/maps/all/*_03000_{product}.png" for product in ("correction", "frost_probability")
    ]
    save("maps.png", *(Image.open(next(demo.glob(pattern))) for pattern in patterns))


def ice(demo: Path, scratch: Path) -> None:
    store = shutil.copytree(demo / "store.zarr", scratch / "store.zarr")
    route = scratch / "E45.csv"
    route.write_text("latitude,longitude\n55.49,9.42\n55.88,9.78\n56.16,10.08\n56.46,10.0\n57.02,9.92\n")
    roadgrid.forecast_ice(store, variable="road_temperature", route=route, plots=scratch, note="simulated")
    save("ice.png", Image.open(next(scratch.glob("ice_map*.png"))), width=700)


if __name__ == "__main__":
    folder = Path(sys.argv[1]).absolute()
    screenshots(folder)
    maps(folder)
    with TemporaryDirectory() as temporary:
        ice(folder, Path(temporary))
