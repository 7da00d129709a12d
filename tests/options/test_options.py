"""One declaration gives an option's keyword, flag and recipe key."""

import inspect
import subprocess
import sys

import click
import pytest

import roadgrid
from roadgrid.cli.app import SECTIONS, app
from roadgrid.cli.commands import Command, flags, parse_settings
from roadgrid.correct.methods import METHODS
from roadgrid.cubes.times import HOUR, as_duration
from roadgrid.options.base import option, takes
from roadgrid.options.grids import GridOptions
from roadgrid.options.toml import read_toml, validate_toml


class Smoothed(GridOptions):
    smooth_over: int = option(1, "CELLS", "Smooth the field over this many cells.", ge=1)


@takes(Smoothed)
def smooth(**keywords):
    """Smooth."""
    return Smoothed.of(**keywords).smooth_over


def by_keyword(value, folder):
    return smooth(smooth_over=value)


def by_flag(value, folder):
    command = click.command(cls=Command)(flags(Smoothed)(lambda **given: smooth(**given)))
    return command.main(["--smooth-over", str(value)], standalone_mode=False)


def by_key(value, folder):
    (path := folder / "recipe.toml").write_text(f"[grid]\nsmooth_over = {value}")
    return validate_toml(Smoothed, read_toml(path)["grid"], path, within="grid").smooth_over


@pytest.mark.parametrize(
    ("call", "name"),
    [(by_keyword, "`smooth_over`"), (by_flag, "--smooth-over"), (by_key, "grid.smooth_over")],
)
def test_a_new_option_is_one_declaration_and_is_named_as_its_caller_spells_it(call, name, tmp_path):
    assert call(3, tmp_path) == 3
    with pytest.raises(roadgrid.InputError, match=f"{name} cannot be '?0'?: .* greater than or equal to 1"):
        call(0, tmp_path)


def test_a_function_shows_the_default_and_the_help_of_its_options():
    assert inspect.signature(smooth).parameters["smooth_over"].default == smooth() == 1
    assert "`smooth_over`: Smooth the field over this many cells." in smooth.__doc__


def test_every_command_reads_set_and_leads_alike():
    assert parse_settings(["leads=[6]", "weights=20,10"]) == {"leads": [6], "weights": [20, 10]}
    assert as_duration("06:30") == 6.5 * HOUR


def test_the_help_groups_the_commands_cuts_no_summary_and_lists_the_methods(cli):
    text = " ".join(cli("--help").out.split())

    assert all(f"{section.name}:" in text for section in SECTIONS)
    for name, command in app.commands.items():
        assert f"{name} {command.help.split('.')[0]}." in text
        if "--method" in (own := cli(name, "--help").out):
            assert all(method in own for method in METHODS)


def test_the_help_loads_no_heavy_library():
    check = "import sys, roadgrid.cli.app; sys.exit(bool({'numpy', 'pandas', 'dask'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
