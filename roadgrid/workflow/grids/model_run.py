"""The fields in one run's model files, checked for what a correction needs."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import pandas as pd
import xarray as xr

from roadgrid.cubes.derived import available_variables, required_inputs
from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.paths import Paths
from roadgrid.cubes.times import TimeLike, as_time, iso
from roadgrid.formats.grids.catalogue import Catalogue, Parameters, catalogue
from roadgrid.formats.grids.parameters import SPELLINGS
from roadgrid.formats.grids.quantities import Field, Label
from roadgrid.options.spelling import spell

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ModelRun:
    """One run's fields. `by_lead` has the members of the first guess at each lead, in their order."""

    found: Catalogue
    time: pd.Timestamp
    first_guess: str

    @cached_property
    def by_lead(self) -> dict[pd.Timedelta, dict[Label, Field]]:
        by_lead: dict[pd.Timedelta, dict[Label, Field]] = {}
        for label, field in sorted(
            self.found.fields[self.first_guess].items(), key=lambda item: item[0].lead
        ):
            by_lead.setdefault(label.lead, {})[label] = field
        return by_lead

    @property
    def fields(self) -> list[Field]:
        return [field for members in self.by_lead.values() for field in members.values()]

    @property
    def available(self) -> list[str]:
        """The variables that the files hold, or that follow from those."""
        return available_variables(xr.Dataset(dict.fromkeys(self.found.fields, 0)))

    def starting_from(self, first_guess: str) -> "ModelRun":
        if first_guess not in self.found.fields:
            raise _no_field(self.found, first_guess)
        model = replace(self, first_guess=first_guess)
        _check_correctable(model.fields, first_guess)
        _warn_if_corrected(model)
        return model

    def at_lead(self, lead: pd.Timedelta, variables: Sequence[str]) -> Catalogue:
        """What the variables need at one lead. It is small, since the grid has only its size."""
        wanted = {part for name in variables for part in required_inputs(name)}
        fields = _where(self.found, lambda name, label: name in wanted and label.lead == lead)
        size = xr.Dataset(coords={dim: range(self.found.grid.sizes[dim]) for dim in ("y", "x")})
        return Catalogue(size, fields, [])


def read_model_run(
    files: Paths,
    *,
    guesses: Sequence[str],
    predictors: Sequence[str] = (),
    parameters: Parameters,
    run: TimeLike | None,
) -> ModelRun:
    """The run that the files are of, or the one asked for. They must hold one of the first `guesses`."""
    read = partial(catalogue, files, parameters=parameters, run=run)
    found = _with_predictors(read, guesses, predictors) or read(variables=guesses)
    guess = next((name for name in guesses if name in found.fields), None)
    if guess is None:
        raise _no_field(found, guesses[0])
    time = _choose_run(found.fields[guess], run)
    return ModelRun(replace(found, fields=_where(found, lambda _, label: label.run == time)), time, guess)


def _with_predictors(
    read: Callable[..., Catalogue], guesses: Sequence[str], predictors: Sequence[str]
) -> Catalogue | None:
    """A predictor that cannot be read must not stop the correction, which can do without."""
    standard = [name for name in predictors if name in SPELLINGS]
    for names in dict.fromkeys([tuple(predictors), tuple(standard)]):
        try:
            if names:
                return read(variables=[*guesses, *names])
        except InputError as error:
            log.info("The files do not give all of %s: %s", join_names(names), error)
    return None


def _where(found: Catalogue, keep: Callable[[str, Label], bool]) -> dict[str, dict[Label, Field]]:
    kept = {
        name: {label: field for label, field in fields.items() if keep(name, label)}
        for name, fields in found.fields.items()
    }
    return {name: fields for name, fields in kept.items() if fields}


def _no_field(found: Catalogue, variable: str) -> InputError:
    return InputError(
        f"It holds no field of {variable} itself. Name one with {spell('parameters', {variable: 'CODE'})}.",
        path=found.path,
    )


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
