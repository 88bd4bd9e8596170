from bndra.cli import options, workers
from bndra.cli.output import Format, show


def command(
    files: options.Files,
    nodes: options.Nodes = None,
    times: options.Times = None,
    evidence: options.Evidence = None,
    plan: options.Plan = None,
    as_of: options.AsOf = None,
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
    """Probabilities of nodes at some times, given evidence."""
    network = options.load(files, settings, deviates=deviates)
    with workers.executor(jobs, scheduler) as executor:
        result = network.query(
            nodes,
            options.times(network, times),
            options.evidence(network, evidence),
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
