"""The steps that a recipe asks for. Each is a call to a workflow function, and gives the files it wrote."""

import logging
import shutil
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
from roadgrid.cycle.feeds import Feed
from roadgrid.cycle.recent import RecentRecord
from roadgrid.cycle.recipe import Recipe
from roadgrid.cycle.tables import ForecastsTable, GridTable, IceTable, ReportTable, SurfaceTable
from roadgrid.cycle.usable import files_holding, if_readable, route_files
from roadgrid.formats.inputs import is_grid
from roadgrid.formats.routes import read_route
from roadgrid.formats.whole_files import whole_file
from roadgrid.options.correction import DecisionOptions
from roadgrid.options.grids import GridOptions
from roadgrid.options.verification import FrostOptions, NightOptions, ReportOptions
from roadgrid.store import layout
from roadgrid.store.store import Store

log = logging.getLogger(__name__)

PAGE = "index.html"


class StepResult(NamedTuple):
    """A step's files, and anything else that the manifest should say of it."""

    files: list[Path]
    facts: dict[str, Any] = {}  # noqa: RUF012 (never changed)


class Step(NamedTuple):
    name: str
    #: The table of the recipe that asks for it.
    table: str
    work: Callable[[], StepResult]
    #: Steps without which this one cannot be done.
    needs: tuple[str, ...] = ()
    #: Steps that it uses if they went well.
    uses: tuple[str, ...] = ()


