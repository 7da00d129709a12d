"""All of DMI's diagnostics for a store, as charts with their data."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from roadgrid.correct import diagnostics
from roadgrid.correct.diagnostics.screening import candidate_predictors
from roadgrid.correct.diagnostics.track_record import without_hindsight
from roadgrid.correct.method import Method
from roadgrid.correct.methods import as_method
from roadgrid.correct.replay import corrected_blocks
from roadgrid.correct.tables.cases import cases, on_whole_hours
from roadgrid.correct.tables.cube import PERIODS, lookup_cube, verified_cases
from roadgrid.correct.tables.slices import table_slice
from roadgrid.cubes.derived import available_variables
from roadgrid.cubes.errors import InputError, join_names
from roadgrid.cubes.history import History
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.stations import at_stations, select_stations
from roadgrid.cubes.times import HOUR, DurationLike, TimeLike, as_duration, as_time, iso
from roadgrid.formats.results import write_result
from roadgrid.formats.whole_files import whole_file
from roadgrid.plot import diagnostics as charts
from roadgrid.plot.pictures import save_png
from roadgrid.store.histories import read_history, select_runs
from roadgrid.store.store import Store

Diagnostic = tuple[str, xr.Dataset, Callable[[xr.Dataset], Figure]]


def diagnose(
    store: PathLike,
    *,
    variable: str,
    out: PathLike,
    method: str | Method | None = None,
    start: TimeLike | None = None,
    end: TimeLike | None = None,
    stations: Sequence[str] = (),
    leads: Sequence[DurationLike] = (),
    split: TimeLike | None = None,
    delay: DurationLike = 0,
) -> list[Path]:
    """Write each diagnostic as a PNG chart and a NetCDF file. Returns the paths.

    The chosen runs are held in memory. The method learns from all stations and leads, whichever are shown.

    - `store`: The store's folder.
    - `variable`: The variable, such as air_temperature.
    - `out`: The folder to write to.
    - `method`: A method or its name; auto if left out.
    - `start`: The time of the first run, in UTC; the record's first if left out.
    - `end`: The time of the last run, in UTC; the record's last if left out.
    - `stations`: Show only the stations with these ids.
    - `leads`: Show only these leads, in hours or like "90min".
    - `split`: Compare the look-up tables before and from this time, in UTC; the middle run if left out.
    - `delay`: The time from a run's start to its issue, in hours or like "4h".
    """
    corrector = as_method(method)
    history = read_history(Store.open(store), variable, delay=delay)
    runs = select_runs(history.runs, start, end)
    shown = _select_shown(history, stations, [as_duration(lead) for lead in leads])
    found = cases(shown, runs).load()
    if found["error"].isnull().all():
        raise InputError(
            f"No forecast of {variable} from {iso(runs[0])} to {iso(runs[-1])} has an observation. "
            "Choose other runs or stations, or ingest the observations."
        )
    middle = runs[len(runs) // 2] if split is None else as_time(split)
    if split is not None and not runs[0] < middle <= runs[-1]:
        raise InputError(f"The split {iso(middle)} must lie after {iso(runs[0])} and by {iso(runs[-1])}.")
    paths = []
    groups = (
        _of_errors(shown, found, middle),
        _of_predictors(shown, runs),
        _of_method(history, corrector, shown, runs),
    )
    for name, data, chart in (diagnostic for group in groups for diagnostic in group):
        paths.append(Path(out) / f"{name}.png")
        with whole_file(paths[-1]) as partial:
            save_png(chart(data), partial)
        paths.append(write_result(data, Path(out) / f"{name}.nc"))
    return paths


def _select_shown(history: History, stations: Sequence[str], leads: Sequence[pd.Timedelta]) -> History:
    forecasts = history.forecasts
    forecasts = at_stations(forecasts, select_stations(forecasts.indexes["station"], stations))
    if absent := [lead for lead in leads if lead not in forecasts.indexes["lead"]]:
        offered = join_names(f"{hours:g}" for hours in forecasts.indexes["lead"] / HOUR)
        raise InputError(f"There is no lead {absent[0] / HOUR:g} h. Choose from: {offered}.")
    forecasts = forecasts.isel(lead=forecasts.indexes["lead"].isin(leads)) if leads else forecasts
    return replace(history, forecasts=forecasts)


def _of_errors(history: History, found: xr.Dataset, split: pd.Timestamp) -> Iterator[Diagnostic]:
    error = found["error"]
    yield "error_correlations", diagnostics.error_correlations(found), charts.plot_error_correlations
    yield "dominating_bias", diagnostics.dominating_bias(error), charts.plot_dominating_bias
    if others := _other_temperatures(history, found):
        yield "error_links", diagnostics.error_links(error, others), charts.plot_error_links
    yield "station_grades", (grades := diagnostics.station_grades(error)), charts.plot_station_grades
    grades = grades.assign_coords(history.stations[["latitude", "longitude"]].data_vars)
    graded = (grades["latitude"] + grades["longitude"] + grades["mae"].mean("month")).notnull()
    if (grades := grades.isel(station=graded)).sizes["station"]:
        yield "problem_stations", grades[["problem_months", "problem", "mae"]], charts.plot_problem_stations

    hourly = found.sel(lead=on_whole_hours(history).forecasts["lead"])
    cube, errors = lookup_cube(hourly), hourly[["error", "verified"]]
    yield "table_cycles", diagnostics.table_cycles(cube), charts.plot_table_cycles
    yield "lead_cycles", diagnostics.lead_cycles(cube), charts.plot_lead_cycles

    months, runs = cube["month"].values.tolist(), pd.DatetimeIndex(found.indexes["run"])
    old, new = (lookup_cube(errors.isel(run=side), months=months) for side in (runs < split, runs >= split))
    change = diagnostics.table_change(old, new).assign_attrs(split=iso(split))
    yield "table_change", change, charts.plot_table_change

    last = pd.DatetimeIndex(found["verified"].values.ravel()).max()
    cubes = (
        lookup_cube(verified_cases(errors, period, last), months=months)[["count", "mean_error"]]
        for period in PERIODS
    )
    tables = [table_slice(each, runs, found.indexes["lead"], minimum_count=1)["mean_error"] for each in cubes]
    search = diagnostics.increment_search(error, xr.concat(tables, pd.Index(PERIODS, name="period")))
    yield "increment_search", search.drop_vars("iterations"), charts.plot_increment_search


def _other_temperatures(history: History, found: xr.Dataset) -> xr.Dataset:
    """The errors of the air temperature and the dew point, and how far the variable lies above each."""
    runs, others = pd.DatetimeIndex(found.indexes["run"]), xr.Dataset()
    held = {*available_variables(history.forecasts)} & {*available_variables(history.observations)}
    own = history.pairs(runs)
    for name in sorted({"air_temperature", "dew_point_temperature"} & held - {history.variable}):
        other = replace(history, variable=name).pairs(runs)
        others[f"error of {name}"] = other["error"]
        others[f"observed difference from {name}"] = own["observed"] - other["observed"]
        others[f"forecast difference from {name}"] = own["raw"] - other["raw"]
    return others.load()


def _of_predictors(history: History, runs: pd.DatetimeIndex) -> Iterator[Diagnostic]:
    candidates = candidate_predictors(history, runs).load()
    yield (
        "predictor_distributions",
        diagnostics.predictor_distributions(candidates),
        charts.plot_predictor_distributions,
    )
    yield "predictor_cycles", diagnostics.predictor_cycles(candidates), charts.plot_predictor_cycles
    yield (
        "predictor_correlations",
        diagnostics.predictor_correlations(candidates),
        lambda found: charts.plot_predictor_correlations(found, quantity=f"observed_{history.variable}"),
    )


def _of_method(
    history: History, method: Method, shown: History, runs: pd.DatetimeIndex
) -> Iterator[Diagnostic]:
    """The charts are of the last run's hour, and that by day of the station and lead with the largest MAE."""
    labels = {dim: shown.forecasts[dim].values for dim in ("lead", "station")}
    blocks = [block[["raw", "corrected"]].sel(labels) for block in corrected_blocks(history, method, runs)]
    record = xr.concat(blocks, "run").assign(observed=shown.pairs(runs)["observed"]).load()
    record = without_hindsight(record, history.delay)
    hour = runs[-1].hour
    daily = record.isel(run=runs.hour == hour)
    mae = abs(daily["raw"] - daily["observed"]).mean("run").fillna(0)
    yield "daily_errors", diagnostics.daily_errors(daily.isel(mae.argmax(...))), charts.plot_daily_errors
    yield "daily_curves", diagnostics.daily_curves(record), charts.plot_daily_curves
    one_day = diagnostics.one_day_statistics(record)
    yield "improvement_counts", diagnostics.improvement_counts(one_day), charts.plot_improvement_counts
    yield (
        "one_day_statistics",
        one_day,
        lambda found: charts.plot_one_day_statistics(found.sel(run=daily["run"])),
    )
    yield (
        "multi_day_statistics",
        diagnostics.multi_day_statistics(record),
        lambda found: charts.plot_multi_day_statistics(found.sel(run_hour=hour)),
    )
