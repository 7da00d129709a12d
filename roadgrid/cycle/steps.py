"""The steps that a recipe asks for. Each is a call to a workflow function, and gives the files it wrote."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from roadgrid.cluster.clusters import on_worker
from roadgrid.correct.decision import with_decision
from roadgrid.correct.tables.table_method import TableMethod
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.times import DAY, as_time, iso, run_stamp
from roadgrid.cycle.arrivals import Arrivals, is_grid
from roadgrid.cycle.evaluation import Record
from roadgrid.cycle.recipe import Forecasts, Grid, Ice, Recipe, Report, Surface
from roadgrid.store import layout
from roadgrid.store.store import Store

log = logging.getLogger(__name__)


class Made(NamedTuple):
    """A step's files, and anything else that the manifest should say of it."""

    files: list[Path]
    facts: dict[str, Any] = {}  # noqa: RUF012 (never changed)


class Step(NamedTuple):
    name: str
    work: Callable[[], Made]
    #: Steps without which this one cannot be done.
    needs: tuple[str, ...] = ()
    #: Steps that it uses if they went well.
    uses: tuple[str, ...] = ()


@dataclass(frozen=True)
class Steps:
    """One run's work, with what a forecaster waits for before the pictures."""

    recipe: Recipe
    run: pd.Timestamp
    sources: list[Arrivals]
    #: The files of a step that is done.
    files_of: Callable[[str], list[Path]]

    def __iter__(self) -> Iterator[Step]:
        recipe, corrections = self.recipe, tuple(f"correct {name}" for name in self.recipe.corrected)
        if surface := recipe.surface:
            if surface.calibrate_every:
                yield Step("calibrate", partial(self._calibrate, surface))
            yield Step("surface", partial(self._surface, surface), uses=("calibrate",))
        for name in recipe.corrected:
            road = ("surface",) if name == "road_temperature" else ()
            yield Step(f"correct {name}", partial(self._correct, name), uses=road)
        for name in recipe.gridded:
            assert recipe.grid
            yield Step(f"grid {name}", partial(self._grid, recipe.grid, name), (f"correct {name}",))
        if recipe.ice:
            yield Step("ice", partial(self._ice, recipe.ice), uses=("surface", *corrections))
        if surface and (surface.maps or surface.charts):
            yield Step("alerts", partial(self._alerts, surface), ("surface",), corrections)
        for name in recipe.gridded if recipe.maps else ():
            yield Step(f"maps {name}", partial(self._maps, name), (f"grid {name}",))
        for name, correct in recipe.corrected.items():
            if isinstance(method := correct.chosen(), TableMethod):
                yield Step(f"tables {name}", partial(self._tables, method, name), (f"correct {name}",))
            if recipe.report:
                yield Step(f"report {name}", partial(self._report, recipe.report, name), (f"correct {name}",))

    @property
    def _issued(self) -> pd.Timestamp:
        return self.run + self.recipe.delay

    def _path(self, name: str, ending: str) -> Path:
        return self.recipe.folder(self.run) / f"{name}_{run_stamp(self.run)}.{ending}"

    def _by_selection(self, kind: str) -> Path:
        """A selection has a folder of its name even when it is the only one."""
        assert self.recipe.grid
        folder, selections = self.recipe.folder(self.run) / kind, set(self.recipe.grid.selection)
        return folder if len(selections) > 1 else folder / selections.pop()

    def _calibrate(self, surface: Surface) -> Made:
        from roadgrid.workflow.road.surface import calibrate_surface

        model, until = surface.chosen(), self._issued.floor(surface.calibrate_every)
        held = Store.open(self.recipe.store).attributes(f"fitted/road_temperature/{model.name}")
        if not held or as_time(held["trained_until"]) < until:
            try:
                calibrate_surface(self.recipe.store, model=model, until=until)
            except InputError as error:
                log.warning("The road model is not calibrated anew. %s", error)
        return Made([])

    def _surface(self, surface: Surface) -> Made:
        from roadgrid.formats.results import write_result
        from roadgrid.workflow.road.surface import forecast_surface

        store, start = Store.open(self.recipe.store), self.run
        # A method learns from the road forecasts of earlier runs, so none may be left out.
        if "road_temperature" in self.recipe.corrected:
            runs = store.read(layout.FORECASTS).indexes["run"]
            waiting = (
                runs[runs > store.read(layout.ROAD).indexes["run"][-1]] if layout.ROAD in store else runs
            )
            start = min([start, *waiting[:1]])
        road = forecast_surface(
            store.path, model=surface.chosen(), start=start, end=self.run, delay=self.recipe.delay
        )
        return Made([write_result(road.sel(run=[self.run]), self._path("road", "csv"))])

    def _correct(self, variable: str) -> Made:
        correct = self.recipe.corrected[variable]
        out = self._path(variable, "csv" if correct.format == "csv" else "nc")
        return Made([out], on_worker(_corrected, self.recipe, variable, self.run, out))

    def _grid(self, grid: Grid, variable: str) -> Made:
        from roadgrid.workflow.grids.gridding import correct_grid

        recipe, out = self.recipe, self._by_selection("grid")
        settings: dict[str, Any] = grid.model_dump(exclude={"variables"})
        settings |= {"variable": variable, "run": self.run, "store": recipe.store, "terrain": recipe.terrain}
        for each in self.sources:
            if isinstance(each.source, Forecasts) and (files := list(filter(is_grid, each.of_run(self.run)))):
                settings["parameters"] = each.source.parameters
                try:
                    return Made(correct_grid(files, out=out, **settings))
                except InputError:
                    # A model may write a file for each variable. Looking first would cost every other one.
                    if (holding := _holding(files, variable, self.run, each.source.parameters)) == files:
                        raise
                if holding:
                    return Made(correct_grid(holding, out=out, **settings))
        raise InputError(
            f"No model file of the run {iso(self.run)} holds a field of {variable}. Check the files and "
            "parameters in [forecasts], or leave the variable out of grid.variables."
        )

    def _maps(self, variable: str) -> Made:
        from roadgrid.workflow.grids.maps import draw_maps

        recipe = self.recipe
        files = [file for file in self.files_of(f"grid {variable}") if file.suffix != ".csv"]
        assert recipe.maps and recipe.grid  # noqa: PT018
        scales = (
            Store.open(recipe.store).read(layout.FIELDS.group(variable))["length_scale"].sel(run=self.run)
        )
        leads = [
            lead for lead in scales.dropna("lead", how="all").indexes["lead"] if lead in recipe.maps.leads
        ]
        if recipe.maps.leads and not leads:
            log.warning("No lead of maps.leads has come, so there is no map of %s.", variable)
            return Made([])
        named = [each.parameters for each in recipe.forecasts if variable in each.parameters]
        drawn = draw_maps(
            # A GRIB file has no place for the correction, which the store has.
            files if files[0].suffix == ".nc" else [*files, recipe.store],
            out=self._by_selection("maps"),
            variable=variable,
            run=self.run,
            leads=leads,
            selection=recipe.grid.selection[0] if len(set(recipe.grid.selection)) == 1 else None,
            parameters=named[0] if named and files[0].suffix != ".nc" else None,
            note=recipe.note,
        )
        return Made(drawn)

    def _alerts(self, surface: Surface) -> Made:
        from roadgrid.workflow.road.surface_plots import draw_surface

        drawn = on_worker(
            draw_surface,
            self.recipe.store,
            out=self.recipe.folder(self.run) / "road",
            run=self.run,
            maps=surface.maps,
            every=surface.maps_every,
            charts=surface.charts,
            note=self.recipe.note,
        )
        return Made(drawn)

    def _ice(self, ice: Ice) -> Made:
        from roadgrid.workflow.road.ice import forecast_ice

        files = [self._path("ice", ending) for ending in ("csv", "geojson")]
        plots = self.recipe.folder(self.run) / "ice"
        forecast_ice(
            self.recipe.store,
            run=self.run,
            route=ice.route,
            delay=self.recipe.delay,
            out=files,
            plots=plots if ice.plots else None,
            note=self.recipe.note,
            **dict(ice.chosen()),
        )
        return Made(files + sorted(plots.glob("*.png")) * ice.plots)

    def _tables(self, method: TableMethod, variable: str) -> Made:
        from roadgrid.workflow.correction.lookup_tables import build_lookup

        schedule = method.model_dump(include={"since", "refit", "season_start"})
        on_worker(
            _quietly, build_lookup, self.recipe.store, variable=variable, until=self._issued, **schedule
        )
        return Made([])

    def _report(self, report: Report, variable: str) -> Made:
        from roadgrid.workflow.verification.verifying import verify_store

        recipe, out = self.recipe, self._path(f"report_{variable}", "html")
        if not report.methods and not Record(recipe, variable, self.run).scores(days=report.days):
            log.warning(
                "Nothing that was issued for %s has been observed yet, so there is no report.", variable
            )
            return Made([])
        own = recipe.corrected[variable].chosen()
        on_worker(
            _quietly,
            verify_store,
            recipe.store,
            variable=variable,
            methods=[own if name == own.name else name for name in report.methods],
            start=self.run - report.days * DAY,
            end=self.run,
            delay=recipe.delay,
            report=out,
            note=recipe.note,
            **report.model_dump(exclude={"days", "methods"}, exclude_none=True),
        )
        return Made([out])


