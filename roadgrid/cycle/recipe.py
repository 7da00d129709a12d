"""A recipe: what to make of each model run. docs/how-to/operate.md explains it."""

import logging
import math
from pathlib import Path
from typing import Annotated, Any, Self

import pandas as pd
from pydantic import Field, model_validator

from roadgrid.cluster.clusters import Cluster
from roadgrid.cubes.errors import InputError, join_names, suggestion
from roadgrid.cubes.history import first_guesses
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.times import HOUR, run_stamp
from roadgrid.cycle import tables
from roadgrid.cycle.notification import NotifyTable
from roadgrid.options.base import Duration, Options, Several, option
from roadgrid.options.correction import DecisionOptions
from roadgrid.options.spelling import Spelling
from roadgrid.options.toml import File, Location, read_toml, validate_toml
from roadgrid.options.verification import FrostOptions, ReportOptions

log = logging.getLogger(__name__)


class Recipe(Options):
    """A whole recipe. A table that is left out is a step that is left out."""

    store: Location = option(..., "DIR", "The store's folder. It is made if it does not exist.")
    out: Location = option(..., "DIR", "The folder of products. Give each recipe its own.")
    delay: Duration = option(
        0 * HOUR,
        "DURATION",
        "The time from a run's start to its issue. No later observation is used, whenever the cycle runs.",
    )
    run_hours: Several[Annotated[int, Field(ge=0, le=23)]] = option(
        (), "0..23", "The hours of the runs to take, in UTC; all if left out."
    )
    leads: tables.Leads = option(
        (),
        "LEADS",
        "The leads that make a run complete; those of the run a day before if left out. Give hours, or "
        "ranges by `first` (0), `last` and `every` (1 hour), like "
        "`[{ last = 48 }, { first = 51, last = 66, every = 3 }]`.",
    )
    late_after: Duration = option(
        3 * HOUR, "DURATION", "A station is late if its newest observation is this much older than the issue."
    )
    stale_after: Duration | None = option(
        None,
        "DURATION",
        "Fail, and notify at each call, when the newest complete run started longer ago than this.",
    )
    deadline: Duration | None = option(
        None,
        "DURATION",
        "The time after a run's start, by the clock, at which it is published even if leads are missing.",
    )
    upgrades: Several[tables.Time] | None = option(
        None, "TIME", "All the times, in UTC, from which runs come from a new version of the model."
    )
    terrain: File | None = option(
        None, "FILE", "A file with the height in m and the land fraction, for sampling and interpolation."
    )
    note: str = option("", "TEXT", "Words to show on every map, plot and report, such as simulated.")

    stations: Several[tables.FilesTable] = ()
    forecasts: Several[tables.ForecastsTable] = ()
    observations: Several[tables.FilesTable] = ()

    surface: tables.SurfaceTable | None = None
    correct: Several[tables.CorrectTable] = ()
    decision: DecisionOptions = DecisionOptions()
    grid: tables.GridTable | None = None
    nights: tables.NightsTable | None = None
    places: tables.PlacesTable | None = None
    ice: tables.IceTable | None = None
    maps: tables.MapsTable | None = None
    view: tables.ViewTable | None = None
    report: tables.ReportTable | None = None
    statistics: tables.StatisticsTable | None = None

    cluster: Cluster | None = None
    archive: tables.ArchiveTable = tables.ArchiveTable()
    notify: NotifyTable = NotifyTable()

    @model_validator(mode="before")
    @classmethod
    def _share_the_decision(cls, given: Any) -> Any:
        """A night, a threshold or a price that one table states holds in all of them."""
        if not isinstance(given, dict):
            return given
        given = {name: dict(table) if isinstance(table, dict) else table for name, table in given.items()}
        for key in FrostOptions.model_fields:
            names = ["nights", "report", *["grid"] * (key == "threshold")]
            having = {name: given[name] for name in names if isinstance(given.get(name), dict)}
            stated = {name: table[key] for name, table in having.items() if key in table}
            if any(value != next(iter(stated.values())) for value in stated.values()):
                keys = join_names(f"{name}.{key}" for name in stated)
                raise InputError(f"{keys} differ, but one {key} serves a whole recipe. State it once.")
            for name, table in having.items() if stated else ():
                if name != "grid" or "frost_probability" in table.get("product", ()):
                    table[key] = next(iter(stated.values()))
        return given

    @model_validator(mode="after")
    def _check_tables_agree(self) -> Self:
        variables = [variable for each in self.correct for variable in each.variables]
        if not (variables or self.surface or self.ice):
            raise InputError("The recipe makes nothing. Add [correct], [surface] or [ice].")
        if len(set(variables)) < len(variables):
            raise InputError(f"{max(variables, key=variables.count)} is corrected twice. Name it once.")
        for table, needed in (
            ("grid", "correct"),
            ("nights", "correct"),
            ("view", "correct"),
            ("report", "correct"),
            ("places", "correct"),
            ("statistics", "correct"),
            ("maps", "grid"),
        ):
            if getattr(self, table) and not getattr(self, needed):
                raise InputError(f"[{table}] has nothing to work on. Add [{needed}], or remove [{table}].")
        for table, names in {"grid": self.gridded, "nights": self.decided}.items():
            if others := [name for name in names if name not in variables]:
                remedy = suggestion(others[0], variables)
                raise InputError(f"{table}.variables: {others[0]!r} is not corrected. {remedy}")
        if self.view and self.viewed not in variables:
            raise InputError(
                f"view.variable: {self.viewed!r} is not corrected. {suggestion(self.viewed, variables)}"
            )
        if self.nights and not self.decided:
            raise InputError("[nights] needs a temperature. Correct one, and name it in nights.variables.")
        if self.grid and not self.forecasts:
            raise InputError("[grid] needs the model's files. Name them in [forecasts].")
        if self.maps and self.leads and (unknown := set(self.maps.leads) - set(self.leads)):
            raise InputError(
                f"maps.leads: {min(unknown) / HOUR:g} h is not among the leads. Choose `leads` in [maps] "
                "from those at the top of the recipe."
            )
        if self.out.is_relative_to(self.store):
            raise InputError("out lies in the store. Give the products a folder of their own.")
        return self

    @property
    def corrected(self) -> dict[str, tables.CorrectTable]:
        return {variable: each for each in self.correct for variable in each.variables}

    @property
    def gridded(self) -> tuple[str, ...]:
        return () if self.grid is None else self.grid.variables or tuple(self.corrected)

    @property
    def decided(self) -> tuple[str, ...]:
        """The variables of `[nights]`: unless it names them, the one that is nearest to the road."""
        if self.nights is None:
            return ()
        usual = [name for name in first_guesses("road_temperature") if name in self.corrected]
        return self.nights.variables or tuple(usual[:1])

    @property
    def viewed(self) -> str:
        """The variable of the page."""
        usual = [name for name in first_guesses("road_temperature") if name in self.corrected]
        return (self.view and self.view.variable) or (*self.decided, *usual, *self.corrected)[0]

    @property
    def frost(self) -> FrostOptions:
        """The night, the threshold and the prices of the whole recipe."""
        return self.nights or self.report or FrostOptions()

    def ice_settings(self) -> dict[str, Any]:
        """The settings of `[ice]`, with the recipe's night and cost-loss ratio if it states them."""
        assert self.ice
        shared: dict[str, Any] = {}
        if self.nights or self.frost.model_fields_set & {"cost", "loss"}:
            shared["cost_loss"] = self.frost.cost_loss
        if self.nights or self.frost.model_fields_set & {"night", "timezone"}:
            night = self.frost.parse_night()
            shared |= {"dusk": night.start, "dawn": night.end, "timezone": self.frost.timezone}
        if own := [key for key, value in shared.items() if self.ice.settings.get(key, value) != value]:
            log.warning("ice.settings has its own %s, so ice is decided unlike frost.", join_names(own))
        return dict(self.ice.build_model(**shared))

    def settings(self) -> dict[str, Any]:
        """What is set that has a say in the products, and each method in full. Durations are in hours."""
        apart = {"cluster", "archive", "notify", "stale_after", "late_after", "run_hours", "deadline"}
        settings = self.model_dump(mode="json", exclude=apart, exclude_defaults=True)
        for plain, each in zip(settings.get("correct", ()), self.correct, strict=True):
            method = each.build_method()
            plain |= {"method": method.name, "settings": method.model_dump(mode="json")}
        for key in (key for key, value in settings.get("grid", {}).items() if value == math.inf):
            settings["grid"][key] = "Infinity"  # JSON has no such number
        if self.report:  # these keys count even at their defaults, as in the manifests that exist
            settings["report"] |= self.report.keywords(ReportOptions)
        return settings

    def spelling(self, table: str) -> Spelling:
        """How the messages of a step name options: by the keys of its table."""
        options = getattr(self, table)
        keys = type(options[0] if isinstance(options, tuple) else options).model_fields
        return Spelling("key", {key: f"{table}.{key}" for key in keys})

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
