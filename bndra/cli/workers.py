"""The options that spread a command's work over processes or a cluster."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import partial
from typing import Annotated, Any

from typer import Option

from bndra.progress import progress_bar

Jobs = Annotated[int, Option("--jobs", "-j", metavar="N", help="Local processes; 0 for one per core.")]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
]


@contextmanager
def executor(jobs: int, scheduler: str | None) -> Iterator[Executor | None]:
    """For the option `executor` of a command whose work is draws: a terminal sees their progress."""
    if jobs == 1 and scheduler is None and not sys.stderr.isatty():
        yield None
        return
    from bndra.workers import connect

    with connect(jobs, scheduler) as pool:
        yield _Watched(pool) if sys.stderr.isatty() else pool


class _Watched(Executor):
    """Shows the progress of `map`, which is all that an engine asks of its executor."""

    def __init__(self, pool: Executor | None) -> None:
        self._pool = pool

    def map(self, fn: Callable[..., Any], *iterables: Iterable[Any], **_: Any) -> Iterator[Any]:
        from bndra.workers import spread

        items = list(zip(*iterables, strict=False))
        with progress_bar("batches of draws", len(items)) as advance:
            return iter(spread(partial(_call, fn), items, self._pool, advance))


def _call(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return function(*arguments)
