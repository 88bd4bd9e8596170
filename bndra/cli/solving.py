"""The flags that say how a question is solved, which reach a command as one object."""

import inspect
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import wraps
from typing import Annotated, Any

from typer import Option

from bndra.cli.options import Seed
from bndra.inference.options import Options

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


def solving(*, without: Iterable[str] = ()) -> Callable[[Command], Command]:
    """Put the flags in the place of a command's keyword `solver`, which then receives their values."""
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
                command(**given, solver=solver)

        own = [x for x in inspect.signature(command, eval_str=True).parameters.values() if x.name != "solver"]
        kind = inspect.Parameter.KEYWORD_ONLY
        flags = [inspect.Parameter(x, kind, default=_DEFAULTS[x], annotation=_FLAGS[x]) for x in names]
        vars(run)["__signature__"] = inspect.Signature([*own, *flags])
        run.__annotations__ = {x.name: x.annotation for x in (*own, *flags)}
        return run

    return decorate