@dataclass(frozen=True)
class Steps:
    """One run's work, with what a forecaster waits for before the pictures."""

    recipe: Recipe
    run: pd.Timestamp
    feeds: list[Feed]
    #: The files of a step that is done.
    files_of: Callable[[str], list[Path]]
    #: The cycle's failures and warnings so far.
    notices: Callable[[], list[str]] = list
    #: Later dates are wrong; see `present.py`.
    present: pd.Timestamp = pd.Timestamp.max

    def __iter__(self) -> Iterator[Step]:
        recipe = self.recipe
        corrections = tuple(f"correct {name}" for name in self.recipe.corrected)
        if surface := recipe.surface:
            if surface.calibrate_every:
                yield Step("calibrate", "surface", partial(self._calibrate, surface))
            yield Step("surface", "surface", partial(self._surface, surface), uses=("calibrate",))
        for name in recipe.corrected:
            road = ("surface",) if name == "road_temperature" else ()
            yield Step(f"correct {name}", "correct", partial(self._correct, name), uses=road)
        if surface and "road_temperature" in recipe.corrected:
            yield Step("road", "surface", self._road, ("surface",), corrections)
        for name in recipe.gridded:
            assert recipe.grid
            yield Step(f"grid {name}", "grid", partial(self._grid, recipe.grid, name), (f"correct {name}",))
        if route_files(recipe):
            yield Step("routes", "nights" if recipe.nights else "ice", self._check_routes)
        for name in recipe.decided:
            work = partial(self._nights, name)
            yield Step(f"nights {name}", "nights", work, (f"correct {name}",), (f"grid {name}", "routes"))
        for name in recipe.corrected if recipe.places else ():
            work = partial(self._places, name)
            yield Step(f"places {name}", "places", work, (f"correct {name}",), (f"grid {name}",))
        if recipe.ice:
            yield Step(
                "ice",
                "ice",
                partial(self._ice, recipe.ice),
                uses=("surface", "routes", *corrections, *(f"grid {name}" for name in recipe.gridded)),
            )
        if recipe.view:
            name = recipe.viewed
            shown = f"grid {name}", f"nights {name}", "ice", *corrections
            yield Step("view", "view", partial(self._view, name), (f"correct {name}",), shown)
        if surface and (surface.maps or surface.charts):
            yield Step("alerts", "surface", partial(self._alerts, surface), ("surface",), corrections)
        for name in recipe.gridded if recipe.maps else ():
            yield Step(f"maps {name}", "maps", partial(self._maps, name), (f"grid {name}",))
        for name, correct in recipe.corrected.items():
            if isinstance(method := correct.build_method(), TableMethod):
                yield Step(
                    f"tables {name}", "correct", partial(self._tables, method, name), (f"correct {name}",)
                )
            if recipe.statistics:
                yield Step(
                    f"statistics {name}", "statistics", partial(self._statistics, name), (f"correct {name}",)
                )
            if recipe.report:
                yield Step(
                    f"report {name}",
                    "report",
                    partial(self._report, recipe.report, name),
                    (f"correct {name}",),
                )

    @property
    def _issued(self) -> pd.Timestamp:
        return self.run + self.recipe.delay

    def _check_routes(self) -> StepResult:
        """This step fails for an unreadable route, so that the others can go on without it."""
        for file in route_files(self.recipe):
            read_route(file)
        return StepResult([])

    def _path(self, name: str, ending: str) -> Path:
        return _product_path(self.recipe, self.run, name, ending)

    def _by_selection(self, kind: str) -> Path:
        """A selection has a folder of its name even when it is the only one."""
        assert self.recipe.grid
        folder = self.recipe.folder(self.run) / kind
        selections = set(self.recipe.grid.selection)
        return folder if len(selections) > 1 else folder / selections.pop()

    def _calibrate(self, surface: SurfaceTable) -> StepResult:
        from roadgrid.workflow.road.surface import calibrate_surface

        model = surface.build_model()
        until = self._issued.floor(surface.calibrate_every)
        held = Store.open(self.recipe.store).attributes(layout.FITTED.group("road_temperature", model.name))
        if not held or not until <= as_time(held["trained_until"]) <= self.present:
            try:
                calibrate_surface(self.recipe.store, model=model, until=until)
            except InputError as error:
                log.warning("The road model is not calibrated again. %s", error)
        return StepResult([])

    def _surface(self, surface: SurfaceTable) -> StepResult:
        from roadgrid.formats.results import write_result
        from roadgrid.workflow.road.surface import forecast_surface

        store = Store.open(self.recipe.store)
        start = self.run
        # A method learns from the road forecasts of earlier runs, so none may be left out.
        if "road_temperature" in self.recipe.corrected:
            runs = store.read(layout.FORECASTS).indexes["run"]
            made = store.read(layout.ROAD).indexes["run"] if layout.ROAD in store else runs[:0]
            waiting = runs[runs > max(made[made <= self.present], default=pd.Timestamp.min)]
            start = min([start, *waiting[:1]])
        road = forecast_surface(
            store.path, model=surface.build_model(), start=start, end=self.run, delay=self.recipe.delay
        )
        if "road_temperature" in self.recipe.corrected:
            return StepResult([])  # the alerts wait for the correction
        return StepResult([write_result(road.sel(run=[self.run]), self._path("road", "csv"))])

    def _road(self) -> StepResult:
        from roadgrid.formats.results import write_result
        from roadgrid.workflow.road.alerts import road_table

        road = road_table(Store.open(self.recipe.store), self.run)
        return StepResult([write_result(road, self._path("road", "csv"))])

    def _nights(self, variable: str) -> StepResult:
        from roadgrid.formats.night_tables import tonight_in_words, write_nights
        from roadgrid.workflow.nights.forecasting import forecast_nights

        nights = self.recipe.nights
        assert nights
        forecast = partial(forecast_nights, self.recipe.store, variable=variable, run=self.run)
        files = [self._path(f"nights_{variable}", "csv")]
        lines = tonight_in_words(forecast(out=files[0], **nights.keywords(FrostOptions)), nights.timezone)
        if nights.routes and if_readable(nights.routes):
            files += [self._path(f"routes_{variable}", ending) for ending in ("csv", "geojson")]
            routes = forecast(routes=nights.routes, out=files[1], **nights.keywords(NightOptions))
            write_nights(routes, files[2], read_route(nights.routes))
            lines = tonight_in_words(routes, nights.timezone) + lines
        return StepResult(files, {"tonight": lines})

    def _correct(self, variable: str) -> StepResult:
        correct = self.recipe.corrected[variable]
        out = self._path(variable, "csv" if correct.format == "csv" else "nc")
        return StepResult([out], on_worker(_correct_and_summarise, self.recipe, variable, self.run, out))

    def _grid(self, grid: GridTable, variable: str) -> StepResult:
        from roadgrid.workflow.grids.gridding import correct_grid

        recipe = self.recipe
        out = self._by_selection("grid")
        settings = grid.keywords(GridOptions)
        settings |= {"variable": variable, "run": self.run, "store": recipe.store, "terrain": recipe.terrain}
        for each in self.feeds:
            if isinstance(each.table, ForecastsTable) and (
                files := list(filter(is_grid, each.of_run(self.run)))
            ):
                settings["parameters"] = each.table.parameters
                try:
                    return StepResult(correct_grid(files, out=out, **settings))
                except InputError:
                    # A model may write a file for each variable. Looking first would cost every other one.
                    if (holding := files_holding(files, variable, self.run, each.table.parameters)) == files:
                        raise
                if holding:
                    return StepResult(correct_grid(holding, out=out, **settings))
        raise InputError(
            f"No model file of the run {iso(self.run)} holds a field of {variable}. Check the files and "
            "parameters in [forecasts], or leave the variable out of grid.variables."
        )

    def _view(self, variable: str) -> StepResult:
        from roadgrid.workflow.nights.viewing import write_view

        recipe = self.recipe
        settings = recipe.frost.keywords(FrostOptions)
        settings.update(note=recipe.note, notices=self.notices())
        if recipe.nights and if_readable(recipe.nights.routes):
            settings |= {"routes": recipe.nights.routes, "spacing": recipe.nights.spacing}
        if recipe.stale_after is not None:
            settings["stale_after"] = max(recipe.stale_after - recipe.delay, 0 * DAY)
        page = write_view(
            recipe.store, variable=variable, run=self.run, out=recipe.folder(self.run) / PAGE, **settings
        )
        pages = recipe.out.glob(f"{'[0-9]' * 12}/{PAGE}")
        if page == max((each for each in pages if each.parent.name <= run_stamp(self.present)), default=None):
            with whole_file(recipe.out / PAGE) as newest:
                shutil.copyfile(page, newest)
        return StepResult([page])

    def _maps(self, variable: str) -> StepResult:
        from roadgrid.workflow.grids.maps import draw_maps
        from roadgrid.workflow.nights.routes import stored_run

        recipe = self.recipe
        files = [file for file in self.files_of(f"grid {variable}") if file.suffix != ".csv"]
        assert recipe.maps and recipe.grid  # noqa: PT018
        fields = stored_run(Store.open(recipe.store), variable, self.run)
        leads = [
            lead for lead in (() if fields is None else fields.indexes["lead"]) if lead in recipe.maps.leads
        ]
        if recipe.maps.leads and not leads:
            log.warning("No lead of maps.leads has come, so there is no map of %s.", variable)
            return StepResult([])
        named = [each.parameters for each in recipe.forecasts if variable in (each.parameters or ())]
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
            cost=recipe.frost.cost,
            loss=recipe.frost.loss,
        )
        return StepResult(drawn)

    def _alerts(self, surface: SurfaceTable) -> StepResult:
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
        return StepResult(drawn)

    def _ice(self, ice: IceTable) -> StepResult:
        from roadgrid.workflow.road.ice import forecast_ice

        files = [self._path("ice", ending) for ending in ("csv", "geojson")]
        plots = self.recipe.folder(self.run) / "ice"
        forecast_ice(
            self.recipe.store,
            run=self.run,
            route=if_readable(ice.route),
            delay=self.recipe.delay,
            out=files,
            plots=plots if ice.plots else None,
            note=self.recipe.note,
            **self.recipe.ice_settings(),
        )
        return StepResult(files + sorted(plots.glob("*.png")) if ice.plots else files)

    def _tables(self, method: TableMethod, variable: str) -> StepResult:
        from roadgrid.workflow.correction.lookup_tables import build_lookup

        schedule = method.model_dump(include={"since", "refit", "season_start"})
        on_worker(
            _call_without_result,
            build_lookup,
            self.recipe.store,
            variable=variable,
            until=self._issued,
            **schedule,
        )
        return StepResult([])

    def _places(self, variable: str) -> StepResult:
        from roadgrid.workflow.nights.places import forecast_places

        assert self.recipe.places
        out = self._path(f"places_{variable}", "csv")
        forecast_places(
            self.recipe.store,
            variable=variable,
            places=self.recipe.places.file,
            run=self.run,
            threshold=self.recipe.frost.threshold,
            out=out,
        )
        return StepResult([out])

    def _statistics(self, variable: str) -> StepResult:
        from roadgrid.workflow.verification.statistics import write_statistics

        table = self.recipe.statistics
        assert table
        path = partial(_product_path, self.recipe, self.run)
        write = partial(write_statistics, self.recipe.store, variable, self.run, days=table.days, path=path)
        files = [file for selection in table.selection for file in on_worker(write, selection=selection)]
        return StepResult(files)

    def _report(self, report: ReportTable, variable: str) -> StepResult:
        from roadgrid.workflow.verification.verifying import verify_store

        recipe = self.recipe
        out = self._path(f"report_{variable}", "html")
        if not report.methods and not RecentRecord(recipe, variable, self.run).scores(days=report.days):
            log.warning(
                "Nothing that was issued for %s has been observed yet, so there is no report.", variable
            )
            return StepResult([])
        own = recipe.corrected[variable].build_method()
        on_worker(
            _call_without_result,
            verify_store,
            recipe.store,
            variable=variable,
            methods=[own if name == own.name else name for name in report.methods],
            start=self.run - report.days * DAY,
            end=self.run,
            delay=recipe.delay,
            first_guess=recipe.corrected[variable].first_guess if report.methods else None,
            report=out,
            note=recipe.note,
            **report.keywords(ReportOptions),
        )
        return StepResult([out])


