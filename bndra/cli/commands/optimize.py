from typing import Annotated, Any

from typer import Option

from bndra.cli import options, study_options, workers
from bndra.cli.output import Format, show
from bndra.errors import InputError


def command(
    files: options.Files,
    horizon: study_options.Horizon = None,
    plans: study_options.Plans = None,
    every: Annotated[
        list[str] | None,
        Option(
            "--every",
            metavar="[ACTION=]TIMES",
            help="Intervals to try, such as '1 month,3 months,never' or START:STOP:STEP. "
            "ACTION is an action's number in the plan, or a name that it acts on.",
        ),
    ] = None,
    limit: Annotated[float | None, Option("--limit", metavar="X", help="The most risk allowed.")] = None,
    measure: Annotated[
        str, Option("--measure", metavar="NAME", help="The risk: mean or peak unavailability, or failures.")
    ] = "mean",
    confidence: Annotated[
        float | None, Option("--confidence", metavar="P", help="How surely the limit or the SIL must be met.")
    ] = None,
    node: Annotated[
        str | None, Option("--node", "-n", metavar="NODE[=STATE]", help="By default, the top event.")
    ] = None,
    scenario: Annotated[str, Option("--scenario", metavar="NAME", help="One of the model's.")] = "base",
    budget: Annotated[int, Option("--budget", metavar="N", help="The most plans to try.")] = 2000,
    everything: Annotated[bool, Option("--all", help="Print every plan tried, not just the front.")] = False,
    replacement: Annotated[
        tuple[float, float] | None,
        Option(
            "--age-replacement",
            metavar="PLANNED FAILURE",
            help="Find the best age to replace at, from the costs of the two kinds of replacement.",
        ),
    ] = None,
    evidence: options.Evidence = None,
    start: study_options.Start = "0",
    past: study_options.Past = None,
    as_of: options.AsOf = None,
    force: study_options.Force = None,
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
    """The cheapest plan that keeps risk under a limit, and the front of cost against risk."""
    from bndra.studies.optimize import optimize
    from bndra.studies.optimize_age import age_replacement
    from bndra.workers import connect

    network = options.load(files, settings)
    intervals = study_options.intervals(network, every)
    conditions = study_options.scenarios(network, [scenario], force)[scenario]
    with connect(jobs, scheduler) as executor:
        engine_options: dict[str, Any] = {
            "engine": engine,
            "exact": exact,
            "draws": samples,
            "histories": histories,
            "seed": seed,
            "tolerance": tolerance,
            "executor": executor,
        }
        if replacement:
            _refuse(
                "--age-replacement",
                horizon=horizon,
                plan=plans,
                limit=limit,
                confidence=confidence,
                evidence=evidence,
                past=past,
                as_of=as_of,
                start=start != "0",
                measure=measure != "mean",
            )
            if intervals.keys() - {None}:
                raise InputError("age replacement has no actions", "Give --every the ages alone.")
            network = network.with_parameters(conditions.parameters).intervene(conditions.force)
            show(
                age_replacement(network, *replacement, node=node, ages=intervals.get(None), **engine_options),
                form,
            )
            return
        result = optimize(
            network,
            horizon,
            plans,
            options.evidence(network, evidence),
            intervals=intervals,
            limit=limit,
            measure=measure,  # type: ignore[arg-type]
            confidence=confidence,
            node=node,
            scenario=conditions,
            start=start,
            past=past,
            as_of=as_of,
            budget=budget,
            progress=True,
            **engine_options,
        )
    show(result.tried() if everything else result, form)


def _refuse(search: str, **given: object) -> None:
    for name, value in given.items():
        if value is not None and value is not False:
            raise InputError(f"--{name.replace('_', '-')} does not go with {search}", "Leave it out.")
