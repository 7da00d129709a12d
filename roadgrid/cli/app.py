"""The ``roadgrid`` command: finds its subcommands and turns errors into messages and exit statuses."""

import atexit
import gc
import logging
import sys
from collections.abc import Sequence
from importlib import import_module
from pkgutil import iter_modules
from typing import Annotated

import typer

import roadgrid
from roadgrid.cli import commands
from roadgrid.cli.clusters import with_cluster
from roadgrid.cubes.errors import RoadgridError, TryLaterError

FAILED, BAD_INPUT, TRY_LATER = 1, 2, 75
#: The commands that take --cluster.
HEAVY = ("backtest", "fit", "grid", "ice", "map", "surface")

app = typer.Typer(
    help="Better temperature forecasts where roads freeze. To see it work: roadgrid demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _module in iter_modules(commands.__path__):
    _command = import_module(f"{commands.__name__}.{_module.name}").command
    app.command(_module.name.replace("_", "-"))(with_cluster(_command) if _module.name in HEAVY else _command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"roadgrid {roadgrid.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    debug: Annotated[bool, typer.Option("--debug", help="Show the traceback of an error.")] = False,
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True)
    ] = False,
) -> None:
    """Lists the two in the help; `main` takes --debug from anywhere on the line."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run one command, and exit with its status."""
    if arguments is None:
        _spare_the_collector()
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
        status, message = _explained(error)
        typer.echo(f"Error: {message}", err=True)
        sys.exit(status)
    finally:
        log.removeHandler(handler)


def _spare_the_collector() -> None:
    """Walking the objects of the big libraries again and again costs a command half a second."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _explained(error: Exception) -> tuple[int, str]:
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
