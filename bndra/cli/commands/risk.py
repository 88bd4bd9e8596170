from typing import Annotated

from typer import Option

from bndra.cli import options, workers
from bndra.cli.output import Format, show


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
    """Frequencies and expected loss of an event tree's outcomes."""
    from bndra.studies.outcomes import risk

    network = options.load(files, settings)
    with workers.executor(jobs, scheduler) as executor:
        result = risk(
            network,
            options.times(network, times),
            options.evidence(network, evidence),
            by="sequence" if sequences else "outcome",
            per=per,
            plan=plan,
            as_of=as_of,
            engine=engine,
            exact=exact,
            draws=samples,
            histories=histories,
            seed=seed,
            tolerance=tolerance,
            executor=executor,
        )
    show(result, form)
