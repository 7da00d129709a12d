"""One run's corrected forecast at named places without a station, such as a country's cities."""

from pathlib import Path

import numpy as np
import xarray as xr

from roadgrid.correct.distribution import QUANTILES, probability_below
from roadgrid.cubes.errors import InputError, error_context
from roadgrid.cubes.paths import PathLike
from roadgrid.cubes.runs import select_run
from roadgrid.cubes.times import HOUR, TimeLike
from roadgrid.cubes.variables import cf_attributes, with_cf_attributes
from roadgrid.formats.results import check_ending, write_result
from roadgrid.formats.tables import read_places
from roadgrid.store import layout
from roadgrid.store.histories import read_history
from roadgrid.store.store import Store
from roadgrid.workflow.correction.places import read_place_forecast
from roadgrid.workflow.nights.routes import forecast_on_route


def forecast_places(
    store: PathLike,
    *,
    variable: str,
    places: PathLike,
    run: TimeLike | None = None,
    threshold: float = 0.0,
    out: PathLike | None = None,
) -> xr.Dataset:
    """The forecast of a corrected run at named places, such as cities.

    Returns `corrected`, `q10`, `q50` and `q90` in the variable's unit, and for a temperature
    `frost_probability`, by run, lead and `place`.

    - `store`: The store's folder.
    - `variable`: The variable, such as air_temperature.
    - `places`: A table with `name`, `latitude` and `longitude` in degrees, and perhaps `elevation` in m.
    - `run`: The time of the run, in UTC; the newest if left out.
    - `threshold`: Frost is at or below this temperature, in degC.
    - `out`: A .csv or .nc file for the result.
    """
    check_ending(out)
    named, opened = read_places(places), Store.open(store)
    if (group := layout.CORRECTED.group(variable)) not in opened:
        raise InputError(f"It holds no corrected {variable}. Run roadgrid correct first.", path=opened.path)
    chosen = select_run(opened.read(group).indexes["run"], run)
    forecast = read_place_forecast(opened, variable, chosen)
    delay = opened.attributes(group).get("delay_hours", 0) * HOUR
    history = read_history(opened, variable, delay=delay, first_guess=forecast.first_guess)
    points = named.drop_vars("place").rename_dims(place="point")
    if "elevation" not in points:
        points["elevation"] = points["latitude"] * np.nan
    with error_context(Path(places)):
        found = forecast_on_route(points, forecast, history, opened).reset_coords(drop=True)
    about = cf_attributes(variable)
    found = xr.Dataset(
        {
            name: found[name].astype("float32").drop_attrs().assign_attrs(about)
            for name in ("corrected", *QUANTILES)
        }
    )
    if about.get("units") == "degC":
        found["frost_probability"] = probability_below(found, threshold)
    found = found.rename(point="place").expand_dims(run=[chosen.as_unit("ns").to_datetime64()])
    found = with_cf_attributes(found.assign_coords(named.coords).assign_coords(named.data_vars))
    opened.check_steady()
    if out is not None:
        write_result(found, Path(out))
    return found.transpose("run", "lead", "place")
