"""The tables of a recipe. Most keys are inherited from `options/`, where the flags come from too."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import (
    Field,
    PlainSerializer,
    PlainValidator,
    PositiveInt,
    ValidationInfo,
    model_validator,
)

from roadgrid.correct.method import Method
from roadgrid.correct.methods import as_method
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.times import DAY, HOUR, MINUTE, as_time, iso
from roadgrid.cycle.patterns import Pattern
from roadgrid.options.base import Duration, Options, Several, in_hours
from roadgrid.options.grids import GridOptions
from roadgrid.options.ingest import ReadingOptions
from roadgrid.options.model_files import SamplingOptions
from roadgrid.options.toml import File, Location, expand_path
from roadgrid.options.verification import NightOptions, ReportOptions

_MOST_LEADS = 10_000
_SHORTEST_RECORD = 31 * DAY


class _LeadRange(Options):
    first: Duration = 0 * HOUR
    last: Duration
    every: Duration = HOUR

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.every < MINUTE or not 0 <= (self.last - self.first) / self.every < _MOST_LEADS:
            raise InputError(
                'This is no range of leads. Write it like { first = 0, last = 48, every = "1h" }.'
            )
        return self


def _parse_leads(given: Any) -> tuple[pd.Timedelta, ...]:
    ranges = [
        _LeadRange.model_validate(each if isinstance(each, dict) else {"first": each, "last": each})
        for each in (given if isinstance(given, list) else [given])
    ]
    leads = {lead for each in ranges for lead in pd.timedelta_range(each.first, each.last, freq=each.every)}
    return tuple(sorted(lead.as_unit("ns") for lead in leads))


def _parse_pattern(text: Any, info: ValidationInfo) -> Pattern:
    return Pattern(expand_path(text), Path(info.context or "").absolute())


Leads = Annotated[
    tuple[pd.Timedelta, ...],
    PlainValidator(_parse_leads),
    PlainSerializer(lambda leads: [*map(in_hours, leads)]),
]
Time = Annotated[pd.Timestamp, PlainValidator(lambda time: as_time(str(time))), PlainSerializer(iso)]
Patterns = Several[Annotated[Pattern, PlainValidator(_parse_pattern), PlainSerializer(str)]]


class FilesTable(ReadingOptions):
    """``[stations]`` or ``[observations]``: files, and how to read them."""

    files: Patterns = Field(min_length=1)

    def identity(self) -> dict[str, Any]:
        """How the files are read. If this changes, they are all read again."""
        return {"reading": self.model_dump(include=set(ReadingOptions.model_fields), exclude_defaults=True)}


class ForecastsTable(FilesTable, SamplingOptions):
    """``[forecasts]``: tables or model files, and how model files are read at the stations."""

    def identity(self) -> dict[str, Any]:
        # These five count even at their defaults, since they name the index of files in existing stores.
        always = ("variables", "parameters", "sampling", "prefer_land", "lapse_rate")
        sampling = {key: getattr(self, key) for key in always} | self.keywords(SamplingOptions)
        return super().identity() | sampling


class CorrectTable(Options):
    """``[correct]``: variables, and the method that corrects them."""

    variables: Several[str] = Field(min_length=1)
    method: str | None = None
    settings: dict[str, Any] = Field(default_factory=dict)
    first_guess: str | None = None
    quantiles: Several[Annotated[float, Field(gt=0, lt=1)]] = ()
    format: Literal["csv", "netcdf"] = "csv"

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        self.build_method()
        return self

    def build_method(self) -> Method:
        return as_method(self.method, self.settings)


class GridTable(GridOptions):
    """``[grid]``: corrected fields."""

    variables: Several[str] = ()


class NightsTable(NightOptions):
    """``[nights]``: where to treat, at stations and along routes."""

    variables: Several[str] = ()
    routes: File | None = None


class ViewTable(Options):
    """``[view]``: the page for the duty forecaster."""

    variable: str | None = None


class MapsTable(Options):
    """``[maps]``: pictures of the fields."""

    leads: Leads = ()


class ReportTable(ReportOptions):
    """``[report]``: how the recent forecasts did."""

    days: PositiveInt = 30
    methods: Several[str] = ()

    @model_validator(mode="after")
    def _check_methods(self) -> Self:
        for method in self.methods:
            as_method(method)
        return self


class SurfaceTable(Options):
    """``[surface]``: road temperature, road state and alerts."""

    model: str | None = None
    settings: dict[str, Any] = Field(default_factory=dict)
    calibrate_every: Duration | None = None
    maps: bool = True
    maps_every: Duration = 3 * HOUR
    charts: Several[str] = ()

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        self.build_model()
        return self

    def build_model(self) -> Any:
        from roadgrid.road.surface.models import as_surface_model

        return as_surface_model(self.model, self.settings)


class IceTable(Options):
    """``[ice]``: the probability of ice."""

    model: str | None = None
    settings: dict[str, Any] = Field(default_factory=dict)
    route: File | None = None
    priors: File | None = None
    plots: bool = True

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        self.build_model()
        return self

    def build_model(self, **shared: Any) -> Any:
        from roadgrid.workflow.road.ice import ice_settings

        own = {"model": self.model, "priors": self.priors}
        return ice_settings(shared | self.settings | {key: value for key, value in own.items() if value})


class ArchiveTable(Options):
    """``[archive]``: where products are packed, and how long things are kept."""

    folder: Location | None = None
    keep_products: Duration | None = None
    keep_archives: Duration | None = None
    keep_fields: Duration | None = None
    keep_record: Duration | None = None

    @model_validator(mode="after")
    def _check_record(self) -> Self:
        if self.keep_record is not None and self.keep_record < _SHORTEST_RECORD:
            raise InputError(
                f'keep_record must be {_SHORTEST_RECORD.days} days or more. Write it like "730d".'
            )
        return self
