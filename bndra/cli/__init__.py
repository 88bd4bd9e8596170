"""The `bndra` command."""

from __future__ import annotations

import errno
import importlib
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from bndra.cli import commands, prompt
from bndra.cli.output import printable, show_warnings
from bndra.errors import BndraError, BndraWarning
from bndra.support.version import VERSION

# Windows reports a closed pipe as EINVAL.
_UNWRITTEN = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EPIPE, errno.EIO, errno.EBADF, errno.EINVAL)

JOBS = {
    "Start": ("new", "check", "serve"),
    "Fault trees and networks": ("query", "importance", "mttf"),
    "Availability and maintenance": ("availability", "whatif", "optimize"),
    "LOPA and SIL": ("lopa", "sil"),
    "PSA and risk monitoring": ("risk", "outage"),
    "Failure rates and life data": ("rates", "lifetimes", "parameters"),
    "Condition and remaining life": ("features", "fit", "monitor", "life"),
    "Reports and files": ("report", "diagram", "convert", "batch", "schema"),
}
"""Each module of `commands`, under its heading in the help."""


class _ByJob(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Each command with the whole of its first paragraph."""
        width = max(map(len, self.commands))
        for job, names in JOBS.items():
            with formatter.section(job):
                formatter.write_dl(
                    [(x.ljust(width), (self.commands[x].help or "").partition("\n\n")[0]) for x in names]
                )


def _version(wanted: bool) -> None:
    if wanted:
        print(f"bndra {VERSION}")
        raise typer.Exit


def _root(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """Dynamic risk assessment on Bayesian networks.

    Begin with 'bndra new'. 'bndra COMMAND --help' lists a command's options.
    """


def _overridden(command: Any, arguments: Sequence[str]) -> Iterator[str]:
    """Warnings of an option that takes one value and is given several, as others may be."""
    words = [word.partition("=")[0] if word.startswith("--") else word[:2] for word in arguments]
    for option in command.params if command else ():
        given = [word for word in words if word.startswith("-") and word in option.opts]
        if len(given) > 1 and not (option.multiple or option.is_flag):
            yield f"{given[-1]} takes one value here, so only the last counts"


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and give its exit status: 2 for bad input, and 1 if the output was lost."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not stop a narrow terminal
    try:
        status = _run(sys.argv[1:] if arguments is None else list(arguments))
        sys.stdout.flush()
    except OSError as error:
        if error.errno not in _UNWRITTEN:
            raise
        with suppress(OSError):
            print(f"cannot write the output: {error.strerror or error}", file=sys.stderr)
        with suppress(OSError):  # or Python would try again as it exits, and complain
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return status


def _run(arguments: list[str]) -> int:
    app = typer.Typer(
        cls=_ByJob,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_root)
    names = [name for job in JOBS.values() for name in job]
    for name in [name for name in names if name in arguments[:1]] or names:
        app.command(name)(prompt.adapted(importlib.import_module(f"{commands.__name__}.{name}").command))
    group: Any = typer.main.get_command(app)
    show_warnings(_overridden(group.commands.get("".join(arguments[:1])), arguments))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BndraWarning)  # each result carries its own
            group(prompt.rejoined(arguments), prog_name="bndra")
    except SystemExit as stop:
        if isinstance(stop.__context__, BrokenPipeError):  # which typer passes over in silence
            raise stop.__context__ from None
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
