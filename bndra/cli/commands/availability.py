from typing import Annotated

from typer import Option

from bndra.cli import options, study_options
from bndra.cli.output import Format, show
from bndra.cli.solving import solving
from bndra.inference.options import Keywords


@solving()
def command(
    files: options.Files,
    nodes: Annotated[
        list[str] | None, Option("--node", "-n", metavar="NODE", help="By default, the top events.")
    ] = None,
    plan: options.Plan = None,
    horizon: Annotated[
        str | None, Option("--horizon", metavar="TIME", help="Average until then; by default, the long run.")
    ] = None,
    evidence: options.Evidence = None,
    start: Annotated[str, Option("--start", metavar="TIME", help="Average from this time.")] = "0",
    as_of: options.AsOf = None,
    scenario: Annotated[str, Option("--scenario", metavar="NAME", help="One of the model's.")] = "base",
    force: study_options.Force = None,
    settings: options.Set = None,
    deviates: options.Deviates = False,
    form: options.Output = Format.table,
    *,
    solver: Keywords,
) -> None:
    """Unavailability, failure frequency, MTBF, mean down time and MTTF, and what the downtime is due to."""
    from bndra.studies.maintenance.availability import availability

    network = options.load(files, settings, deviates=deviates)
    conditions = study_options.scenarios(network, [scenario], force)[scenario]
    network = network.with_parameters(conditions.parameters)
    network = network.intervene(conditions.force) if conditions.force else network
    seen = options.evidence(network, evidence)
    show(availability(network, horizon, plan, seen, nodes=nodes, start=start, as_of=as_of, **solver), form)
