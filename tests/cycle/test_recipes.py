import json
import math
import re
from pathlib import Path

import pandas as pd
import pytest

from roadgrid.cubes.errors import InputError
from roadgrid.cubes.times import HOUR
from roadgrid.cycle import notification, tables
from roadgrid.cycle import recipe as recipe_module
from roadgrid.cycle.feeds import find_feeds
from roadgrid.cycle.patterns import Pattern
from roadgrid.cycle.recipe import read_recipe
from roadgrid.cycle.templates import templates
from roadgrid.options.grids import GridOptions
from roadgrid.options.verification import ReportOptions

SMALLEST = 'store = "s.zarr"\nout = "out"\n[correct]\nvariables = "air_temperature"\nmethod = "kalman"\n'


def written(folder, text):
    (folder / "r.toml").write_text(text)
    return folder / "r.toml"


@pytest.mark.parametrize(
    ("before", "after", "words"),
    [
        ("dealy = 4", "", ["'dealy'", "Did you mean 'delay'?"]),
        ("", "[gird]", ["'gird'", "Did you mean 'grid'?"]),
        ("", "[grid]\nselction = 'all'", ["grid: ", "'selction'", "Did you mean 'selection'?"]),
        ("", "[grid]\nselection = ['aproved']", ["grid.selection", "Did you mean 'approved'?"]),
        ("", "[observations]\nfiles = 'a'\ntime_zone = 'UTC'", ["observations: ", "mean 'timezone'?"]),
        ("", "[observations]\nfiles = 'a'\ntimezone = 'Oslo'", ["observations.timezone", "not a time zone"]),
        ("", "[observations]", ["observations.files is missing"]),
        ("", "settings = { memroy = 3 }", ["correct: ", "Did you mean 'memory'?"]),
        ("", "[[forecasts]]\nfiles = 'fc{run}'", ["forecasts.files", "{run:%Y%m%d%H}"]),
        ("", "[forecasts]\nfiles = 'fc{run:%H}'", ["whole date"]),
        ("", "[forecasts]\nfiles = '$NOT_SET_ANYWHERE/fc'", ["$NOT_SET_ANYWHERE is not set"]),
        ("", "[surface]\nmodel = 'skn'", ["surface: ", "Did you mean 'skin'?"]),
        ("", "[ice.settings]\nwindwo = 3", ["ice: ", "Did you mean 'window'?"]),
        ("", "[ice]\nroute = 'e45.csv'", ["ice.route", "There is no file"]),
        ("", "[report]\nmethods = 'kalmann'", ["report: ", "Did you mean 'kalman'?"]),
        ("", "[decision]\noption = 4", ["decision.option cannot be 4"]),
        ("", "[maps]", ["Add [grid]"]),
        ("", "[cluster]\nkind = 'slrum'", ["cluster.kind", "Did you mean 'slurm'?"]),
        ("", "[notify]\ncommand = 'mail -s done'", ["notify.command", "list of arguments"]),
        ("", "[notify.email]\nto = 'a@example.org'\nuser = 'a'", ["notify.email", "starttls"]),
        ("delay = 'soon'", "", ["delay: ", "like 4h"]),
        ("delay = true", "", ["delay: ", "like 4h"]),
        ("leads = { last = 6, evry = 1 }", "", ["leads", "Did you mean 'every'?"]),
        ("leads = { first = 6, last = 3 }", "", ["leads", "no range"]),
        ("stations = 'stations.csv'", "", ["stations: ", "must be a table"]),
        ("note = simulated", "", ["not TOML", "line 1"]),
    ],
)
def test_a_fault_is_named_with_its_file_key_and_remedy(tmp_path, before, after, words):
    path = written(tmp_path, f"{before}\n{SMALLEST}{after}")

    with pytest.raises(InputError) as refusal:
        read_recipe(path)

    assert [word for word in [f"{path}: ", *words] if word not in str(refusal.value)] == []
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_recipe_from_windows_reads_the_same(tmp_path, encoding):
    path = written(tmp_path, "")
    path.write_text(f'note = "Århus"\n{SMALLEST}', encoding=encoding, newline="\r\n")

    assert read_recipe(path).note == "Århus"


def test_paths_start_from_the_recipe_and_leads_may_be_mixed(tmp_path, monkeypatch):
    monkeypatch.setenv("SCRATCH", "/scratch")
    text = 'leads = [{ last = 1, every = "30min" }, 6]\n' + SMALLEST.replace("s.zarr", "${SCRATCH}/s.zarr")

    recipe = read_recipe(written(tmp_path, text))

    assert (recipe.store, recipe.out) == (Path("/scratch/s.zarr"), tmp_path / "out")
    assert [lead / HOUR for lead in recipe.leads] == [0, 0.5, 1, 6]


