"""The demo, and all that the manual and the notebooks do with it."""

import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parents[1]


def blocks(page):
    return re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


MANUAL = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
PAGES = [page for page in MANUAL if blocks(page)]


@pytest.fixture
def home(demo, tmp_path, monkeypatch):
    shutil.copytree(demo[0], tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    return tmp_path


def test_the_demo_ends_with_simulated_scores_maps_and_a_report(demo):
    home, printed = demo
    places = dict(re.findall(r"^(Grids|Maps|Report): +(.*)", printed, re.MULTILINE))

    assert "Errors in road_temperature, degC (simulated" in printed
    assert "is more accurate than the raw one" in printed
    assert all(file.read_bytes().startswith(b"GRIB") for file in (home / places["Grids"]).rglob("*.grib2"))
    assert list((home / places["Grids"]).rglob("*.grib2"))
    assert list((home / places["Maps"]).rglob("*_correction.png"))
    assert "simulated" in (home / places["Report"]).read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_the_manual_runs(page, home, cli, monkeypatch):
    names = {"__name__": "__main__"}
    for language, block in blocks(page):
        if language == "python":
            exec(compile(block, page, "exec"), names)
        elif language == "toml":
            tomllib.loads(block)
            if named := re.match(r"# (\S+\.toml)\n", block):  # a whole file, which the reader is to write
                Path(named[1]).write_text(block)
        else:
            for line in block.replace("\\\n", " ").splitlines():
                run_line(line, cli, monkeypatch)


def run_line(line, cli, monkeypatch):
    if line.startswith("cd "):
        monkeypatch.chdir(line.removeprefix("cd "))
    elif re.fullmatch(r"roadgrid [^|&;<>*$]*", line):  # in this process, to spare it the imports
        outcome = cli(*shlex.split(line, comments=True)[1:])
        assert outcome.status == 0, f"{line}\n{outcome.err}"
    else:
        subprocess.run(["bash", "-euc", line], check=True)


def test_links_in_the_manual_lead_somewhere():
    for page in MANUAL:
        for target, heading in re.findall(r"\]\((?!http)([^)#]*)(?:#([^)]*))?\)", page.read_text()):
            file = page.parent / target if target else page
            assert file.exists(), f"{page.name} links to {target}"
            if heading:
                titles = re.findall(r"^#+ (.*)", file.read_text().lower(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
                assert heading in anchors, f"{page.name} links to {target}#{heading}"


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_the_notebook_runs_and_is_kept_without_outputs(path, home):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)

    nbclient.execute(notebook, cwd=home)

    assert any(
        "image/png" in output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())
    )
