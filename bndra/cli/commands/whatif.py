import sys
from typing import Annotated

from typer import Option

from bndra.cli import options, study_options, workers
from bndra.cli.output import Format, show


def command(
    files: options.Files,
    horizon: study_options.Horizon = None,
    plans: study_options.Plans = None,
    nodes: Annotated[
        list[str] | None, Option("--node", "-n", metavar="NODE[=STATE]", help="By default, the top events.")
    ] = None,
    scenarios: Annotated[
        list[str] | None,
        Option("--scenario", metavar="NAME", help="By default, base and all of the model's."),
    ] = None,
    limit: Annotated[
        float | None, Option("--limit", metavar="P", help="Find when the probability first passes this.")
    ] = None,
    curves: Annotated[bool, Option("--curves", help="Print the curves over time instead.")] = False,
    evidence: options.Evidence = None,
    start: study_options.Start = "0",
    past: study_options.Past = None,
    as_of: options.AsOf = None,
    force: study_options.Force = None,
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
    form: options.Output = Format.table,
) -> None:
    """Maintenance plans side by side: their risk and their cost."""
    from bndra.studies.maintenance.whatif import whatif
    from bndra.workers import connect

    network = options.load(files, settings, deviates=deviates)
    with connect(jobs, scheduler) as executor:
        result = whatif(
            network,
            horizon,
            plans,
            options.evidence(network, evidence),
            nodes=nodes,
            scenarios=study_options.scenarios(network, scenarios, force),
            start=start,
            past=past,
            as_of=as_of,
            limit=limit,
            progress=sys.stderr.isatty(),
            engine=engine,
            exact=exact,
            draws=samples,
            histories=histories,
            seed=seed,
            tolerance=tolerance,
            executor=executor,
        )
    show(result.curves() if curves else result, form)
