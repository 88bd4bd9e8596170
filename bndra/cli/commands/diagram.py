from pathlib import Path
from typing import Annotated

from typer import Option

from bndra.cli import options
from bndra.cli.output import show_warnings
from bndra.cli.solving import solving
from bndra.inference.options import Keywords


@solving(without=("jobs", "scheduler"))
def command(
    files: options.Files,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="Ending in .svg, .png or .dot.")],
    kind: Annotated[
        str | None,
        Option("--kind", metavar="KIND", help="fault_tree, event_tree, bow_tie, blocks or network."),
    ] = None,
    nodes: options.Nodes = None,
    time: Annotated[
        str | None, Option("--time", "-t", metavar="TIME", help="Such as 8760 or '1 yr'.")
    ] = None,
    evidence: options.Evidence = None,
    depth: Annotated[int | None, Option("--depth", metavar="N", help="Fold what lies deeper.")] = None,
    bare: Annotated[bool, Option("--no-probabilities", help="Draw the structure alone.")] = False,
    plan: options.Plan = None,
    as_of: options.AsOf = None,
    settings: options.Set = None,
    deviates: options.Deviates = False,
    *,
    solver: Keywords,
) -> None:
    """Draw a model, with its probabilities at a time."""
    from bndra.report.diagrams.picture import check_suffix

    check_suffix(output)
    network = options.load(files, settings, deviates=deviates)
    picture = network.diagram(
        kind,
        nodes=nodes,
        time=time,
        evidence=options.evidence(network, evidence),
        depth=depth,
        probabilities=not bare,
        plan=plan,
        as_of=as_of,
        **solver,
    )
    show_warnings(picture.warnings)
    picture.save(output)
