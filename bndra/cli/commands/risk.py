from typing import Annotated, Any, cast

from typer import Option

from bndra.cli import options
from bndra.cli.output import Format, show
from bndra.cli.solving import solving
from bndra.errors import InputError
from bndra.inference.options import Keywords


@solving(watch_draws=True)
def command(
    files: options.Files,
    times: options.Times = None,
    evidence: options.Evidence = None,
    by: Annotated[
        str | None, Option("--by", metavar="ROW", help="outcome (the default), initiator or sequence.")
    ] = None,
    sequences: Annotated[bool, Option("--sequences", help="The same as --by sequence.")] = False,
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
    """Frequencies and expected loss of outcomes, summed over the initiators."""
    from bndra.studies.risk.outcomes import risk

    if sequences and by not in (None, "sequence"):
        raise InputError(f"--sequences cannot go with --by {by}", "Give one of the two.")
    network = options.load(files, settings)
    result = risk(
        network,
        options.times(network, times),
        options.evidence(network, evidence),
        by=cast(Any, "sequence" if sequences else by or "outcome"),
        per=per,
        plan=plan,
        as_of=as_of,
        progress=True,
        **solver,
    )
    show(result, form)
