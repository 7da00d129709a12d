"""The record of one run's cycle. It is kept aside after every step, and goes beside the products last."""

import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

import roadgrid
from roadgrid.cubes.threads import allowed_cores
from roadgrid.cubes.times import HOUR, iso, now
from roadgrid.cycle.recipe import Recipe
from roadgrid.formats.whole_files import PARTIAL_FILES, whole_file
from roadgrid.store.staging import PRIVATE

MANIFEST = "manifest.json"
MANIFEST_FORMAT = 1


class Manifest:
    """What has been done for a run, as far as that still holds for these settings, files and leads."""

    def __init__(
        self,
        recipe: Recipe,
        run: pd.Timestamp,
        *,
        files: Mapping[Path, list[int]],
        leads: Iterable[pd.Timedelta],
        missing: Iterable[pd.Timedelta],
        force: bool = False,
    ) -> None:
        self.folder = recipe.folder(run)
        self.path = self.folder / MANIFEST
        self._draft = recipe.out / PRIVATE / f"{self.folder.name}.json"
        earlier = _read(self._draft) or _read(self.path)
        self.content: dict[str, Any] = {
            "format": MANIFEST_FORMAT,
            "version": roadgrid.__version__,
            "run": iso(run),
            "issued": iso(run + recipe.delay),
            "leads": sorted(lead / HOUR for lead in leads),
            "missing_leads": [lead / HOUR for lead in missing],
            "warnings": [],
            "failures": {},
            "settings": recipe.settings(),
            "inputs": {str(path): _describe_input(stamp) for path, stamp in files.items()},
            "steps": {},
            "products": {},
        }
        self._outdated = {*earlier.get("products", ()), *earlier.get("outdated", ())}
        if earlier and not force and self._is_as_before(earlier):
            self.content = {key: value for key, value in earlier.items() if key != "outdated"}

    def _is_as_before(self, earlier: dict[str, Any]) -> bool:
        """Model files that have since been cleared away change nothing."""
        inputs = self.content["inputs"]
        return all(earlier.get(key) == self.content[key] for key in ("format", "settings", "leads")) and all(
            earlier["inputs"].get(name) == described for name, described in inputs.items()
        )

    @property
    def is_closed(self) -> bool:
        """Whether the products were published, archived and announced."""
        return self.path.exists() and not self._draft.exists()

    def is_done(self, step: str) -> bool:
        sizes = self.content["products"]
        return step in self.content["steps"] and all(
            path.is_file() and path.stat().st_size == sizes[self._name(path)]["bytes"]
            for path in self.files_of(step)
        )

    def files_of(self, step: str) -> list[Path]:
        products = self.content["products"]
        return [self.folder / name for name in products if products[name]["step"] == step]

    def notices(self) -> list[str]:
        """What has gone wrong so far, for the forecaster."""
        notices = [f"The step {step} failed. {cause}" for step, cause in self.content["failures"].items()]
        if missing := self.content["missing_leads"]:
            notices.append(f"The run lacks lead {', '.join(f'{hours:g}' for hours in missing)} h.")
        return notices + self.content["warnings"]

    def begin(self, steps: Iterable[str], *, inputs: Mapping[Path, list[int]], warnings: list[str]) -> None:
        """Withdraw the manifest, forget the steps to be done anew, and clear what a killed cycle left."""
        anew = set(steps)
        content = self.content
        content["steps"] = {name: facts for name, facts in content["steps"].items() if name not in anew}
        content["products"] = {
            n: facts for n, facts in content["products"].items() if facts["step"] not in anew
        }
        content["inputs"] |= {str(path): _describe_input(stamp) for path, stamp in inputs.items()}
        content["warnings"] = list(dict.fromkeys(content["warnings"] + warnings))
        content["failures"] = {}
        self._save()
        self.path.unlink(missing_ok=True)
        for partial in list(self.folder.rglob(PARTIAL_FILES)):
            if partial.is_dir():
                shutil.rmtree(partial, ignore_errors=True)
            else:
                partial.unlink(missing_ok=True)

    def add(self, step: str, files: list[Path], facts: dict[str, Any], warnings: list[str]) -> None:
        self.content["steps"][step] = facts
        with ThreadPoolExecutor(allowed_cores()) as threads:
            for path, described in zip(files, threads.map(_describe_product, files), strict=True):
                self.content["products"][self._name(path)] = {"step": step, **described}
        self.content["warnings"] = list(dict.fromkeys(self.content["warnings"] + warnings))
        self._save()

    def publish(self) -> None:
        """Write the manifest. Products of an earlier issue go, unless a step failed to make their like."""
        content = self.content
        if not content["failures"]:
            held = {self._name(path): path for path in self.folder.rglob("*")}
            for name in (self._outdated - set(content["products"])) & set(held):
                held[name].unlink()
        content["status"] = "incomplete" if content["failures"] or content["missing_leads"] else "complete"
        content["finished"] = f"{now():%Y-%m-%dT%H:%M:%S}Z"
        self._save()
        _write(content, self.path)

    def close(self) -> None:
        self._draft.unlink(missing_ok=True)

    def _save(self) -> None:
        _write(self.content | {"outdated": sorted(self._outdated)}, self._draft)

    def _name(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()


def _describe_input(stamp: list[int]) -> dict[str, Any]:
    return {"bytes": stamp[0], "modified": f"{pd.Timestamp(stamp[1]).isoformat()}Z"}


def _describe_product(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        os.fsync(file.fileno())  # the manifest vouches for the file, even after a power cut
        return {"bytes": path.stat().st_size, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}


def _read(path: Path) -> dict[str, Any]:
    with suppress(FileNotFoundError, NotADirectoryError, ValueError):
        content = json.loads(path.read_bytes())
        return content if isinstance(content, dict) else {}
    return {}


def _write(content: dict[str, Any], path: Path) -> None:
    with whole_file(path) as partial:
        partial.write_text(json.dumps(content, indent=1) + "\n")
