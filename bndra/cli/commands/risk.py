from typing import Annotated

from typer import Option

from bndra.cli import options
from bndra.cli.output import Format, show
from bndra.cli.solving import solving
from bndra.inference.options import Keywords


@solving(watch_draws=True)
def command(
    files: options.Files,
    times: options.Times = None,
    evidence: options.Evidence = None,
    sequences: Annotated[bool, Option("--sequences", help="A row per sequence, not per outcome.")] = False,
    per: Annotated[
        str | None,
        Option("--per", metavar="UNIT", help="Frequencies per yr, say; by default, per time_unit."),
    ] = None,
    plan: options.Plan = None,
    as_of: options.AsOf = None,
    settings: options.Set = None,
    form: options.Output = Format.table,
    *,
    solver: Keywords,
) -> None:
    """Frequencies and expected loss of an event tree's outcomes."""
    from bndra.studies.risk.outcomes import risk

    network = options.load(files, settings)
    result = risk(
        network,
        options.times(network, times),
        options.evidence(network, evidence),
        by="sequence" if sequences else "outcome",
        per=per,
        plan=plan,
        as_of=as_of,
        **solver,
    )
    show(result, form)
