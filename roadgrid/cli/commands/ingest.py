"""roadgrid ingest"""

from pathlib import Path
from typing import Annotated, Any

import typer

from roadgrid.cli import grid_options
from roadgrid.cli.options import Store
from roadgrid.cubes.errors import InputError


def _flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def command(
    store: Store,
    stations: Annotated[list[Path] | None, _flag("FILE", "Stations and their positions.")] = None,
    forecasts: Annotated[list[Path] | None, _flag("FILE", "Forecasts at stations, or model files.")] = None,
    observations: Annotated[list[Path] | None, _flag("FILE", "Readings. Repeat any of these three.")] = None,
    column: Annotated[list[str] | None, _flag("HEADING=NAME", "Name a column: tH2=air_temperature.")] = None,
    unit: Annotated[list[str] | None, _flag("COLUMN=UNIT", "Give a unit: air_temperature=K.")] = None,
    period: Annotated[
        list[str] | None, _flag("V=KIND:LENGTH", "V is a sum, mean, min or max: V=min:12h.")
    ] = None,
    ignore: Annotated[list[str] | None, _flag("COLUMN", "Leave a column out.")] = None,
    missing: Annotated[list[str] | None, _flag("MARKER", "Another marker of a missing value.")] = None,
    header: Annotated[str | None, _flag("NAME,NAME,...", "The columns of a file without a header.")] = None,
    station: Annotated[str | None, _flag("ID", "The station of a file that names none.")] = None,
    run: Annotated[str | None, _flag("TIME", "The run of a file that names none.")] = None,
    lead: Annotated[str | None, _flag("DURATION", "The lead of a file that names none.")] = None,
    timezone: Annotated[str | None, _flag("ZONE", "Of times that state none: Europe/Oslo or +01:00.")] = None,
    repeated_hour: Annotated[str | None, _flag("first|second", "For the hour that clocks repeat.")] = None,
    date_order: Annotated[str | None, _flag("day-first|month-first", "For dates like 01/02/2020.")] = None,
    midnight: Annotated[str | None, _flag("start|end", "Which end of its date hour 0 is.")] = None,
    decimal: Annotated[str | None, _flag("point|comma", "The decimal mark, for numbers like 1,234.")] = None,
    encoding: Annotated[str | None, _flag("NAME", "The code page of a text file: cp1257.")] = None,
    sheet: Annotated[str | None, _flag("NAME", "The sheet of a workbook.")] = None,
    step: Annotated[str, _flag("DURATION", "Round the times of readings up to this: 10min.")] = "1min",
    strict: Annotated[bool, typer.Option("--strict", help="Refuse a file with anything unreadable.")] = False,
    variable: grid_options.Variables = None,
    parameter: grid_options.Parameters = None,
    sampling: grid_options.Sampling = "bilinear",
    prefer_land: grid_options.PreferLand = False,
    lapse_rate: grid_options.LapseRate = 0.0,
    terrain: grid_options.Terrain = None,
) -> None:
    """Add stations, forecasts and observations to a store, and flag bad readings.

    Reads text tables, xlsx, Parquet, NetCDF, Zarr, GRIB, vfld, vobs, METRo, verif and TOA5.
    A FILE may be a folder, or a pattern in quotes: 'model/*.grib2'. The flags apply to every file.

    \b
    Example: roadgrid ingest store.zarr --stations stations.csv --forecasts run.csv --observations today.csv
    """
    from roadgrid.workflow.ingest import ingest

    reading = {
        "columns": _pairs("--column", column),
        "units": _pairs("--unit", unit),
        "periods": _pairs("--period", period),
        "ignore": ignore or (),
        "missing": missing or (),
        "header": [name.strip() for name in header.split(",")] if header else (),
        "station": station,
        "run": run,
        "lead": lead,
        "timezone": timezone,
        "repeated_hour": repeated_hour,
        "date_order": date_order,
        "midnight": midnight,
        "decimal": decimal,
        "encoding": encoding,
        "sheet": sheet,
        "step": step,
        "strict": strict,
    }
    typer.echo(
        ingest(
            store,
            stations=stations,
            forecasts=forecasts or (),
            observations=observations or (),
            reading=reading,
            variables=variable,
            parameters=parameter,
            sampling=sampling,
            prefer_land=prefer_land,
            lapse_rate=lapse_rate,
            terrain=terrain,
        )
    )


def _pairs(flag: str, words: list[str] | None) -> dict[str, str]:
    parts = [word.rpartition("=") for word in words or ()]
    if wrong := ["".join(part) for part in parts if not all(part)]:
        raise InputError(f"{flag} {wrong[0]} needs a word on each side of '='. See roadgrid ingest --help.")
    return {key: value for key, _, value in parts}
