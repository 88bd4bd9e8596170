"""What the benchmarks share: timing in a fresh process, and the rows of the table."""

import importlib.util
import multiprocessing
import resource
import shutil
import time
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Run:
    value: Any
    seconds: float
    mebibytes: float  # the peak of the process, or of a program that it started


@dataclass(frozen=True)
class Row:
    """`ratio` is the other side's time over ours, or a growth in cost where `at_most` is set."""

    work: str
    against: str
    ratio: float | None = None  # None: skipped, and `note` says why
    target: float | None = None
    at_most: bool = False
    ours: Run | None = None
    theirs: Run | None = None
    note: str = ""


def compare(work, against, ours, theirs, target=None, note=""):
    return Row(work, against, theirs.seconds / ours.seconds, target, False, ours, theirs, note)


def growth(work, against, large, small, limit=12):
    return Row(work, against, large.seconds / small.seconds, limit, True, large, small)


def total(runs):
    return Run(None, sum(x.seconds for x in runs), max(x.mebibytes for x in runs))


def absent(name):
    """Whether neither a module nor a program has this name."""
    return importlib.util.find_spec(name) is None and shutil.which(name) is None


def _child(pipe, work, warm_up):
    try:
        if warm_up:
            warm_up()
        start = time.perf_counter()
        value = work()
        seconds = time.perf_counter() - start
        peaks = [
            resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
        ]
        pipe.send(Run(value, seconds, max(peaks) / 1024))
    except Exception as error:
        pipe.send(RuntimeError(f"{type(error).__name__}: {error}"))


def measure(work, *, warm_up=None, repeats=1, timeout=600):
    """The fastest of some runs of `work()`, each in a forked process; None if it passes the timeout.

    `warm_up()` runs first and is not timed: use it for imports, on other work than is measured.
    """
    runs = []
    for _ in range(repeats):
        reader, writer = multiprocessing.Pipe(duplex=False)
        child = multiprocessing.get_context("fork").Process(target=_child, args=(writer, work, warm_up))
        child.start()
        writer.close()
        run = reader.recv() if reader.poll(timeout) else None
        child.kill()
        child.join()
        if isinstance(run, Exception):
            raise run
        if run is None:
            return None
        runs.append(run)
    return min(runs, key=lambda run: run.seconds)
