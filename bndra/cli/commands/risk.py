from enum import StrEnum
from typing import Annotated, Any

from typer import Option

from bndra.cli import options
from bndra.cli.output import Format, show
from bndra.cli.solving import solving
from bndra.errors import InputError
from bndra.inference.options import Keywords


class _Shares(StrEnum):
    periods = "periods"
    outages = "outages"


@solving()
def command(
    files: options.Files,
    times: options.Times = None,
    evidence: options.Evidence = None,
    by: Annotated[
        str | None, Option("--by", metavar="ROW", help="outcome (the default), initiator or sequence.")
    ] = None,
    sequences: Annotated[bool, Option("--sequences", help="The same as --by sequence.")] = False,
    horizon: Annotated[
        str | None,
        Option("--horizon", metavar="TIME", help="Give averages and expected counts up to this time."),
    ] = None,
    start: Annotated[
        str | None, Option("--start", metavar="TIME", help="From this time; by default 0.")
    ] = None,
    shares: Annotated[
        _Shares | None, Option("--shares", help="A row for each of these, with its share of one outcome.")
    ] = None,
    outcome: options.Outcome = None,
    per: options.Per = None,
    plan: options.Plan = None,
    as_of: options.AsOf = None,
    settings: options.Set = None,
    form: options.Output = Format.table,
    *,
    solver: Keywords,
) -> None:
    """Frequencies and expected loss of outcomes, summed over the initiators."""
    from bndra.studies.risk.horizon import average_risk
    from bndra.studies.risk.outcomes import risk

    if sequences and by not in (None, "sequence"):
        raise InputError(f"--sequences cannot go with --by {by}", "Give one of the two.")
    if horizon is None and (start or shares or outcome):
        raise InputError("--start, --shares and --outcome go with --horizon", "Give the end of the span.")
    if horizon is not None and times:
        raise InputError("--horizon averages over time, and -t gives the risk at some times", "Give one.")
    network = options.load(files, settings)
    seen = options.evidence(network, evidence)
    shared: dict[str, Any] = {"per": per, "plan": plan, "as_of": as_of, **solver}
    shared["by"] = "sequence" if sequences else by or "outcome"
    if horizon is None:
        show(risk(network, options.times(network, times), seen, progress=True, **shared), form)
    else:
        found = average_risk(network, horizon, seen, start=start or 0, outcome=outcome, **shared)
        show(getattr(found, shares)() if shares else found, form)
