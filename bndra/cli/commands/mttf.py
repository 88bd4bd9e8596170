from typing import Annotated

from typer import Option

from bndra.cli import options
from bndra.cli.output import Format, show
from bndra.cli.solving import solving
from bndra.inference.options import Keywords


@solving(without=("engine", "histories", "jobs", "scheduler"))
def command(
    files: options.Files,
    node: Annotated[
        str | None, Option("--node", "-n", metavar="NODE", help="By default, the top event.")
    ] = None,
    evidence: options.Evidence = None,
    plan: options.Plan = None,
    as_of: options.AsOf = None,
    settings: options.Set = None,
    deviates: options.Deviates = False,
    form: options.Output = Format.table,
    *,
    solver: Keywords,
) -> None:
    """The mean time to first failure; with evidence, a log or --as-of, the mean time left from then."""
    network = options.load(files, settings, deviates=deviates)
    show(network.mttf(node, options.evidence(network, evidence), plan=plan, as_of=as_of, **solver), form)
