from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bndra.cli import options
from bndra.cli.output import Format, show
from bndra.cli.solving import solving
from bndra.errors import InputError, unknown
from bndra.inference.options import Keywords

_VIEWS = ("now", "known", "hindsight", "forecast")


@solving(without=("histories", "tolerance", "jobs", "scheduler"))
def command(
    files: options.Files,
    nodes: Annotated[
        list[str] | None,
        Option("--node", "-n", metavar="NODE", help="By default, components and top events."),
    ] = None,
    units: Annotated[
        Path | None,
        Option("--fleet", metavar="TABLE", help="Rank the units of this table by remaining life."),
    ] = None,
    inspections: Annotated[Path | None, Option(metavar="TABLE", help="That fleet's findings.")] = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Write a plot: SVG, PNG or PDF.")] = None,
    view: Annotated[str, Option("--view", metavar="VIEW", help="now, known, hindsight or forecast.")] = "now",
    as_of: Annotated[str | None, Option(metavar="TIME", help="Now; by default, the last record.")] = None,
    fusion: Annotated[str | None, Option(metavar="KIND", help="joint or snapshot.")] = None,
    use: Annotated[str | None, Option(metavar="SOURCE", help="both, monitoring or inspection.")] = None,
    limit: Annotated[float | None, Option(metavar="R", help="Find when reliability falls under R.")] = None,
    renewal_cost: Annotated[float | None, Option(metavar="COST", help="For the value of inspecting.")] = None,
    failure_cost: Annotated[
        float | None, Option(metavar="COST", help="Of a failure within the horizon.")
    ] = None,
    horizon: Annotated[
        str | None, Option(metavar="TIME", help="How far costs, a forecast or a fleet look ahead.")
    ] = None,
    state: Annotated[
        Path | None, Option(metavar="FILE", help="The online filter's state: resumed, then saved.")
    ] = None,
    at: Annotated[str | None, Option(metavar="TIME", help="The time of a new record.")] = None,
    readings: Annotated[
        list[str] | None, Option("--reading", metavar="FEATURE=VALUE", help="A reading of the new record.")
    ] = None,
    finding: Annotated[str | None, Option(metavar="STATE", help="The finding of the new record.")] = None,
    component: Annotated[
        str | None, Option(metavar="NAME", help="Whose record or fleet it is, of several.")
    ] = None,
    plan: options.Plan = None,
    settings: options.Set = None,
    form: options.Output = Format.table,
    *,
    solver: Keywords,
) -> None:
    """The state, risk and remaining life of degrading components, from readings and inspections."""
    from bndra.studies.monitoring.condition import condition, history
    from bndra.support.results import Result
    from bndra.templates.monitoring.dbn import with_fusion

    if view not in _VIEWS:
        raise unknown("view", view, _VIEWS)
    if view != "now" and (limit, renewal_cost, failure_cost) != (None, None, None):
        raise InputError("the limit and the costs go with --view now")
    single = (nodes, view != "now" or None, limit, renewal_cost, failure_cost, state, at, plan)
    if units is not None and any(x not in (None, []) for x in single):
        raise InputError(
            "--fleet takes no node, view, limit, cost, state or plan",
            "For those, give the model one unit's readings, with the keys data and unit.",
        )
    if inspections is not None and units is None:
        raise InputError("--inspections goes with --fleet", "For one unit, give the key inspection.data.")
    if (at is None) != (not readings and finding is None) or (component and at is None and units is None):
        raise InputError("a new record needs --at, and --reading or --finding")
    if (state or at) and view in ("known", "hindsight"):
        raise InputError("the online filter keeps no past", "Use --view now or forecast.")
    network = options.load(files, settings)
    choices: dict[str, Any] = {"fusion": fusion, "use": use}
    network = with_fusion(network, **choices)
    network = network if plan is None else network.with_plan(plan)
    tracker = None
    if state or at:
        from bndra.studies.monitoring.online import Tracker

        saved = state is not None and state.exists()
        tracker = (
            Tracker.resume(network, state)
            if state and saved
            else Tracker(network, draws=solver["draws"], seed=solver["seed"])
        )
        if at is not None:
            tracker.update(at, options.pairs("--reading", readings, "rms=0.2"), finding, component=component)
        network = tracker.network
    shared: dict[str, Any] = {"as_of": as_of, "horizon": horizon, **solver}
    result: Result
    if units is not None:
        from bndra.studies.monitoring.fleet import fleet

        result = fleet(network, units, component=component, inspections=inspections, **shared)
    elif view == "now":
        result = condition(
            network, nodes, limit=limit, renewal_cost=renewal_cost, failure_cost=failure_cost, **shared
        )
    else:
        shared["view"] = view
        result = history(network, nodes, **shared)
    if plot is not None:
        result.plot().save(plot)
    if tracker and state:
        tracker.save(state)  # last, so that a command that fails can be run again
    show(result, form)
