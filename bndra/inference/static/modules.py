"""Modular decomposition: where a gate is the only reader of its inputs, one event stands in for it.

Probabilities go up through the modules, and likelihoods come back down them (Pearl's pi and lambda).
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from bndra.inference.static.circuit import (
    Chances,
    Number,
    Solution,
    cone,
    mapped,
    node_of,
    nodes_of,
    observed,
)
from bndra.inference.static.problem import Member, Parity, Problem, Signal, Threshold
from bndra.support.arrays import Floats

_TINY = 1e-290


class Modules:
    """`core` is what remains of the problem, and `asked` the nodes of it that `expand` needs."""

    def __init__(self, problem: Problem, wanted: Sequence[int]) -> None:
        self.problem, self.wanted = problem, wanted
        self.core = Problem(problem.batch)
        self.priors: dict[int, Chances] = {}  # of events and modules; a part of a gate has the gate's key
        self.folds: list[tuple[int, int, list[Signal]]] = []  # node, k (0 for parity), inputs
        self._leaves: dict[int, Signal] = {}  # in the core, the events that stand in for `priors`
        self._signals: dict[int, Signal] = {0: 0}  # in the core, the nodes of the problem
        self._variables: dict[int, int] = {}
        seen = observed(problem)
        nodes = cone(problem, [*wanted, *seen])
        reads, sets = seen * 2, []
        for index in nodes:
            node = problem.nodes[index]
            if isinstance(node, Member):
                sets.append(node.variable)
            else:
                reads += node.inputs
        views = Counter(sets)
        for variable in views:
            for choice in problem.variables[variable].parents:
                reads += choice * 2
        self._shared = {x for x, n in Counter([x if x >= 0 else ~x for x in reads]).items() if n > 1}
        self._modules: set[int] = set()
        for index in nodes:
            node = problem.nodes[index]
            if not isinstance(node, Member):
                self._gate(index, node)
            elif views[node.variable] == 1 and not problem.variables[node.variable].parents:
                self.priors[index] = _chances(problem.variables[node.variable].table, node.states)
                self._modules.add(index)
            else:
                self._member(index, node)
        self.core.findings = [(self._in_core(choice), table) for choice, table in problem.findings]
        signals = [self._signals[node] for node in wanted if node not in self._modules]
        self._traced = self._trace() if problem.findings else set()
        signals += [signal for node, signal in self._leaves.items() if node in self._traced]
        self.asked = nodes_of(signals)

    def _member(self, index: int, node: Member) -> None:
        if node.variable not in self._variables:
            variable = self.problem.variables[node.variable]
            parents = [self._in_core(choice) for choice in variable.parents]
            self._variables[node.variable] = self.core.variable(variable.name, variable.table, parents)
        self._signals[index] = self.core.member(self._variables[node.variable], node.states)

    def _gate(self, index: int, node: Threshold | Parity) -> None:
        modules, shared, inputs = self._modules, self._shared, node.inputs
        own = [x for x in inputs if (y := x if x >= 0 else ~x) in modules and y not in shared]
        k = node.k if isinstance(node, Threshold) else 0
        if len(own) == len(inputs):
            if self._fold(index, k, own):
                modules.add(index)
                return
            inputs = self._in_core(inputs)
        elif len(own) > 1 and k in (0, 1, len(inputs)) and self._fold(index, min(k, len(own)), own):
            folded = set(own)
            inputs = (*self._in_core([x for x in inputs if x not in folded]), self._leaf(index))
            node = Threshold(min(k, len(inputs)), inputs) if k else node
        else:
            inputs = self._in_core(inputs)
        self._signals[index] = self.core.gate(node, inputs)

    def _fold(self, index: int, k: int, inputs: list[Signal]) -> bool:
        priors = self.priors
        chances = _gate(k, [priors[x] if x >= 0 else priors[~x][::-1] for x in inputs])
        if self.problem.findings and not _all((chances[0] > _TINY) & (chances[1] > _TINY)):
            return False  # a finding may rest on what has underflowed here
        priors[index] = chances
        self.folds.append((index, k, inputs))
        return True

    def _leaf(self, index: int) -> Signal:
        table = np.array(self.priors[index]).reshape(2, -1).T  # both have one shape
        self._leaves[index] = self.core.member(self.core.variable("a module", table), (1,))
        return self._leaves[index]

    def _in_core(self, signals: Sequence[Signal]) -> tuple[Signal, ...]:
        for node in map(node_of, signals):
            if node not in self._signals:
                self._signals[node] = self._leaf(node)
        return mapped(signals, self._signals)

    def _trace(self) -> set[int]:
        """The keys of `priors` through which findings can reach a wanted node."""
        traced = self._modules.intersection(self.wanted)
        for index, _, inputs in self.folds:
            if any((x if x >= 0 else ~x) in traced for x in inputs):
                traced.add(index)
        return traced

    def expand(self, core: Solution) -> Solution:
        """The wanted nodes, given the solution of the core."""
        known = self.priors
        if self.problem.findings:
            leaves = [(node, x) for node, x in self._leaves.items() if node in self._traced]
            known = {node: _scalars(core.of(signal)) for node, signal in leaves}
            for index, k, inputs in reversed(self.folds):
                if index in known:
                    prior, posterior = self.priors[index], known[index]
                    priors = [self.priors[x] if x >= 0 else self.priors[~x][::-1] for x in inputs]
                    likelihood = posterior[0] / prior[0], posterior[1] / prior[1]
                    for x, pair in zip(inputs, _inputs_given(k, priors, likelihood), strict=True):
                        known[x if x >= 0 else ~x] = pair if x >= 0 else pair[::-1]
            possible = _scalars(core.of(0))[1]
            for node in self._traced - known.keys():
                known[node] = self.priors[node][0] * possible, self.priors[node][1] * possible
        chances = {x: known[x] if x in self._modules else core.of(self._signals[x]) for x in self.wanted}
        return Solution(chances, core.log_evidence)


def _all(condition: Number) -> bool:
    return condition if isinstance(condition, bool) else bool(condition.all())


def _scalars(chances: Chances) -> Chances:
    """Python's own numbers are quicker than arrays of one."""
    false, true = (x.item() if isinstance(x, np.ndarray) and x.size == 1 else x for x in chances)
    return false, true


