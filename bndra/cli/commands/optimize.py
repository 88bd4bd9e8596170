from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from bndra.cli import options, study_options
from bndra.cli.output import Format, show
from bndra.cli.solving import solving
from bndra.errors import InputError
from bndra.inference.options import Keywords
from bndra.support.results import Result

if TYPE_CHECKING:
    from bndra.network.network import Network


@solving()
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
    crews: Annotated[
        list[str] | None, Option("--crew", metavar="NAME=SIZES", help="Sizes to try, such as fitters=1,2.")
    ] = None,
    stock: Annotated[
        list[str] | None,
        Option("--stock", metavar="PART=STOCKS", help="Stocks to try, such as seal_kit=0:3."),
    ] = None,
    discount_rate: study_options.Discount = None,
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
    level: Annotated[
        int | None,
        Option("--sil", metavar="N", help="Find the longest proof test interval that meets this SIL."),
    ] = None,
    cells: Annotated[
        list[str] | None, Option("--cell", metavar="NAME", help="Whose proof test interval; by default, all.")
    ] = None,
    evidence: options.Evidence = None,
    start: study_options.Start = "0",
    past: study_options.Past = None,
    as_of: options.AsOf = None,
    force: study_options.Force = None,
    settings: options.Set = None,
    deviates: options.Deviates = False,
    form: options.Output = Format.table,
    *,
    solver: Keywords,
) -> None:
    """The cheapest plan that keeps risk under a limit, and the front of cost against risk.

    For a safety function with no plans, or with --sil or --cell, or with --confidence and no --limit:
    the longest proof test interval that meets the target.
    """
    from bndra import Model, studies

    network = options.load(files, settings, deviates=deviates)
    intervals = study_options.intervals(network, every)
    conditions = study_options.scenarios(network, [scenario], force)[scenario]
    model = network.find(Model)
    planless = (
        not (plans or every or crews or stock)
        and model
        and model.sif
        and (not model.plans or (confidence and not limit))
    )
    # What only a search of plans takes.
    planned = {"horizon": horizon, "plan": plans, "evidence": evidence, "past": past, "all": everything}
    planned |= {"start": start != "0", "measure": measure != "mean", "crew": crews, "stock": stock}
    keywords: dict[str, Any] = {**solver}
    result: Result
    if replacement:
        _refuse(
            "age replacement",
            **planned,
            limit=limit,
            confidence=confidence,
            as_of=as_of,
            sil=level,
            cell=cells,
        )
        if intervals.keys() - {None}:
            raise InputError("age replacement has no actions", "Give --every the ages alone.")
        network = network.with_parameters(conditions.parameters).intervene(conditions.force)
        result = studies.age_replacement(
            network,
            *replacement,
            node=node,
            ages=intervals.get(None),
            discount_rate=discount_rate,
            **keywords,
        )
    elif level is not None or cells or planless:
        _refuse(
            "the search for a proof test interval",
            **planned,
            every=every,
            node=node,
            discount_rate=discount_rate,
        )
        network = network.with_parameters(conditions.parameters).intervene(conditions.force)
        keywords |= {} if confidence is None else {"confidence": confidence}
        result = _proof_test(network, cells, target_sil=level, target_pfd=limit, as_of=as_of, **keywords)
    else:
        found = studies.optimize(
            network,
            horizon,
            plans,
            options.evidence(network, evidence),
            intervals=intervals,
            crews=study_options.counts("--crew", crews),
            stock=study_options.counts("--stock", stock),
            discount_rate=discount_rate,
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
            **keywords,
        )
        result = found.tried() if everything else found
    show(result, form)


def _proof_test(network: "Network", cells: list[str] | None, **keywords: Any) -> Result:
    from bndra.studies.safety.interval import longest_test_interval

    result = longest_test_interval(network, cells, **keywords)
    if result.interval is None and result.rows()[0].get("interval_by_probability") is None:
        interval = min(result.tried, key=result.tried.__getitem__)
        raise InputError(
            f"no test interval keeps {result.measure} below {result.limit:g}: the best reachable is "
            f"{result.tried[interval]:.4g}, every {interval:.4g} {result.time_unit}",
            "Test more cells, or change the design.",
        )
    return result


def _refuse(search: str, **given: object) -> None:
    for name, value in given.items():
        if value is not None and value is not False:
            raise InputError(f"--{name.replace('_', '-')} does not go with {search}", "Leave it out.")
