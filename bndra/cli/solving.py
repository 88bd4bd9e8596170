"""The flags that say how a question is solved, which reach a command as one object."""

import inspect
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import ExitStack
from functools import partial, wraps
from typing import Annotated, Any

from typer import Option

from bndra.cli.options import Seed
from bndra.inference.options import Options
from bndra.support.progress import progress_bar

Command = Callable[..., None]

_FLAGS: dict[str, Any] = {
    "engine": Annotated[
        str, Option("--engine", metavar="NAME", help="auto, compiled, pgmpy, supports or sampler.")
    ],
    "exact": Annotated[bool, Option("--exact", help="Refuse rather than approximate.")],
    "draws": Annotated[int, Option("--samples", metavar="N", help="Draws of the uncertain parameters.")],
    "histories": Annotated[int | None, Option("--histories", metavar="N", help="Histories for the sampler.")],
    "seed": Seed,
    "tolerance": Annotated[
        float, Option("--tolerance", help="The relative error allowed where age is discretised.")
    ],
    "jobs": Annotated[int, Option("--jobs", "-j", metavar="N", help="Local processes; 0 for one per core.")],
    "scheduler": Annotated[
        str | None,
        Option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster with this scheduler."),
    ],
}
_DEFAULTS = vars(Options()) | {"jobs": 1, "scheduler": None}


def solving(*, without: Iterable[str] = (), watch_draws: bool = False) -> Callable[[Command], Command]:
    """Put the flags in the place of a command's keyword `solver`, which then receives their values.

    With `watch_draws`, a terminal sees the progress of the batches of draws.
    """
    names = [name for name in _FLAGS if name not in without]

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(**given: Any) -> None:
            solver = {name: given.pop(name) for name in names}
            jobs, scheduler = solver.pop("jobs", 1), solver.pop("scheduler", None)
            Options.of(solver)
            with ExitStack() as stack:
                if jobs != 1 or scheduler is not None:
                    from bndra.support.workers import connect

                    solver["executor"] = stack.enter_context(connect(jobs, scheduler))
                if watch_draws and sys.stderr.isatty():
                    solver["executor"] = _Watched(solver.get("executor"))
                command(**given, solver=solver)

        own = [x for x in inspect.signature(command, eval_str=True).parameters.values() if x.name != "solver"]
        kind = inspect.Parameter.KEYWORD_ONLY
        flags = [inspect.Parameter(x, kind, default=_DEFAULTS[x], annotation=_FLAGS[x]) for x in names]
        vars(run)["__signature__"] = inspect.Signature([*own, *flags])
        run.__annotations__ = {x.name: x.annotation for x in (*own, *flags)}
        return run

    return decorate


class _Watched(Executor):
    """Shows the progress of `map`, which is what an engine asks of its executor."""

    def __init__(self, pool: Executor | None) -> None:
        self._pool = pool

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        if self._pool is not None:
            return self._pool.submit(fn, *args, **kwargs)
        done: Future[Any] = Future()
        done.set_result(fn(*args, **kwargs))
        return done

    def map(self, fn: Callable[..., Any], *iterables: Iterable[Any], **_: Any) -> Iterator[Any]:
        from bndra.support.workers import spread

        items = list(zip(*iterables, strict=False))
        with progress_bar("batches of draws", len(items)) as advance:
            return iter(spread(partial(_call, fn), items, self._pool, advance))


def _call(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return function(*arguments)
