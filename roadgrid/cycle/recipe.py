"""What a recipe may say. docs/recipes.md explains each key."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import (
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    PositiveFloat,
    PositiveInt,
    ValidationInfo,
    model_validator,
)

from roadgrid.cluster.clusters import Cluster
from roadgrid.correct.method import Method
from roadgrid.correct.methods import as_method
from roadgrid.cubes.errors import InputError, suggestion
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.times import HOUR, MINUTE, run_stamp
from roadgrid.cycle.notification import Notify
from roadgrid.cycle.patterns import Pattern
from roadgrid.options.base import Duration, Options, Several, in_hours
from roadgrid.options.correction import FEWEST_DAYS, MOST_DAYS
from roadgrid.options.ingest import ReadingOptions
from roadgrid.options.toml import File, Location, expand_path, read_toml, validate_toml

_MOST_LEADS = 10_000


class _LeadRange(Options):
    first: Duration = 0 * HOUR
    last: Duration
    every: Duration = HOUR

    @model_validator(mode="after")
    def _has_leads(self) -> Self:
        if self.every < MINUTE or not 0 <= (self.last - self.first) / self.every < _MOST_LEADS:
            raise InputError(
                'This is no range of leads. Write it like { first = 0, last = 48, every = "1h" }.'
            )
        return self


def _leads(given: Any) -> tuple[pd.Timedelta, ...]:
    ranges = [
        _LeadRange.model_validate(each if isinstance(each, dict) else {"first": each, "last": each})
        for each in (given if isinstance(given, list) else [given])
    ]
    leads = {lead for each in ranges for lead in pd.timedelta_range(each.first, each.last, freq=each.every)}
    return tuple(sorted(lead.as_unit("ns") for lead in leads))


def _pattern(text: Any, info: ValidationInfo) -> Pattern:
    return Pattern(expand_path(text), Path(info.context or "").absolute())


Leads = Annotated[
    tuple[pd.Timedelta, ...], PlainValidator(_leads), PlainSerializer(lambda leads: [*map(in_hours, leads)])
]
Patterns = Several[Annotated[Pattern, PlainValidator(_pattern), PlainSerializer(str)]]


class Source(ReadingOptions):
    """``[stations]`` or ``[observations]``: files, and how to read them."""

    files: Patterns = Field(min_length=1)

    def keywords(self, run: pd.Timestamp | None = None) -> dict[str, Any]:
        """For `ingest`."""
        reading = self.model_dump(include=set(ReadingOptions.model_fields), exclude_defaults=True)
        return {"reading": reading | ({} if run is None else {"run": run.isoformat()})}


class Forecasts(Source):
    """``[forecasts]``: tables or model files, and how model files are read at the stations."""

    variables: Several[str] | None = None
    parameters: dict[str, str] = Field(default_factory=dict)
    sampling: Literal["bilinear", "nearest", "inverse-distance"] = "bilinear"
    prefer_land: bool = False
    lapse_rate: float = 0.0

    def keywords(self, run: pd.Timestamp | None = None) -> dict[str, Any]:
        own = Forecasts.model_fields.keys() - Source.model_fields.keys()
        return super().keywords(run) | {key: getattr(self, key) for key in own}


class Correct(Options):
    variables: Several[str] = Field(min_length=1)
    method: str | None = None
    settings: dict[str, Any] = Field(default_factory=dict)
    quantiles: Several[Annotated[float, Field(gt=0, lt=1)]] = ()
    format: Literal["csv", "netcdf"] = "csv"

    @model_validator(mode="after")
    def _names_a_method(self) -> Self:
        self.chosen()
        return self

    def chosen(self) -> Method:
        return as_method(self.method, self.settings)


class Decision(Options):
    option: Literal[1, 2, 3] = 1
    days: int = Field(MOST_DAYS, ge=FEWEST_DAYS, le=366)
    only_approved: bool = False
    off: Several[str] = ()


class Grid(Options):
    variables: Several[str] = ()
    selection: Several[Literal["all", "approved"]] = Field(("all",), min_length=1)
    rejected: Literal["omit", "zero"] = "omit"
    format: Literal["grib", "netcdf"] | None = None
    length_scale: PositiveFloat | None = None
    height_scale: PositiveFloat | None = None
    land_scale: PositiveFloat | None = None
    noise_ratio: Annotated[float, Field(ge=0)] | None = None
    variance: bool = False
    store_corrected: bool = False
    route: File | None = None
    spacing: PositiveFloat = 1.0


class Maps(Options):
    leads: Leads = ()


class Report(Options):
    days: PositiveInt = 30
    methods: Several[str] = ()
    timezone: str | None = None
    night: str | None = None
    threshold: float | None = None
    cost: PositiveFloat | None = None
    loss: PositiveFloat | None = None
    currency: str | None = None

    @model_validator(mode="after")
    def _can_be_made(self) -> Self:
        from roadgrid.verify.nights import Night

        Night.parse(self.night or "18-06", self.timezone or "UTC")
        for method in self.methods:
            as_method(method)
        return self


class Surface(Options):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    model: str | None = None
    settings: dict[str, Any] = Field(default_factory=dict)
    calibrate_every: Duration | None = None
    maps: bool = True
    maps_every: Duration = 3 * HOUR
    charts: Several[str] = ()

    @model_validator(mode="after")
    def _names_a_model(self) -> Self:
        self.chosen()
        return self

    def chosen(self) -> Any:
        from roadgrid.road.surface.models import as_surface_model

        return as_surface_model(self.model, self.settings)


class Ice(Options):
    model: str | None = None
    settings: dict[str, Any] = Field(default_factory=dict)
    route: File | None = None
    priors: File | None = None
    plots: bool = True

    @model_validator(mode="after")
    def _names_a_model(self) -> Self:
        self.chosen()
        return self

    def chosen(self) -> Any:
        from roadgrid.workflow.road.ice import ice_settings

        own = {"model": self.model, "priors": self.priors}
        return ice_settings(self.settings | {key: value for key, value in own.items() if value})


class Archive(Options):
    folder: Location | None = None
    keep_products: Duration | None = None
    keep_archives: Duration | None = None
    keep_fields: Duration | None = None


class Recipe(Options):
    """A whole recipe. A table that is left out is a step that is left out."""

    store: Location
    out: Location
    delay: Duration = 0 * HOUR
    run_hours: Several[Annotated[int, Field(ge=0, le=23)]] = ()
    leads: Leads = ()
    late_after: Duration = 3 * HOUR
    stale_after: Duration | None = None
    terrain: File | None = None
    note: str = ""

    stations: Several[Source] = ()
    forecasts: Several[Forecasts] = ()
    observations: Several[Source] = ()

    surface: Surface | None = None
    correct: Several[Correct] = ()
    decision: Decision = Decision()
    grid: Grid | None = None
    ice: Ice | None = None
    maps: Maps | None = None
    report: Report | None = None

    cluster: Cluster | None = None
    archive: Archive = Archive()
    notify: Notify = Notify()

    @model_validator(mode="after")
    def _agrees(self) -> Self:
        variables = [variable for each in self.correct for variable in each.variables]
        if not (variables or self.surface or self.ice):
            raise InputError("The recipe makes nothing. Add [correct], [surface] or [ice].")
        if len(set(variables)) < len(variables):
            raise InputError(f"{max(variables, key=variables.count)} is corrected twice. Name it once.")
        for table, needed in (("grid", "correct"), ("report", "correct"), ("maps", "grid")):
            if getattr(self, table) and not getattr(self, needed):
                raise InputError(f"[{table}] has nothing to work on. Add [{needed}].")
        for name in (name for name in self.gridded if name not in variables):
            raise InputError(f"grid.variables: {name!r} is not corrected. {suggestion(name, variables)}")
        if self.grid and not self.forecasts:
            raise InputError("[grid] needs the model's files. Name them in [forecasts].")
        if self.maps and self.leads and (unknown := set(self.maps.leads) - set(self.leads)):
            raise InputError(f"maps.leads: {min(unknown) / HOUR:g} h is not among the leads. Leave it out.")
        if self.out.is_relative_to(self.store):
            raise InputError("out lies in the store. Give the products a folder of their own.")
        return self

    @property
    def corrected(self) -> dict[str, Correct]:
        return {variable: each for each in self.correct for variable in each.variables}

    @property
    def gridded(self) -> tuple[str, ...]:
        return () if self.grid is None else self.grid.variables or tuple(self.corrected)

    def settings(self) -> dict[str, Any]:
        """What is set that has a say in the products, and each method in full. Durations are in hours."""
        apart = {"cluster", "archive", "notify", "stale_after", "late_after", "run_hours"}
        settings = self.model_dump(mode="json", exclude=apart, exclude_defaults=True)
        for plain, each in zip(settings.get("correct", ()), self.correct, strict=True):
            plain |= {"method": each.chosen().name, "settings": each.chosen().model_dump(mode="json")}
        return settings

    def folder(self, run: pd.Timestamp) -> Path:
        """Where a run's products go."""
        return self.out / run_stamp(run)


def read_recipe(path: PathLike) -> Recipe:
    """A recipe file, checked."""
    if not Path(path).is_file():
        raise InputError(
            f"There is no recipe {path}. Check the path, or write one with: roadgrid init {path}"
        )
    return validate_toml(Recipe, read_toml(Path(path)), Path(path))