def test_a_pattern_finds_runs_and_leads_and_passes_over_the_rest(tmp_path):
    folder = tmp_path / "odd [name] {here}"
    fitting = ["20240115/fc2024011506+012.grib", "20240115/fc2024011518+120.grib2"]
    others = ["20240116/fc2024011506+012.grib", "20241399/fc2024139906+012.grib", "20240115/.fc2024011506+0"]
    for name in fitting + others:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()

    found = Pattern("{run:%Y%m%d}/*{run:%Y%m%d%H}+{lead:03d}.grib*", folder).find_files()

    assert found == [
        (folder / fitting[0], pd.Timestamp("2024-01-15T06"), 12 * HOUR),
        (folder / fitting[1], pd.Timestamp("2024-01-15T18"), 120 * HOUR),
    ]


def test_the_dmi_recipes_have_the_runs_and_leads_of_the_reports():
    city, road = (read_recipe(templates()[name]) for name in ("dmi-city", "dmi-road"))

    assert (city.run_hours, len(city.leads), city.delay) == ((0, 6, 12, 18), 49, 4 * HOUR)
    assert [lead / HOUR for lead in road.leads] == [half / 2 for half in range(11)]


def test_init_writes_a_recipe_whose_comments_hold_too_and_overwrites_nothing(cli, tmp_path):
    path = tmp_path / "new" / "recipe.toml"
    assert cli("init", path).status == 0
    for name in ("terrain.nc", "e45.geojson", "routes.geojson"):
        (path.parent / name).touch()
    path.write_text(re.sub(r"^# (?=\w+ = |\[\w+\]$)", "", path.read_text(), flags=re.MULTILINE))

    again = cli("init", path)

    assert (again.status, "exists already" in again.err) == (2, True)
    assert read_recipe(path).notify.email.to == ("duty@example.org",)
    assert "Did you mean 'dmi-city'?" in cli("init", tmp_path / "b.toml", "--template", "dmi-cty").err


def test_a_recipe_takes_what_the_flags_take_and_its_settings_are_json(tmp_path):
    text = "[forecasts]\nfiles = 'a'\n[grid]\nheight_scale = inf\n[report]\nthreshold = 5\nmarginal = 9"

    recipe = read_recipe(written(tmp_path, SMALLEST + text))

    assert recipe.grid.keywords(GridOptions) == {"height_scale": math.inf}
    assert recipe.report.keywords(ReportOptions) == {"threshold": 5, "marginal": 9}
    assert '"height_scale": "Infinity"' in json.dumps(recipe.settings(), allow_nan=False)


def test_a_released_recipe_keeps_its_settings_and_its_index_of_files(tmp_path):
    """Or finished runs would be made again, and removed readings ingested again."""
    text = """
        [forecasts]
        files = "fc*"
        lapse_rate = 6.5
        units.TT = "K"
        [decision]
        option = 1
        off = ["06030"]
        [grid]
        selection = "all"
        length_scale = 30
        [report]
        days = 30
        timezone = "UTC"
        loss = 10
        [surface]
        [ice]
        plots = false
    """
    recipe = read_recipe(written(tmp_path, SMALLEST + text))
    settings = json.loads(json.dumps(recipe.settings()).replace(str(tmp_path), ""))

    assert settings.pop("correct")[0]["method"] == "kalman"
    assert settings == {
        "store": "/s.zarr",
        "out": "/out",
        "forecasts": [{"units": {"TT": "K"}, "files": ["/fc*"], "lapse_rate": 6.5}],
        "surface": {},
        "decision": {"off": ["06030"]},
        "grid": {"length_scale": 30.0},
        "ice": {"plots": False},
        "report": {"timezone": "UTC", "loss": 10.0},
    }
    assert find_feeds(recipe)[0].index.name == "ingested-e3b428a981750787"


def test_a_recipe_fresh_from_init_says_what_to_edit_and_only_a_missing_run_is_waited_for(tmp_path, cli):
    path = tmp_path / "recipe.toml"
    written = cli("init", path)
    assert (written.out, "name your own files" in written.err) == (f"{path}\n", True)
    assert not cli("init", tmp_path / "cluster.toml", "--template", "slurm").err

    for flags in ((), ("--dry-run",)):
        unedited = cli("run", path, *flags)
        assert (unedited.status, "Edit `files`" in unedited.err) == (2, True)

    (tmp_path / "stations.csv").write_text("station,latitude,longitude\nA,56,10\n")
    waiting = cli("run", path)
    assert (waiting.status, "There is no run yet" in waiting.err) == (75, True)


def test_the_manual_describes_every_key():
    manual = (Path(__file__).parents[2] / "docs" / "reference" / "recipe.md").read_text()
    models = [each for module in (recipe_module, tables, notification) for each in vars(module).values()]
    own = [each for each in models if getattr(each, "__module__", "").startswith("roadgrid.cycle")]
    keys = {key for table in own for key in getattr(table, "model_fields", {})}

    assert {"files", "keep_fields", "password_from"} < keys
    assert {key for key in keys if not re.search(rf"`\[?(\w+\.)?{key}\]?`", manual)} == set()
    assert "| None |" not in manual
