"""Errors and warnings.

A model raises knowing nothing of files: it gives the `path` of keys to the element at fault, and
the reader of the file turns that into a line.
"""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

KeyPath = tuple[str | int, ...]


class BndraError(Exception):
    """The base of our errors. It prints as `file:line: cause. Remedy.`"""

    def __init__(
        self,
        cause: str,
        remedy: str = "",
        *,
        file: str | Path | None = None,
        line: int | None = None,
        path: KeyPath = (),
    ) -> None:
        super().__init__(cause)
        self.cause, self.remedy, self.file, self.line, self.path = cause, remedy, file, line, path

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line) if part)
        element = ".".join(map(str, self.path))
        text = ": ".join(part for part in (place, element, self.cause) if part)
        return f"{text}. {self.remedy}" if self.remedy else text


class InputError(BndraError, ValueError):
    """A model, a file or a question is at fault."""


class ImpossibleEvidenceError(InputError):
    """The evidence has probability zero."""


class TooLargeError(BndraError):
    """An exact answer would take more than the budget of memory or work."""


class BndraWarning(UserWarning):
    """Input had no effect, or an answer is approximate. Results keep these in `warnings`."""


@contextmanager
def at(*path: str | int) -> Iterator[None]:
    """Place the errors raised inside under some keys of the model, unless they name a line of a table."""
    try:
        yield
    except BndraError as error:
        if error.file is None:
            error.path = (*path, *error.path)
        raise


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, BndraWarning, stacklevel=3)


def some(names: Sequence[str], most: int = 3, *, whole: int = 0, comma: bool = False) -> str:
    """The first few names of a list, for a message. A list of up to `whole` names is not cut."""
    if len(names) <= max(most, whole):
        return ", ".join(names)
    return f"{', '.join(names[:most])}{',' * comma} and {len(names) - most} more"


def suggest(word: str, known: Iterable[str]) -> str:
    """A remedy for an unknown word: the nearest known one, or else the choices."""
    choices = list(known)
    folded = {choice.casefold(): choice for choice in choices}
    if nearest := difflib.get_close_matches(str(word).casefold(), folded, n=1):
        return f"Did you mean '{folded[nearest[0]]}'?"
    more = ", ..." if len(choices) > 12 else "."
    return f"Choose from: {', '.join(choices[:12])}{more}" if choices else ""


def unknown(
    kind: str, word: str, known: Iterable[str], path: KeyPath = (), line: int | None = None
) -> InputError:
    return InputError(f"unknown {kind} '{word}'", suggest(word, known), path=path, line=line)
