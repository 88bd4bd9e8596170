"""Spreading work over local processes, a Dask cluster, or any `concurrent.futures` executor."""

from __future__ import annotations

import logging
import multiprocessing
import os
import pickle
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from queue import SimpleQueue
from typing import Any, TypeVar

from bndra.errors import BndraError, BndraWarning, InputError
from bndra.support import limits

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_ATTEMPTS = 3
_IN_FLIGHT = 4096  # tasks handed to an executor at once
_CONNECT_SECONDS = 10


class WorkerLostError(BndraError):
    """A task took down every worker that tried it, or their scheduler has gone."""


class Workers(Executor):
    """Local processes. Unlike `ProcessPoolExecutor`, one that dies is replaced and its task is run again.

    `jobs` is their number: by default one per core. Each is started when first needed, as a fresh
    interpreter, so a script that uses them needs an `if __name__ == "__main__":` guard.
    """

    def __init__(self, jobs: int | None = None) -> None:
        jobs = os.cpu_count() or 1 if jobs is None else jobs
        if jobs < 1:
            raise InputError(f"{jobs} is not a number of jobs", "Give 1 or more.")
        limits.check(jobs, limits.JOBS, "jobs")
        # Each thread drives one process of its own, so a death touches one task alone.
        self._threads = ThreadPoolExecutor(jobs, thread_name_prefix="bndra-worker")
        self._running: dict[int, tuple[BaseProcess, Connection]] = {}
        self._lock, self._stopped = threading.Lock(), False

    def submit(self, fn: Callable[..., Outcome], /, *args: Any, **kwargs: Any) -> Future[Outcome]:
        return self._threads.submit(self._run, partial(fn, *args, **kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """With `cancel_futures`, running tasks are abandoned too."""
        if not (wait or cancel_futures):
            self._threads.shutdown(wait=False)
            threading.Thread(target=self.shutdown).start()
            return
        self._threads.shutdown(wait=not cancel_futures, cancel_futures=cancel_futures)
        with self._lock:
            self._stopped = True
            for process, _ in self._running.values():
                process.kill()
        self._threads.shutdown()
        for thread in list(self._running):
            self._bury(thread)

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.shutdown(cancel_futures=kind is not None)

    def _run(self, task: Callable[[], Outcome]) -> Outcome:
        message, thread = pickle.dumps(task), threading.get_ident()
        for _ in range(_ATTEMPTS):
            pipe = self._pipe(thread)
            try:
                pipe.send_bytes(message)
                reply = pipe.recv_bytes()
            except (EOFError, OSError):
                self._bury(thread)
                continue
            outcome: Outcome
            error, outcome = pickle.loads(reply)
            if error is not None:
                raise error
            return outcome
        raise WorkerLostError(
            f"{_ATTEMPTS} workers in turn died on the same task", "It may need more memory: use fewer jobs."
        )

    def _pipe(self, thread: int) -> Connection:
        with self._lock:
            if self._stopped:
                raise CancelledError
            if thread not in self._running:
                context = multiprocessing.get_context("spawn")
                ours, theirs = context.Pipe()
                process = context.Process(target=_serve, args=(theirs,), daemon=True)
                process.start()
                theirs.close()
                self._running[thread] = process, ours
            return self._running[thread][1]

    def _bury(self, thread: int) -> None:
        with self._lock:
            if thread in self._running:
                process, pipe = self._running.pop(thread)
                process.kill()
                process.join()
                pipe.close()


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what an interrupt means
    warnings.simplefilter("ignore", BndraWarning)  # each result carries its own
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        while True:
            message = pipe.recv_bytes()
            try:
                reply = pickle.dumps((None, pickle.loads(message)()))
            except Exception as error:
                reply = pickle.dumps((error, None))
            pipe.send_bytes(reply)
    except (EOFError, OSError):
        return  # the parent has gone


def _end_with_parent() -> None:
    """A parent that is killed cannot end its workers, and their tasks may be long."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@contextmanager
def connect(jobs: int = 1, scheduler: str | None = None) -> Iterator[Executor | None]:
    """The executor for a number of local processes or a Dask scheduler's address; None for this process."""
    if scheduler is None:
        if jobs == 1:
            yield None
        else:
            with Workers(jobs or None) as workers:
                yield workers
        return
    if jobs != 1:
        raise InputError("a Dask cluster has its own workers", "Give jobs or a scheduler, not both.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError("Dask is not installed", "Install it: pip install 'bndra[dask]'.") from None
    remedy = "Give the address that `dask scheduler` prints, as tcp://HOST:PORT."
    if not scheduler.strip():  # Dask would start a cluster of its own
        raise InputError("the scheduler's address is empty", remedy)
    try:
        client: Any = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at '{scheduler}': {error}", remedy) from None
    with _silenced("distributed"), _silenced("distributed.client"), client:
        try:
            client.wait_for_workers(1, timeout=6 * _CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"the scheduler at '{scheduler}' has no workers", "Start `dask worker`."
            ) from None
        try:
            yield client.get_executor(pure=False)
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise WorkerLostError(
                f"the Dask scheduler at '{scheduler}' was lost", "Start it again."
            ) from None


@contextmanager
def _silenced(name: str) -> Iterator[None]:
    """A library's log would say at length what our error says."""
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def spread(
    function: Callable[[Item], Outcome],
    items: Sequence[Item],
    executor: Executor | None,
    advance: Callable[[], None] = lambda: None,
    rescue: Callable[[Item, Exception], Outcome] | None = None,
) -> list[Outcome]:
    """The function's value for each item, in order. `advance` is called as each one finishes.

    An error ends the work, unless `rescue` gives a value in its place.
    """
    outcomes: dict[int, Outcome] = {}

    def collect(index: int, result: Callable[[], Outcome]) -> None:
        try:
            outcomes[index] = result()
        except Exception as error:
            if rescue is None or isinstance(error, CancelledError):
                raise
            outcomes[index] = rescue(items[index], error)
        advance()

    pending: dict[Future[Outcome], int] = {}
    finished: SimpleQueue[Future[Outcome]] = SimpleQueue()
    try:
        for index, item in enumerate(items):
            if executor is None:
                collect(index, partial(function, item))
                continue
            try:
                future = executor.submit(function, item)
            except BrokenExecutor as error:
                future = Future()
                future.set_exception(error)
            pending[future] = index
            future.add_done_callback(finished.put)
            while pending and (len(pending) >= _IN_FLIGHT or index == len(items) - 1 or not finished.empty()):
                future = finished.get()
                collect(pending.pop(future), future.result)
    finally:
        for future in pending:
            future.cancel()
    return [outcomes[index] for index in range(len(items))]
