"""The fields of one variable in one run's model files, checked for what a correction needs."""

import logging
from dataclasses import dataclass

import pandas as pd

from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.paths import Paths
from roadgrid.cubes.times import TimeLike, as_time, iso
from roadgrid.formats.grids.catalogue import Catalogue, Parameters, catalogue
from roadgrid.formats.grids.quantities import Field, Label
from roadgrid.options.spelling import spell

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ModelRun:
    """`by_lead` has the members of each lead, in the order of the leads."""

    found: Catalogue
    time: pd.Timestamp
    by_lead: dict[pd.Timedelta, dict[Label, Field]]

    @property
    def fields(self) -> list[Field]:
        return [field for members in self.by_lead.values() for field in members.values()]


def read_model_run(files: Paths, *, variable: str, parameters: Parameters, run: TimeLike | None) -> ModelRun:
    """The run that the files are of, or the one asked for among theirs."""
    found = catalogue(files, variables=[variable], parameters=parameters, run=run)
    if variable not in found.fields:
        records = [field.record for fields in found.fields.values() for field in fields.values()]
        raise InputError(
            f"It holds no field of {variable} itself. "
            f"Name one with {spell('parameters', {variable: 'CODE'})}.",
            path=(records or found.terrain_records)[0].source.path,
        )
    fields = found.fields[variable]
    time = _choose_run(fields, run)
    by_lead: dict[pd.Timedelta, dict[Label, Field]] = {}
    for label, field in sorted(fields.items(), key=lambda item: item[0].lead):
        if label.run == time:
            by_lead.setdefault(label.lead, {})[label] = field
    model = ModelRun(found, time, by_lead)
    _check_correctable(model.fields, variable)
    _warn_if_corrected(model)
    return model


def _choose_run(fields: dict[Label, Field], run: TimeLike | None) -> pd.Timestamp:
    paths = {label.run: field.record.source.path for label, field in fields.items()}
    runs = join_names(f"{path} has {iso(time)}" for time, path in paths.items())
    if run is None and len(paths) > 1:
        raise InputError(
            f"The files are of different runs: {runs}. Give one run's files, or choose with {spell('run')}."
        )
    if (time := next(iter(paths)) if run is None else as_time(run)) not in paths:
        raise InputError(f"No file has the run {iso(time)}: {runs}. Give that run's files.")
    return time


def _check_correctable(fields: list[Field], variable: str) -> None:
    for field in fields:
        if len(field.terms) > 1 or field.record.statistic == "sum" or variable == "wind_from_direction":
            raise InputError(
                f"It holds {variable} as a total or a direction, to which no correction can be added. "
                "Choose a variable such as air_temperature.",
                path=field.record.source.path,
            )


def _warn_if_corrected(model: ModelRun) -> None:
    """Other producers use GRIB's mark too, so it is no ground for refusing a file."""
    sources = (next(iter(members.values())).record.source for members in model.by_lead.values())
    if marked := next((source for source in sources if source.is_post_processed()), None):
        log.warning(
            "%s is marked as post-processed. If roadgrid wrote it, it is now corrected twice: "
            "give the model's own files instead.",
            marked.path,
        )
