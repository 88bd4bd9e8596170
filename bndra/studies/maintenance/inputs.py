"""Reading what a maintenance study is given: its risks, plans, scenarios and prices."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from bndra.converters.maintenance.plans import Plan, Regime, actions_of, named_plans
from bndra.errors import InputError, KeyPath, at, some, unknown
from bndra.inference.evidence import Time
from bndra.models.event_tree import INITIATOR, NONE, EventTree
from bndra.models.fault_tree import FaultTree
from bndra.models.model import Model
from bndra.models.plans import Action
from bndra.models.safety_function import SafetyFunction
from bndra.models.studies import Costs, Scenario
from bndra.network.initiators import RiskModel
from bndra.network.logic import Is
from bndra.network.network import Network
from bndra.network.nodes import Gate, Process
from bndra.network.parameters import Parameters
from bndra.studies.maintenance.discounting import read_rate
from bndra.support import units
from bndra.support.expressions import Parameter, Value
from bndra.templates.monitoring.records import Components

BASE = "base"
"""The scenario in which nothing is changed."""
T = TypeVar("T")


@dataclass(frozen=True)
class Price:
    """A parameter that is paid for a literal. `part` is the key under `costs`, and says for what.

    With no literal it is paid all the time, as for a crew.
    """

    part: str
    literal: Is | None
    amount: Value


def read_horizon(network: Network, horizon: Time | None) -> Time:
    if horizon is not None:
        return horizon
    if (function := network.find(SafetyFunction)) is None:
        raise InputError("the study needs a horizon", "Give one, such as --horizon '1 yr'.")
    return function.mission_time


def read_risks(network: Network, nodes: str | Sequence[str] | None) -> dict[str, Is]:
    """Literals by label, from `node` for its failure or `node=state`. By default, the top events."""
    labels = [nodes] if isinstance(nodes, str) else list(nodes or ())
    for top in () if labels else network.tops:
        node = network.node(top)
        labels += [top] if node.failed else [f"{top}={state}" for state in node.states if state != NONE]
    if not labels:
        raise InputError("the model has no top event", "Name a node.")
    return {label: _literal(network, label) for label in labels}


def read_risk(network: Network, node: str | None) -> tuple[str, Is]:
    risks = read_risks(network, node)
    if len(risks) > 1:
        raise InputError("a search needs one risk", f"Name a node, such as one of: {', '.join(risks):.300}.")
    return next(iter(risks.items()))


def _literal(network: Network, label: str) -> Is:
    cuts = [i for i, sign in enumerate(label) if sign == "=" and label[:i].strip() in network.nodes]
    if label in network.nodes or not cuts:
        node = network.node(label if label in network.nodes else label.partition("=")[0])
        if not node.failed:
            remedy = f"Write {node.name}=STATE, with one of: {some(node.states, 12)}."
            raise InputError(f"'{node.name}' has no failed state", remedy)
        return Is(node.name)
    node, state = network.node(label[: cuts[0]].strip()), label[cuts[0] + 1 :].strip()
    node.index(state)
    return Is(node.name, state)


def read_plans(
    network: Network, plans: str | Iterable[str] | Mapping[str, Plan] | None
) -> dict[str, tuple[Action, ...]]:
    """By default every plan of the model; `none` is no maintenance, unless the model says otherwise."""
    if isinstance(plans, Mapping) and plans:
        return {name: actions_of(network, plan) for name, plan in plans.items()}
    known = named_plans(network)
    return _chosen("plan", plans, {"none": ()} | known) if plans else known or {"none": ()}


def read_scenarios(
    network: Network, scenarios: str | Iterable[str] | Mapping[str, Scenario | Mapping[str, Any]] | None
) -> dict[str, Scenario]:
    """By default `base`, and every scenario of the model."""
    if isinstance(scenarios, Mapping) and scenarios:
        return {name: x if isinstance(x, Scenario) else Scenario(**x) for name, x in scenarios.items()}
    model = network.find(Model)
    known = {BASE: Scenario()} | (model.scenarios if model else {})
    return _chosen("scenario", scenarios, known) if scenarios else known


def _chosen(kind: str, names: str | Iterable[str], known: Mapping[str, T]) -> dict[str, T]:
    listed = [names] if isinstance(names, str) else list(names)
    for name in listed:
        if not isinstance(name, str):
            raise InputError(f"each {kind} needs a name", f"Give a mapping from names to {kind}s.")
        if name not in known:
            raise unknown(kind, name, known)
    return {name: known[name] for name in listed}


def read_costs(network: Network, costs: Costs | Mapping[str, Any] | None) -> Costs | None:
    if costs is None:
        model = network.find(Model)
        return model.costs if model else None
    return costs if isinstance(costs, Costs) else Costs(**costs)


def priced(network: Network, costs: Costs | None) -> tuple[Network, list[Price]]:
    """The network with a parameter for each price, so that an uncertain one is drawn like any other."""
    if costs is None:
        return network, []
    parameters, prices = Parameters(network), []
    nodes = {**network.nodes, **(network.find(Regime) or Regime()).replaced}
    events = {name for x in network.models if isinstance(x, FaultTree) for name in x.events}
    wearing = (network.find(Components) or Components({})).by_name
    parts = {"repairs": costs.repairs, "renewals": costs.renewals, "downtime": costs.downtime}
    for part, amounts in parts.items():
        for label, amount in amounts.items():
            path = ("costs", part, label)
            try:
                literal = _literal(network, label)
                if part == "renewals" and label in wearing:
                    literal = Is(wearing[label].process)
                elif part == "renewals" and (label in events or not isinstance(nodes.get(label), Process)):
                    remedy = "Name a degradation model. An event's failures are priced under repairs."
                    raise InputError(f"the renewals of '{label}' cannot be counted", remedy)
            except InputError as error:
                error.path = path
                raise
            kind = units.RATE if part == "downtime" else units.FACTOR
            prices.append(Price(part, literal, parameters.add(".".join(path), amount, kind, path)))
    for part, amounts in (("crews", costs.crews), ("stock", costs.stock)):
        for name, amount in amounts.items():
            with at("costs", part, name):
                count = Parameter(resource(network, part, name))
            path = ("costs", part, name)
            prices.append(Price(part, None, count * parameters.add(".".join(path), amount, units.RATE, path)))
    read_rate(network, None, costs)
    gates, losses = _losses(network) if costs.outcomes and network.find(EventTree) is not None else ([], [])
    return network.extended(gates, parameters=parameters.values, kinds=parameters.kinds), prices + losses


def resource(network: Network, kind: str, name: str) -> str:
    """The parameter that holds the size of one of the `crews`, or the `stock` of a part."""
    trees = [x for x in network.models if isinstance(x, FaultTree)]
    known = [x for tree in trees for x in (tree.crews if kind == "crews" else tree.parts)]
    if name not in known:
        raise unknown("crew" if kind == "crews" else "part", name, known)
    return f"{name}.{'size' if kind == 'crews' else 'stock'}"


def _losses(network: Network) -> tuple[list[Gate], list[Price]]:
    """The price of each outcome, and a gate for it where only some of the initiators have that price."""
    events, gates, prices = (network.find(RiskModel) or RiskModel(())).initiators, [], []
    for outcome, loss in dict.fromkeys(pair for event in events for pair in event.losses.items()):
        literal, causes = Is("outcome", outcome), [x for x in events if outcome in x.outcomes]
        paying = [x.name for x in causes if x.losses.get(outcome) == loss]
        if len(paying) < len(causes):
            gates.append(
                Gate(f"({outcome} after {', '.join(paying)})", literal & Is(INITIATOR, *paying), hidden=True)
            )
            literal = Is(gates[-1].name)
        prices.append(Price("outcomes", literal, loss))
    return gates, prices


def check_scenario(network: Network, scenario: Scenario, path: KeyPath) -> None:
    place = path
    try:
        for name, amount in scenario.parameters.items():
            place = (*path, "parameters", name)
            network.with_parameters({name: amount})
        for name, state in scenario.force.items():
            place = (*path, "force", name)
            network.node(name).index(state)
    except InputError as error:
        error.path = place
        raise


def check_sections(model: Model, network: Network) -> None:
    """Refuse bad costs and scenarios when the model is read, while their lines are known."""
    network = priced(network, model.costs)[0]
    for name, scenario in model.scenarios.items():
        check_scenario(network, scenario, ("scenarios", name))
