"""Commands for the decision to treat."""

from typing import Any

import roadgrid
from roadgrid.cli import shared
from roadgrid.cli.commands import Section, flag, flags, print_lines, print_table
from roadgrid.options.verification import NightOptions, ViewOptions

commands = Section("Decide")


@commands.command("nights")
@shared.store
@shared.variable
@shared.run
@shared.start
@shared.end
@flag("--routes", "FILE", "Give a row for each named route in this GeoJSON or CSV file.")
@flag("--grid", "FIELD_FILE", "A model file of the run, for the routes.", name="grids", multiple=True)
@flags(NightOptions)
@flag("--out", "FILE", "Write the table to this .csv file, or for routes to a .geojson file.")
@shared.method
@shared.settings
@shared.stored_delay
@shared.first_guess
def nights(**given: Any) -> None:
    """Give each night's minimum and probability of frost, and say where to treat.

    One run is taken as `correct` issued it. With --from or --to it is a backtest.

    \b
    Example: roadgrid nights store.zarr --variable road_temperature --routes routes.geojson
    """
    from roadgrid.formats.night_tables import as_text, tonight_in_words

    method = shared.take_method(given) if "method" in given or "settings" in given else None
    table = roadgrid.forecast_nights(method=method, **given)
    if "out" not in given:
        print_table(as_text(table))
    elif "start" in given or "end" in given:
        print_lines([given["out"]])
    else:
        print_lines([*tonight_in_words(table, given.get("timezone", "UTC")), given["out"]])


@commands.command("view")
@shared.store
@shared.variable
@shared.run
@flag("--out", "FILE.html", "The page to write.", required=True)
@flag("--routes", "FILE", "Also show the named routes in this GeoJSON or CSV file.")
@flags(ViewOptions)
def view(**given: Any) -> None:
    """Write one page with the routes to treat tonight, a map, and each station's forecast.

    It shows what `correct` and `grid` put in the store, and opens without a network.

    \b
    Example: roadgrid view store.zarr --variable road_temperature --out tonight.html
    """
    print_lines([roadgrid.write_view(**given)])


@commands.command("places")
@shared.store
@shared.variable
@flag("--places", "FILE", "A table with the name, latitude and longitude of each place.", required=True)
@shared.run
@flag("--threshold", "DEGC", "Frost is at or below this temperature, in degC; 0 if left out.", type=float)
@flag("--out", "FILE", "Write a .csv or .nc file.")
def places(**given: Any) -> None:
    """Give a corrected run at named places, such as cities.

    \b
    Example: roadgrid places store.zarr --variable air_temperature --places cities.csv
    """
    from roadgrid.formats.results import as_table

    found = roadgrid.forecast_places(**given)
    if "out" in given:
        print_lines([given["out"]])
    else:
        print_table(as_table(found))
