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
from roadgrid.options.base import Duration, Options, Several, in_hours, option
from roadgrid.options.correction import FEWEST_DAYS, MOST_DAYS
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

    files: Patterns = option(..., "PATTERN", "The files to read, as paths or patterns.", min_length=1)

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

    variables: Several[str] = option(..., "V", "The variables to correct.", min_length=1)
    method: str | None = option(None, "METHOD", "The correction method; auto if left out.")
    settings: dict[str, Any] = option({}, "TABLE", "The method's settings, like { memory = 200 }.")
    first_guess: str | None = option(
        None, "V", "The forecast to correct; chosen as for the command correct if left out."
    )
    quantiles: Several[Annotated[float, Field(gt=0, lt=1)]] = option(
        (), "LEVEL", "Further quantiles, between 0 and 1, like 0.05."
    )
    format: Literal["csv", "netcdf"] = option(
        "csv", "", "The format of the file of corrections at the stations."
    )

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        self.build_method()
        return self

    def build_method(self) -> Method:
        return as_method(self.method, self.settings)


class GridTable(GridOptions):
    """``[grid]``: corrected fields."""

    variables: Several[str] = option(
        (), "V", "The variables to put on the grid; all that are corrected if left out."
    )


class NightsTable(NightOptions):
    """``[nights]``: where to treat, at stations and along routes."""

    variables: Several[str] = option(
        (),
        "V",
        "The temperatures to decide on. If left out it is the first that is corrected of the road's, the "
        "surface's and the air's.",
    )
    routes: File | None = option(None, "FILE", "Also decide on the named routes in this GeoJSON or CSV file.")


class ViewTable(Options):
    """``[view]``: the page for the duty forecaster."""

    variable: str | None = option(
        None, "V", "The variable to show; the first that [nights] decides on if left out."
    )


class MapsTable(Options):
    """``[maps]``: pictures of the fields."""

    leads: Leads = option((), "LEADS", "The leads to draw, as hours or ranges; all if left out.")


class ReportTable(ReportOptions):
    """``[report]``: how the recent forecasts did."""

    days: PositiveInt = option(30, "N", "Score what was issued in this many days.")
    methods: Several[str] = option(
        (),
        "METHOD",
        "Score a backtest of these methods instead. That replays the whole record in every cycle.",
    )

    @model_validator(mode="after")
    def _check_methods(self) -> Self:
        for method in self.methods:
            as_method(method)
        return self


class StatisticsTable(Options):
    """``[statistics]``: DMI's one-day and multi-day statistics."""

    selection: Several[Literal["all", "approved"]] = option(
        ("all",), "", "Whose corrections count. Each selection gives its own CSV and PNG files."
    )
    days: int = option(
        MOST_DAYS, "N", "How many days the statistics look back, at this run's hour.", ge=FEWEST_DAYS, le=366
    )


class PlacesTable(Options):
    """``[places]``: the corrected forecast at named places."""

    file: File = option(..., "FILE", "A table with the name, latitude and longitude of each place.")


class SurfaceTable(Options):
    """``[surface]``: road temperature, road state and alerts."""

    model: str | None = option(None, "heat-balance|skin", "The road surface model; heat-balance if left out.")
    settings: dict[str, Any] = option(
        {}, "TABLE", "The model's settings and site parameters, like { freezing_point = -2 }."
    )
    calibrate_every: Duration | None = option(
        None, "DURATION", "How often each station's parameters are fitted again; never if left out."
    )
    maps: bool = option(True, "", "Draw a map of the run's worst alert, and one at each step.")
    maps_every: Duration = option(
        3 * HOUR, "DURATION", "The step between the alert maps. With 0 only the worst is drawn."
    )
    charts: Several[str] = option((), "STATION", "The stations to draw.")

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        self.build_model()
        return self

    def build_model(self) -> Any:
        from roadgrid.road.surface.models import as_surface_model

        return as_surface_model(self.model, self.settings)


class IceTable(Options):
    """``[ice]``: the probability of ice."""

    event: str | None = option(None, "ice|slippery", "What to forecast; ice if left out.")
    model: str | None = option(None, "auto|marginal|spatial", "The ice model; auto if left out.")
    settings: dict[str, Any] = option({}, "TABLE", "The model's settings, like { cost_loss = 0.05 }.")
    route: File | None = option(None, "FILE", "A road, as GeoJSON or CSV.")
    priors: File | None = option(None, "FILE", "A TOML file of priors.")
    plots: bool = option(True, "", "Draw the map and the plots.")

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        self.build_model()
        return self

    def build_model(self, **shared: Any) -> Any:
        from roadgrid.workflow.road.ice import ice_settings

        own = {"event": self.event, "model": self.model, "priors": self.priors}
        return ice_settings(shared | self.settings | {key: value for key, value in own.items() if value})


class ArchiveTable(Options):
    """``[archive]``: where products are packed, and how long things are kept."""

    folder: Location | None = option(
        None, "DIR", "Pack each run here as a tar file. A run that is only here counts as made."
    )
    keep_products: Duration | None = option(
        None,
        "DURATION",
        "How long a run's folder and the job logs stay. The folder is archived first, if there is an "
        "archive.",
    )
    keep_archives: Duration | None = option(None, "DURATION", "How long a tar file stays.")
    keep_fields: Duration | None = option(
        None, "DURATION", "How long a run's fields stay in the store. Nothing is learned from them."
    )
    keep_record: Duration | None = option(
        None,
        "DURATION",
        "How long observations, runs and issued results stay in the store: 31 days or more. Fitted states"
        " keep what they learned, but a replay has only the rest.",
    )

    @model_validator(mode="after")
    def _check_record(self) -> Self:
        if self.keep_record is not None and self.keep_record < _SHORTEST_RECORD:
            raise InputError(
                f'keep_record must be {_SHORTEST_RECORD.days} days or more. Write it like "730d".'
            )
        return self
