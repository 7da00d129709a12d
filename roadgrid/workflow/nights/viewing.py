"""Gathering what one run issued, for the duty forecaster's page."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from roadgrid.correct.correlation import error_correlations
from roadgrid.correct.distribution import probability_below
from roadgrid.correct.nights import at_places, nights_of
from roadgrid.cubes.derived import available_variables
from roadgrid.cubes.errors import InputError
from roadgrid.cubes.history import History
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.runs import select_run
from roadgrid.cubes.times import DAY, MINUTE, TimeLike
from roadgrid.cubes.variables import cf_attributes
from roadgrid.formats.night_tables import tonight
from roadgrid.formats.whole_files import whole_file
from roadgrid.options.base import takes
from roadgrid.options.spelling import spell
from roadgrid.options.verification import ViewOptions
from roadgrid.store import layout
from roadgrid.store.store import Store
from roadgrid.workflow.correction.places import read_issued
from roadgrid.workflow.grids.stored_fields import is_outdated
from roadgrid.workflow.nights.forecasting import night_table, read_points
from roadgrid.workflow.nights.routes import stored_run
from roadgrid.workflow.nights.sources import Source
from roadgrid.workflow.road.slippery_warnings import slippery_probabilities, slippery_warnings

log = logging.getLogger(__name__)

_RECORD_DAYS = 7


@takes(ViewOptions)
def write_view(
    store: PathLike,
    *,
    variable: str,
    out: PathLike,
    run: TimeLike | None = None,
    routes: PathLike | None = None,
    notices: Sequence[str] = (),
    **keywords: Any,
) -> Path:
    """Write one HTML page with tonight's answer, a map, and each station and route. Returns its path.

    Tonight is the run's first night, unless the run starts after midnight in that night. All images together
    hold at most 8 million pixels. A pixel that covers several cells has their lowest temperature and their
    highest probability, so no frost is lost, and the nearest cell's correction. Values are rounded to 250
    steps, but never across the threshold or the level at which to treat.

    - `store`: The store's folder.
    - `variable`: The variable, such as air_temperature.
    - `out`: The .html file to write.
    - `run`: The time of the run, in UTC; the newest corrected run if left out.
    - `routes`: A GeoJSON or CSV file of named routes.
    - `notices`: Sentences to show as warnings.
    """
    from roadgrid.plot.view.page import Contents, render_page

    options = ViewOptions.of(**keywords)
    if Path(out).suffix.lower() not in (".html", ".htm") or Path(out).is_dir():
        raise InputError("It cannot hold the page. Name a file that ends with .html.", path=out)
    opened = Store.open(store)
    source = Source(opened, variable, method=None, delay=None, first_guess=None)
    group = layout.CORRECTED.group(variable)
    corrected = opened.read(group).indexes["run"] if group in opened else source.history.runs
    time = select_run(pd.DatetimeIndex(corrected), run)
    read_issued(opened, variable, time)
    source, runs = source.as_stored(time), pd.DatetimeIndex([time])
    history = source.history.known_at(time + source.history.delay)
    issued = next(source.at_stations(runs))
    issued = issued.dropna("lead", how="all", subset=["raw"]).dropna("station", how="all", subset=["raw"])
    tables, points = [], None
    if cf_attributes(variable).get("units") == "degC":
        issued["frost_probability"] = probability_below(issued, options.threshold)
        if not (table := night_table(source, runs, [issued], None, options)).empty:
            tables = [tonight(table)]
    if routes is not None and tables:
        points = read_points(routes, options.spacing)
        along = next(source.at_points(runs, points, None, routes)).reindex(lead=issued["lead"])
        table = night_table(source, runs, [along], points, options)
        tables.insert(0, tonight(table))
        points = _with_profile(points, along, history, time, tables[0]["night"].iloc[0], options)
    elif routes is not None:
        log.warning("%s has no effect, since there is no night to decide.", spell("routes"))
    issued, points = _with_slippery(issued, points, slippery_probabilities(opened, time))
    moment = time + history.delay
    contents = Contents(
        variable=variable,
        run=time,
        issued=moment,
        options=options,
        stations=_describe_stations(opened, issued, history, time),
        readings=history.readings(moment - DAY, moment)
        .reindex(station=issued["station"])
        .transpose("time", ...)
        .load(),
        fields=_fields(opened, variable, time, options.threshold),
        tonight=tables,
        points=points,
        slippery=slippery_warnings(opened, time),
        stale_after=options.stale_after,
        notices=list(notices),
        note=options.note,
    )
    page = render_page(contents)
    opened.check_steady()
    with whole_file(Path(out)) as file:
        file.write_text(page, "utf-8")
    return Path(out)


def _with_slippery(
    stations: xr.Dataset, points: xr.Dataset | None, slippery: xr.Dataset
) -> tuple[xr.Dataset, xr.Dataset | None]:
    if "stations" not in slippery:
        return stations, points
    slippery = slippery.reindex(lead=stations["lead"].values, station=stations["station"].values)
    stations = stations.assign(
        slippery_probability=slippery["stations"].assign_attrs(slippery.attrs).variable
    )
    if points is not None and "routes" in slippery:
        anywhere = slippery["routes"].to_pandas().reindex(columns=points["route"].values)
        points = points.assign(slippery_probability=(("lead", "point"), anywhere.to_numpy()))
    return stations, points


def _with_profile(
    points: xr.Dataset,
    along: xr.Dataset,
    history: History,
    run: pd.Timestamp,
    date: pd.Timestamp,
    options: ViewOptions,
) -> xr.Dataset:
    nights = nights_of(along, run, options.parse_night(), options.threshold)
    leads = next(each for each in nights if each.date == date)
    rows = at_places(leads, next(error_correlations(history, pd.DatetimeIndex([run]))), options.threshold)
    profile = {name: ("point", rows[name].to_numpy()) for name in ("minimum", "q10", "q90")}
    hourly = probability_below(along, options.threshold).variable
    return points.assign(profile).assign(frost_probability=hourly)


def _describe_stations(store: Store, issued: xr.Dataset, history: History, run: pd.Timestamp) -> xr.Dataset:
    about = history.stations[[name for name in ("latitude", "longitude", "name") if name in history.stations]]
    stations = issued.transpose("lead", "station", ...).assign(
        about.reset_coords().reindex_like(issued).data_vars
    )
    if "dew_point_temperature" in available_variables(history.forecasts) and "frost_probability" in issued:
        dew_point = history.forecast(pd.DatetimeIndex([run]), "dew_point_temperature")
        stations["dew_point"] = dew_point.isel(run=0, drop=True).reindex_like(issued).load()
    past = store.read(layout.CORRECTED.group(history.variable))[["raw", "corrected"]]
    past = past.sel(run=slice(run - _RECORD_DAYS * DAY, run - MINUTE), station=issued["station"])
    past = past.sel(run=past.indexes["run"].intersection(history.runs), lead=past["lead"] > history.delay)
    records = ["No earlier forecast has been observed here in the last week."] * issued.sizes["station"]
    if past["raw"].size:
        errors = abs(past.load() - history.pairs(pd.DatetimeIndex(past.indexes["run"]))["observed"].load())
        means = errors.mean(["run", "lead"]).assign(count=errors["corrected"].count(["run", "lead"]))
        for at, row in enumerate(means.reindex(station=issued["station"]).to_dataframe().to_dict("records")):
            if row["count"] > 0:
                records[at] = (
                    "Mean absolute error in the last week: {corrected:.2f} corrected and {raw:.2f} raw, "
                    "in {count:.0f} forecasts.".format_map(row)
                )
    return stations.assign(record=("station", records))


def _fields(store: Store, variable: str, run: pd.Timestamp, threshold: float) -> xr.Dataset | None:
    """The layers that `grid` stored for the run, with the probability for the page's own threshold."""
    if (fields := stored_run(store, variable, run)) is None:
        return None
    if is_outdated(fields):
        log.warning("The page has no grid, since the run was corrected again. Run roadgrid grid first.")
        return None
    first = fields.isel(lead=0)
    fields = fields.drop_vars(
        [name for name in fields if "x" in fields[name].dims and first[name].isnull().all()]
    )
    if {"q10", "q90"} <= set(fields) and not (
        "frost_probability" in fields and first["threshold"] == threshold
    ):
        fields["frost_probability"] = probability_below(
            fields.assign(q50=fields["corrected"]).chunk(lead=1), threshold
        )
    return fields
