"""Failure frequencies: the sum, over transitions, of the rate times the chance that it is critical.

A transition is critical if a literal is false before it and true after (Vesely's frequency, which needs
no coherence here). The engines add a slice for the next instant, reached by I + eQ, where Q holds the
rates and e is `INSTANT`. The chance of "false, then true" is then e times the sum, as with dual numbers:
terms in e^2 lie a hundred digits below it. No time passes, and nothing is subtracted.

Two slices double the logic. So inputs that only a gate and its copy in the next instant read are merged
into one variable over the pair of their values, which keeps the cost linear in the size of a plant.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby

import numpy as np

from bndra.inference.question import Question
from bndra.inference.static.circuit import cone, node_of, observed
from bndra.inference.static.problem import Choice, Member, Problem, Signal, Threshold
from bndra.network.chain import INSTANT, Chain, afford
from bndra.network.markov import totals
from bndra.network.nodes import Process
from bndra.network.scope import Scope
from bndra.support.arrays import Bools, Floats, Ints

_COUNTS = 8  # the greatest k of a vote whose inputs are merged
_WIDE = 256  # coalescing wider gates would make a long chain quadratic
_OUTSIDE = -1  # a reader that is no gate: a target, a finding or a table


def changing(scope: Scope, question: Question) -> set[str]:
    """The nodes that can differ in the next instant. One transition alone must reach a cause to count."""
    causes = {x.name for x in scope.network.ancestors(cause.node for cause in question.causes)}
    found: set[str] = set()
    for name, node in scope.nodes.items() if causes else ():
        if scope.has_chain(name):
            moves = scope.chain(name).moves_through(question.through)
            moves &= name in causes or question.through != "rates"
        elif isinstance(node, Process):
            moves = question.through == "steps"
        else:
            moves = not found.isdisjoint(node.parents)
        if moves:
            found.add(name)
    return found


def pairs(chain: Chain, question: Question, states: Floats, index: Ints) -> tuple[Floats, Ints]:
    """The chances (draw, time, pair) of a chain's class now and in the next instant, and those pairs.

    `states` are its probabilities now, `index` is each state's class, and a pair is now * classes + next.
    """
    count = int(index.max()) + 1
    if question.through != "rates":
        classes = np.eye(count)[:, index]
        afford(states.size * count, "so many draws and actions")
        moved = states[..., None] * chain.crossing(question.through, question.times, classes)
        return (classes @ moved).reshape(*moved.shape[:2], -1), np.arange(count**2)
    source, target, rates = chain.motion.intensities(question.times)
    seen = np.flatnonzero(index[source] != index[target])
    codes = np.append(index * (count + 1), index[source[seen]] * count + index[target[seen]])
    found, place = np.unique(codes, return_inverse=True)
    afford(max(len(states), len(rates)) * len(question.times) * len(codes), "so many draws and times")
    moved = states[..., source[seen]] * (INSTANT * rates[..., seen])
    return _summed(states, place[: chain.size], len(found)) + _summed(
        moved, place[chain.size :], len(found)
    ), found


def _summed(values: Floats, index: Ints, count: int) -> Floats:
    return (
        values @ np.eye(count)[index] if count <= 32 and len(index) <= 256 else totals(values, index, count)
    )


@dataclass(eq=False)
class _Leaf:
    """A variable without parents: its chances (state, batch), the gates that read it, and its new number."""

    chances: Floats
    readers: frozenset[int]
    variable: int | None = None


_View = tuple[_Leaf, Bools]  # a signal, by the states of a leaf in which it is true


def merged(problem: Problem, targets: Sequence[Choice]) -> tuple[Problem, list[Choice]]:
    """The same problem and targets, with the inputs that only one or two gates read made one variable."""
    wanted = [signal for target in targets for signal in target]
    merger = _Merger(_coalesced(problem, wanted), wanted)
    merger.new.findings = [(merger.choice(choice), table) for choice, table in problem.findings]
    return merger.new, [merger.choice(target) for target in targets]


def _coalesced(problem: Problem, wanted: list[Signal]) -> Problem:
    """With each OR that only another OR reads made part of it, so that a shared input is read just once."""
    roots = [
        *wanted,
        *observed(problem),
        *(x for y in problem.variables for choice in y.parents for x in choice),
    ]
    nodes, needed = list(problem.nodes), cone(problem, roots)
    readers = Counter(
        map(node_of, (*roots, *(x for index in needed for x in getattr(nodes[index], "inputs", ()))))
    )

    def opened(signal: Signal) -> Sequence[Signal]:
        node = nodes[signal] if signal > 0 and readers[signal] == 1 else None
        return (
            node.inputs
            if isinstance(node, Threshold) and node.k == 1 and len(node.inputs) < _WIDE
            else [signal]
        )

    for index in needed:
        if isinstance(node := nodes[index], Threshold) and node.k == 1:
            nodes[index] = Threshold(1, tuple(dict.fromkeys(x for y in node.inputs for x in opened(y))))
    return replace(problem, nodes=nodes)


class _Merger:
    """Rebuilds a circuit level by level, since a gate and its copy stand equally far above the events."""

    def __init__(self, problem: Problem, wanted: list[Signal]) -> None:
        self.old, self.new = problem, Problem(problem.batch)
        self.views: dict[int, _View] = {}
        self.signals: dict[int, Signal] = {0: 0}
        self.readers: dict[int, set[int]] = defaultdict(set)
        self._variables: dict[int, int] = {}
        level, members = {0: 0}, defaultdict(list)
        for signal in [*wanted, *cone(problem, observed(problem))]:
            self.readers[node_of(signal)].add(_OUTSIDE)
        for index in cone(problem, [*wanted, *observed(problem)]):
            node = problem.nodes[index]
            if not isinstance(node, Member):
                inputs, reader = node.inputs, index if isinstance(node, Threshold) else _OUTSIDE
            elif parents := problem.variables[node.variable].parents:
                inputs, reader = sum(parents, ()), _OUTSIDE
            else:
                members[node.variable].append((index, node.states))
                continue
            for below in map(node_of, inputs):
                self.readers[below].add(reader)
            level[index] = 1 + max((level.get(node_of(x), 0) for x in inputs), default=0)
        for variable, read in members.items():
            leaf = self._leaf(problem.variables[variable].table.T, [index for index, _ in read])
            for index, states in read:
                self.views[index] = leaf, np.zeros(len(leaf.chances), dtype=bool)
                self.views[index][1][list(states)] = True
        del level[0]
        for _, nodes in groupby(sorted(level, key=level.__getitem__), level.__getitem__):
            self._level(list(nodes))

    def _leaf(self, chances: Floats, nodes: Sequence[int]) -> _Leaf:
        return _Leaf(chances, frozenset().union(*(self.readers[x] for x in nodes)))

    def choice(self, signals: Sequence[Signal]) -> Choice:
        for index in map(node_of, signals):
            if index not in self.signals:
                self.signals[index] = self._member(*self.views[index])
        return tuple(self.signals[x] if x >= 0 else ~self.signals[~x] for x in signals)

    def _member(self, leaf: _Leaf, truth: Bools) -> Signal:
        if leaf.variable is None:
            leaf.variable = self.new.variable("a module", leaf.chances.T)
        return self.new.member(leaf.variable, np.flatnonzero(truth).tolist())

    def _level(self, nodes: list[int]) -> None:
        gates = {x: node for x in nodes if isinstance(node := self.old.nodes[x], Threshold)}
        groups: dict[frozenset[int], dict[_Leaf, dict[int, list[Signal]]]] = defaultdict(dict)
        for index, gate in gates.items():
            for signal in gate.inputs:
                leaf = self.views.get(node_of(signal), (None,))[0]
                if leaf and len(leaf.readers) <= 2 and all(x in gates for x in leaf.readers):
                    groups[leaf.readers].setdefault(leaf, defaultdict(list))[index].append(signal)
        taken: dict[int, set[Signal]] = defaultdict(set)
        parts: dict[int, list[Signal]] = defaultdict(list)
        for readers, leaves in groups.items():
            own = {x: [signal for read in leaves.values() for signal in read[x]] for x in sorted(readers)}
            whole = all(len(own[x]) == len(gates[x].inputs) for x in own)
            plain = all(gates[x].k in (1, len(gates[x].inputs)) for x in own)
            if not (
                plain or (whole and all(min(gates[x].k, len(own[x]) - gates[x].k) < _COUNTS for x in own))
            ):
                continue
            chances = self._joint(leaves, {x: (min(gates[x].k, len(own[x])), len(own[x])) for x in own})
            leaf = self._leaf(chances, list(own))
            for bit, index in enumerate(reversed(own)):
                truth = np.arange(len(chances)) >> bit & 1 == 1
                if whole:
                    self.views[index] = leaf, truth
                else:
                    taken[index].update(own[index])
                    parts[index].append(self._member(leaf, truth))
        for index in nodes:
            if index not in self.views:
                self.signals[index] = self._copy(index, taken[index], parts[index])

    def _copy(self, index: int, taken: set[Signal], parts: list[Signal]) -> Signal:
        node = self.old.nodes[index]
        if isinstance(node, Member):
            if node.variable not in self._variables:
                old = self.old.variables[node.variable]
                parents = [self.choice(parent) for parent in old.parents]
                self._variables[node.variable] = self.new.variable(old.name, old.table, parents)
            return self.new.member(self._variables[node.variable], node.states)
        inputs = [*self.choice([x for x in node.inputs if x not in taken]), *parts]
        if isinstance(node, Threshold):
            return self.new.at_least(min(node.k, len(inputs)), inputs)
        return self.new.parity(inputs)

    def _joint(
        self, leaves: dict[_Leaf, dict[int, list[Signal]]], votes: dict[int, tuple[int, int]]
    ) -> Floats:
        """The chances (values of the gates as bits, batch) that k of n inputs are true, for each gate."""
        # Where it is shorter, the false inputs are counted.
        duals = [2 * k > n + 1 for k, n in votes.values()]
        caps = tuple(min(k, n + 1 - k) for k, n in votes.values())
        chances = np.eye(int(np.prod(np.add(caps, 1))), 1)
        for leaf, read in leaves.items():
            counts = [
                sum(1 * (self.views[node_of(x)][1] ^ ((x < 0) != dual)) for x in read[gate])
                for gate, dual in zip(votes, duals, strict=True)
            ]
            steps, own = np.ravel_multi_index(counts, np.add(caps, 1), "clip"), leaf.chances
            if len(steps) > len(chances):
                steps, own = np.arange(len(chances)), totals(own.T, steps, len(chances)).T
            products = chances[:, None] * own
            chances = _adder(caps, tuple(steps.tolist())) @ products.reshape(-1, products.shape[2])
        reached = np.unravel_index(np.arange(len(chances)), np.add(caps, 1))
        values = [(count == cap) ^ dual for count, cap, dual in zip(reached, caps, duals, strict=True)]
        return np.asarray(np.eye(1 << len(caps))[:, np.ravel_multi_index(values, [2] * len(caps))] @ chances)


@lru_cache(maxsize=256)
def _adder(caps: tuple[int, ...], steps: tuple[int, ...]) -> Floats:
    """The matrix that adds up products (counts so far, step) by their sums, which stop at the caps."""
    shape = np.add(caps, 1)
    sums = (
        np.indices(shape.tolist()).reshape(len(caps), -1, 1)
        + np.array(np.unravel_index(steps, shape))[:, None]
    )
    return np.asarray(np.eye(shape.prod())[:, np.ravel_multi_index(tuple(sums), shape, "clip").ravel()])
