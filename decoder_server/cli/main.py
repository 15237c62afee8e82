"""The entry point. Each subcommand is the `command` of the module named after it."""

import atexit
import gc
import io
import os
import sys
from importlib import import_module
from typing import Annotated, Any

import typer

from decoder_server import __version__
from decoder_server.errors import UserError

COMMANDS = (
    *("demo", "serve", "watch", "replay", "bridge", "simulate"),
    *("calibrate", "compare", "realign", "tune", "adopt", "decode", "analyze"),
    *("inspect", "convert", "extract", "verify", "keys", "bench"),
)
_FITS = {"calibrate", "compare", "realign", "tune"}


def _version(asked: bool) -> None:
    if asked:
        print(f"decoder-server {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Print the version.")
    ] = False,
) -> None:
    """Decode motor-cortex spike counts in real time. New here? Run: decoder-server demo"""


def build_app(names: tuple[str, ...] = COMMANDS) -> typer.Typer:
    app = typer.Typer(
        callback=_root, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    for name in names:
        command = import_module(f"decoder_server.cli.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def _hide_types_of_flags(command: Any) -> None:
    """Typer shows <bool> after each, as if it took a value."""
    for parameter in command.get_params(typer.Context(command)):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for inner in getattr(command, "commands", {}).values():
        _hide_types_of_flags(inner)


def main() -> None:
    atexit.register(gc.freeze)  # collecting on the way out takes a third of a short command's time
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a Windows pipe cannot encode every sign
    # Import only the command that runs: together they take a second to load.
    asked = tuple(name for name in sys.argv[1:2] if name in COMMANDS)
    if set(asked) & _FITS:  # they use one core, and each idle BLAS thread counts against ulimit -v
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        command = typer.main.get_command(build_app(asked or COMMANDS))
        _hide_types_of_flags(command)
        command(prog_name="decoder-server")
    except (UserError, OSError) as error:
        sys.exit(f"Error: {error}")
