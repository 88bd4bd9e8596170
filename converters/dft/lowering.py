"""Fault trees to dynamic Bayesian networks."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bndra.converters.dft import common_cause, exact, services, structure
from bndra.converters.dft.lives import Life
from bndra.converters.dft.structure import Component, Tree, TreeGate
from bndra.converters.parameters import declare_parameters
from bndra.errors import InputError, some, unknown
from bndra.models.fault_tree import NO_OUTPUT, Event, FaultTree
from bndra.network.network import Network
from bndra.network.nodes import Node
from bndra.network.parameters import Parameters
from bndra.support import memory, units
from bndra.support.expressions import Call, Value
from bndra.support.units import Amount, Kind


@dataclass(frozen=True, eq=False)
class Lowered:
    """What a network keeps of a tree, to lower it again under a plan. `step` is None for the exact method."""

    tree: Tree
    step: float | None
    nodes: Mapping[str, Node]
    common_causes: frozenset[str]


def lower(tree: Tree, step: float | None) -> dict[str, Node]:
    if step is None:
        found = exact.nodes(tree)
    else:
        from bndra.converters.dft import sliced

        found = iter(sliced.nodes(tree, step))
    nodes: dict[str, Node] = {}
    for node in found:
        if nodes.setdefault(node.name, node) is not node:
            raise InputError(f"the name '{node.name}' is needed for a node of the network", "Choose another.")
    return nodes


@memory.paused()
def dft_to_dbn(
    tree: FaultTree,
    *,
    method: Literal["exact", "sliced"] = "exact",
    step: float | str | None = None,
    base: Network | None = None,
    demanded: Sequence[str] = (),
) -> Network:
    """The network of a static or dynamic fault tree, with a node for each event and gate.

    `exact` makes each block of dependent events one process, and is right at any time. `sliced` is
    Barua's lowering, with a table for each `step`; its error falls with the step.
    The nodes are added to `base`, whose own nodes may be inputs. `demanded` names the nodes that
    are in service besides the top events, such as an event tree's barriers.
    """
    if method not in ("exact", "sliced"):
        raise unknown("method", method, ("exact", "sliced"))
    if (method == "sliced") != (step is not None):
        raise InputError("the sliced method needs a step, and the exact one takes none")
    base = Network(name=tree.name, time_unit=tree.time_unit) if base is None else base
    if units.HOURS.get(base.time_unit, base.time_unit) != units.HOURS.get(tree.time_unit, tree.time_unit):
        raise InputError(f"the tree counts time in {tree.time_unit}, and the network in {base.time_unit}")
    written = tree
    if tree.common_cause:
        tree = common_cause.expand(tree)
    base = declare_parameters(tree, base, common_cause.kinds(written))
    _check_names(tree, base)
    parameters, tops = Parameters(base), written.top or _roots(written)
    width = None if step is None else parameters.fixed(step, units.PERIOD, ("step",))
    members = (name for group in written.common_cause.values() for name in group.members)
    shared = tree.events.keys() - written.events.keys() - {*map(common_cause.own_event, members)}
    events = {name: _component(name, event, parameters) for name, event in tree.events.items()}
    gates = {name: _gate(name, tree, parameters) for name in tree.gates}
    for name, tie in services.ties(tree, shared, parameters):
        if name in events or gates.setdefault(name, tie) is not tie:
            raise InputError(f"the name '{name}' is needed for the {tie.kind}", "Choose another.")
    ready = Tree(events, gates, (*tops, *demanded))
    warnings = _warnings(ready, width)
    lowered = Lowered(ready, width, lower(ready, width), frozenset(shared))
    return base.extended(model=lowered).extended(
        lowered.nodes.values(),
        parameters=parameters.values,
        kinds=parameters.kinds,
        model=written,
        tops=tops,
        warnings=warnings,
    )


def _check_names(tree: FaultTree, base: Network) -> None:
    known = {*tree.events, *tree.gates}
    for section, names in (("events", tree.events), ("gates", tree.gates)):
        for name in names if base.nodes else ():
            if name in base.nodes:
                raise InputError(f"the name '{name}' is used twice", "Rename one.", path=(section, name))
    uses = [(("gates", name), gate.inputs) for name, gate in tree.gates.items()]
    for path, inputs in (*uses, (("top",), tree.top)):
        for name in inputs:
            if name in known:
                continue
            if name not in base.nodes:
                raise unknown("event or gate", name, [*tree.events, *tree.gates, *base.nodes], path)
            if path[0] == "gates" and not base.node(name).failed:
                raise InputError(f"'{name}' has no failed state, so it cannot be an input", path=path)
    for name, gate in tree.gates.items():
        if gate.kind in NO_OUTPUT and not known.issuperset(gate.inputs):
            stray = next(x for x in gate.inputs if x not in known)
            remedy = "Use it as the input of an or gate."
            raise InputError(
                f"'{stray}' is not an event of the tree, so no {gate.kind} can hold it",
                remedy,
                path=("gates", name),
            )


def _roots(tree: FaultTree) -> tuple[str, ...]:
    """The gates that feed no other. A seq or a trigger counts only if it is all there is."""
    used = {x for gate in tree.gates.values() if gate.kind not in NO_OUTPUT for x in gate.inputs}
    roots = [name for name, gate in tree.gates.items() if name not in used and gate.kind not in NO_OUTPUT]
    triggers = {gate.inputs[0] for gate in tree.gates.values() if gate.kind in ("fdep", "pdep")}
    return tuple([x for x in roots if tree.gates[x].kind != "seq" and x not in triggers] or roots)


def _component(name: str, event: Event, parameters: Parameters) -> Component:
    def add(amount: Amount, kind: Kind, *keys: str) -> Value:
        return parameters.add(f"{name}.{keys[-1]}", amount, kind, ("events", name, *keys))

    life = None
    if event.weibull:
        shape = add(event.weibull.shape, units.POSITIVE, "weibull", "shape")
        life = Life(name, "weibull", shape, add(event.weibull.scale, units.PERIOD, "weibull", "scale"))
    elif event.lognormal:
        median = Call(np.exp, (add(event.lognormal.mu, units.NUMBER, "lognormal", "mu"),))
        life = Life(
            name, "lognormal", 1.0 / add(event.lognormal.sigma, units.POSITIVE, "lognormal", "sigma"), median
        )
    chance = event.probability if event.house is None else float(event.house)
    # A dormancy of 1 is no parameter: the lowering relies on it to keep a hot spare a plain AND.
    dormancy = None if event.dormancy == 1 else add(event.dormancy, units.FACTOR, "dormancy")
    return Component(
        None if event.rate is None else add(event.rate, units.RATE, "rate"),
        event.phases,
        None if chance is None else add(chance, units.PROBABILITY, "probability"),
        life,
        dormancy,
        None if event.mttr is None else add(event.mttr, units.PERIOD, "mttr"),
        parameters.fixed(event.age, units.TIME, ("events", name, "age")) if event.age else 0.0,
        event.hidden,
        None if event.start_failure is None else add(event.start_failure, units.PROBABILITY, "start_failure"),
        event.visible_from,
    )


def _gate(name: str, tree: FaultTree, parameters: Parameters) -> TreeGate:
    gate, inputs = tree.gates[name], tree.inputs(name)
    if gate.kind in ("and", "or", "at_least"):
        return TreeGate("at_least", inputs, gate.k or (1 if gate.kind == "or" else len(inputs)))
    chance = None
    if gate.probability is not None:
        path = ("gates", name, "probability")
        chance = parameters.add(f"{name}.probability", gate.probability, units.PROBABILITY, path)
    return TreeGate(gate.kind, inputs, exclusive=gate.exclusive, probability=chance)


def _warnings(tree: Tree, step: float | None) -> list[str]:
    found = [*structure.order_matters(tree), *services.warnings(tree)]
    idle: dict[str, list[str]] = defaultdict(list)
    for name, event in tree.events.items():
        if event.dormancy is None:
            continue
        if name not in tree.under_spare or event.probability is not None:
            idle["it needs a spare gate above, and a rate or a life"].append(name)
        elif name in tree.always_active:
            idle["a path past the spare gate, or through a primary, keeps it active"].append(name)
    if ageless := [name for name, x in tree.events.items() if x.age and not x.life and x.phases == 1]:
        found.append(f"the age of {some(ageless)} has no effect: it needs a life, or a rate with phases")
    for why, names in idle.items():
        found.append(f"the dormancy of {some(names)} has no effect: {why}")
    found += [
        f"no top event needs the spare gate '{name}', so it is never active" for name in tree.never_active
    ]
    if step is not None:
        found.append(
            f"the tree is sliced: time moves in steps of {step:g}, and the error grows with the step"
        )
    return found
