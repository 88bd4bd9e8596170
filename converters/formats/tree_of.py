"""The fault tree that a network amounts to, with the values that its parameters have now."""

from __future__ import annotations

from typing import Any

from bndra.converters.dft.ageing import Ageing
from bndra.converters.dft.lowering import Lowered
from bndra.converters.formats.amounts import Amounts
from bndra.errors import InputError
from bndra.models.event_tree import EventTree
from bndra.models.fault_tree import FaultTree
from bndra.network import logic
from bndra.network.network import Network
from bndra.network.nodes import BINARY, Gate, Node, Process, Rates, Table
from bndra.support.expressions import Parameter

Parts = dict[str, dict[str, Any]]


class NotATreeError(InputError):
    """The network holds more than a fault tree can."""


def lowered_tree(network: Network) -> FaultTree | None:
    """The tree from which the exact method made all the network's nodes, if there is one."""
    record = network.find(Lowered)
    if record is None or record.step is not None or dict(record.nodes) != dict(network.nodes):
        return None
    return network.find(FaultTree)


def tree_of(network: Network) -> FaultTree:
    amounts, written = Amounts(network), lowered_tree(network)
    if not written and network.find(EventTree) is not None:
        raise NotATreeError("the model has an event tree")
    sections = _from_tree(written, amounts) if written else _from_nodes(network, amounts)
    keys: dict[str, Any] = {
        "name": network.name,
        "time_unit": network.time_unit,
        "parameters": amounts.declared,
    }
    keys |= {**sections, "top": network.tops}
    return FaultTree(**{key: value for key, value in keys.items() if value})


def _from_tree(tree: FaultTree, amounts: Amounts) -> dict[str, Parts]:
    if tree.common_cause:
        from bndra.converters.dft.common_cause import expand

        tree = expand(tree)

    def current(name: str, keys: Any) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in keys:
            if key in ("weibull", "lognormal") and value:
                found[key] = current(name, value)
            elif value is not None and f"{name}.{key}" in amounts.network.parameters:
                found[key] = amounts.need(Parameter(f"{name}.{key}"), name)
            elif key in keys.model_fields_set and value is not None:
                found[key] = value
        return found

    events = {name: current(name, event) for name, event in tree.events.items()}
    for name, event in tree.events.items():
        if (
            event.house is not None
            and amounts.find(chance := Parameter(f"{name}.probability")) != event.house
        ):
            events[name] = {"probability": amounts.need(chance, name)}
    others = {key: getattr(tree, key).items() for key in ("gates", "crews", "parts", "inspections")}
    return {"events": events} | {key: {x: current(x, y) for x, y in items} for key, items in others.items()}


def _from_nodes(network: Network, amounts: Amounts) -> dict[str, Parts]:
    events: Parts = {}
    gates: Parts = {}

    def named(formula: logic.Formula, owner: str) -> str:
        """The input that stands for a part of a gate's formula."""
        if isinstance(formula, logic.Is) and formula.states in ((), ("failed",)):
            return formula.node
        number = 1
        while (name := f"{owner}_{number}") in network.nodes or name in gates or name in events:
            number += 1
        define(name, formula)
        return name

    def define(name: str, formula: logic.Formula) -> None:
        if isinstance(formula, logic.Is):
            if len(set(formula.states)) == 2:
                events[name] = {"house": True}
            else:
                gates[name] = {
                    "kind": "not" if "working" in formula.states else "or",
                    "inputs": [formula.node],
                }
            return
        parts = logic.operands(formula)
        k = formula.k if isinstance(formula, logic.AtLeast) else 1
        if not 0 < k <= len(parts):
            events[name] = {"house": k <= 0}
            return
        kind = {logic.Not: "not", logic.Xor: "xor"}.get(type(formula))
        kind = kind or ("or" if k == 1 else "and" if k == len(parts) else "at_least")
        gate = gates[name] = {"kind": kind, "inputs": []} | ({"k": k} if kind == "at_least" else {})
        inputs: list[str] = []
        for part in parts:
            below = named(part, name)
            inputs.append(
                named(logic.any_of([part]), name)
                if kind in ("xor", "at_least") and below in inputs
                else below
            )
        gate["inputs"] = inputs

    for name, node in network.nodes.items():
        if node.states != BINARY or node.failed != ("failed",):
            raise NotATreeError(f"'{name}' has the states {', '.join(node.states):.80}")
        if isinstance(node, Gate):
            define(name, node.cases["failed"] if "failed" in node.cases else ~node.cases["working"])
        else:
            events[name] = _event(node, amounts)
    return {"events": events, "gates": gates}


def _event(node: Node, amounts: Amounts) -> dict[str, Any]:
    name = node.name
    if node.parents:
        raise NotATreeError(f"'{name}' has a table of probabilities given other nodes")
    if isinstance(node, Table):
        return {"probability": amounts.need(node.probabilities[1], name)}
    if isinstance(node, Process) and not node.jumps and amounts.find(node.initial[1]) == 0:
        if isinstance(node.dynamics, Rates):
            rates = node.dynamics.rates
            repair = rates.get(("failed", "working"), 0.0)
            mttr = {} if amounts.find(repair) == 0 else {"mttr": amounts.need(1.0 / repair, name)}
            return {"rate": amounts.need(rates.get(BINARY, 0.0), name), **mttr}
        if isinstance(node.dynamics, Ageing) and (life := node.dynamics.life).law == "weibull":
            law = {"shape": amounts.need(life.shape, name), "scale": amounts.need(life.scale, name)}
            return {"weibull": law} | ({"age": node.dynamics.age} if node.dynamics.age else {})
    raise NotATreeError(f"'{name}' is a process that no basic event describes")
