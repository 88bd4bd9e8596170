from typing import Annotated, Any

from typer import Option

from bndra.cli import options
from bndra.cli.output import Format, show
from bndra.cli.solving import solving
from bndra.errors import InputError
from bndra.inference.options import Keywords


@solving()
def command(
    files: options.Files,
    node: Annotated[
        str | None, Option("--node", "-n", metavar="NODE", help="By default, the top event.")
    ] = None,
    state: Annotated[
        str | None, Option("--state", metavar="STATE", help="Such as an outcome. By default, failed.")
    ] = None,
    times: Annotated[
        list[str] | None, Option("--time", "-t", metavar="TIME", help="One time, such as 8760 or '1 yr'.")
    ] = None,
    evidence: options.Evidence = None,
    events: Annotated[
        list[str] | None,
        Option("--event", metavar="NODE", help="Rank just these events or gates. By default, all events."),
    ] = None,
    explain: Annotated[bool, Option("--explain", help="Give the most probable explanation instead.")] = False,
    cut_sets: Annotated[
        int | None, Option("--cut-sets", metavar="K", help="Give the K likeliest minimal cut sets instead.")
    ] = None,
    per: Annotated[
        str | None, Option("--per", metavar="UNIT", help="Over several initiators, frequencies per yr, say.")
    ] = None,
    plan: options.Plan = None,
    as_of: options.AsOf = None,
    settings: options.Set = None,
    deviates: options.Deviates = False,
    form: options.Output = Format.table,
    *,
    solver: Keywords,
) -> None:
    """Which events matter most to a top event or an outcome, and what most likely caused it."""
    from bndra import studies

    if bool(events) + explain + (cut_sets is not None) > 1:
        raise InputError("--event, --explain and --cut-sets ask for different tables", "Give one of them.")
    if per and explain:
        raise InputError("an explanation has no frequency", "Drop --per.")
    if times and (len(times) > 1 or ":" in times[0]):
        raise InputError("importance is for one time", "Give just one.")
    network = options.load(files, settings, deviates=deviates)
    case = network, node, times[0] if times else None, options.evidence(network, evidence)
    shared: dict[str, Any] = {"state": state, "plan": plan, "as_of": as_of, **solver}
    if explain:
        show(studies.most_probable_explanation(*case, **shared), form)
    elif cut_sets is not None:
        show(studies.cut_sets(*case, count=cut_sets, per=per, **shared), form)
    else:
        show(studies.importance(*case, events=events, per=per, progress=True, **shared), form)