def _holding(files: list[Path], variable: str, run: pd.Timestamp, parameters: dict[str, str]) -> list[Path]:
    from roadgrid.formats.grids.catalogue import catalogue

    fields = catalogue(files, parameters=parameters, run=run).fields.get(variable, {})
    paths = {field.record.source.path for label, field in fields.items() if label.run == run}
    return [file for file in files if file in paths]


def _corrected(recipe: Recipe, variable: str, run: pd.Timestamp, out: Path) -> dict[str, Any]:
    """Evaluate the past, refit what is due, correct and decide. Gives only a summary, since it may travel."""
    from roadgrid.correct.decision import APPROVED
    from roadgrid.workflow.correction.issuing import correct_run

    correct, rule = recipe.corrected[variable], recipe.decision
    method = with_decision(
        correct.chosen(), option=rule.option, days=rule.days, only_approved=rule.only_approved, off=rule.off
    )
    issued = correct_run(
        recipe.store,
        variable=variable,
        run=run,
        method=method,
        delay=recipe.delay,
        quantiles=correct.quantiles,
        out=out,
    )
    record = Record(recipe, variable, run)
    record.check_readings()
    present = issued["raw"].notnull()
    return {
        "forecasts": int(present.sum()),
        "approved": int((present & (issued["decision"] == APPROVED)).sum()),
        "last_week": record.scores(days=7),
    }


def _quietly(function: Callable[..., object], *arguments: Any, **keywords: Any) -> None:
    """Drops a result that need not travel back from the worker."""
    function(*arguments, **keywords)
