from typing import Annotated

from typer import Option

from bndra.cli import options
from bndra.cli.output import Format, show
from bndra.cli.solving import solving
from bndra.inference.options import Keywords


@solving()
def command(
    files: options.Files,
    out: Annotated[
        list[str] | None, Option("--out", metavar="ITEM", help="Out together. By default, each item in turn.")
    ] = None,
    failed: Annotated[
        list[str] | None, Option("--failed", metavar="ITEM", help="Found failed, and out with the others.")
    ] = None,
    outcome: options.Outcome = None,
    limit: Annotated[
        float | None, Option("--limit", metavar="P", help="The most that the outage may add to its count.")
    ] = None,
    as_of: Annotated[
        str | None, Option("--as-of", metavar="TIME", help="When it begins; by default, at the last record.")
    ] = None,
    evidence: options.Evidence = None,
    per: options.Per = None,
    plan: options.Plan = None,
    settings: options.Set = None,
    form: options.Output = Format.table,
    *,
    solver: Keywords,
) -> None:
    """The risk with some items out of service, and how long they may stay out."""
    from bndra.studies.risk.outage import outage

    network = options.load(files, settings)
    result = outage(
        network,
        out,
        options.evidence(network, evidence),
        failed=failed or (),
        outcome=outcome,
        limit=limit,
        per=per,
        plan=plan,
        as_of=as_of,
        progress=True,
        **solver,
    )
    show(result, form)
