"""Long work says so, with its cause, and shows its progress, on standard error.

An engine `announce`s what its estimate of the cost shows to be long, and wraps its loops in `watched`,
which does so as soon as their first turns show it. BNDRA_PROGRESS=0 silences all of it.
"""

from __future__ import annotations

import itertools
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import ExitStack, contextmanager
from typing import TypeVar

_SECONDS_BETWEEN_LINES = 5.0
_WIDTH = 20
_LONG = 4.0  # seconds still to go, from which work counts as long
_FIRST_TURNS = 0.3  # seconds from which that is judged
_REPEAT = 60.0  # seconds after which a cause is given again
T = TypeVar("T")


class _Shown(threading.local):
    """Only the outermost work has a bar."""

    bar = False

    def __init__(self) -> None:
        self.causes: dict[str, float] = {}


_shown = _Shown()


def _silent() -> bool:
    workers = sys.modules.get("multiprocessing")
    return os.environ.get("BNDRA_PROGRESS") == "0" or bool(workers and workers.parent_process())


def announce(cause: str, seconds: float | None = None) -> None:
    """Say that the work ahead is long, and why. Within a study that shows its own progress, say it once."""
    now = time.monotonic()
    if not _silent() and (
        cause not in _shown.causes or (not _shown.bar and now > _shown.causes[cause] + _REPEAT)
    ):
        _shown.causes[cause] = now
        length = "a while" if seconds is None else f"about {_rounded(seconds)}"
        print(f"note: this will take {length}: {cause}", file=sys.stderr, flush=True)


def _rounded(seconds: float) -> str:
    value, unit = (seconds, "s") if seconds < 100 else (seconds / 60, "min")
    return f"{float(f'{value:.1g}'):g} {unit}"


def watched(items: Iterable[T], what: str, cause: str, total: int | None = None) -> Iterator[T]:
    """The items of a loop, which are `what`; `total` is their number, if they have no length."""
    total = len(items) if isinstance(items, Sized) else total or 0
    if total < 2 or _silent():
        yield from items
        return
    start, advance = time.monotonic(), None
    with ExitStack() as stack:
        for done, item in enumerate(items, 1):
            yield item
            if advance:
                advance()
            elif (spent := time.monotonic() - start) > _FIRST_TURNS and spent * (total / done - 1) > _LONG:
                announce(cause, spent * (total / done - 1))
                advance = stack.enter_context(progress_bar(what, total, done=done))


@contextmanager
def progress_bar(what: str, total: int, shown: bool = True, done: int = 0) -> Iterator[Callable[[], None]]:
    """Gives the function to call after each unit of work.

    A terminal gets a live bar, which goes when the work ends. A log gets a line now and then.
    """
    if not shown or _shown.bar or _silent():
        yield lambda: None
        return
    with _outermost(), _bar(what, total, done) as advance:
        yield advance


@contextmanager
def _outermost() -> Iterator[None]:
    before, _shown.bar = _shown.bar, True
    try:
        yield
    finally:
        _shown.bar = before


@contextmanager
def _bar(what: str, total: int, done: int) -> Iterator[Callable[[], None]]:
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(what, total=total, completed=done)
            yield lambda: bar.advance(task)
    else:
        last = time.monotonic()

        def advance() -> None:
            nonlocal done, last
            done += 1
            if done == total or time.monotonic() > last + _SECONDS_BETWEEN_LINES:
                last = time.monotonic()
                filled = "#" * (_WIDTH * done // total)
                print(f"{what} [{filled:{_WIDTH}}] {done}/{total}", file=sys.stderr, flush=True)

        yield advance


@contextmanager
def stages(total: int, shown: bool = True) -> Iterator[Callable[[str], None]]:
    """For work in unlike stages. Gives the function to call with the name of each as it begins.

    A terminal sees the stage and the time so far. A log hears only of work that has proved slow.
    """
    numbers, start, shown = itertools.count(1), time.monotonic(), shown and not _silent()
    if shown and sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

        columns = SpinnerColumn(), TimeElapsedColumn(), "{task.description}"
        bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
        with _outermost(), bar:
            task = bar.add_task("", total=None)
            yield lambda name: bar.update(task, description=f"{next(numbers)}/{total}: {name}")
    else:

        def begin(name: str) -> None:
            line = f"{next(numbers)}/{total}: {name}"
            if shown and time.monotonic() > start + _SECONDS_BETWEEN_LINES:
                print(line, file=sys.stderr, flush=True)

        yield begin
