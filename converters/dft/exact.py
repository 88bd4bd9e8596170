"""The exact lowering: one process for each block, and a small node for every other event and gate."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from bndra.converters.dft import structure
from bndra.converters.dft.ageing import Ageing, Cohorts
from bndra.converters.dft.block import TreeBlock
from bndra.converters.dft.structure import Group, Part, Tree, TreeGate, formula
from bndra.converters.maintenance.actions import maintained
from bndra.errors import InputError, some
from bndra.network.logic import Formula, Is, any_of
from bndra.network.nodes import BINARY, Gate, Node, Process, Rates, Table
from bndra.support import graphs
from bndra.support.expressions import Value


def bernoulli(name: str, chance: Value, *, hidden: bool = False) -> Table:
    return Table(name, BINARY, [1.0 - chance, chance], hidden=hidden)


def nodes(tree: Tree) -> Iterator[Node]:
    for task in tree.tasks:
        for name in task.components:
            task.first_phase(name, tree.events[name].phases)
    tree = structure.with_members(tree)
    dynamic = structure.dynamic_gates(tree)
    tied, causes = structure.split_dependencies(tree, dynamic)
    own: dict[str, Formula] = {}  # what fails a node, but for the dependencies that only add a cause
    gates, counted = dict(tree.gates), dict[str, Formula]()
    for group in structure.groups(tree, dynamic + tied, causes) if dynamic or tied else ():
        block = _block(tree, group)
        own.update((name, Is(block.name, name)) for name in block.states)
        if any(tree.gates[x].kind in structure.SERVICES for x in group.parts[0].ties):
            block, counts = _with_counts(block, gates)
            counted.update((name, Is(block.name, name)) for name in counts)
        yield block
    for name in tree.events:
        if name not in own:
            node = _event(tree, name, f"{name} (own failure)" if name in causes else name)
            yield node
            if node.name != name:
                own[name] = Is(node.name) if isinstance(node, Table | Process) else Is(node.name, name)
    for name in dict.fromkeys(x for dependencies in causes.values() for x in dependencies):
        if (chance := tree.gates[name].probability) is not None:
            yield bernoulli(f"{name} (acts)", chance, hidden=True)

    def logic(name: str, down: Callable[[str], Formula]) -> Formula:
        failure = (
            own[name]
            if name in own
            else formula(gates[name], lambda x: counted[x] if x in counted else down(x))
        )
        if name not in causes:
            return failure
        triggers = [(down(tree.gates[x].inputs[0]), x) for x in causes[name]]
        return any_of(
            [failure, *(x if tree.gates[by].kind == "fdep" else x & Is(f"{by} (acts)") for x, by in triggers)]
        )

    names = [*(name for name in tree.events if name in own), *tree.order]
    reads = {name: [] if name in own else [*tree.inputs(name)] for name in (names if causes else ())}
    for name, dependencies in causes.items():
        reads[name] += [tree.gates[x].inputs[0] for x in dependencies]
    looped: set[str] = set()
    for loop in graphs.loops(reads):
        looped.update(loop)
        yield from _unwound(loop, reads, logic)
    yield from (Gate(name, logic(name, Is)) for name in names if name not in looped)


def _block(tree: Tree, group: Group) -> TreeBlock:
    members = {*group.triggers, *(name for part in group.parts for name in part.nodes)}
    gates = sorted((name for name in members if name in tree.order), key=tree.order.__getitem__)
    events = sorted(name for name in members if name in tree.events)
    tying = [x for x in gates if tree.gates[x].kind not in ("at_least", "not", "xor")]
    tying += group.parts[0].ties
    for name in members.difference(gates, events):
        raise InputError(
            f"'{name}' is not an event of the tree, so it cannot be part of the dynamic gate '{tying[-1]}'",
            "Use it under static gates only.",
            path=("gates", tying[-1]),
        )
    _refuse_latches(tree, members, group)
    return TreeBlock(
        f"group of dependent events around '{(tying or events)[0]}'", events + gates, tree, group
    )


def _with_counts(block: TreeBlock, gates: dict[str, TreeGate]) -> tuple[TreeBlock, list[str]]:
    """Let the gates outside a block read how many of their inputs are down in it, and not which.

    Like components then stay alike. The block gains a gate for each count, and `gates` are changed.
    """
    tree, (part,), counts = block.tree, block.group.parts, dict[str, TreeGate]()
    for name, gate in tree.of_kind("at_least").items():
        inside = tuple(x for x in gate.inputs if x in part.nodes)
        if len(inside) > 1 and name not in part.nodes:
            gate = gates[name]
            others = tuple(x for x in gate.inputs if x not in part.nodes)
            needed = range(max(gate.k - len(others), 1), min(gate.k, len(inside)) + 1)
            own = {f"{name} ({k} of {some(inside)})": TreeGate("at_least", inside, k) for k in needed}
            gates[name] = replace(gate, inputs=(*own, *others), k=gate.k + 1 - needed.start)
            counts |= own
    group = Group((replace(part, nodes=part.nodes.union(counts)),))
    tree = replace(tree, gates={**tree.gates, **counts})
    return TreeBlock(block.name, [*block.states, *counts], tree, group), list(counts)


def _refuse_latches(tree: Tree, members: set[str], group: Group) -> None:
    """A gate that holds its own trigger down would never come up; through a NOT, it would never settle."""
    ties = {name: tree.gates[name] for part in group.parts for name in part.ties}
    holds = [(name, x) for name, tie in ties.items() for x in tie.inputs[1:] if x in tree.gates]
    holds = [(name, x) for name, x in holds if ties[name].kind != "mutex"]
    if not holds or tree.permanent(members):
        return

    def reads(gate: str) -> list[str]:
        return [*tree.inputs(gate), *(ties[name].inputs[0] for name, x in holds if x == gate)]

    for name, gate in holds:
        if gate in graphs.reach(ties[name].inputs[:1], reads):
            raise InputError(
                f"the gate '{gate}' feeds its own trigger in '{name}', which can be restored",
                "Make events the dependents, or break the loop.",
                path=("gates", name),
            )


def _event(tree: Tree, name: str, node_name: str) -> Node:
    event, tasks, hidden = tree.events[name], tree.tasks_on([name]), node_name != name
    downtime = any(x.duration or x.hold for x in tasks)
    if event.probability is not None and event.mttr is None and not tasks:
        return bernoulli(node_name, event.probability, hidden=hidden)
    if event.life and event.mttr is None and not any(x.hold for x in tasks):
        if tasks:
            phased = TreeBlock(f"age of '{name}'", (name,), tree, _alone(name))
            return Cohorts(phased.name, (name,), event.life, tuple(tasks), event.age, phased)
        return Process(node_name, BINARY, Ageing(event.life, event.age), hidden=hidden)
    if event.rate is None or event.phases > 1 or downtime or (event.hidden and event.mttr is not None):
        return _block(tree, _alone(name))
    rates = {BINARY: event.rate} | ({} if event.mttr is None else {("failed", "working"): 1.0 / event.mttr})
    process = Process(node_name, BINARY, Rates(rates), hidden=hidden)
    return maintained(process, tasks)[0] if tasks else process


def _alone(name: str) -> Group:
    return Group((Part(frozenset([name]), ()),))


def _unwound(
    loop: list[str], reads: Mapping[str, list[str]], logic: Callable[[str, Callable[[str], Formula]], Formula]
) -> Iterator[Gate]:
    """The least fixed point of a loop. Each round but the last must fail another node that is read early."""
    place = {name: index for index, name in enumerate(loop)}
    early = {x for name in loop for x in reads[name] if place.get(x, -1) >= place[name]}
    latest: dict[str, Formula] = dict.fromkeys(loop, any_of([]))
    for left in range(len(early), -1, -1):
        for name in loop:
            copy = f"{name} ({left} rounds to go)" if left else name
            yield Gate(copy, logic(name, lambda x: latest.get(x, Is(x))), hidden=left > 0)
            latest[name] = Is(copy)
