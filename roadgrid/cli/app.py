"""The ``roadgrid`` command: lists its subcommands and turns errors into messages and exit statuses."""

import atexit
import gc
import logging
import sys
from collections.abc import Sequence

import click

import roadgrid
from roadgrid.cli import (
    climate,
    correction,
    cycle,
    examples,
    grids,
    ingest,
    nights,
    road,
    store,
    verification,
)
from roadgrid.cubes.errors import RoadgridError, TryLaterError
from roadgrid.cubes.threads import set_thread_defaults

FAILED, BAD_INPUT, TRY_LATER = 1, 2, 75
SECTIONS = [
    each.commands
    for each in (examples, ingest, correction, grids, nights, road, verification, climate, cycle, store)
]


class _App(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.commands))
        for section in SECTIONS:
            rows = [
                (name.ljust(width), each.get_short_help_str(200)) for name, each in section.commands.items()
            ]
            with formatter.section(str(section.name)):
                formatter.write_dl(rows)


@click.group(
    cls=_App,
    commands={name: each for section in SECTIONS for name, each in section.commands.items()},
    context_settings={"max_content_width": 120},
)
# Listed here for the help; `main` takes --debug from anywhere on the line.
@click.option("--debug", is_flag=True, expose_value=False, help="Show the traceback of an error.")
@click.version_option(roadgrid.__version__, message="roadgrid %(version)s", help="Show the version.")
def app() -> None:
    """Better temperature forecasts where roads freeze. To see it work: roadgrid demo"""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command, and exit with its status."""
    if arguments is None:
        _tune_garbage_collector()
        set_thread_defaults()
    words = list(sys.argv[1:] if arguments is None else arguments)
    debug = "--debug" in words
    log, handler = logging.getLogger("roadgrid"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(levelname)s: %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.DEBUG if debug else logging.INFO)
    try:
        app([word for word in words if word != "--debug"], prog_name="roadgrid")
    except Exception as error:
        if debug:
            raise
        status, message = _status_and_message(error)
        click.echo(f"Error: {message}", err=True)
        sys.exit(status)
    finally:
        log.removeHandler(handler)


def _tune_garbage_collector() -> None:
    """Walking the objects of the big libraries again and again costs a command half a second."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _status_and_message(error: Exception) -> tuple[int, str]:
    if isinstance(error, RoadgridError):
        return TRY_LATER if isinstance(error, TryLaterError) else BAD_INPUT, str(error)
    if isinstance(error, OSError) and error.strerror:
        wrong_path = (
            FileNotFoundError | FileExistsError | IsADirectoryError | NotADirectoryError | PermissionError
        )
        place = f"{error.filename}: " if error.filename else ""
        remedy = "Check the path, its permissions and the free space, then run the command again."
        return BAD_INPUT if isinstance(error, wrong_path) else FAILED, f"{place}{error.strerror}. {remedy}"
    return FAILED, f"unexpected {type(error).__name__}: {error}. Run it again with --debug to see where."
