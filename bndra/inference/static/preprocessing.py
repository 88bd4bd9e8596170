"""Boolean preprocessing: fewer nodes are read twice, which lowers the treewidth.

An OR is held as a negated AND. Like gates merge; a·(a + b) becomes a; (a + b)·(a + c) becomes
a + b·c; and inputs that several gates have in common get a gate of their own.
"""

from __future__ import annotations

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import TypeAlias

from bndra.inference.static.circuit import cone, mapped, members, node_of, observed
from bndra.inference.static.problem import FALSE, TRUE, Member, Parity, Problem, Signal, Threshold

_Node: TypeAlias = frozenset[Signal] | Member | Threshold | Parity  # a set is the AND of its signals
_ROUNDS = 8
_DEPTH = 20
_MERGED = 256  # merging larger gates than this would make a long chain quadratic
_PAIRING = 200  # the work allowed in looking for common inputs, per input


def preprocess(problem: Problem, wanted: Sequence[int]) -> tuple[Problem, dict[int, Signal]]:
    """An equivalent problem, and what the wanted nodes have become in it."""
    roots = [*wanted, *observed(problem)]
    nodes = cone(problem, roots)
    for variable in members(problem, nodes):
        roots += chain.from_iterable(problem.variables[variable].parents)
    logic, signals = _AndInverterGraph(), {0: TRUE}
    for index in nodes:
        node = problem.nodes[index]
        if isinstance(node, Threshold) and node.k == 1:
            signals[index] = ~logic.all_of([~x for x in mapped(node.inputs, signals)])
        elif isinstance(node, Threshold) and node.k == len(node.inputs):
            signals[index] = logic.all_of(mapped(node.inputs, signals))
        else:
            signals[index] = logic.copy(node, signals)
    logic.roots = {0: TRUE} | {node: signals[node] for node in map(node_of, roots)}
    for _ in range(_ROUNDS):
        size, logic = logic.reads().total(), logic.simplified()
        if logic.reads().total() > 0.97 * size:
            break
    logic.pair()
    return logic.simplified().problem(problem, wanted)


