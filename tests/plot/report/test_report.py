"""The report, as a browser shows it, and the verdict at its top."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from playwright.sync_api import sync_playwright

from roadgrid import ingest, verify_store
from roadgrid.correct.distribution import probability_below
from roadgrid.plot.report import charts
from roadgrid.plot.report.verdict import verdict
from roadgrid.store.transaction import writing
from tests.builders import simulated_history, stored

AIR = "air_temperature"
MARKUP, FORMULA = "<b>A&B</b>", r"$\oops$"
OFFLINE = [
    f"--disable-{name}" for name in ("gpu", "quic", "background-networking", "component-update", "sync")
]


@pytest.fixture(scope="module")
def browser(program):
    chromium = program("chromium")
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=[*OFFLINE, "--no-first-run"])


def opened(browser, report):
    """The page, once it has loaded with no error, no request and no broken picture."""
    page, requests, errors = browser.new_page(offline=True), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(report.as_uri())
    assert (requests, errors) == ([report.as_uri()], [])
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0 && image.alt)")
    return page


def issuing(path, correct, *, days=24):
    """A store in which `correct` made the issued forecast from the raw one and the truth."""
    history = simulated_history(days=days, leads=range(3, 22, 3))
    history = replace(history, stations=history.stations.assign(name=("station", [MARKUP, FORMULA, "", "C"])))
    pairs = history.pairs(history.runs)
    best = correct(pairs["raw"], pairs["observed"])
    issued = xr.Dataset(
        {"raw": pairs["raw"], "corrected": best, "q10": best - 2, "q50": best, "q90": best + 2}
    )
    with writing(stored(history, path)) as store:
        store.merge(f"corrected/{AIR}", issued.assign(frost_probability=probability_below(issued, 0)))
    return path


def test_the_report_on_french_stations_opens_offline_with_its_verdict_first(data, browser, tmp_path, cli):
    store, report = tmp_path / "arome.zarr", tmp_path / "report.html"
    ingest(store, **{path.name.partition(".")[0]: path for path in (data / "arome-france").glob("*.csv*")})

    outcome = cli(
        "verify", store, "--variable", AIR, "--method", "kalman", "--from", "2015-01-01", "--report", report
    )

    assert outcome.status == 0
    page = opened(browser, report)
    headline = page.inner_text(".headline")
    assert headline.startswith("The kalman forecast is more accurate than the raw one")
    assert headline in outcome.out
    questions = page.locator(".finding h3").all_inner_texts()
    assert questions[:4] == ["How much better?", "How sure?", "Frosts missed", "Treatments wasted"]
    assert questions[4].startswith("Money")
    sections = ["Frost", "Timing", "Money", "Errors", "Stations", "Is the gain real?"]
    assert page.locator("nav a").all_inner_texts() == sections
    assert page.locator("img").count() == 8
    page.set_viewport_size({"width": 380, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_names_are_text_and_probabilities_have_their_section(browser, tmp_path):
    def all_but_the_first(raw, truth):
        return truth + (raw - truth) * xr.DataArray([1.2, 0.5, 0.5, 0.5], dims="station")

    store, report = issuing(tmp_path / "s", all_but_the_first), tmp_path / "report.html"

    verify_store(store, variable=AIR, note=MARKUP, currency="<i>kr", report=report)

    page = opened(browser, report)
    worse = page.locator("h3:text('Stations that got worse') + div tbody th").all_inner_texts()
    assert worse == [f"{MARKUP} (06030)"]
    assert page.inner_text(".note") == MARKUP
    assert page.locator("b, i, script").count() == 0
    assert "probability of frost exceeds 12.5%" in page.inner_text("#verdict")
    section = page.inner_text("section:has(h2:text-is('Probabilities'))")
    assert all(score in section for score in ("Brier score", "Reliability", "CRPS", "Inside the range"))


def test_one_run_at_one_station_still_makes_a_report(browser, tmp_path):
    history, report = simulated_history(days=1, stations=1, runs_a_day=1, leads=[12]), tmp_path / "r.html"

    verify_store(stored(history, tmp_path / "s"), variable=AIR, report=report)

    text = opened(browser, report).inner_text("body")
    assert "No correction was scored" in text
    assert "nights and money are not scored" in text
    assert "nan" not in text.lower().split()


@pytest.mark.parametrize(
    ("correct", "days", "tone", "headline"),
    [
        (lambda raw, truth: truth, 24, "good", "is more accurate than the raw one."),
        (lambda raw, truth: truth, 4, "unsure", "cannot tell whether"),
        (lambda raw, truth: raw, 24, "unsure", "cannot tell whether"),
        (lambda raw, truth: raw + 9, 24, "bad", "less accurate than the raw one, and it misses more frosts."),
        (
            lambda raw, truth: truth.clip(min=-3.4),
            24,
            "unsure",
            "but it misses more frosts unless treatment follows its probability of frost.",
        ),
    ],
    ids=["perfect", "too early", "unchanged", "worse", "never freezing"],
)
def test_the_verdict_claims_only_what_the_record_shows(tmp_path, correct, days, tone, headline):
    found = verdict(verify_store(issuing(tmp_path / "s", correct, days=days), variable=AIR, threshold=-3.5))

    assert headline in found.headline
    assert found.tone == tone


def test_the_counts_beside_the_reliability_diagram_have_plain_ticks():
    labels = {"system": ["auto"], "bin": [0.25, 0.75]}
    chance = xr.DataArray([[0.2, 0.8]], labels)
    table = xr.Dataset(
        {"count": chance.copy(data=np.array([[5000, 3]])), "probability": chance, "frequency": chance}
    )

    figure = charts.reliability_diagram(table, systems=["raw", "auto"])

    assert "1,000" in [tick.get_text() for tick in figure.axes[1].get_yticklabels()]
