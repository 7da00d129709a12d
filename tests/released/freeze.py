"""Writes the files that the guard compares with: ``python -m tests.released.freeze SUBJECT...``.

A subject is the name of a file in numbers/. The other records (``interface``, ``manifests``, ``store``) are
the release's for good, and can be written only with commit 797b6bf first on the path.
"""

import json
import shutil
import subprocess
import sys
import tarfile
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.released import record, test_interface, test_numbers, test_recipes, test_store

LAYERS = ("correct", "cubes", "formats", "quality", "spatial", "verify", "road", "plot")


def write(path, content):
    """JSON with a line for each key, so that a diff shows what changed."""
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def freeze_numbers(subject, folder):
    if subject == "demo":
        command = [sys.executable, "-m", "roadgrid", "demo", folder]
        numbers = test_numbers.demo_numbers(subprocess.check_output(command, text=True))
    else:
        record.ingest(folder / "store.zarr", test_numbers.STATIONS)
        numbers = test_numbers.SUBJECTS[subject](folder / "store.zarr", folder)
    rounded = {name: np.where(np.isnan(each), None, each.round(4)).tolist() for name, each in numbers.items()}
    write(test_numbers.NUMBERS / f"{subject}.json", rounded)


def freeze_interface(folder):
    import typer

    from roadgrid.cli.app import app

    commands = {}
    for name, command in typer.main.get_command(app).commands.items():
        flags = [each for each in command.params if each.param_type_name == "option"]
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        commands[name] = {
            "arguments": [
                (each.name if each.required else f"[{each.name}]") + ("..." if each.nargs < 0 else "")
                for each in arguments
            ],
            "required": [each.opts[0] for each in flags if each.required],
            "options": [flag for each in flags if not each.is_flag for flag in each.opts],
            "switches": [flag for each in flags if each.is_flag for flag in each.opts + each.secondary_opts],
        }
    write(test_interface.HERE / "commands.json", commands)
    modules = [
        import_module(f"roadgrid.{name}") for name in (*LAYERS, "correct.diagnostics", "plot.diagnostics")
    ]
    names = {
        f"{module.__name__}.{name}": test_interface.describe(getattr(module, name))
        for module in [import_module("roadgrid"), *modules]
        for name in module.__all__
    }
    write(test_interface.HERE / "names.json", names)


def freeze_manifests(folder):
    site = test_recipes.build_site(folder / "site")
    settings = {
        name: test_recipes.recorded_settings(shutil.copytree(site, folder / name), name)
        for name in test_recipes.RUNNABLE
    }
    write(test_recipes.RECIPES / "manifests.json", settings)


def freeze_store(folder):
    def without_owner(member):
        member.uid, member.gid, member.uname, member.gname, member.mtime = 0, 0, "", "", 0
        return member

    with tarfile.open(test_store.PACKED, "w:xz") as packed:
        packed.add(test_store.build_store(folder), "store.zarr", filter=without_owner)


if __name__ == "__main__":
    records = {"interface": freeze_interface, "manifests": freeze_manifests, "store": freeze_store}
    for subject in sys.argv[1:]:
        with TemporaryDirectory() as scratch:
            if subject in records:
                records[subject](Path(scratch))
            else:
                freeze_numbers(subject, Path(scratch))
