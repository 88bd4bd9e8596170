"""The worksheet of a layer of protection analysis: each layer taken by itself, and what that leaves out.

A worksheet multiplies a cause's frequency by one average for each layer on the path. That is the true
frequency only if the layers are independent, and do not rise and fall together in time.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bndra.converters.dft.lowering import Lowered
from bndra.converters.maintenance.plans import Regime
from bndra.distributions import Distribution
from bndra.errors import some
from bndra.models.event_tree import INITIATOR, NOT_DEMANDED, EventTree
from bndra.models.fault_tree import DEPENDENCIES, FaultTree
from bndra.network import logic
from bndra.network.logic import FALSE, TRUE, Is
from bndra.network.network import Network
from bndra.network.nodes import Block, Gate, Node, Process, Table
from bndra.network.schedule import snap
from bndra.support import graphs
from bndra.support.arrays import Floats
from bndra.support.expressions import names_in


@dataclass(frozen=True)
class Line:
    """A cause and a sequence. For each layer on the path, `layers` has its answer when taken by itself."""

    cause: str
    sequence: str
    layers: Mapping[str, Is]


def lines(network: Network, tree: EventTree, pairs: Sequence[tuple[str, str]]) -> tuple[Network, list[Line]]:
    """A line for each cause and sequence, and the network with a node for each layer by itself."""
    copies: dict[object, Node] = {}
    found = []
    for cause, sequence in pairs:
        path = tree.sequences[sequence].path
        settled = {tree.node_of(x): path.get(x, (NOT_DEMANDED,))[-1] for x in tree.barriers}
        settled |= {INITIATOR: cause} if tree.initiators else {}
        layers = {}
        for name in (x for x in path if x in tree.barriers):
            node = network.nodes[tree.node_of(name)]
            known = {x: settled[x] for x in node.parents if x in settled}
            if (key := (name, *known.items())) not in copies:
                copies[key] = _demanded(network, node, known, f"({name} by itself, {len(copies)})")
            layers[name] = Is(copies[key].name, *path[name])
        found.append(Line(cause, sequence, layers))
    return network.extended(copies.values()), found


def _demanded(network: Network, node: Node, known: Mapping[str, str], name: str) -> Node:
    """A copy of a barrier that is sure to be demanded, with the states that its path gives its parents."""
    if isinstance(node, Table):
        place = tuple(network.nodes[x].index(known[x]) if x in known else slice(None) for x in node.parents)
        others = [x for x in node.parents if x not in known]
        return Table(name, node.states, node.probabilities[place], others, hidden=True)
    assert isinstance(node, Gate)

    def settle(literal: Is) -> logic.Formula:
        if literal.node not in known:
            return literal
        return TRUE if known[literal.node] in network.nodes[literal.node].selected(literal) else FALSE

    cases = {state: logic.substituted(x, settle) for state, x in node.cases.items() if state != NOT_DEMANDED}
    return Gate(name, cases, [x for x in node.states if x != NOT_DEMANDED], hidden=True)


class Dependencies:
    """Names what the layers of a line have in common, up to a horizon."""

    def __init__(self, network: Network, tree: EventTree, horizon: float | None) -> None:
        self.network, self.tree, self.horizon = network, tree, horizon
        self.inputs: dict[str, list[str]] = {name: list(node.parents) for name, node in network.nodes.items()}
        self.words: dict[str, str] = {}
        if lowered := network.find(Lowered):
            self.inputs |= {
                x: list(lowered.tree.inputs(x)) for x in (*lowered.tree.events, *lowered.tree.gates)
            }
            for gate in lowered.tree.of_kind(*DEPENDENCIES).values():
                for dependent in gate.inputs[1:]:
                    self.inputs[dependent].append(gate.inputs[0])
            for group in (network.find(FaultTree) or FaultTree()).common_cause:
                causes = [x for x in lowered.common_causes if x.startswith(f"{group}.")]
                self.words |= dict.fromkeys(causes, f"the common cause {group}")

    def shared(self, line: Line) -> list[str]:
        """A sentence for each set of layers that share something. An initiator's fault tree counts too."""
        tops = {name: literal.node for name, literal in line.layers.items()}
        tops = {line.cause: top} | tops if (top := self.tree.initiator.occurs_with) else tops
        sharers: dict[str, dict[str, None]] = defaultdict(dict)
        for first, second in combinations(tops, 2):
            for what in self._between({first: tops[first]}, {second: tops[second]}):
                sharers[what] |= dict.fromkeys((first, second))
        things: dict[tuple[str, ...], list[str]] = defaultdict(list)
        for what, names in sharers.items():
            things[tuple(x for x in tops if x in names)].append(what)
        return [f"{', '.join(x[:-1])} and {x[-1]} share {some(found, 6)}" for x, found in things.items()]

    def _between(self, *layers: Mapping[str, str]) -> Iterator[str]:
        left, right = (graphs.reach(x.values(), self._inputs) for x in layers)
        both = left & right
        below = {x for name in both for x in self._inputs(name)}
        yield from (self.words.get(x, x) for x in sorted(both - below))
        left, right = left - both, right - both
        for block in (x for x in self.network.nodes.values() if isinstance(x, Block)):
            sides = [sorted(side.intersection(block.states)) for side in (left, right)]
            if all(sides) and both.isdisjoint(block.states):
                yield f"a dependency between {sides[0][0]} and {sides[1][0]}"
        early, late = map(self._test_dates, (left, right))
        if len(dates := np.intersect1d(early, snap(late, early))):
            yield f"a test date (first at {dates[0]:.6g} {self.network.time_unit})"
        uncertain = [self._uncertain({*x, *side}) for x, side in zip(layers, (left, right), strict=True)]
        yield from (f"the uncertain parameter {x}" for x in sorted(set.intersection(*uncertain)))

    def _inputs(self, name: str) -> list[str]:
        return [x for x in self.inputs.get(name, ()) if not isinstance(self.network.nodes.get(x), Block)]

    def _test_dates(self, names: set[str]) -> Floats:
        """When some equipment is tested or renewed."""
        processes = [x for x in map(self.network.nodes.get, names) if isinstance(x, Process)]
        schedules = [jump.schedule for process in processes for jump in process.jumps]
        for task in (self.network.find(Regime) or Regime()).work:
            schedules += [task.schedule] if names.intersection(task.components) else []
        return np.unique(np.concatenate([[], *(x.before(self.horizon or 0.0) for x in schedules)]))

    def _uncertain(self, owners: set[str]) -> set[str]:
        parameters = self.network.parameters
        own = [x for x in parameters if x.rpartition(".")[0].partition(".given")[0] in owners]
        used = graphs.reach(own, lambda name: names_in(parameters[name]))
        return {x for x in used if isinstance(parameters[x], Distribution)}
