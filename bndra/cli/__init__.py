"""The `bndra` command."""

from __future__ import annotations

import importlib
import io
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from bndra.cli import commands
from bndra.errors import BndraError, BndraWarning
from bndra.version import VERSION


def _version(wanted: bool) -> None:
    if wanted:
        print(f"bndra {VERSION}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """Dynamic risk assessment on Bayesian networks."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and give its exit status: 2 for bad input."""
    from bndra.cli.output import printable

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not stop a narrow terminal
    arguments = sys.argv[1:] if arguments is None else list(arguments)
    app = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_root)
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in [name for name in names if name in arguments[:1]] or names:
        app.command(name)(importlib.import_module(f"{commands.__name__}.{name}").command)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BndraWarning)  # each result carries its own
            app(arguments, prog_name="bndra")
    except SystemExit as stop:
        return int(stop.code or 0)
    except BndraError as error:
        print(printable(str(error)), file=sys.stderr)
        return 2
    except MemoryError:
        print(
            "the question needs more memory than there is. Ask for fewer nodes, times or draws.",
            file=sys.stderr,
        )
        return 2
    return 0
