"""What every command does at a prompt: wildcards, values typed as two words, its output and its tables."""

from __future__ import annotations

import glob
import inspect
import os
import re
import sys
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, get_args

from typer import Option
from typer.models import ArgumentInfo

from bndra.cli.output import printable
from bndra.errors import InputError
from bndra.support import provenance
from bndra.tables.account import recording_tables

_Show = Annotated[bool, Option("--show-tables", help="Tell on standard error how each table was read.")]
_NUMBER = re.compile(r"(.*[=@:])?[-+]?[\d.]+([eE][-+]?\d+)?|.*\d\d-\d\d")
_REST = re.compile(
    r"(/?(min|h|hrs?|hours?|d|days?|wk|weeks?|months?|yrs?|years?)|FIT|\d\d?:\d\d(:\d\d)?)(=.+)?"
)


def rejoined(arguments: Sequence[str]) -> list[str]:
    """`-t 1 yr` as `-t "1 yr"`, unless there is a file of that name."""
    found: list[str] = []
    for word in arguments:
        valued = len(found) > 1 and (found[-2].startswith("-") or found[-1].startswith("--"))
        if valued and _NUMBER.fullmatch(found[-1]) and _REST.fullmatch(word) and not os.path.exists(word):
            found[-1] += f" {word}"
        else:
            found.append(word)
    return found


def adapted(command: Callable[..., None]) -> Callable[..., None]:
    """A command that expands wildcards, spares its inputs, and can tell how it read its tables."""
    own = list(inspect.signature(command, eval_str=True).parameters.values())
    arguments = [x.name for x in own if any(isinstance(y, ArgumentInfo) for y in get_args(x.annotation))]

    @wraps(command)
    def run(show_tables: bool = False, **given: Any) -> None:
        given |= {name: _paths(given[name]) for name in arguments}
        outputs = [x for x in (given.get("output"), *(given.get("outputs") or ())) if x]
        try:
            with recording_tables() as tables, provenance.bound_for(*outputs):
                command(**given)
        finally:  # it helps most after an error
            for text in (list(map(str, tables)) or ["this process read no table"]) if show_tables else ():
                print(*map(printable, text.split("\n")), sep="\n", file=sys.stderr)

    flag = inspect.Parameter("show_tables", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=_Show)
    own += [flag] * bool(set(arguments) - {"kind"})  # `new` reads nothing
    vars(run)["__signature__"] = inspect.Signature(own)
    run.__annotations__ = {x.name: x.annotation for x in own}
    return run


def _paths(given: Any) -> Any:
    if isinstance(given, Path):
        if len(found := _expanded(str(given))) > 1:
            raise InputError(f"{len(found)} files match, and one is wanted", file=given)
        return Path(found[0])
    if not isinstance(given, list):
        return given
    for word in given[1:]:
        if not (os.path.exists(word) or re.search(r"\.[A-Za-z]|[*?]", str(word))):
            raise InputError("there is no such file", "Put a value with a space in quotes.", file=word)
    return [Path(file) for pattern in given for file in _expanded(str(pattern))]


def _expanded(pattern: str) -> list[str]:
    """Windows' shells leave wildcards to the program."""
    if os.path.lexists(pattern) or not re.search(r"[*?[]", pattern):
        return [pattern]
    literal = pattern.replace("[", "[[]")  # brackets are common in names, and no wildcard on Windows
    found = sorted(glob.glob(literal, recursive=True) or glob.glob(pattern, recursive=True))
    if not found and re.search(r"[*?]", pattern):
        raise InputError("no file matches", file=pattern)
    return found or [pattern]
