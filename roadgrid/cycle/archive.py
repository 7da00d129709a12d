"""Packing a run's products, and removing what has been kept long enough."""

import json
import logging
import re
import shutil
import tarfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from roadgrid.cluster.job_queues import LOGS
from roadgrid.cubes.times import as_time, iso, run_stamp
from roadgrid.cycle.manifest import MANIFEST
from roadgrid.cycle.present import reaching_back
from roadgrid.cycle.recipe import Recipe
from roadgrid.cycle.runs import Runs
from roadgrid.formats.whole_files import PARTIAL_FILES, whole_file
from roadgrid.store import layout
from roadgrid.store.staging import PRIVATE
from roadgrid.store.store import Store
from roadgrid.store.transaction import writing

log = logging.getLogger(__name__)


def archive(recipe: Recipe, run: pd.Timestamp, runs: Runs) -> None:
    """Pack the run, then apply the retention rule. Ages count from this run, not from today."""
    rule = recipe.archive
    before = partial(reaching_back, run=min(run, runs.times.max()), runs=runs.times, readings=runs.readings)
    _pack(recipe, run)
    if rule.keep_products is not None:
        for old, folder in _dated_before(before(rule.keep_products), recipe.out, ""):
            _retire(recipe, old, folder)
        for file in (recipe.out / PRIVATE / LOGS).glob("*"):
            if time.time() - file.stat().st_mtime > rule.keep_products.total_seconds():
                file.unlink()
    if rule.folder and rule.keep_archives is not None:
        for _, file in _dated_before(before(rule.keep_archives), rule.folder, ".tar"):
            file.unlink()
    if rule.keep_fields is not None:
        _erase_fields(recipe, before(rule.keep_fields))
    if rule.keep_record is not None:
        _trim_record(recipe, before(rule.keep_record), rule.keep_record / 10)


def archive_path(recipe: Recipe, run: pd.Timestamp) -> Path | None:
    """Where the run's archive belongs, if the recipe has one."""
    return recipe.archive.folder and recipe.archive.folder / f"{recipe.folder(run).name}.tar"


def _pack(recipe: Recipe, run: pd.Timestamp) -> None:
    if (target := archive_path(recipe, run)) is None:
        return
    for left in target.parent.glob(PARTIAL_FILES.replace("*", f"{target.name}.*")):
        left.unlink()
    folder = recipe.folder(run)
    manifest = json.loads((folder / MANIFEST).read_bytes())
    if manifest["failures"] and target.exists():
        return  # the earlier issue may have what this one lacks
    names = [*manifest["products"], MANIFEST]
    with whole_file(target) as unfinished, tarfile.open(unfinished, "w") as tar:
        for name in (name for name in names if (folder / name).exists()):
            tar.add(folder / name, f"{folder.name}/{name}")


def _retire(recipe: Recipe, run: pd.Timestamp, folder: Path) -> None:
    """Only a folder that a cycle made goes, and not before it is in the archive."""
    draft = recipe.out / PRIVATE / f"{folder.name}.json"
    whole = (folder / MANIFEST).exists()
    if not (whole or draft.exists()):
        return
    if whole and (target := archive_path(recipe, run)) and (draft.exists() or not target.exists()):
        _pack(recipe, run)
    draft.touch()  # so that a removal that is cut short is taken up again
    (folder / MANIFEST).unlink(missing_ok=True)
    shutil.rmtree(folder)
    draft.unlink()
    log.info("Removed %s.", folder)


def _dated_before(limit: pd.Timestamp, folder: Path, ending: str) -> Iterator[tuple[pd.Timestamp, Path]]:
    for path in sorted(folder.iterdir()):
        named = re.fullmatch(rf"((?:19|20)\d{{10}}){re.escape(ending)}", path.name)
        if named and named[1] < run_stamp(limit):
            yield as_time(named[1]), path


def _erase_fields(recipe: Recipe, limit: pd.Timestamp) -> None:
    """Fields are nearly all of a store's size, and nothing is learned from them."""
    from roadgrid.workflow.grids.stored_fields import stored_runs

    store = Store.open(recipe.store)
    for name in recipe.gridded:
        if old := {run: group for run, group in stored_runs(store, name).items() if run < limit}:
            with writing(recipe.store) as opened:
                for run, group in old.items():
                    opened.erase_run(group, run)


def _trim_record(recipe: Recipe, limit: pd.Timestamp, slack: pd.Timedelta) -> None:
    """Cutting rewrites a group, so it waits until there is `slack` to cut. Fitted states stay as they are."""
    from roadgrid.workflow.correction.places import remove_unused_networks

    store = Store.open(recipe.store)
    old: dict[tuple[str, str], pd.Index] = {}
    for group in store.groups:
        if (group in layout.LEARNED_FROM or layout.is_issued(group)) and group not in layout.FIELDS:
            indexes = store.read(group).indexes
            old |= {
                (group, dim): indexes[dim][indexes[dim] < limit] for dim in ("run", "time") if dim in indexes
            }
    if not any(len(labels) and labels[0] < limit - slack for labels in old.values()):
        return
    with writing(recipe.store) as opened:
        for (group, dim), labels in old.items():
            if 0 < len(labels) < opened.read(group).sizes[dim]:
                opened.drop_labels(group, {dim: labels})
        remove_unused_networks(opened)
    log.info("Removed the record before %s.", iso(limit))
