from pathlib import Path
from typing import Annotated

from typer import Option

from bndra.cli import options, workers
from bndra.cli.output import show_warnings


def command(
    files: options.Files,
    output: Annotated[Path, Option("--output", "-o", metavar="FILE", help="Ending in .html.")],
    nodes: options.Nodes = None,
    times: options.Times = None,
    evidence: options.Evidence = None,
    plan: options.Plan = None,
    as_of: options.AsOf = None,
    depth: Annotated[int | None, Option("--depth", metavar="N", help="Fold the diagram below it.")] = None,
    settings: options.Set = None,
    deviates: options.Deviates = False,
    engine: options.Engine = "auto",
    exact: options.Exact = False,
    samples: options.Samples = 2048,
    histories: options.Histories = None,
    seed: options.Seed = 0,
    tolerance: options.Tolerance = 1e-4,
    jobs: workers.Jobs = 1,
    scheduler: workers.Scheduler = None,
) -> None:
    """Write a report on a model, as one self-contained page."""
    from bndra.files import check_writable
    from bndra.report.document import check_suffix, report
    from bndra.workers import connect

    check_suffix(output)
    check_writable(output)
    network = options.load(files, settings, deviates=deviates)
    with connect(jobs, scheduler) as executor:
        document = report(
            network,
            nodes,
            options.times(network, times),
            options.evidence(network, evidence),
            plan=plan,
            as_of=as_of,
            depth=depth,
            engine=engine,
            exact=exact,
            draws=samples,
            histories=histories,
            seed=seed,
            tolerance=tolerance,
            executor=executor,
            progress=True,
        )
    show_warnings(document.warnings)
    document.save(output)
