"""How a cycle ended, for its caller and for those who are notified."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from roadgrid.cubes.errors import RoadgridError, count_of
from roadgrid.cubes.times import iso
from roadgrid.cycle.manifest import MANIFEST
from roadgrid.cycle.notification import Event, Notification


@dataclass(frozen=True)
class Cycle:
    """The outcome of one run's cycle. It also has `products`, `warnings`, `failures` and `is_complete`.

    - `run`: The time of the run, in UTC.
    - `folder`: The folder of its products.
    - `manifest`: The content of its manifest.json, or nothing if the run is only archived.
    - `is_new`: False if an earlier cycle had done it all.
    - `faults`: What went wrong in archiving or notifying.
    """

    run: pd.Timestamp
    folder: Path
    manifest: dict[str, Any] = field(repr=False)
    is_new: bool = True
    faults: tuple[str, ...] = ()

    @property
    def products(self) -> list[Path]:
        return [self.folder / name for name in self.manifest.get("products", ())]

    @property
    def warnings(self) -> list[str]:
        return self.manifest.get("warnings", [])

    @property
    def failures(self) -> list[str]:
        steps = self.manifest.get("failures", {})
        return [*(f"{step}: {cause}" for step, cause in steps.items()), *self.faults]

    @property
    def is_complete(self) -> bool:
        """Whether every lead came and every step went well."""
        return not (self.failures or self.manifest.get("missing_leads"))

    def __str__(self) -> str:
        if not self.manifest:
            return f"{iso(self.run)}: already archived"
        state = ("" if self.is_new else "already ") + ("complete" if self.is_complete else "incomplete")
        warnings = f", {count_of(len(self.warnings), 'warning')}" if self.warnings else ""
        return f"{iso(self.run)}: {state}, {count_of(len(self.products), 'product')}{warnings}"

    def notification(self, recipe: Path) -> Notification:
        event: Event = "failure" if not self.is_complete else "warning" if self.warnings else "success"
        lines = [f"The products of {recipe} for the run {iso(self.run)} are in {self.folder}."]
        for step, facts in self.manifest["steps"].items():
            if "tonight" in facts:
                lines += ["", f"Frost by {step.removeprefix('nights ')}:", *facts["tonight"]]
        sections = {"Failed": self.failures, "Warnings": self.warnings, "The last week": self._scores()}
        for title, entries in sections.items():
            if entries:
                lines += ["", f"{title}:", *(f"- {entry}" for entry in entries)]
        facts = {"RUN": iso(self.run), "FOLDER": str(self.folder), "MANIFEST": str(self.folder / MANIFEST)}
        return Notification(event, f"roadgrid {recipe.stem} {self}", "\n".join(lines) + "\n", facts)

    def _scores(self) -> list[str]:
        return [
            f"{step.removeprefix('correct ')}: mean absolute error {scores['raw_mae']:.2f} raw and "
            f"{scores['corrected_mae']:.2f} corrected, in {scores['pairs']} forecasts"
            for step, facts in self.manifest["steps"].items()
            if (scores := facts.get("last_week"))
        ]


def failure_notification(recipe: Path, run: pd.Timestamp | None, error: BaseException) -> Notification:
    """Of a cycle that published no manifest."""
    subject = (
        f"roadgrid {recipe.stem} FAILED" if run is None else f"roadgrid {recipe.stem} {iso(run)}: FAILED"
    )
    facts = {"RUN": "" if run is None else iso(run), "FOLDER": "", "MANIFEST": ""}
    return Notification("failure", subject, f"The cycle of {recipe} failed.\n\n{cause_of(error)}\n", facts)


def mishap_notification(recipe: Path) -> Notification:
    """Of a cycle that had nothing to make, but met something that must not wait for the next run."""
    facts = {"RUN": "", "FOLDER": "", "MANIFEST": ""}
    return Notification(
        "failure",
        f"roadgrid {recipe.stem} needs attention",
        f"The cycle of {recipe} made nothing new.\n",
        facts,
    )


def cause_of(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt | SystemExit):
        return "It was told to stop, by hand or at the job's time limit. Run it again, and it resumes."
    return str(error) if isinstance(error, RoadgridError | OSError) else f"{type(error).__name__}: {error}"
