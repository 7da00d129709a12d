"""Commands that describe the climate of the model's error."""

from pathlib import Path
from typing import Any

import click

import roadgrid
from roadgrid.cli import shared
from roadgrid.cli.commands import Section, argument, flag, flags, print_lines, print_table
from roadgrid.cli.shared import take_method
from roadgrid.options.climate import ClimateOptions, LookupOptions
from roadgrid.store import layout

commands = Section("Study the model's errors")


@commands.command("lookup")
@shared.store
@shared.variable
@flag("--until", "TIME", "Use what was known at this time; all if left out.")
@flag("--since", "TIME", "Drop earlier runs, such as those of an old model version.")
@flags(LookupOptions)
@flag("--out", "DIR", "Also write a CSV table for each station.")
@shared.on_cluster
def lookup(store: Path, variable: str, out: Path | None = None, **given: Any) -> None:
    """Build the look-up tables of the error by station, month, hour and lead.

    \b
    Example: roadgrid lookup store.zarr --variable road_temperature --since 2023-10-01 --out tables
    """
    from roadgrid.workflow.correction.lookup_tables import lookup_summary

    cube = roadgrid.build_lookup(store, variable=variable, **given)
    extent = "runs from {since}, verified by {trained_until}".format_map(cube.attrs)
    print_table(lookup_summary(cube), title=f"{layout.LOOKUP.group(variable)}: {extent}")
    if out is not None:
        click.echo(f"{len(roadgrid.export_lookup(store, variable=variable, out=out))} tables in {out}")


@commands.command("climate")
@shared.store
@argument("grid", "FIELD_FILE")
@shared.variable
@flags(ClimateOptions)
@shared.terrain
@flag("--out", "DIR", "Also draw each month and hour.")
@shared.on_cluster
def climate(store: Path, variable: str, out: Path | None = None, **given: Any) -> None:
    """Spread the look-up tables over a grid, to query or map the usual error anywhere.

    Run lookup first. FIELD_FILE is any GRIB or NetCDF file on the grid. The fields join those in the store.

    \b
    Example: roadgrid climate store.zarr model.grib2 --variable road_temperature --month 1 --out maps
    """
    fields = roadgrid.build_lookup_fields(store, variable=variable, **given)
    sizes = ", ".join(f"{dim}: {size}" for dim, size in fields.sizes.items())
    click.echo(f"{layout.LOOKUP_FIELDS.group(variable)}: {', '.join(map(str, fields.data_vars))} ({sizes})")
    if out is not None:
        paths = roadgrid.draw_lookup_maps(store, variable=variable, out=out, fields=fields)
        click.echo(f"{len(paths)} maps in {out}")


@commands.command("diagnose")
@shared.store
@shared.variable
@shared.out_folder
@shared.method
@shared.start
@shared.end
@flag("--station", "ID", "Show only this station.", name="stations", multiple=True)
@flag("--lead", "DURATION", "Show only this lead.", name="leads", multiple=True)
@flag("--split", "TIME", "Compare the tables before and from this run.")
@shared.delay
@shared.settings
def diagnose(**given: Any) -> None:
    """Chart the forecast's errors, its possible predictors, and the effect of a method.

    \b
    Example: roadgrid diagnose store.zarr --variable road_temperature --method svd --out diagnostics
    """
    method = take_method(given)
    print_lines(roadgrid.diagnose(method=method, **given))
