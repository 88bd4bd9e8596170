from typing import Annotated

from typer import Option

from bndra.cli import options
from bndra.cli.output import Format, show, show_tables, show_warnings
from bndra.cli.solving import solving
from bndra.inference.options import Keywords


@solving()
def command(
    files: options.Files,
    layer: Annotated[str, Option("--layer", metavar="BARRIER", help="The barrier whose SIL is to be found.")],
    horizon: Annotated[
        str | None,
        Option(
            "--horizon", metavar="TIME", help="Average up to this; by default, the safety function's mission."
        ),
    ] = None,
    per: options.Per = None,
    evidence: options.Evidence = None,
    plan: options.Plan = None,
    as_of: options.AsOf = None,
    settings: options.Set = None,
    worksheet: Annotated[
        bool, Option("--worksheet", help="The worksheet's rows as the result, as for a CSV file.")
    ] = False,
    form: options.Output = Format.table,
    *,
    solver: Keywords,
) -> None:
    """The risk reduction and the SIL that a layer must give, with the LOPA worksheet."""
    from bndra.studies.risk.lopa import lopa

    network = options.load(files, settings)
    result = lopa(
        network,
        layer,
        horizon,
        options.evidence(network, evidence),
        per=per,
        plan=plan,
        as_of=as_of,
        **solver,
    )
    if worksheet or form is not Format.table:
        show(result.worksheet() if worksheet else result, form)
        return
    show_warnings(result.warnings)
    show_tables(result.tables(), [*(f"Not independent: {x}." for x in result.shared()), result.verdict])
