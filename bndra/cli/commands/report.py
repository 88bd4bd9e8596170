from pathlib import Path
from typing import Annotated

from typer import Option

from bndra.cli import options
from bndra.cli.output import show_warnings
from bndra.cli.solving import solving
from bndra.inference.options import Keywords


@solving()
def command(
    files: options.Files,
    outputs: Annotated[
        list[Path],
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A page (.html) or its tables (.xlsx); give both if you like.",
        ),
    ],
    nodes: options.Nodes = None,
    times: options.Times = None,
    evidence: options.Evidence = None,
    plan: options.Plan = None,
    as_of: options.AsOf = None,
    depth: Annotated[int | None, Option("--depth", metavar="N", help="Fold the diagram below it.")] = None,
    settings: options.Set = None,
    deviates: options.Deviates = False,
    *,
    solver: Keywords,
) -> None:
    """Write a report on a model, as one self-contained page."""
    from bndra.report.document import check_suffix, report
    from bndra.support.files import check_writable

    for output in outputs:
        check_suffix(output)
        check_writable(output)
    network = options.load(files, settings, deviates=deviates)
    document = report(
        network,
        nodes,
        options.times(network, times),
        options.evidence(network, evidence),
        plan=plan,
        as_of=as_of,
        depth=depth,
        progress=True,
        **solver,
    )
    show_warnings(document.warnings)
    for output in outputs:
        document.save(output)
