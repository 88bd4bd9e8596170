from typing import Annotated

from typer import Option

from bndra.cli import options
from bndra.cli.output import Format, show
from bndra.cli.solving import solving
from bndra.inference.options import Keywords


@solving(without=("engine", "exact", "histories", "jobs", "scheduler"))
def command(
    files: options.Files,
    node: Annotated[
        str | None, Option("--node", "-n", metavar="NODE", help="By default, the top event.")
    ] = None,
    plan: options.Plan = None,
    settings: options.Set = None,
    deviates: options.Deviates = False,
    form: options.Output = Format.table,
    *,
    solver: Keywords,
) -> None:
    """The mean time to first failure."""
    network = options.load(files, settings, deviates=deviates)
    show((network if plan is None else network.with_plan(plan)).mttf(node, **solver), form)