class _AndInverterGraph:
    def __init__(self) -> None:
        self.nodes: list[_Node] = [frozenset()]
        self.roots: dict[int, Signal] = {}  # by their nodes in the problem
        self._known: dict[_Node, Signal] = {}
        self._uses: Counter[int] = Counter()  # while this is being built from another
        self._reads: Counter[int] | None = None

    def _add(self, node: _Node) -> Signal:
        signal = self._known.setdefault(node, len(self.nodes))
        if signal == len(self.nodes):
            self.nodes.append(node)
        return signal

    def all_of(self, signals: Iterable[Signal]) -> Signal:
        inputs = frozenset(signals) - {TRUE}
        if FALSE in inputs or not inputs.isdisjoint([~x for x in inputs]):
            return FALSE
        return self._add(inputs) if len(inputs) > 1 else min(inputs, default=TRUE)

    def copy(self, node: Member | Threshold | Parity, signals: dict[int, Signal]) -> Signal:
        return self._add(
            node if isinstance(node, Member) else node._replace(inputs=mapped(node.inputs, signals))
        )

    def _inputs(self, index: int) -> Iterable[Signal]:
        node = self.nodes[index]
        return node if isinstance(node, frozenset) else () if isinstance(node, Member) else node.inputs

    def reads(self) -> Counter[int]:
        """How often each node in use is read, with the nodes after their inputs. A root counts twice."""
        if self._reads is None:
            counts: dict[int, int] = {}
            order, roots = [], list(self.roots.values()) * 2
            trail = [(0, iter(roots))]
            while trail:
                for signal in trail[-1][1]:
                    index = signal if signal >= 0 else ~signal
                    counts[index] = counts.get(index, 0) + 1
                    if counts[index] == 1:
                        trail.append((index, iter(sorted(self._inputs(index)))))
                        break
                else:
                    order.append(trail.pop()[0])
            self._reads = Counter({index: counts[index] for index in order if index})
        return self._reads

    def simplified(self) -> _AndInverterGraph:
        new, signals = _AndInverterGraph(), {0: TRUE}
        for index, count in self.reads().items():
            node = self.nodes[index]
            if isinstance(node, frozenset):
                signals[index] = new._simple(mapped(node, signals))
            else:
                signals[index] = new.copy(node, signals)
            new._uses[node_of(signals[index])] += count
        new.roots = dict(zip(self.roots, mapped(self.roots.values(), signals), strict=True))
        return new

    def _simple(self, signals: Iterable[Signal], depth: int = 0) -> Signal:
        """The AND of some signals. Only gates that nothing else reads are taken apart."""
        nodes, uses = self.nodes, self._uses
        inputs: set[Signal] = set()
        for x in signals:
            if x > 0 and isinstance(node := nodes[x], frozenset) and uses[x] < 2 and len(node) < _MERGED:
                inputs |= node
            else:
                inputs.add(x)
        clauses: dict[Signal, frozenset[Signal]] = {}  # the ORs, each as what must not all be true
        for x in sorted(inputs):
            if x < FALSE and isinstance(node := nodes[~x], frozenset):
                if not inputs.isdisjoint([~y for y in node]):
                    inputs.discard(x)
                elif uses[~x] < 2 and not node.isdisjoint(inputs):
                    inputs.discard(x)
                    inputs.add(~self.all_of(node - inputs))
                elif uses[~x] < 2:
                    clauses[x] = node
        if len(clauses) > 1 and depth < _DEPTH:
            holders = _holders(clauses)
            heap = sorted((-len(group), y) for y, group in holders.items() if len(group) > 1)
            while heap:
                count, y = heapq.heappop(heap)
                group = sorted(holders[y] & inputs)
                if 1 < len(group) < -count:
                    heapq.heappush(heap, (-len(group), y))
                elif len(group) > 1:
                    common = frozenset.intersection(*[clauses[x] for x in group])
                    rest = self._simple([~self.all_of(clauses[x] - common) for x in group], depth + 1)
                    inputs.difference_update(group)
                    inputs.add(~self._simple([*common, ~rest], depth + 1))
        return self.all_of(inputs)

    def pair(self) -> None:
        """Give a gate to the inputs that most often come together, and so on while any do (Re-Pair)."""
        gates = {x: set(node) for x in self.reads() if isinstance(node := self.nodes[x], frozenset)}
        holders = _holders(gates)
        heap = sorted((-len(group), x) for x, group in holders.items() if len(group) > 1)
        budget = _PAIRING * (self.reads().total() + 10_000)
        while heap and budget > 0:
            promised, x = heapq.heappop(heap)
            if len(holders[x]) < 2:
                continue
            company = Counter(chain.from_iterable([gates[gate] for gate in holders[x]]))
            budget -= company.total()
            del company[x]
            count = max(company.values(), default=0)
            if count > 1:
                heapq.heappush(heap, (-count, x))
            if count > 1 and count >= -promised:
                y = min((len(holders[y]), y) for y, n in company.items() if n == count)[1]
                group, new = holders[x] & holders[y], len(self.nodes)
                gates[new], holders[new] = set.intersection(*[gates[gate] for gate in group]), group
                self.nodes.append(frozenset())
                for gate in group:
                    gates[gate] -= gates[new]
                    gates[gate].add(new)
                for signal in gates[new]:
                    holders[signal] -= group
                    holders[signal].add(new)
                heapq.heappush(heap, (-count, new))
        for index, inputs in gates.items():
            self.nodes[index] = frozenset(inputs)
        self._reads = None

    def problem(self, old: Problem, wanted: Sequence[int]) -> tuple[Problem, dict[int, Signal]]:
        new, signals = Problem(old.batch), {0: TRUE}
        variables: dict[int, int] = {}
        stack = [node_of(signal) for signal in reversed(self.roots.values())]
        while stack:
            index, node = stack[-1], self.nodes[stack[-1]]
            if index in signals:
                stack.pop()
                continue
            parents = old.variables[node.variable].parents if isinstance(node, Member) else ()
            if isinstance(node, Member) and node.variable in variables:
                parents = ()
            choices = [mapped(choice, self.roots) for choice in parents]
            missing = [x for x in map(node_of, chain(self._inputs(index), *choices)) if x not in signals]
            if missing:
                stack += sorted(missing, reverse=True)
            elif isinstance(node, Member):
                if node.variable not in variables:
                    variable = old.variables[node.variable]
                    choices = [mapped(choice, signals) for choice in choices]
                    variables[node.variable] = new.variable(variable.name, variable.table, choices)
                signals[index] = new.member(variables[node.variable], node.states)
            else:
                inputs = sorted(mapped(self._inputs(index), signals), key=node_of)
                k = len(node) if isinstance(node, frozenset) else getattr(node, "k", None)
                signals[index] = new.parity(inputs) if k is None else new.at_least(k, inputs)
        became = dict(zip(self.roots, mapped(self.roots.values(), signals), strict=True))
        new.findings = [(mapped(choice, became), likelihood) for choice, likelihood in old.findings]
        return new, {node: became[node] for node in wanted}


def _holders(groups: dict[int, set[Signal]] | dict[int, frozenset[Signal]]) -> dict[Signal, set[int]]:
    holders = defaultdict(set)
    for key, signals in groups.items():
        for signal in signals:
            holders[signal].add(key)
    return holders