def _product_path(recipe: Recipe, run: pd.Timestamp, name: str, ending: str) -> Path:
    return recipe.folder(run) / f"{name}_{run_stamp(run)}.{ending}"


def _correct_and_summarise(recipe: Recipe, variable: str, run: pd.Timestamp, out: Path) -> dict[str, Any]:
    """Evaluate the past, refit what is due, correct and decide. Gives only a summary, since it may travel."""
    from roadgrid.correct.decision import APPROVED
    from roadgrid.workflow.correction.issuing import correct_run

    correct = recipe.corrected[variable]
    method = with_decision(correct.build_method(), **recipe.decision.keywords(DecisionOptions))
    issued = correct_run(
        recipe.store,
        variable=variable,
        run=run,
        method=method,
        delay=recipe.delay,
        first_guess=correct.first_guess,
        quantiles=correct.quantiles,
        out=out,
    )
    record = RecentRecord(recipe, variable, run)
    record.check_readings()
    present = issued["raw"].notnull()
    return {
        "forecasts": int(present.sum()),
        "approved": int((present & (issued["decision"] == APPROVED)).sum()),
        "last_week": record.scores(days=7),
    }


def _call_without_result(function: Callable[..., object], *arguments: Any, **keywords: Any) -> None:
    """Drops a result that need not travel back from the worker."""
    function(*arguments, **keywords)
