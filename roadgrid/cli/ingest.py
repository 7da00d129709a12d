"""Commands that bring files into a store."""

from typing import Any

import click

import roadgrid
from roadgrid.cli import shared
from roadgrid.cli.commands import Section, flag, flags, print_table, take
from roadgrid.options.ingest import IngestOptions, SuspectOptions

commands = Section("Read data")


@commands.command("ingest")
@shared.store
@flag("--stations", "FILE", "A table of stations and their positions.", multiple=True)
@flag("--forecasts", "FILE", "Forecasts at stations, or model files.", multiple=True)
@flag("--observations", "FILE", "Observations at the stations.", multiple=True)
@flags(IngestOptions)
@shared.terrain
@flag(
    "--upgrade",
    "TIME",
    "The time of the first run of a new model version. Give all such times, or 'none' to clear them.",
    multiple=True,
    name="upgrades",
)
@shared.on_cluster
def ingest(**given: Any) -> None:
    """Add stations, forecasts and observations to a store, and flag bad observations.

    Reads text tables, xlsx, Parquet, JSON, SQLite, NetCDF, Zarr, GRIB, BUFR, DATEX II, vfld, vobs, METRo,
    verif and TOA5.
    A FILE may be a folder, or a pattern in quotes: 'model/*.grib2'. A flag applies to each file that it fits.

    \b
    Example: roadgrid ingest store.zarr --stations stations.csv --forecasts run.csv --observations today.csv
    """
    if "upgrades" in given:
        given["upgrades"] = [time for time in given["upgrades"] if time != "none"]
    click.echo(roadgrid.ingest(**given))


@commands.command("suspects")
@shared.store
@flag("--variable", "V", "List only this variable.")
@flag("--from", "TIME", "The time of the first observation that counts, in UTC.", name="start")
@flag("--to", "TIME", "The time of the last observation that counts, in UTC.", name="end")
@flags(SuspectOptions)
def suspects(**given: Any) -> None:
    """List the stations whose observations fail the quality checks, worst first.

    \b
    Example: roadgrid suspects store.zarr --variable road_temperature --from 2024-01-15
    """
    table = roadgrid.suspects(**given)
    if table.empty:
        share = SuspectOptions.of(**take(given, SuspectOptions)).share
        click.echo(f"No station has {100 * share:g} % of its observations flagged. --share 0 lists all.")
    else:
        print_table(table.assign(last=table["last"].dt.strftime("%Y-%m-%dT%H:%MZ")))
