"""Finding the shared supports of a block, and the trains that they serve, from the tree alone.

A node *needs* another if the other's state bears on its own. A set that holds all that its members
need is a Markov process by itself. The trains are the largest such sets around one event or dynamic
gate, and the supports are what several trains hold in common. Nothing in a train bears on a support,
so the trains are independent given the supports' history.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial

from bndra.converters.dft import structure
from bndra.converters.dft.structure import Component, Part, Tree, TreeGate
from bndra.models.fault_tree import DEPENDENCIES
from bndra.network.batch import Batch
from bndra.network.logic import Is
from bndra.network.nodes import Block
from bndra.network.split import Split
from bndra.support import graphs, limits


def split(tree: Tree, whole: Part, block: Callable[[str, Tree, Part], Block]) -> Split | None:
    """None if the whole does not come apart. Each train holds a copy of what it needs of the supports."""
    labels, permanent = whole.nodes, tree.permanent(set(whole.nodes))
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

    pieces = [block(f"support {number}", tree, part(x)) for number, x in enumerate(supports, 1)]
    home = {label: piece.name for piece in pieces for label in piece.states}
    feels: dict[str, dict[str, tuple[str, ...]]] = {}
    for number, train in enumerate(trains, 1):
        pieces.append(piece := block(f"train {number}", tree, part(train)))
        home |= dict.fromkeys(train - shared, piece.name)
        read = {x for name in train - shared for x in needs[name]} & shared - rank.keys()
        felt = feels[piece.name] = {}
        for label in sorted(read, key=tree.first_use.__getitem__):
            felt[home[label]] = (*felt.get(home[label], ()), label)
    formulas = {x: Is(home[x], x) if x in home else structure.formula(tree.gates[x]) for x in labels}
    own = [[tree.events[x] for x in train - shared if x in tree.events] for train in trains]
    return Split(
        pieces, feels, formulas, partial(_hopeless, own, len(shared & tree.events.keys()), permanent)
    )


def _hopeless(trains: list[list[Component]], shared: int, permanent: bool, batch: Batch) -> bool:
    """Whether the whole plainly has too many states. Like trains are lumped, to a count for each state."""

    def numbers(event: Component) -> tuple[float, ...]:
        return tuple(
            -1.0 if x is None else batch.value(x)[0] for x in (event.rate, event.mttr, event.dormancy)
        )

    # With repair nearly every set of events can be down at once. Without, most soon cease to matter.
    alike = Counter(tuple(sorted(map(numbers, train))) for train in trains)
    bits = sum(math.log2(math.comb(n + (2 if permanent else 2 ** len(x)) - 1, n)) for x, n in alike.items())
    return (0.8 * bits if permanent else bits + shared - 0.3) > math.log2(limits.BLOCK_STATES)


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
