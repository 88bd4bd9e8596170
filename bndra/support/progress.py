"""The progress of long work, on standard error."""

from __future__ import annotations

import itertools
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_SECONDS_BETWEEN_LINES = 5.0
_WIDTH = 20


@contextmanager
def progress_bar(what: str, total: int, shown: bool = True) -> Iterator[Callable[[], None]]:
    """Gives the function to call after each unit of work.

    A terminal gets a live bar, which goes when the work ends. A log gets a line now and then.
    """
    if not shown:
        yield lambda: None
    elif sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(what, total=total)
            yield lambda: bar.advance(task)
    else:
        done, last = 0, time.monotonic()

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
    numbers, start = itertools.count(1), time.monotonic()
    if shown and sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

        columns = SpinnerColumn(), TimeElapsedColumn(), "{task.description}"
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task("", total=None)
            yield lambda name: bar.update(task, description=f"{next(numbers)}/{total}: {name}")
    else:

        def begin(name: str) -> None:
            line = f"{next(numbers)}/{total}: {name}"
            if shown and time.monotonic() > start + _SECONDS_BETWEEN_LINES:
                print(line, file=sys.stderr, flush=True)

        yield begin
