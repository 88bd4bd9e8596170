import sys
from typing import Annotated

from typer import Option

from bndra.cli import options, study_options
from bndra.cli.output import Format, show
from bndra.cli.solving import solving
from bndra.inference.options import Keywords


@solving()
def command(
    files: options.Files,
    horizon: study_options.Horizon = None,
    plans: study_options.Plans = None,
    nodes: Annotated[
        list[str] | None, Option("--node", "-n", metavar="NODE[=STATE]", help="By default, the top events.")
    ] = None,
    scenarios: Annotated[
        list[str] | None,
        Option("--scenario", metavar="NAME", help="By default, base and all of the model's."),
    ] = None,
    limit: Annotated[
        float | None, Option("--limit", metavar="P", help="Find when the probability first passes this.")
    ] = None,
    curves: Annotated[bool, Option("--curves", help="Print the curves over time instead.")] = False,
    discount_rate: study_options.Discount = None,
    evidence: options.Evidence = None,
    start: study_options.Start = "0",
    past: study_options.Past = None,
    as_of: options.AsOf = None,
    force: study_options.Force = None,
    settings: options.Set = None,
    deviates: options.Deviates = False,
    form: options.Output = Format.table,
    *,
    solver: Keywords,
) -> None:
    """Maintenance plans side by side: their risk and their cost."""
    from bndra.studies.maintenance.whatif import whatif

    network = options.load(files, settings, deviates=deviates)
    result = whatif(
        network,
        horizon,
        plans,
        options.evidence(network, evidence),
        nodes=nodes,
        scenarios=study_options.scenarios(network, scenarios, force),
        start=start,
        past=past,
        as_of=as_of,
        limit=limit,
        discount_rate=discount_rate,
        progress=sys.stderr.isatty(),
        **solver,
    )
    show(result.curves() if curves else result, form)