def _chances(table: Floats, states: frozenset[int]) -> Chances:
    if table.shape[1] == 2:  # the builder has made the states {1}
        false, true = table.tolist()[0] if len(table) == 1 else table.T
        return false, true
    inside = np.zeros(table.shape[1], dtype=table.dtype)
    inside[np.fromiter(states, np.intp, len(states))] = 1
    return _scalars((table @ (1 - inside), table @ inside))


def _gate(k: int, inputs: list[Chances]) -> Chances:
    """The chances that at least k independent inputs are true; for k = 0, that an odd number are."""
    false, true = inputs[0]
    if k == 1:
        for no, yes in inputs[1:]:
            false, true = false * no, true + false * yes
    elif k == len(inputs):
        for no, yes in inputs[1:]:
            false, true = false + true * no, true * yes
    elif k == 0:
        for no, yes in inputs[1:]:
            false, true = false * no + true * yes, false * yes + true * no
    elif 2 * k > len(inputs) + 1:
        true, false = _gate(len(inputs) + 1 - k, [pair[::-1] for pair in inputs])
    else:
        counts = [false, true]
        for pair in inputs[1:]:
            counts = _counted(counts, pair, k)
        false, true = sum(counts[:k]), counts[k]
    return false, true


def _counted(counts: list[Number], chances: Chances, k: int) -> list[Number]:
    """The distribution of a count that stops at k (for k = 0, of its parity), after one more input."""
    no, yes = chances
    if k == 0 and len(counts) == 2:
        return list(_gate(0, [(counts[0], counts[1]), chances]))
    middle = [counts[j] * no + counts[j - 1] * yes for j in range(1, min(len(counts), k))]
    last = counts[k] + counts[k - 1] * yes if 0 < k < len(counts) else counts[-1] * yes
    return [counts[0] * no, *middle, last]


def _inputs_given(k: int, inputs: list[Chances], likelihood: Chances) -> list[Chances]:
    """The posteriors of a gate's independent inputs, given a likelihood on it whose mean is 1."""
    if 2 * k > len(inputs) + 1:
        duals = _inputs_given(len(inputs) + 1 - k, [pair[::-1] for pair in inputs], likelihood[::-1])
        return [pair[::-1] for pair in duals]
    before: list[list[Number]] = [[1]]
    for pair in inputs[:-1]:
        before.append(_counted(before[-1], pair, k))
    after = [likelihood[0]] * max(k, 1) + [likelihood[1]]  # by the count so far
    posteriors = []
    for counts, (no, yes) in zip(reversed(before), reversed(inputs), strict=True):
        raised = [*after[1:], after[-1 if k else 0]]
        false = true = 0
        for count, stay, rise in zip(counts, after, raised, strict=False):
            false, true = false + count * stay, true + count * rise
        posteriors.append((no * false, yes * true))
        after = [no * stay + yes * rise for stay, rise in zip(after, raised, strict=True)]
    return posteriors[::-1]
