from bndra.cli import options
from bndra.cli.output import Format, show
from bndra.cli.solving import solving
from bndra.inference.options import Keywords


@solving()
def command(
    files: options.Files,
    nodes: options.Nodes = None,
    times: options.Times = None,
    evidence: options.Evidence = None,
    plan: options.Plan = None,
    as_of: options.AsOf = None,
    settings: options.Set = None,
    deviates: options.Deviates = False,
    form: options.Output = Format.table,
    *,
    solver: Keywords,
) -> None:
    """Probabilities of nodes at some times, given evidence."""
    network = options.load(files, settings, deviates=deviates)
    result = network.query(
        nodes,
        options.times(network, times),
        options.evidence(network, evidence),
        plan=plan,
        as_of=as_of,
        **solver,
    )
    show(result, form)
