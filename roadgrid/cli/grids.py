"""Commands that correct and draw grids."""

from pathlib import Path
from typing import Any

import roadgrid
from roadgrid.cli import shared
from roadgrid.cli.commands import (
    Section,
    argument,
    flag,
    flags,
    print_lines,
    print_table,
)
from roadgrid.cli.shared import take_method
from roadgrid.options.grids import GridOptions, StructureOptions
from roadgrid.options.verification import FrostOptions

commands = Section("Correct grids")


@commands.command("grid")
@argument("files", "FIELD_FILE...")
@shared.variable
@shared.out_folder
@flag("--store", "STORE", "Use the corrections in this store.", type=Path)
@flag("--stations", "FILE", "A table of stations, in place of a store.")
@flag("--corrections", "FILE", "A table of station, lead and correction, in place of a store.")
@shared.terrain
@flags(GridOptions)
@shared.parameters
@flag("--run", "TIME", "The run to correct, if the files have several or name none.")
@shared.on_cluster
def grid(**given: Any) -> None:
    """Spread station corrections over a model field, and write one corrected file for each lead.

    FIELD_FILE... are the GRIB or NetCDF files of one run.

    \b
    Example: roadgrid grid run/*.grib2 --variable air_temperature --store store.zarr --out corrected
    """
    print_lines(roadgrid.correct_grid(**given))


@commands.command("map")
@argument("sources", "FILE_OR_STORE...")
@shared.out_folder
@flag("--variable", "V", "Draw only this variable.")
@shared.run
@flag("--lead", "HOURS", "Draw only this lead.", name="leads", multiple=True)
@flag("--selection", "all|approved", "Draw only this selection of a store.")
@flag("--stations", "FILE", "Mark these stations.")
@shared.parameters
@flag("--note", "TEXT", "Add these words to each title.")
@flags(FrostOptions, "cost", "loss")
@shared.on_cluster
def draw_maps(**given: Any) -> None:
    """Draw the correction and each product, one PNG for every lead.

    Takes files or folders from `grid`, a store, or an export of its fields. GRIB has no place for the
    correction, so give the store beside GRIB files.

    \b
    Example: roadgrid map corrected/ store.zarr --lead 6 --out maps
    """
    print_lines(roadgrid.draw_maps(**given))


@commands.command("crossvalidate")
@shared.store
@shared.variable
@shared.method
@shared.start
@shared.end
@shared.out_file
@shared.delay
@shared.first_guess
@shared.settings
@shared.keep_flagged
@shared.terrain
@flags(StructureOptions)
def crossvalidate(**given: Any) -> None:
    """Score the interpolated correction where there is no station, by leaving each out in turn.

    \b
    Example: roadgrid crossvalidate store.zarr --variable air_temperature --from 2024-01-29
    """
    method = take_method(given)
    print_table(roadgrid.backtest_scores(roadgrid.cross_validate(method=method, **given)).reset_index())
