"""Lowering a maintenance plan, or an intervention, into a network."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from bndra.converters.dft.lowering import Lowered, lower
from bndra.converters.dft.structure import Component, Tree, TreeGate
from bndra.converters.event_tree.lowering import forced as forced_barrier
from bndra.converters.maintenance.actions import Task, maintained, outages
from bndra.errors import InputError, KeyPath, at, some, unknown
from bndra.models.event_tree import NOT_DEMANDED, EventTree
from bndra.models.fault_tree import DEPENDENCIES, FaultTree
from bndra.models.plans import Action
from bndra.network.calendar import read_time
from bndra.network.logic import any_of
from bndra.network.network import Network
from bndra.network.nodes import Block, Gate, Node, Process, Table
from bndra.network.parameters import Parameters
from bndra.network.schedule import SAME_TIME, Schedule
from bndra.support import graphs, units
from bndra.support.expressions import Value

Plan: TypeAlias = str | Action | Sequence[Action | Mapping[str, Any]]


@dataclass(frozen=True, eq=False)
class Regime:
    """The work and the forced states that a network is under, and the nodes that these replaced and added."""

    work: tuple[Task, ...] = ()
    forced: Mapping[str, str] = field(default_factory=dict)
    replaced: Mapping[str, Node] = field(default_factory=dict)
    added: Mapping[str, Node] = field(default_factory=dict)


def with_plan(network: Network, plan: Plan) -> Network:
    """See `Network.with_plan`."""
    parameters = Parameters(network)
    return _with_work(network, _resolve(network, plan, parameters), parameters)


def with_plans(network: Network, past: Plan, plan: Plan, start: float, end: float) -> Network:
    """The network under one plan before a start, and under another from then until an end."""
    parameters, followed = Parameters(network), []
    for label, actions in (("past", past), ("plan", plan)):
        for work in _resolve(network, actions, parameters, label):
            times = work.schedule.before(end)
            if at := times[(times < start * (1 - SAME_TIME)) == (label == "past")].tolist():
                followed.append(replace(work, schedule=Schedule(at=tuple(at))))
    return _with_work(network, followed, parameters)


def _with_work(network: Network, work: Sequence[Task], parameters: Parameters) -> Network:
    network = network.extended(parameters=parameters.values, kinds=parameters.kinds, replace=True)
    kept = (note for note in network.warnings if not isinstance(note, _PlanNote))
    network = network.changed(warnings=(*kept, *_idle_tests(network, work)))
    return _under(network, tuple(work), (network.find(Regime) or Regime()).forced)


class _PlanNote(str):
    """A warning that goes when another plan takes the place of its own."""


def _idle_tests(network: Network, work: Sequence[Task]) -> list[str]:
    tested = dict.fromkeys(name for task in work if task.action.test for name in task.components)
    evident = []
    for tree in (record.tree for record in trees(network) if tested):
        inspected = {name for gate in tree.of_kind("inspection").values() for name in gate.inputs}
        events = ((x, tree.events[x]) for x in tested if x in tree.events and x not in inspected)
        evident += [name for name, event in events if event.mttr is not None and not event.hidden]
    text = (
        f"a failure of {some(evident)} is repaired as soon as it happens, before any test; "
        "if only a test finds it, write hidden: true"
    )
    return [_PlanNote(text)] if evident else []


def intervene(network: Network, states: Mapping[str, str]) -> Network:
    """See `Network.intervene`."""
    if not isinstance(states, Mapping):
        raise InputError("the states to force are not a mapping", "Give {node: state}.")
    for name, state in states.items():
        network.node(name).index(state)
    regime = network.find(Regime) or Regime()
    return _under(network, regime.work, {**regime.forced, **states})


def again(network: Network) -> Network:
    """The network lowered anew, after its log has changed."""
    regime = network.find(Regime) or Regime()
    return _under(network, regime.work, regime.forced)


def without_ages(network: Network) -> Network:
    """With every event new at time 0. It is the same network if none has an age."""
    regime = network.find(Regime) or Regime()
    for record in trees(network):
        if any(x.age for x in record.tree.events.values()):
            tree = replace(
                record.tree, events={k: replace(x, age=0.0) for k, x in record.tree.events.items()}
            )
            new, network = replace(record, tree=tree, nodes=lower(tree, record.step)), _under(network, (), {})
            network = network.changed(models=tuple(new if x is record else x for x in network.models))
            network = _under(network.extended(new.nodes.values(), replace=True), regime.work, regime.forced)
    return network


def with_plain_nodes(network: Network, nodes: Sequence[Node]) -> Network:
    """With other nodes in the place of some, under the same plan, log and interventions."""
    if (old := network.find(Regime)) is None:
        return network.extended(nodes, replace=True)
    regime = replace(old, replaced={**old.replaced, **{x.name: x for x in nodes if x.name in old.replaced}})
    network = network.changed(models=tuple(regime if x is old else x for x in network.models))
    return again(network.extended([x for x in nodes if x.name not in old.replaced], replace=True))


def resolve(network: Network, plan: Plan) -> list[Task]:
    return _resolve(network, plan, Parameters(network))


def check_plans(network: Network) -> None:
    """Refuse a bad plan when its file is read, not when it is first used."""
    for name in named_plans(network):
        with_plan(network, name)


def named_plans(network: Network) -> dict[str, tuple[Action, ...]]:
    return {name: plan for x in network.models if isinstance(x, FaultTree) for name, plan in x.plans.items()}


def actions_of(network: Network, plan: Plan) -> tuple[Action, ...]:
    """`none` is no maintenance, unless the model says otherwise."""
    if isinstance(plan, str):
        plans = {"none": (), **named_plans(network)}
        if plan not in plans:
            raise unknown("plan", plan, plans)
        return plans[plan]
    listed = list(plan) if isinstance(plan, Iterable) and not isinstance(plan, Action | Mapping) else [plan]
    for given in listed:
        if not isinstance(given, Action | Mapping):
            raise InputError(f"{given!r:.60} is not an action", "Give one plan's name, or a list of actions.")
    return tuple(x if isinstance(x, Action) else Action(**x) for x in listed)


def _resolve(network: Network, plan: Plan, parameters: Parameters, label: str = "plan") -> list[Task]:
    label = plan if isinstance(plan, str) else label
    found: list[Task] = []
    for index, action in enumerate(actions_of(network, plan)):
        path = ("plans", label, index)
        schedule, duration = _timing(action, parameters, path)
        detection, effectiveness = (
            _chance(action, key, f"{label}.{index}", parameters, path)
            for key in ("detection", "effectiveness")
        )
        turns = [[name] for name in action.targets] if action.staggered else [list(action.targets)]
        for turn, names in enumerate(turns, 1):
            parts = components(network, names, (*path, action.kind))
            when = schedule.delayed((schedule.every or 0) * (turn / len(turns) - 1))
            cost, spared = action.cost / len(turns), shared(network, names) & {*parts}
            found.append(Task(action, parts, when, duration, cost, detection, effectiveness, path, spared))
    return found


def _timing(action: Action, parameters: Parameters, path: KeyPath) -> tuple[Schedule, float]:
    every = None if action.every is None else parameters.fixed(action.every, units.PERIOD, (*path, "every"))
    with at(*path, "at"):
        times = tuple(read_time(parameters.base, time) for time in action.at)
    with at(*path, "offset"):
        schedule = Schedule(every, read_time(parameters.base, action.offset), times)
    duration = parameters.fixed(action.duration, units.TIME, (*path, "duration"))
    if duration >= (every or min((b - a for a, b in pairwise(schedule.at)), default=np.inf)):
        raise InputError(
            "an action must end before its next occasion", "Shorten it, or space them out.", path=path
        )
    return schedule, duration


def _chance(action: Action, key: str, prefix: str, parameters: Parameters, path: KeyPath) -> Value:
    """A fixed chance stays a number, since the lowering looks at whether it is 1."""
    amount = getattr(action, key)
    parameter = parameters.add(f"{prefix}.{key}", amount, units.PROBABILITY, (*path, key))
    value = parameters.values[parameter.name]
    if not isinstance(value, float):
        return parameter
    del parameters.values[parameter.name]
    return value


def trees(network: Network) -> list[Lowered]:
    return [model for model in network.models if isinstance(model, Lowered)]


def shared(network: Network, named: Iterable[str]) -> frozenset[str]:
    """What an outage of some nodes leaves in service: common causes, and house events not among them."""
    written = [x.events for x in network.models if isinstance(x, FaultTree)]
    houses = {name for events in written for name, event in events.items() if event.house is not None}
    return frozenset(houses.difference(named)).union(*(record.common_causes for record in trees(network)))


def plain_nodes(network: Network) -> dict[str, Node]:
    """The nodes as they were before any task or intervention."""
    regime = network.find(Regime) or Regime()
    kept = {name: node for name, node in network.nodes.items() if regime.added.get(name) is not node}
    return {**regime.replaced, **kept}


def components(network: Network, names: Sequence[str], path: KeyPath) -> tuple[str, ...]:
    """The events and processes at or below some nodes."""
    lowered, nodes = [x.tree for x in trees(network)], plain_nodes(network)

    def inputs(name: str) -> Sequence[str]:
        tree = next((x for x in lowered if name in x.events or name in x.gates), None)
        return tree.inputs(name) if tree else () if isinstance(nodes[name], Process) else nodes[name].parents

    # A barrier also reads the path that leads to it, which is not its equipment.
    barriers = {
        x.node_of(name): [barrier.fails_with] if barrier.fails_with else []
        for x in network.models
        if isinstance(x, EventTree)
        for name, barrier in x.barriers.items()
    }
    found: dict[str, None] = {}
    for name in names:
        if name not in nodes or isinstance(nodes[name], Block):
            raise unknown("node", name, (key for key, node in nodes.items() if not node.hidden), path)
        below = sorted(graphs.reach(barriers.get(name, [name]), inputs))
        own = [x for x in below if isinstance(nodes[x], Process) or any(x in tree.events for tree in lowered)]
        if not own:
            raise InputError(f"'{name}' has no event or process to work on", path=path)
        found.update(dict.fromkeys(own))
    return tuple(found)


def _under(network: Network, work: tuple[Task, ...], forced: Mapping[str, str]) -> Network:
    old = network.find(Regime) or Regime()
    plain, tasks = plain_nodes(network), work
    if network.log:
        network, logged = network.log.lower(network, work, forced)
        tasks = (*logged, *work)
    added: dict[str, Node] = {}
    replaced: dict[str, Node] = {}
    lowered: set[str] = set()
    for record in trees(network):
        wired = _with_handovers(record.tree, tasks)
        tree = _forced(wired, forced, tasks)
        own = {name for name, node in record.nodes.items() if plain.get(name) is node}
        lowered |= own
        if tree is not record.tree:
            replaced |= {name: plain[name] for name in own}
            inner = {x for name in forced for x in _inner(name)}
            inner |= {*wired.events, *wired.gates}.difference(record.tree.events, record.tree.gates)
            for name, node in lower(tree, record.step).items():
                if isinstance(node, Block) and len(node.states) > 1:
                    for other in (x for x in node.states if x in record.nodes and x not in own):
                        raise InputError(
                            f"'{other}' has been replaced, and the {name} would need it as it was"
                        )
                if name in own or name not in plain:
                    added[name] = _hidden(node) if name in inner else node
    for name, node in plain.items():
        if name in forced:
            replaced[name], added[name] = node, _held(node, forced[name])
        elif name not in lowered and (jobs := [x for x in tasks if name in x.components]):
            if not (isinstance(node, Process) or all(x.until for x in jobs)):
                raise InputError(f"'{name}' is no longer an event or a process to work on", path=jobs[0].path)
            replaced[name] = node
            made = maintained(node, jobs) if isinstance(node, Process) else _bypassed(node, jobs)
            added |= {x.name: x for x in made}
    restored = {name: node for name, node in plain.items() if name in old.replaced and name not in replaced}
    return network.changed(models=tuple(x for x in network.models if x is not old)).extended(
        [*restored.values(), *added.values()],
        replace=True,
        without=[name for name in network.nodes if name in replaced or name not in plain],
        model=Regime(work, forced, replaced, added),
    )


def _held(node: Node, state: str) -> Node:
    if NOT_DEMANDED in node.states:
        return forced_barrier(node, state)
    return Table(node.name, node.states, np.eye(len(node.states))[node.index(state)], failed=node.failed)


def _bypassed(node: Node, tasks: Sequence[Task]) -> list[Node]:
    """A barrier that fails every demand during some outages."""
    switches = outages(node.name, tasks)
    out = any_of(x.name for x in switches)
    if isinstance(node, Gate):
        return [*switches, Gate(node.name, {**node.cases, "failed": node.cases["failed"] | out}, node.states)]
    failed = _held(node, "failed")
    assert isinstance(node, Table) and isinstance(failed, Table)
    table = np.stack(np.broadcast_arrays(node.probabilities, failed.probabilities))
    switch = Gate(f"{node.name} (out)", out, hidden=True)
    return [*switches, switch, Table(node.name, node.states, table, [switch.name, *node.parents])]


def _inner(name: str) -> tuple[str, str]:
    return f"{name} (unforced)", f"{name} (forced)"


def _hidden(node: Node) -> Node:
    other = copy.copy(node)
    vars(other).update(hidden=True)
    return other


def _with_handovers(tree: Tree, tasks: Sequence[Task]) -> Tree:
    """With the dependencies by which a common cause lives on in the members that a repair passes by."""
    events, gates = {}, {}
    for task in (x for x in tasks if x.hands_over and x.hands_over[0] in tree.events):
        (switch,), (cause, *others) = task.components, task.hands_over
        events[switch] = Component(probability=0.0)
        gates[f"{switch} (due)"] = TreeGate("at_least", (cause, switch), 2)
        gates[f"{switch} (effect)"] = TreeGate("fdep", (f"{switch} (due)", *others))
    return replace(tree, events={**tree.events, **events}, gates={**tree.gates, **gates}) if events else tree


def _forced(tree: Tree, forced: Mapping[str, str], work: tuple[Task, ...]) -> Tree:
    """The tree with each forced node cut off from its causes and from the work."""
    held = {name: state for name, state in forced.items() if name in tree.events or name in tree.gates}
    jobs = [
        replace(x, components=tuple(y for y in x.components if y in tree.events and y not in held))
        for x in work
    ]
    if not held and not any(x.components for x in jobs):
        return tree
    events = {name: Component(probability=float(state == "failed")) for name, state in held.items()}
    gates: dict[str, TreeGate] = {}
    for name, gate in tree.gates.items():
        if name not in held:
            gates[name] = gate
        elif gate.kind == "seq" or not tree.under_spare.isdisjoint(tree.below([name])):
            # It goes on waking or holding back its inputs, and only its output is overruled.
            unforced, switch = _inner(name)
            gates[unforced], events[switch] = gate, events.pop(name)
            gates[name] = TreeGate("at_least", (unforced, switch), 1 if held[name] == "failed" else 2)
    for name, gate in tree.of_kind(*DEPENDENCIES).items():
        gates[name] = replace(gate, inputs=(gate.inputs[0], *(x for x in gate.inputs[1:] if x not in held)))
        if len(gates[name].inputs) == 1:
            del gates[name]
    tree = Tree({**tree.events, **events}, gates, tree.demanded, tuple(x for x in jobs if x.components))
    _check_restrictions(tree, {name for name, state in held.items() if state == "failed"})
    return tree


def _check_restrictions(tree: Tree, down: set[str]) -> None:
    """A seq or a mutex would keep a node working that was to be forced down."""

    def alternatives(name: str) -> Sequence[str]:
        return tree.inputs(name) if name in tree.gates and tree.gates[name].k == 1 else ()

    for name, gate in tree.of_kind("seq", "mutex").items() if down else ():
        sides = [down & graphs.reach([x], alternatives) for x in gate.inputs]
        for side in filter(None, sides[1:]) if gate.kind == "seq" else [*filter(None, sides)][1:]:
            raise InputError(
                f"'{min(side)}' cannot be forced down, since the {gate.kind} '{name}' forbids that"
            )
