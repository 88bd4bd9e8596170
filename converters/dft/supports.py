"""Finding the shared supports of a block, and the trains that they serve, from the tree alone.

A node *needs* another if the other's state bears on its own. A set that holds all that its members
need is a Markov process by itself. The trains are the largest such sets around one event or dynamic
gate, and the supports are what several trains hold in common. Nothing in a train bears on a support,
so the trains are independent given the supports' history.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from bndra.converters.dft import structure
from bndra.converters.dft.structure import Part, Tree, TreeGate
from bndra.models.fault_tree import DEPENDENCIES
from bndra.support import graphs


@dataclass(frozen=True)
class Division:
    """Each train holds a copy of what it needs of the supports, and `feels` the nodes that it reads there."""

    tree: Tree
    supports: list[Part]
    trains: list[Part]
    feels: list[set[str]]


def divide(tree: Tree, whole: Part) -> Division | None:
    """None if the block does not come apart."""
    tree, whole = _with_outcomes(tree, whole)
    needs = _needs(tree, whole)
    stateful = {*structure.dynamic_gates(tree), *tree.events}
    stateful.update(x for name in whole.ties for x in tree.inputs(name)[1:])
    closures = {x: graphs.reach([x], needs.__getitem__) for x in sorted(whole.nodes & stateful)}
    largest: list[set[str]] = []
    covered: set[str] = set()
    for name in sorted(closures, key=lambda x: -len(closures[x])):
        if name not in covered:
            largest.append(closures[name])
            covered |= closures[name]
    users = Counter(name for closure in largest for name in closure)
    # What only a few share may be better kept inside one train. The largest piece decides.
    choices = [_pieces(largest, needs, users, least) for least in sorted(set(users.values()) - {1})]
    choices = [(supports, trains) for supports, trains in choices if len(trains) > 1]
    if not choices:
        return None
    supports, trains = min(choices, key=lambda x: max(len(tree.events.keys() & y) for y in x[0] + x[1]))
    shared = set().union(*supports)
    rank = {name: place for place, name in enumerate(whole.ties)}

    def part(names: set[str]) -> Part:
        return Part(frozenset(names - rank.keys()), tuple(sorted(names & rank.keys(), key=rank.__getitem__)))

    feels = [({x for name in train - shared for x in needs[name]} & shared) - rank.keys() for train in trains]
    return Division(tree, [*map(part, supports)], [*map(part, trains)], feels)


def _with_outcomes(tree: Tree, whole: Part) -> tuple[Tree, Part]:
    """A PDEP acts on all its dependents or on none, so whether it did must show in the support."""
    added: dict[str, TreeGate] = {}
    for name in (x for x in whole.ties if tree.gates[x].kind == "pdep"):
        gate = tree.gates[name]
        added[name] = replace(gate, inputs=(*gate.inputs, f"{name} (has acted)"))
        added[f"{name} (has acted)"] = TreeGate("xor", gate.inputs[:1] * 2)  # down only as a dependent
    if not added:
        return tree, whole
    nodes = whole.nodes | added.keys() - set(whole.ties)
    return replace(tree, gates={**tree.gates, **added}), Part(nodes, whole.ties)


def _needs(tree: Tree, whole: Part) -> Mapping[str, set[str]]:
    needs: dict[str, set[str]] = defaultdict(set)

    def tie(names: Iterable[str], *needed: str) -> None:
        for name in names:
            needs[name].update(needed)

    for name in (*whole.nodes, *whole.ties):
        if (gate := tree.gates.get(name)) is None:
            continue
        if gate.kind in DEPENDENCIES:
            needs[name].add(gate.inputs[0])
            tie(gate.inputs[1:], name, gate.inputs[0], *gate.inputs[-1:] * (gate.kind == "pdep"))
            continue
        needs[name].update(gate.inputs)
        if gate.kind == "seq" or name in whole.ties:  # it holds back the events below it
            tie(tree.below(gate.inputs[gate.kind == "seq" :]), name)
        elif name in tree.sharing:
            needs[name].update(x for place in range(len(gate.inputs)) for x, _ in tree.rivals(name, place))

    def called(name: str) -> tuple[str, ...]:
        return tree.inputs(name)[: not tree.rivals(name, 0) if name in tree.spares else None]

    active = graphs.reach(tree.roots, called)
    for name in whole.nodes & tree.events.keys():
        event = tree.events[name]
        # The spare gates that decide whether it is active, or whether its failure shows.
        above = {name} if (event.dormancy, event.start_failure) != (None, None) else set()
        if event.hidden:
            above |= (
                graphs.reach([name], lambda x: () if x in tree.spares else tree.parents[x])
                & tree.spares.keys()
            )
        above = graphs.reach(above, lambda x: () if x in active else tree.parents[x])
        needs[name].update(x for x in above if x in tree.spares and x in whole.nodes)
    return needs


def _pieces(
    closures: list[set[str]], needs: Mapping[str, set[str]], users: Mapping[str, int], least: int
) -> tuple[list[set[str]], list[set[str]]]:
    """The supports and the trains, if a support is what at least so many closures hold."""
    shared = {name for name, count in users.items() if count >= least}
    leader = graphs.components(
        [*((x, *needs[x]) for x in sorted(shared)), *(sorted(closure - shared) for closure in closures)]
    )
    supports: dict[str, set[str]] = defaultdict(set)
    trains: dict[str, set[str]] = defaultdict(set)
    for name in sorted(shared):
        supports[leader[name]].add(name)
    for closure in closures:
        trains[leader[min(closure - shared)]] |= closure
    return list(supports.values()), list(trains.values())
